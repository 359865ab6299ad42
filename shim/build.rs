//! Linker flags for the shared library.

fn main() {
    let flags = [
        // No version in the name: the symbols are promised for ever, so there will be no second.
        "-soname,libquarry.so",
        // Blocks, thread caches and fork handlers all outlive any `dlclose`.
        "-z,nodelete",
        // Our constructor runs before all others, so our fork handlers are the innermost.
        "-z,initfirst",
    ];
    for flag in flags {
        println!("cargo::rustc-cdylib-link-arg=-Wl,{flag}");
    }
}
