//! The 20 forms of C++'s `operator new` and `operator delete`, under their Itanium ABI names.
//!
//! A program may replace just the basic forms. The standard then has the others call those, so
//! ours do too: each goes straight to the heap only once no replacement has been found.

mod runtime;

use crate::malloc::{allocate, cached, release, release_sized, sealed, start_on_a_cache_line};
use core::ffi::c_void;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use quarry_alloc::internal::{MIN_ALIGN, Request, Scrutiny, cold_path};
use runtime::NoThrowNew;

/// A reference to `std::nothrow`.
type NoThrow = *const c_void;

static NONE_REPLACED: AtomicBool = AtomicBool::new(false);

static NEW: NoThrowNew = NoThrowNew::named(c"_ZnwmRKSt9nothrow_t");
static NEW_ARRAY: NoThrowNew = NoThrowNew::named(c"_ZnamRKSt9nothrow_t");
static NEW_ALIGNED: NoThrowNew = NoThrowNew::named(c"_ZnwmSt11align_val_tRKSt9nothrow_t");
static NEW_ARRAY_ALIGNED: NoThrowNew = NoThrowNew::named(c"_ZnamSt11align_val_tRKSt9nothrow_t");

/// The forms that others are defined by, as the loader has bound them: ours or the program's.
#[repr(C)]
struct Basic {
    new: unsafe extern "C-unwind" fn(usize) -> *mut c_void,
    new_array: unsafe extern "C-unwind" fn(usize) -> *mut c_void,
    new_aligned: unsafe extern "C-unwind" fn(usize, usize) -> *mut c_void,
    new_array_aligned: unsafe extern "C-unwind" fn(usize, usize) -> *mut c_void,
    delete: unsafe extern "C" fn(*mut c_void),
    delete_array: unsafe extern "C" fn(*mut c_void),
    delete_aligned: unsafe extern "C" fn(*mut c_void, usize),
    delete_array_aligned: unsafe extern "C" fn(*mut c_void, usize),
}

// In assembly, because the compiler would take each name to mean our own function.
core::arch::global_asm!(
    ".pushsection .data.rel.ro.quarry_basic_operators,\"aw\"",
    ".balign 8",
    ".globl quarry_basic_operators",
    ".hidden quarry_basic_operators",
    "quarry_basic_operators:",
    ".quad _Znwm, _Znam, _ZnwmSt11align_val_t, _ZnamSt11align_val_t",
    ".quad _ZdlPv, _ZdaPv, _ZdlPvSt11align_val_t, _ZdaPvSt11align_val_t",
    ".popsection",
);

unsafe extern "C" {
    #[link_name = "quarry_basic_operators"]
    safe static BASIC: Basic;
}

/// For start-up.
pub(crate) fn detect_replacements() {
    unsafe extern "C" {
        // The linker's names for the two ends of the section that holds our operators.
        safe static __start_quarry_entries: u8;
        safe static __stop_quarry_entries: u8;
    }
    let ours =
        (&raw const __start_quarry_entries).addr()..(&raw const __stop_quarry_entries).addr();
    // SAFETY: `Basic` is eight pointers.
    let bound = unsafe { (&raw const BASIC).cast::<[usize; 8]>().read() };
    if bound.iter().all(|form| ours.contains(form)) {
        NONE_REPLACED.store(true, Relaxed);
    } else {
        [&NEW, &NEW_ARRAY, &NEW_ALIGNED, &NEW_ARRAY_ALIGNED]
            .into_iter()
            .for_each(NoThrowNew::find_early);
        // SAFETY: clears the error of a lookup that found no runtime.
        unsafe { libc::dlerror() };
    }
}

fn try_new(size: usize, align: usize) -> Option<NonNull<u8>> {
    align.is_power_of_two().then(|| allocate(Request::new(size, align)))?
}

/// Calls the new-handler until there is memory, and throws if there is no handler.
#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
extern "C-unwind" fn new_general(size: usize, align: usize) -> *mut c_void {
    loop {
        if let Some(block) = try_new(size, align) {
            return block.as_ptr().cast();
        }
        runtime::call_new_handler_or_throw();
    }
}

#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
extern "C-unwind" fn new_slow(size: usize, align: usize) -> *mut c_void {
    match sealed(size, align) {
        Some(block) => block.as_ptr().cast(),
        None => new_general(size, align),
    }
}

#[inline(always)]
fn new(size: usize, align: usize) -> *mut c_void {
    match cached(size, align) {
        Some(block) => block.as_ptr().cast(),
        None => new_slow(size, align),
    }
}

/// Rust cannot catch a C++ exception. So whenever one might be thrown, by a new-handler or by a
/// replaced form, the C++ runtime's own `form` does the work: it calls the throwing one.
///
/// # Safety
/// As for [`NoThrowNew::call`].
#[unsafe(link_section = "quarry_entries")]
unsafe fn new_or_null(
    form: &NoThrowNew,
    size: usize,
    align: Option<usize>,
    tag: NoThrow,
) -> *mut c_void {
    let direct = || {
        let align = align.unwrap_or(MIN_ALIGN);
        cached(size, align).or_else(|| try_new(size, align))
    };
    let block = NONE_REPLACED.load(Relaxed).then(direct).flatten();
    let block = block.map(|block| block.as_ptr().cast());
    // SAFETY: the caller's promise.
    let block = block.or_else(|| unsafe { form.call(size, align, tag) });
    block.or_else(|| Some(direct()?.as_ptr().cast())).unwrap_or(ptr::null_mut())
}

