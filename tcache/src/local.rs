//! What a thread keeps in its thread-local storage.

use crate::{Cache, Meter, NO_STACKS, Stacks, roster, settings};
use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicU16, Ordering::Relaxed};
use quarry_arena::policy::decay;
use quarry_arena::registry::Role;
use quarry_arena::{Arena, Block, SizeClass, registry};
use quarry_platform::os::thread::{ExitHook, ThreadState};
use quarry_platform::{Meta, cold_path, os, scatter};

/// Sends a fast path to the slow one.
const CLOSED: NonNull<Stacks> = NonNull::new((&raw const NO_STACKS).cast_mut()).unwrap();

/// While it is stopped, a thread's cache waits for the next thread at the same address.
pub static THREAD_EXIT: ExitHook<Local> = ExitHook::stopped();

/// glibc frees a few blocks after the last destructor has run, even on a thread that never
/// allocated. A cache made for those would never be handed back.
const FREES_BEFORE_JOINING: u8 = 32;

/// A slow call counts as this many blocks taken from the cache, towards the next look at the clock.
const POPS_PER_SLOW_CALL: u16 = 16;
const MOST_SLOW_CALLS_PER_TICK: u16 = 15;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    /// Has not allocated yet.
    New = 0,
    /// Counts towards its arena's load, and will be told when the thread ends.
    Joined,
    /// Is ending. Its calls go straight to the arena.
    Retired,
}

/// The profiler's state for one thread. All zeroes is a new one.
#[derive(Default)]
#[repr(C)]
pub struct Sampler {
    /// The bytes that the thread may allocate before its next sample, in blocks that have no
    /// [countdown](Local::countdowns).
    pub bytes_left: Cell<usize>,
    /// The mean of the distribution that `bytes_left` and the countdowns were drawn from.
    pub mean: Cell<u64>,
    /// The state of the generator that drew them.
    pub random: Cell<u64>,
    /// The thread is in the profiler, so what it allocates is not sampled.
    pub is_busy: Cell<bool>,
    /// Whether the next field has been set, by the program or from the option.
    pub has_chosen: Cell<bool>,
    /// Whether the thread is sampled.
    pub is_active: Cell<bool>,
}

impl Sampler {
    /// One that has drawn nothing yet.
    pub const fn new() -> Self {
        Self {
            bytes_left: Cell::new(0),
            mean: Cell::new(0),
            random: Cell::new(0),
            is_busy: Cell::new(false),
            has_chosen: Cell::new(false),
            is_active: Cell::new(false),
        }
    }
}

/// One thread's state, which must not move. It has no destructor, so using it needs no check.
///
/// A new one is the address of [`NO_STACKS`], twice, and then zeroes, so assembly can declare one.
#[repr(C)]
pub struct Local {
    /// The cache's stacks, or closed ones to send every call to the slow path.
    fast: Cell<NonNull<Stacks>>,
    /// The same, but it is closed too while a block's size may not tell its page's tag.
    fast_past_tag: Cell<NonNull<Stacks>>,
    cache: Cell<Option<Meta<Cache>>>,
    arena: Cell<Option<&'static Arena>>,
    /// The arena of the last block that it freed before it had one. A thread that takes over
    /// another's blocks should take over its runs too, or it shares cache lines with a third.
    freed_into: Cell<Option<&'static Arena>>,
    stage: Cell<Stage>,
    frees: Cell<u8>,
    /// The calls that go without a cache before it is tried again, after there was no memory.
    calls_until_retry: Cell<u8>,
    cache_refused: Cell<bool>,
    slow_calls_until_tick: Cell<u8>,
    /// Whether its cached calls watch the clock.
    is_timed: Cell<bool>,
    /// The last of `roster::recalls` and of `decay::periods` that it has acted on.
    recalls: Cell<u32>,
    periods: Cell<u32>,
    last_tick_ms: Cell<u64>,
    pops_per_tick: Cell<u16>,
    /// Tells it from other threads, in the same way in each run of the program.
    serial: Cell<u16>,
    /// Kept here so that the C library reaches it without a call.
    pub sampler: Sampler,
    /// See [`Self::start_meter`].
    pub meter: Meter,
}

