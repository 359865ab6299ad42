//! Allocating and freeing while `hardened` is on. The `try_` functions are its short paths.
//!
//! A seal goes on saying that its block is free after the quarantine, until the block is reused.

use super::put_away::put_away;
use super::request::{Request, Via};
use crate::observers::safeguards::seal::{self, Key, Seal};
use crate::observers::safeguards::{self, Safeguard, quarantine};
use core::ptr::NonNull;
use quarry_arena::registry::Role;
use quarry_arena::{Block, MIN_ALIGN, SizeClass};
use quarry_chunk::radix;
use quarry_platform::os;
use quarry_tcache::{Local, poison};

/// When hardened, takes a small block from the thread's cache, and seals it.
#[inline(always)]
pub fn try_allocate_sealed(local: &Local, request: Request) -> Option<NonNull<u8>> {
    let key = Key::in_force()?;
    if !matches!(request.via, Via::Thread) || !Safeguard::Hardened.is_alone() {
        return None;
    }
    let class = class_with_seal(request.size, request.align)?;
    // SAFETY: the stacks are this thread's, and the block is ours and of this class.
    unsafe {
        let start = local.own_stacks()?.as_ref().pop_unless_sampled(class)?;
        if request.zeroed {
            start.write_bytes(0, class.size());
        }
        key.seal_of(start, class.size()).close_at(request.size.max(1));
        local.meter.count(|| (request.size.max(1), 0));
        Some(start)
    }
}

/// The small class that has room for `size` bytes and a seal.
#[inline(always)]
fn class_with_seal(size: usize, align: usize) -> Option<SizeClass> {
    let is_small = size <= SizeClass::SMALL_MAX - seal::BYTES;
    is_small.then(|| SizeClass::small(size + seal::BYTES, align))?
}

/// A live small block whose seal is whole.
struct Sealed {
    start: NonNull<u8>,
    class: SizeClass,
    seal: Seal,
    asked: usize,
}

impl Sealed {
    /// `None` unless hardened, and for a page with a sample in it. Aborts on misuse.
    ///
    /// # Safety
    /// `tag` is the class tag of the pointer's page. If it is a block, the caller holds it.
    #[inline(always)]
    unsafe fn find(block: *mut u8, tag: usize) -> Option<Self> {
        let class = SizeClass::small_at(tag)?;
        let key = Key::in_force()?;
        // SAFETY: the page is of that class, and so is not at address zero.
        let (start, seal) = unsafe {
            core::hint::assert_unchecked(
                (MIN_ALIGN..=SizeClass::SMALL_MAX).contains(&class.size()),
            );
            let start = NonNull::new_unchecked(block);
            (start, key.seal_of(start, class.size()))
        };
        let asked = seal.is_within_reach().then(|| seal.check())??;
        Some(Self { start, class, seal, asked })
    }

    /// # Safety
    /// The caller gives up the block.
    #[inline(always)]
    unsafe fn free(self, local: &Local) {
        self.seal.mark_freed();
        local.meter.count(|| (0, self.asked));
        // SAFETY: the caller's promise.
        unsafe { retire(local, self.class, self.start) }
    }
}

/// When hardened, frees a small block that has a seal and no sample in its page. It declines a
/// `size` that is not the very one that was asked for.
///
/// # Safety
/// If the pointer is in Quarry's memory, it is a block that the caller gives up on success.
#[inline(always)]
pub unsafe fn try_free_sealed(local: &Local, block: *mut u8, size: Option<usize>) -> bool {
    // SAFETY: the caller's promise.
    radix::class_tag(block.addr())
        .is_some_and(|tag| unsafe { try_free_sealed_by_tag(local, block, tag, size) })
}

/// The same, for a caller that has the page's class tag at hand.
///
/// # Safety
/// As for that.
#[inline(always)]
pub unsafe fn try_free_sealed_by_tag(
    local: &Local,
    block: *mut u8,
    tag: usize,
    size: Option<usize>,
) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        let found = Sealed::find(block, tag).filter(|it| size.is_none_or(|size| size == it.asked));
        found.map(|sealed| sealed.free(local)).is_some()
    }
}

