//! Reading the environment without `getenv`, which other preloaded libraries replace.

use core::ffi::{CStr, c_char};

type Environment = *const *const c_char;

unsafe extern "C" {
    static mut environ: Environment;
}

/// The loader can allocate before libc has set `environ`. The kernel's copy is on the first stack,
/// after the argument count and the arguments.
#[cfg(target_env = "gnu")]
fn on_first_stack() -> Environment {
    unsafe extern "C" {
        static __libc_stack_end: *const usize;
    }
    // SAFETY: until libc has started, this points at the argument count.
    unsafe { __libc_stack_end.add(1 + *__libc_stack_end + 1).cast() }
}

/// Whether libc has started. After that, a null `environ` means that it has been cleared.
#[cfg(target_env = "gnu")]
fn libc_has_started() -> bool {
    unsafe extern "C" {
        static mut program_invocation_name: *const c_char;
    }
    // SAFETY: it is an empty string until libc sets it, just after `environ`.
    unsafe { program_invocation_name.is_null() || *program_invocation_name != 0 }
}

fn entries() -> Environment {
    // SAFETY: read at start-up, when nothing is changing the environment.
    let entries = unsafe { environ };
    #[cfg(target_env = "gnu")]
    if entries.is_null() && !libc_has_started() {
        return on_first_stack();
    }
    entries
}

/// The value of a variable. A set-id program sees none, since its caller is not to be trusted.
pub(crate) fn variable(name: &str) -> Option<&'static [u8]> {
    let entries = entries();
    // SAFETY: the environment is a null-ended array of C strings, and is used at once.
    unsafe {
        if entries.is_null() || libc::getauxval(libc::AT_SECURE) != 0 {
            return None;
        }
        (0..)
            .map(|index| *entries.add(index))
            .take_while(|entry| !entry.is_null())
            .filter(|&entry| name.as_bytes().first() == Some(&(*entry as u8)))
            .find_map(|entry| {
                CStr::from_ptr(entry).to_bytes().strip_prefix(name.as_bytes())?.strip_prefix(b"=")
            })
    }
}