impl Local {
    /// The state of a thread that has made no call.
    ///
    /// # Safety
    /// It is used by one thread, and stays in place until that thread has ended.
    pub const unsafe fn new() -> Self {
        Self {
            fast: Cell::new(CLOSED),
            fast_past_tag: Cell::new(CLOSED),
            cache: Cell::new(None),
            arena: Cell::new(None),
            freed_into: Cell::new(None),
            stage: Cell::new(Stage::New),
            frees: Cell::new(0),
            calls_until_retry: Cell::new(0),
            cache_refused: Cell::new(false),
            slow_calls_until_tick: Cell::new(0),
            is_timed: Cell::new(false),
            recalls: Cell::new(0),
            periods: Cell::new(0),
            last_tick_ms: Cell::new(0),
            pops_per_tick: Cell::new(0),
            serial: Cell::new(0),
            sampler: Sampler::new(),
            meter: Meter::new(),
        }
    }

    /// The stacks for the fast path. They last until this thread's next slow call.
    #[inline(always)]
    pub fn fast(&self) -> NonNull<Stacks> {
        self.fast.get()
    }

    /// As [`Self::fast`], for a free that does not read its page's tag, and so would miss a trap.
    #[inline(always)]
    pub fn fast_past_tag(&self) -> NonNull<Stacks> {
        self.fast_past_tag.get()
    }

    /// The cache's stacks, even while the fast paths are closed. They last as those do.
    #[inline(always)]
    pub fn own_stacks(&self) -> Option<NonNull<Stacks>> {
        self.cache.get().map(|cache| cache.as_ptr().cast())
    }

    /// Counts a block that no fast path has, and says whether it is due to be guarded. `skip` draws
    /// how many to pass over, and has no memory, so a count may start over at any time.
    pub fn count_for_guard(&self, skip: impl Fn() -> usize) -> bool {
        self.cache().map_or_else(|| skip() == 0, |cache| cache.stacks.count_for_guard(&skip))
    }

