//! Taking the caller's stack from the unwind tables, which need no frame pointers.
//!
//! The unwinder may take the loader's lock, under which other threads allocate. So it runs with
//! no lock of ours held.
//!
//! Each function that a program calls to allocate, and that keeps a frame while it does, is in the
//! section `quarry_entries`. A stack starts above the outermost of those.

use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicUsize, Ordering::Acquire, Ordering::Relaxed, Ordering::Release};
use quarry_chunk::{Lock, lock::ForkStep, os};

/// Deeper stacks lose their outermost frames.
const MOST_FRAMES: usize = 128;

/// How many threads are in the unwinder. It goes up only under `GATE`.
static UNWINDING: AtomicUsize = AtomicUsize::new(0);
static GATE: Lock<()> = Lock::new(());

type Visit = unsafe extern "C" fn(context: *mut c_void, stack: *mut c_void) -> c_int;

unsafe extern "C" {
    fn _Unwind_Backtrace(visit: Visit, stack: *mut c_void) -> c_int;
    fn _Unwind_GetIP(context: *mut c_void) -> usize;
    // The linker's names for the two ends of the section.
    safe static __start_quarry_entries: u8;
    safe static __stop_quarry_entries: u8;
}

// Or a shared library would export them.
core::arch::global_asm!(".hidden __start_quarry_entries", ".hidden __stop_quarry_entries");

/// Return addresses, innermost first.
pub(super) struct Stack {
    frames: [usize; MOST_FRAMES],
    len: usize,
}

impl Stack {
    pub fn of(frames: &[usize]) -> Self {
        let mut stack = Self { frames: [0; _], len: frames.len() };
        stack.frames[..frames.len()].copy_from_slice(frames);
        stack
    }

    pub fn frames(&self) -> &[usize] {
        &self.frames[..self.len]
    }
}

unsafe extern "C" fn visit(context: *mut c_void, stack: *mut c_void) -> c_int {
    const GO_ON: c_int = 0;
    const END_OF_STACK: c_int = 5;
    // SAFETY: the unwinder passes a frame's context, and the stack that `capture` gave it.
    let (address, stack) = unsafe { (_Unwind_GetIP(context), &mut *stack.cast::<Stack>()) };
    let entries =
        (&raw const __start_quarry_entries).addr()..(&raw const __stop_quarry_entries).addr();
    // The call is just before the return address.
    if entries.contains(&address.wrapping_sub(1)) {
        stack.len = 0;
    } else if address != 0 && stack.len < MOST_FRAMES {
        stack.frames[stack.len] = address;
        stack.len += 1;
    } else {
        return END_OF_STACK;
    }
    GO_ON
}

/// It is in the section so that the section exists wherever this code does.
#[inline(never)]
#[unsafe(link_section = "quarry_entries")]
pub(super) fn capture() -> Stack {
    let mut stack = Stack::of(&[]);
    let gate = GATE.lock();
    UNWINDING.fetch_add(1, Relaxed);
    drop(gate);
    // SAFETY: `visit` gets the type that it expects, and `errno` is this thread's.
    unsafe {
        let errno = *libc::__errno_location();
        _Unwind_Backtrace(visit, (&raw mut stack).cast());
        *libc::__errno_location() = errno;
    }
    UNWINDING.fetch_sub(1, Release);
    stack
}

/// A `fork` waits until nobody unwinds, or the child could find the unwinder's locks taken for ever.
///
/// # Safety
/// As for [`ForkStep::apply`].
pub(super) unsafe fn fork_step(step: ForkStep) {
    const PATIENCE: usize = 1000;
    let is_quiet = |_| {
        UNWINDING.load(Acquire) == 0 || {
            os::thread::yield_now();
            false
        }
    };
    // SAFETY: the caller's promise.
    unsafe {
        step.apply(&GATE);
        while step == ForkStep::Hold && !(0..PATIENCE).any(is_quiet) {
            // The unwinder may be waiting for the loader's lock, and its holder for the gate.
            ForkStep::Release.apply(&GATE);
            std::thread::sleep(core::time::Duration::from_millis(1));
            ForkStep::Hold.apply(&GATE);
        }
    }
}
