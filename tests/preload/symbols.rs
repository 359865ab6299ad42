//! What the dynamic loader sees of the library.

use std::collections::BTreeSet;
use std::path::Path;

use crate::support::{Run, library, plain};

const C_SYMBOLS: &str = "
    malloc free calloc realloc reallocarray posix_memalign aligned_alloc memalign valloc pvalloc
    malloc_usable_size free_sized free_aligned_sized cfree malloc_trim mallopt mallinfo mallinfo2
    malloc_stats malloc_info
    mallocx rallocx xallocx sallocx dallocx sdallocx nallocx malloc_stats_print
    mallctl mallctlnametomib mallctlbymib malloc_conf malloc_message dlopen
    quarry_pool_create quarry_pool_reset quarry_pool_destroy quarry_pool_alloc quarry_pool_calloc
    quarry_pool_aligned_alloc quarry_pool_strndup quarry_pool_free quarry_pool_add_cleanup
    quarry_pool_run_cleanup
    __libc_malloc __libc_free __libc_calloc __libc_realloc __libc_reallocarray __libc_memalign
    __libc_valloc __libc_pvalloc __libc_mallinfo __libc_mallopt";

/// The dynamic symbols that an executable or library defines.
pub fn exported(file: &Path) -> BTreeSet<String> {
    let listing = plain("nm").args(["--dynamic", "--defined-only"]).arg(file).succeeds().stdout;
    listing.lines().filter_map(|line| line.split(' ').next_back()).map(String::from).collect()
}

fn readelf(part: &str) -> String {
    plain("readelf").args(["--wide", part]).arg(library()).succeeds().stdout
}

/// Each is promised for ever, so none may go and none may slip in.
#[test]
fn the_c_symbols_are_exactly_these() {
    let mut exported = exported(library());
    exported.retain(|name| !name.starts_with("_Z"));
    assert_eq!(exported, C_SYMBOLS.split_whitespace().map(String::from).collect());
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

/// A pattern of `shim/layout.ld` that no longer matches would cost every process memory, silently.
#[test]
fn the_code_that_every_process_runs_lies_together() {
    let listing = plain("objdump").args(["--syms", "--demangle"]).arg(library()).succeeds().stdout;
    let is_in = |section: &str, name: &str| {
        let mut lines = listing.lines().filter(|line| line.contains(name)).peekable();
        lines.peek().is_some() && lines.all(|line| line.split_whitespace().any(|it| it == section))
    };
    for name in ["start::start_once", "Local::tick", "small::free_regions", "balance::rebalance"] {
        assert!(is_in(".text.usual", name), "{name} has moved");
    }
    assert!(is_in(".text.for_large_heaps", "::allocate_huge"));
    assert!(is_in(".text.on_request", "reports::stats::json::write"));
    assert!(is_in(".bss.tables", "radix::ROOT"));
}