/// Containers free many blocks in a row, so here the checks of C's `free` would cost 3%.
///
/// # Safety
/// The caller gives up the block.
#[inline(always)]
unsafe fn delete(block: *mut c_void) {
    // SAFETY: the caller's promise.
    unsafe { release(block, Scrutiny::Light) }
}

/// # Safety
/// As for [`delete`].
#[inline(always)]
unsafe fn delete_sized(block: *mut c_void, size: usize, align: usize) {
    // SAFETY: the caller's promise.
    unsafe { release_sized(block, size, align, Scrutiny::Light) }
}

/// The form that programs call most. It has no stack frame and none is defined by it, so it can
/// leave the others' section for a cache line of its own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn _ZdlPvm(block: *mut c_void, size: usize) {
    start_on_a_cache_line();
    // SAFETY: the C++ caller gives up the block.
    unsafe { if direct() { delete_sized(block, size, MIN_ALIGN) } else { (BASIC.delete)(block) } }
}

/// Exports functions whose bodies may call unsafe ones.
macro_rules! operators {
    ($abi:literal: $($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(link_section = "quarry_entries")]
        #[allow(unused_unsafe, reason = "some bodies are safe")]
        pub unsafe extern $abi fn $name($($argument: $type),*) $(-> $result)? {
            // SAFETY: the C++ caller keeps the operator's contract, which is also the callee's.
            unsafe { $body }
        }
    )*};
}

#[inline(always)]
fn direct() -> bool {
    NONE_REPLACED.load(Relaxed) || {
        cold_path();
        false
    }
}

operators! { "C-unwind":
    _Znwm(size: usize) -> *mut c_void { new(size, MIN_ALIGN) }
    _ZnwmSt11align_val_t(size: usize, align: usize) -> *mut c_void { new(size, align) }
    _Znam(size: usize) -> *mut c_void {
        if direct() { new(size, MIN_ALIGN) } else { (BASIC.new)(size) }
    }
    _ZnamSt11align_val_t(size: usize, align: usize) -> *mut c_void {
        if direct() { new(size, align) } else { (BASIC.new_aligned)(size, align) }
    }
}

operators! { "C":
    _ZnwmRKSt9nothrow_t(size: usize, tag: NoThrow) -> *mut c_void {
        new_or_null(&NEW, size, None, tag)
    }
    _ZnamRKSt9nothrow_t(size: usize, tag: NoThrow) -> *mut c_void {
        new_or_null(&NEW_ARRAY, size, None, tag)
    }
    _ZnwmSt11align_val_tRKSt9nothrow_t(size: usize, align: usize, tag: NoThrow) -> *mut c_void {
        new_or_null(&NEW_ALIGNED, size, Some(align), tag)
    }
    _ZnamSt11align_val_tRKSt9nothrow_t(size: usize, align: usize, tag: NoThrow) -> *mut c_void {
        new_or_null(&NEW_ARRAY_ALIGNED, size, Some(align), tag)
    }

    _ZdlPv(block: *mut c_void) { delete(block) }
    _ZdlPvSt11align_val_t(block: *mut c_void, _align: usize) { delete(block) }
    _ZdaPv(block: *mut c_void) {
        if direct() { delete(block) } else { (BASIC.delete)(block) }
    }
    _ZdaPvSt11align_val_t(block: *mut c_void, align: usize) {
        if direct() { delete(block) } else { (BASIC.delete_aligned)(block, align) }
    }

    _ZdaPvm(block: *mut c_void, size: usize) {
        if direct() { delete_sized(block, size, MIN_ALIGN) } else { (BASIC.delete_array)(block) }
    }
    _ZdlPvmSt11align_val_t(block: *mut c_void, size: usize, align: usize) {
        if direct() { delete_sized(block, size, align) } else { (BASIC.delete_aligned)(block, align) }
    }
    _ZdaPvmSt11align_val_t(block: *mut c_void, size: usize, align: usize) {
        if direct() { delete_sized(block, size, align) } else { (BASIC.delete_array_aligned)(block, align) }
    }

    _ZdlPvRKSt9nothrow_t(block: *mut c_void, _tag: NoThrow) { (BASIC.delete)(block) }
    _ZdaPvRKSt9nothrow_t(block: *mut c_void, _tag: NoThrow) { (BASIC.delete_array)(block) }
    _ZdlPvSt11align_val_tRKSt9nothrow_t(block: *mut c_void, align: usize, _tag: NoThrow) {
        (BASIC.delete_aligned)(block, align)
    }
    _ZdaPvSt11align_val_tRKSt9nothrow_t(block: *mut c_void, align: usize, _tag: NoThrow) {
        (BASIC.delete_array_aligned)(block, align)
    }
}
