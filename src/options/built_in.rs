//! The options that a program is built with: jemalloc's `const char *malloc_conf`.

use core::ffi::{CStr, c_char};

// Only assembly can refer to a symbol that may not exist. Quarry does not define it, so that a
// program that does can also link statically.
core::arch::global_asm!(
    ".weakref quarry_malloc_conf_if_any, malloc_conf",
    ".pushsection .data.rel.ro.quarry_malloc_conf,\"aw\"",
    ".balign 8",
    ".weak quarry_malloc_conf",
    ".hidden quarry_malloc_conf",
    "quarry_malloc_conf:",
    ".quad quarry_malloc_conf_if_any",
    ".popsection",
);

unsafe extern "C" {
    #[link_name = "quarry_malloc_conf"]
    safe static MALLOC_CONF: Option<&'static *const c_char>;
}

/// Empty if the program has none.
pub(super) fn text() -> &'static [u8] {
    let text = MALLOC_CONF.filter(|text| !text.is_null());
    // SAFETY: a program that defines the symbol makes it a C string, or null.
    text.map_or(&[], |&text| unsafe { CStr::from_ptr(text) }.to_bytes())
}
