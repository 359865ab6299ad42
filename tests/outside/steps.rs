//! Single-steps the fast paths, and prints for each: instructions, and bytes of stack used.

use std::alloc::{GlobalAlloc, Layout};
use std::arch::asm;
use std::ffi::c_void;
use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[global_allocator]
static GLOBAL: quarry_alloc::Quarry = quarry_alloc::Quarry;

const LAYOUT: Layout = Layout::new::<[u64; 6]>();
const TRAP_FLAG: i64 = 1 << 8;

static ENTRY: AtomicUsize = AtomicUsize::new(0);
static STACK_AT_ENTRY: AtomicUsize = AtomicUsize::new(0);
static STEPS: AtomicUsize = AtomicUsize::new(0);
static FRAME: AtomicUsize = AtomicUsize::new(0);

/// Runs before each instruction, and counts from `ENTRY` until that function has returned.
extern "C" fn on_step(_: i32, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes the interrupted context.
    let registers = unsafe { &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
    let [at, stack] = [libc::REG_RIP, libc::REG_RSP].map(|name| registers[name as usize] as usize);
    if at == ENTRY.load(Relaxed) {
        STACK_AT_ENTRY.store(stack, Relaxed);
    }
    match STACK_AT_ENTRY.load(Relaxed) {
        0 => {}
        at_entry if stack > at_entry => registers[libc::REG_EFL as usize] &= !TRAP_FLAG,
        at_entry => {
            STEPS.fetch_add(1, Relaxed);
            FRAME.fetch_max(at_entry - stack, Relaxed);
        }
    }
}

fn step<R>(entry: *const c_void, call: impl FnOnce() -> R) -> (R, [usize; 2]) {
    ENTRY.store(entry.addr(), Relaxed);
    // SAFETY: sets the trap flag, which `on_step` clears.
    unsafe { asm!("pushfq", "or qword ptr [rsp], {}", "popfq", const TRAP_FLAG) };
    let result = call();
    STACK_AT_ENTRY.store(0, Relaxed);
    (result, [STEPS.swap(0, Relaxed), FRAME.swap(0, Relaxed)])
}

type Allocate = unsafe extern "C" fn(usize) -> *mut u8;
type Free = unsafe extern "C" fn(*mut u8, usize);

#[inline(never)]
unsafe extern "C" fn rust_alloc(_: usize) -> *mut u8 {
    // SAFETY: the size is not zero.
    unsafe { GLOBAL.alloc(LAYOUT) }
}

#[inline(never)]
unsafe extern "C" fn rust_dealloc(block: *mut u8, _: usize) {
    // SAFETY: the block is from `rust_alloc`.
    unsafe { GLOBAL.dealloc(block, LAYOUT) }
}

fn main() {
    // SAFETY: the handler has the type that `SA_SIGINFO` asks for, the symbols take at most the
    // arguments given, and each block goes back to where it came from.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (on_step as *const () as usize, libc::SA_SIGINFO);
        libc::sigaction(libc::SIGTRAP, &action, std::ptr::null_mut());

        let symbol = |name: &std::ffi::CStr| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        let pair = |names: [_; 2]| names.map(symbol);
        let rust = [rust_alloc as *mut c_void, rust_dealloc as *mut c_void];
        for [allocate_at, free_at] in
            [pair([c"malloc", c"free"]), pair([c"_Znwm", c"_ZdlPvm"]), rust]
        {
            let allocate = black_box(std::mem::transmute::<*mut c_void, Allocate>(allocate_at));
            let free = black_box(std::mem::transmute::<*mut c_void, Free>(free_at));
            free(allocate(LAYOUT.size()), LAYOUT.size());
            let (block, taking) = step(allocate_at, || allocate(LAYOUT.size()));
            let ((), giving) = step(free_at, || free(block, LAYOUT.size()));
            println!("{} {} {} {}", taking[0], taking[1], giving[0], giving[1]);
        }
    }
}
