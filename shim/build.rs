//! Linker flags for the shared library.

use std::env;
use std::process::{Command, Stdio};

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
    println!("cargo::rerun-if-changed=layout.ld");
    let layout = format!("-T{}/layout.ld", variable("CARGO_MANIFEST_DIR"));
    if links_with(&layout) {
        println!("cargo::rustc-cdylib-link-arg={layout}");
    }
    println!("cargo::rustc-check-cfg=cfg(wraps_dlopen)");
    let target = |part| variable(&format!("CARGO_CFG_TARGET_{part}"));
    // Only glibc has `RTLD_DEEPBIND`, and the wrapper is in assembly.
    if target("ENV") == "gnu"
        && target("POINTER_WIDTH") == "64"
        && ["x86_64", "aarch64"].contains(&&*target("ARCH"))
    {
        println!("cargo::rustc-cfg=wraps_dlopen");
        println!("cargo::rustc-cdylib-link-arg=-Wl,--defsym=dlopen=quarry_dlopen");
    }
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}

/// Whether the linker in use takes this argument. mold and gold take no script of this kind.
fn links_with(argument: &str) -> bool {
    let flags = variable("CARGO_ENCODED_RUSTFLAGS");
    Command::new(variable("RUSTC"))
        .args(["-", "--crate-type=cdylib", "--target", &variable("TARGET")])
        .args(["--out-dir", &variable("OUT_DIR"), &format!("-Clink-arg={argument}")])
        .args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .args(flags.split('\x1f').filter(|flag| !flag.is_empty()))
        .stdin(Stdio::null())
        .stderr(Stdio::null())
        .status()
        .is_ok_and(|status| status.success())
}