    /// As [`Self::quarantine`], but it declines if there is other work to do first.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub unsafe fn try_quarantine(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        // SAFETY: the caller's promise, and the cache is this thread's.
        self.cache.get().is_some_and(|cache| unsafe { cache.try_quarantine(class, block) })
    }

    /// Puts a small block that is poisoned in the thread's own quarantine. False if it has none.
    ///
    /// # Safety
    /// The caller gives up the block on success, which is of `class`.
    pub unsafe fn quarantine(&self, class: SizeClass, block: NonNull<u8>) -> bool {
        let Some(cache) = self.cache.get() else { return false };
        // SAFETY: the caller's promise, and the cache is this thread's.
        let was_slow = unsafe { cache.quarantine(class, block) };
        if was_slow == Some(true) {
            self.cache();
            self.attend();
        }
        was_slow.is_some()
    }

    /// What [`Stacks::pop`] counts down, by class. Empty if the thread has no cache.
    ///
    /// # Safety
    /// The result is not used after this thread's next slow call.
    pub unsafe fn countdowns(&self) -> &[Cell<usize>] {
        // SAFETY: the cache is this thread's, and lasts as long as the caller has promised.
        self.cache.get().map_or(&[], |cache| unsafe { &cache.as_ptr().as_ref().stacks.countdowns })
    }

    /// The arena that this thread allocates from.
    #[inline]
    pub fn arena(&self) -> &'static Arena {
        self.arena.get().unwrap_or_else(|| self.join())
    }

    #[cold]
    fn join(&self) -> &'static Arena {
        static JOINED: AtomicU16 = AtomicU16::new(0);
        self.serial.set(JOINED.fetch_add(1, Relaxed));
        let arena = registry::join(self.freed_into.get());
        self.arena.set(Some(arena));
        self.stage.set(Stage::Joined);
        // Last, since it may allocate and so come back here.
        // SAFETY: `new` was promised that this stays in place.
        unsafe { THREAD_EXIT.watch(self) };
        arena
    }

    /// Moves the thread to another arena.
    pub fn set_arena(&self, arena: &'static Arena) {
        let old = self.arena();
        if self.stage.get() == Stage::Joined {
            arena.enter();
            old.leave();
        }
        self.arena.set(Some(arena));
    }

    /// The thread's cache, made or brought up to date if need be. `None` if it is to have none.
    #[inline]
    pub fn cache(&self) -> Option<Meta<Cache>> {
        match self.cache.get() {
            Some(cache) if !cache.doorbell.answer() => Some(cache),
            _ => self.renew_cache(),
        }
    }

    /// As [`Self::cache`], but a thread that has never allocated has to free a while to get one.
    #[inline]
    pub fn cache_for_free(&self, block: Block) -> Option<Meta<Cache>> {
        if self.stage.get() == Stage::New && self.frees.get() < FREES_BEFORE_JOINING {
            self.frees.set(self.frees.get() + 1);
            self.freed_into.set(Some(block.arena()));
            return None;
        }
        self.cache()
    }

    /// Aborts if the block is among the last of its class to have gone into the thread's cache.
    #[inline]
    pub fn check_not_just_freed(&self, block: Block) {
        if let Some((cache, class)) = self.cache.get().zip(block.class()) {
            // SAFETY: the cache is this thread's.
            unsafe { cache.check_not_just_freed(class, block.start()) };
        }
    }

    /// Whether a pointer into a page of this class deserves the checks of the slow path.
    #[inline(always)]
    pub fn suspects(&self, class: SizeClass, address: usize) -> bool {
        match self.cache.get() {
            // SAFETY: the cache is this thread's.
            Some(cache) => unsafe { cache.suspects(class, ptr::without_provenance_mut(address)) },
            None => {
                cold_path();
                address & class.misalignment_mask() != 0
            }
        }
    }

    /// Whether the thread is to have a cache.
    pub fn wants_cache(&self) -> bool {
        settings::enabled() && !self.cache_refused.get() && self.stage.get() != Stage::Retired
    }

    /// Sets whether this thread has a cache while others do.
    pub fn set_wants_cache(&self, wanted: bool) {
        self.cache_refused.set(!wanted);
        self.drop_cache();
    }

    /// Has the thread's meter count from now on.
    pub fn start_meter(&self) {
        if !self.meter.is_on.replace(true) {
            self.drop_cache();
        }
    }

    /// Ends each slow call. Now and then it looks at the clock, and purges a little of what is due.
    #[inline]
    pub fn attend(&self) {
        let is_due = |cache: Meta<Cache>| cache.stacks.pops_until_tick.get() == 0;
        match self.slow_calls_until_tick.get().checked_sub(1) {
            Some(left) if !self.cache.get().is_some_and(is_due) => {
                self.slow_calls_until_tick.set(left)
            }
            _ => self.tick(),
        }
        pass_on_alarm();
    }

    #[inline(never)]
    fn tick(&self) {
        let now_ms = os::now_ms();
        // One call tidies its cache or takes a step of decay, since either may purge.
        let is_aging = self.cache.get().is_some_and(|cache| cache.is_aging());
        let has_stepped = !is_aging && decay::tick(now_ms);
        let mut is_owing = decay::is_owing();
        if let Some(cache) = self.cache.get() {
            if self.periods.replace(decay::periods()) != self.periods.get() {
                cache.start_aging();
            }
            if !has_stepped && (is_aging || !cache.is_aging()) {
                // SAFETY: the cache is this thread's.
                unsafe { cache.tidy() };
            }
            is_owing |= is_aging || cache.is_aging();
            if self.is_timed.get() != (decay::needs_ticks() || cache.needs_ticks()) {
                self.follow_settings(cache);
            }
        }
        // The aim is one look for each step of the clock.
        let pops = self.pops_per_tick.get();
        let pops = match now_ms.saturating_sub(self.last_tick_ms.replace(now_ms)) {
            0 => (2 * pops + 1).min(decay::calls_per_tick()),
            _ if is_owing => 0,
            elapsed_ms => (u64::from(pops) / elapsed_ms).max(7) as u16,
        };
        self.pops_per_tick.set(pops);
        self.slow_calls_until_tick
            .set((pops / POPS_PER_SLOW_CALL).min(MOST_SLOW_CALLS_PER_TICK) as u8);
        // Threads that turn quiet together must not all be late together.
        let luck = 128 + scatter((usize::from(self.serial.get()) << 16) ^ now_ms as usize, 128);
        if let Some(cache) = self.cache.get() {
            cache.pace.set(pops);
            let pops = (usize::from(pops) + 1) * luck / 256;
            // A count that is kept only for guarded samples need not stop for the clock.
            let is_for_guard = cache.stacks.is_guarded.get() && !self.is_timed.get();
            cache.stacks.allow_pops(if is_for_guard { usize::MAX } else { pops });
        }
    }

    /// Opens as much of the fast paths as the settings allow.
    fn follow_settings(&self, cache: Meta<Cache>) {
        let (is_sampled, is_guarded) = (settings::sampled(), settings::guarded());
        self.is_timed.set(decay::needs_ticks() || cache.needs_ticks());
        // SAFETY: the cache is this thread's.
        unsafe { cache.count_for(is_sampled, self.is_timed.get() || is_guarded) };
        cache.stacks.set_guarded(is_guarded);
        let is_watched = settings::watched() || self.meter.is_on.get();
        self.fast.set(if is_watched { cache.decoy() } else { cache.as_ptr().cast() });
        let needs_tags = is_sampled || settings::needs_tags();
        self.fast_past_tag.set(if needs_tags { CLOSED } else { self.fast.get() });
    }

    /// Acts on the settings as they are now, and empties the thread's cache if that was asked.
    #[cold]
    fn renew_cache(&self) -> Option<Meta<Cache>> {
        if !self.wants_cache() {
            self.drop_cache();
            return None;
        }
        if self.cache.get().is_none() && self.calls_until_retry.get() > 0 {
            self.calls_until_retry.set(self.calls_until_retry.get() - 1);
            return None;
        }
        // Joining an arena is also what has the thread told of its end.
        self.arena();
        let owner = ptr::from_ref(self).addr();
        let known = self.cache.get().or_else(|| roster::orphan_at(owner));
        let Some(cache) = known.or_else(|| roster::create_for(owner)) else {
            self.calls_until_retry.set(u8::MAX);
            return None;
        };
        let is_new = self.cache.replace(Some(cache)).is_none();
        if self.recalls.replace(roster::recalls()) != self.recalls.get() || is_new {
            // SAFETY: the cache is this thread's.
            unsafe { cache.clear() };
        }
        // From here on, a change of the settings rings this cache's bell.
        self.follow_settings(cache);
        if !settings::enabled() {
            self.drop_cache();
        }
        self.cache.get()
    }

    /// Hands the cache back, with all that is in it. The next slow call makes a new one.
    pub fn drop_cache(&self) {
        self.fast.set(CLOSED);
        self.fast_past_tag.set(CLOSED);
        if let Some(cache) = self.cache.take() {
            // SAFETY: the cache was this thread's, and is forgotten.
            unsafe { roster::destroy(cache) };
        }
    }

    /// In the child of a `fork`: this thread is the only one left.
    pub fn forget_other_threads(&self) {
        roster::forget_other_threads(ptr::from_ref(self).addr());
        registry::forget_other_threads();
        if self.stage.get() == Stage::Joined {
            self.arena().enter();
        }
    }
}

impl ThreadState for Local {
    fn retire(&self) {
        self.drop_cache();
        if self.stage.replace(Stage::Retired) == Stage::Joined {
            self.arena().leave();
            // With no thread left in it, a manual arena may be destroyed.
            if self.arena().role() != Role::Shared {
                self.arena.set(Some(registry::first()));
            }
        }
        pass_on_alarm();
    }
}

/// Threads that only hit their caches would not learn that there is memory to decay.
#[inline]
fn pass_on_alarm() {
    if decay::take_alarm() {
        roster::ring_all();
    }
}
