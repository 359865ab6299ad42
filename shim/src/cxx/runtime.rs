//! The program's C++ runtime, found when it is needed, so that C programs never load one.

use core::ffi::{CStr, c_void};
use core::mem::transmute;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};

const LIBRARIES: [&CStr; 2] = [c"libstdc++.so.6", c"libc++.so.1"];

/// Asking by handle finds a runtime that a plugin loaded for itself, and skips our own operators.
fn symbol(name: &CStr) -> Option<NonNull<c_void>> {
    static HANDLE: AtomicPtr<c_void> = AtomicPtr::new(core::ptr::null_mut());
    // SAFETY: the names are C strings, nothing new is loaded, and the handle is never closed.
    unsafe {
        let open = |library: &&CStr| {
            NonNull::new(libc::dlopen(library.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD))
        };
        let handle =
            NonNull::new(HANDLE.load(Relaxed)).or_else(|| LIBRARIES.iter().find_map(open))?;
        HANDLE.store(handle.as_ptr(), Relaxed);
        NonNull::new(libc::dlsym(handle.as_ptr(), name.as_ptr()))
    }
}

/// As [`symbol`], but it also finds a runtime that is linked into the program and exported.
fn any_symbol(name: &CStr) -> Option<NonNull<c_void>> {
    // SAFETY: the name is a C string.
    NonNull::new(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }).or_else(|| symbol(name))
}

/// What `operator new` does when there is no memory.
#[cold]
pub(super) fn call_new_handler_or_throw() {
    type Handler = Option<unsafe extern "C-unwind" fn()>;
    // SAFETY: these are `std::get_new_handler` and `std::__throw_bad_alloc`. No frame of ours that
    // an exception passes through has anything to drop.
    unsafe {
        let get_handler = any_symbol(c"_ZSt15get_new_handlerv");
        let get_handler =
            transmute::<Option<NonNull<c_void>>, Option<extern "C" fn() -> Handler>>(get_handler);
        let throw = || {
            transmute::<Option<NonNull<c_void>>, Handler>(any_symbol(c"_ZSt17__throw_bad_allocv"))
        };
        match get_handler.and_then(|get| get()).or_else(throw) {
            Some(handler) => handler(),
            None => {
                quarry_alloc::raw::warn(format_args!(
                    "operator new failed, with no C++ runtime to throw"
                ));
                libc::abort()
            }
        }
    }
}

/// Calls the runtime's own non-throwing `operator new` of this name, if there is one.
#[cold]
pub(super) fn new_or_null(
    name: &CStr,
    size: usize,
    align: Option<usize>,
    tag: *const c_void,
) -> Option<*mut c_void> {
    type Plain = extern "C" fn(usize, *const c_void) -> *mut c_void;
    type Aligned = extern "C" fn(usize, usize, *const c_void) -> *mut c_void;
    let function = symbol(name)?;
    // SAFETY: the caller names an aligned form exactly when it gives an alignment.
    Some(unsafe {
        match align {
            None => transmute::<NonNull<c_void>, Plain>(function)(size, tag),
            Some(align) => transmute::<NonNull<c_void>, Aligned>(function)(size, align, tag),
        }
    })
}
