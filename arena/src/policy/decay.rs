//! Purging what goes unused, a little at a time.
//!
//! Time is cut into periods of half the decay time. What a pool never dipped into in one period is
//! stale, and is purged at an even pace over the first half of the next.

use super::balance::{self, ALARM, HABIT, NEEDS_TICKS};
use super::bounds::{self, STEP};
use super::{own_terms, teardown, terms};
use crate::accounts::account::{Growth, Keeping};
use crate::store::arena::Arena;
use crate::store::keeping::NEXT_LOOK_MS;
use crate::store::registry;
use crate::store::release::Progress;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU32};
use quarry_chunk::recycler::{self, Kept};
use quarry_platform::lock::ForkStep;
use quarry_platform::{AtomicU64, Lock, os};

/// Half of what a call may purge, since the last piece may be a whole chunk.
const PAYMENT: usize = STEP / 2;
/// What a step costs at least, in bytes' worth: it may have to split a huge page.
const LEAST_COST: usize = STEP / 8;
/// After this much it rests, so that a burst of calls does not inherit a long backlog.
const MOST_IN_A_ROW: usize = 4 * STEP;
const REST_MS: u64 = 8;

struct Schedule {
    /// Zero before the first tick.
    start_ms: u64,
    /// What was stale then, and how much of it has gone.
    owed: usize,
    paid: usize,
    /// What the steps since the last rest have cost, and when the latest ended.
    spent: usize,
    last_step_ms: u64,
    /// The arenas before this one have nothing stale left.
    next_arena: Option<&'static Arena>,
}

static SCHEDULE: Lock<Schedule> = Lock::new(Schedule {
    start_ms: 0,
    owed: 0,
    paid: 0,
    spent: 0,
    last_step_ms: 0,
    next_arena: None,
});
/// There is nothing to do before this time.
static DUE_MS: AtomicU64 = AtomicU64::new(0);
static IS_OWING: AtomicBool = AtomicBool::new(false);
static PERIODS: AtomicU32 = AtomicU32::new(0);

/// How many periods have ended, wrapping around.
#[inline]
pub fn periods() -> u32 {
    PERIODS.load(Relaxed)
}

/// Whether a thread should [`tick`] even if all its calls hit its cache.
#[inline]
pub fn needs_ticks() -> bool {
    NEEDS_TICKS.load(Relaxed)
}

/// The most cached calls that a busy thread may make between two ticks. At a hundred a second
/// they take half the decay time.
#[inline]
pub fn calls_per_tick() -> u16 {
    (period_ms() / 10).clamp(63, 511) as u16
}

/// True for one caller each time that [`needs_ticks`] becomes true. It should tell the threads.
#[inline]
pub fn take_alarm() -> bool {
    // The threads that the caller then rings must see why.
    ALARM.load(Relaxed) && ALARM.swap(false, Acquire)
}

/// For when the decay time has changed.
pub fn reschedule() {
    // A step that is under way would set the next one by the old time.
    let _no_step = SCHEDULE.lock();
    DUE_MS.store(0, Relaxed);
    NEXT_LOOK_MS.store(0, Relaxed);
}

/// Does a bounded part of what is due by now. True if it took a step, which may have purged.
#[inline]
pub fn tick(now_ms: u64) -> bool {
    let turn = |due: &AtomicU64| (now_ms >= due.load(Relaxed)).then(|| SCHEDULE.try_lock())?;
    let together = turn(&DUE_MS).map(|mut schedule| schedule.step(now_ms));
    together.inspect(|()| balance::review(&balance::usage()));
    let apart = turn(&NEXT_LOOK_MS).map(|_one_at_a_time| own_terms::decay(now_ms, 1, STEP));
    together.or(apart).is_some()
}

/// Whether stale memory is left.
#[inline]
pub fn is_owing() -> bool {
    IS_OWING.load(Relaxed)
}

/// Purges all that is stale by now, for a caller that has the time.
pub fn catch_up(now_ms: u64) {
    // After two periods with no tick, what is there has been unused for at least one.
    SCHEDULE.lock().keep_time(now_ms, 2);
    while SCHEDULE.lock().pay(usize::MAX) > 0 {}
    IS_OWING.store(false, Relaxed);
    if now_ms >= NEXT_LOOK_MS.load(Relaxed) {
        let _one_at_a_time = SCHEDULE.lock();
        own_terms::decay(now_ms, 2, usize::MAX);
    }
    // Sweeping leaves less active, and so lowers the bounds.
    balance::rebalance(Growth::default());
}