/// When hardened, resizes a small block to a small size: in place if that has the same class, and
/// otherwise to a block from the thread's cache.
///
/// # Safety
/// If the pointer is in Quarry's memory, it is a block of this alignment that the caller holds, and
/// gives up on success.
#[inline(always)]
pub unsafe fn try_reallocate_sealed(
    local: &Local,
    block: *mut u8,
    size: usize,
    align: usize,
) -> Option<NonNull<u8>> {
    if !Safeguard::Hardened.is_alone() || size == 0 {
        return None;
    }
    // SAFETY: the caller's promise. Each block has the bytes that were asked of it.
    unsafe {
        let old = Sealed::find(block, radix::class_tag(block.addr())?)?;
        if class_with_seal(size, align)? == old.class {
            old.seal.close_at(size);
            local.meter.count(|| if size == old.asked { (0, 0) } else { (size, old.asked) });
            return Some(old.start);
        }
        let moved = try_allocate_sealed(local, Request::new(size, align))?;
        moved.copy_from_nonoverlapping(old.start, old.asked.min(size));
        old.free(local);
        Some(moved)
    }
}

/// Poisons a block, and puts it in quarantine. Every call here is a last step, so that the usual
/// path needs no stack frame.
///
/// # Safety
/// The caller gives up the block, which is of this small class.
#[inline(always)]
unsafe fn retire(local: &Local, class: SizeClass, start: NonNull<u8>) {
    #[inline(never)]
    unsafe extern "C" fn long(local: &Local, class: usize, start: NonNull<u8>) {
        // SAFETY: as below.
        unsafe {
            let class = SizeClass::at(class).unwrap_unchecked();
            core::hint::assert_unchecked(class.size() > poison::SHORT);
            poison_and_admit(local, class, start);
        }
    }
    #[inline(never)]
    unsafe extern "C" fn make_room(local: &Local, class: usize, start: NonNull<u8>) {
        // SAFETY: as below.
        unsafe {
            if !os::thread::others_were_killed()
                && !local.quarantine(SizeClass::at(class).unwrap_unchecked(), start)
            {
                admit_to_shared(local, start, Via::Thread);
            }
        }
    }
    #[inline(always)]
    unsafe fn poison_and_admit(local: &Local, class: SizeClass, start: NonNull<u8>) {
        // SAFETY: as below.
        unsafe {
            poison::apply(start, class.size());
            if !local.try_quarantine(class, start) {
                make_room(local, class.index(), start);
            }
        }
    }
    // SAFETY: the caller's promise.
    unsafe {
        match class.size() {
            ..=poison::SHORT => poison_and_admit(local, class, start),
            _ => long(local, class.index(), start),
        }
    }
}

/// Checks a block, and puts it in quarantine. One that has no class waits as its first pages alone.
///
/// # Safety
/// The caller gives up the block.
#[inline(never)]
pub(super) unsafe fn free(local: &Local, key: Key, block: Block, via: Via) {
    safeguards::sealed_size(key, block);
    // SAFETY: the caller's promise.
    unsafe {
        if is_of_a_manual_arena(block) {
            key.seal_of(block.start(), block.tier().usable_size()).mark_freed();
            return block.free();
        }
        if block.class().is_none() && !block.resize(block.tier().shrunk_to(0)) {
            return block.free();
        }
        let (start, usable) = (block.start(), block.tier().usable_size());
        key.seal_of(start, usable).mark_freed();
        poison::apply(start, usable);
        let class = block.class().filter(|class| class.is_small() && matches!(via, Via::Thread));
        let admit = |class| local.try_quarantine(class, start) || local.quarantine(class, start);
        if !class.is_some_and(admit) {
            admit_to_shared(local, start, via);
        }
    }
}

/// # Safety
/// The caller gives up the block, which is poisoned.
#[inline(never)]
unsafe fn admit_to_shared(local: &Local, start: NonNull<u8>, via: Via) {
    // SAFETY: the caller's promise, and the quarantine gives up those that leave it.
    unsafe {
        let block = Block::find_own(start);
        if is_of_a_manual_arena(block) {
            return block.free();
        }
        if matches!(via, Via::Thread) {
            // This is how a thread that only frees comes to have a quarantine of its own.
            local.cache_for_free(block);
        }
        quarantine::admit(block, |oldest| put_away(local, oldest, via));
    }
}

/// Such an arena may be reset while its block waits. That empties the threads' quarantines, as it
/// does their caches, but not the shared one.
fn is_of_a_manual_arena(block: Block) -> bool {
    block.arena().role() == Role::Manual
}
