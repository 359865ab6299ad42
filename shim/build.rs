//! Linker flags for the shared library.

fn main() {
    let flags = [
        // Blocks, thread caches and fork handlers all outlive any `dlclose`.
        "-z,nodelete",
        // Our constructor runs before all others, so our fork handlers are the innermost.
        "-z,initfirst",
    ];
    for flag in flags {
        println!("cargo::rustc-cdylib-link-arg=-Wl,{flag}");
    }
}
