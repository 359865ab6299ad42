//! What the dynamic loader sees of the library.

use std::collections::BTreeSet;
use std::path::Path;

use crate::support::{Run, library, plain};

const C_FUNCTIONS: &str = "
    malloc free calloc realloc reallocarray posix_memalign aligned_alloc memalign valloc pvalloc
    malloc_usable_size free_sized free_aligned_sized cfree malloc_trim mallopt mallinfo mallinfo2
    malloc_stats malloc_info
    mallocx rallocx xallocx sallocx dallocx sdallocx nallocx malloc_stats_print
    mallctl mallctlnametomib mallctlbymib
    __libc_malloc __libc_free __libc_calloc __libc_realloc __libc_memalign __libc_valloc
    __libc_pvalloc";

/// The dynamic symbols that an executable or library defines.
pub fn exported(file: &Path) -> BTreeSet<String> {
    let listing = plain("nm").args(["--dynamic", "--defined-only"]).arg(file).succeeds().stdout;
    listing.lines().filter_map(|line| line.split(' ').next_back()).map(String::from).collect()
}

fn readelf(part: &str) -> String {
    plain("readelf").args(["--wide", part]).arg(library()).succeeds().stdout
}

#[test]
fn every_c_function_is_exported() {
    let exported = exported(library());
    let missing: Vec<_> =
        C_FUNCTIONS.split_whitespace().filter(|name| !exported.contains(*name)).collect();
    assert!(missing.is_empty(), "{missing:?} would reach glibc");
}

#[test]
fn the_cxx_symbols_are_the_20_operators() {
    let (aligned, nothrow) = ("St11align_val_t", "RKSt9nothrow_t");
    let mut operators = BTreeSet::new();
    for alignment in ["", aligned] {
        for stem in ["_Znwm", "_Znam", "_ZdlPv", "_ZdaPv"] {
            operators.extend([format!("{stem}{alignment}"), format!("{stem}{alignment}{nothrow}")]);
        }
        operators.extend(["_ZdlPvm", "_ZdaPvm"].map(|sized| format!("{sized}{alignment}")));
    }
    assert_eq!(operators.len(), 20);

    let mut mangled = exported(library());
    mangled.retain(|name| name.starts_with("_Z") || name.starts_with("_R"));
    assert_eq!(mangled, operators);
}

#[test]
fn no_cxx_runtime_is_linked() {
    let dynamic = readelf("--dynamic");
    assert!(dynamic.contains("libc.so") && !dynamic.contains("c++"), "{dynamic}");
}

#[test]
fn thread_local_storage_is_initial_exec() {
    let dynamic = readelf("--dynamic");
    assert!(dynamic.contains("STATIC_TLS"), "{dynamic}");
}