#[inline]
fn period_ms() -> u64 {
    terms::decay_ms().map_or(u64::MAX / 4, |decay_ms| (decay_ms / 2).max(1))
}

impl Schedule {
    /// Ends up to `most` periods, if their time is over.
    fn keep_time(&mut self, now_ms: u64, most: u64) {
        if self.start_ms == 0 {
            self.start_ms = now_ms;
        }
        let over = now_ms.saturating_sub(self.start_ms) / period_ms();
        (0..over.min(most)).for_each(|_| self.end_period(now_ms));
    }

    #[cold]
    fn step(&mut self, now_ms: u64) {
        self.keep_time(now_ms, 1);
        let spread_ms = period_ms().div_ceil(2);
        let share_ms = (now_ms.saturating_sub(self.start_ms) + 1).min(spread_ms);
        let due = (self.owed as u128 * u128::from(share_ms) / u128::from(spread_ms)) as usize;
        let has_rested = now_ms >= self.last_step_ms + REST_MS;
        // A step settles accounts and frees runs, which may leave arrears for the next one.
        let cost = match balance::purge_arrears() {
            0 => self.pay(due),
            cleared => cleared.max(LEAST_COST),
        };
        if cost > 0 {
            self.spent = if has_rested { cost } else { self.spent + cost };
            self.last_step_ms = os::now_ms();
        }
        let due_ms = match self.paid {
            paid if paid >= self.owed && cost == 0 => self.start_ms + period_ms(),
            _ if self.spent >= MOST_IN_A_ROW => self.last_step_ms + REST_MS,
            paid => now_ms + u64::from(paid >= due),
        };
        DUE_MS.store(due_ms, Relaxed);
        IS_OWING.store(self.paid < self.owed || cost > 0, Relaxed);
    }

    /// Purges until `due` is paid or a step is used up, and returns what that cost.
    fn pay(&mut self, due: usize) -> usize {
        let (due, mut cost) = (due.min(self.owed), 0);
        while self.paid < due && cost < PAYMENT {
            let Progress { cleared, released } =
                balance::counted(self.purge_stale((due - self.paid).min(PAYMENT - cost)));
            self.paid = if cleared > 0 { self.paid + cleared } else { self.owed };
            cost += cleared.max(released).max(LEAST_COST);
        }
        cost
    }

    fn end_period(&mut self, now_ms: u64) {
        let together = registry::all().filter(|arena| arena.keeping() == Keeping::Together);
        let in_arenas: usize = together.map(|arena| arena.end_period(bounds::spared_in)).sum();
        let (stale, usage) = (in_arenas + recycler::end_period(), balance::usage());
        let unasked =
            (usage.dirty + usage.lazy + usage.loose).saturating_sub(usage.kept_on_request);
        let next_arena = Some(registry::first());
        *self = Self { start_ms: now_ms, owed: stale.min(unasked), paid: 0, next_arena, ..*self };
        HABIT.end_period();
        teardown::end_period(&usage);
        PERIODS.fetch_add(1, Relaxed);
        let needs_ticks = balance::has_idle_memory(&usage);
        if !NEEDS_TICKS.swap(needs_ticks, Relaxed) && needs_ticks {
            ALARM.store(true, Release);
        }
    }

    fn purge_stale(&mut self, most: usize) -> Progress {
        for kind in [Kept::Lazy, Kept::Dirty] {
            if let stale @ 1.. = recycler::stale_bytes(kind) {
                return Progress::of(recycler::purge(kind, stale.min(most)));
            }
        }
        while let Some(arena) = self.next_arena {
            match (arena.keeping() == Keeping::Together).then(|| arena.purge_stale()) {
                None | Some(Progress { cleared: 0, .. }) => self.next_arena = arena.next.get(),
                Some(progress) => return progress,
            }
        }
        Progress::default()
    }
}

/// Takes a step of a `fork` for this module's lock, which is outside those of the arenas.
///
/// # Safety
/// As for [`ForkStep::apply`].
pub unsafe fn fork_step(step: ForkStep) {
    // SAFETY: the caller's promise.
    unsafe { step.apply(&SCHEDULE) }
}
