//! What gets transparent huge pages.
//!
//! They make written memory faster, and memory that is never written resident. So each grant is a
//! bet: it is staked in full, and audited before the arena takes more. What turns out to be written
//! is refunded, and bets stop while the stakes are over [their bound](bounds::most_staked). The
//! guess, that new memory will be used as the last was, only chooses among the bets that this allows.

use super::bounds::{self, LARGEST_STAKE};
use super::{pace, terms};
use crate::accounts::stakes::{Bet, ON_CHUNKS, ON_HUGE_BLOCKS};
use crate::accounts::totals;
use crate::layout::header::{Chunk, USABLE_PAGES};
use crate::store::arena::Arena;
use crate::store::page_heap::{Demand, PageHeap};
use crate::store::registry;
use crate::store::survey::{SAMPLES, Samples, unused_bytes};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use quarry_chunk::{CHUNK, Extent, Record, advice};
use quarry_platform::{AtomicU64, Meta};

/// Memory is *dense* if no more of its samples than this are blank.
const MOST_BLANK: usize = SAMPLES / 4;
/// The part of a chunk that may be left over, in a dense one.
const MOST_UNUSED: usize = CHUNK / 8;
/// A chunk that is blanker than this is not just waiting for its blocks to be handed out.
const MOST_LAGGING: usize = CHUNK / 4 * 3;

/// The `thp` option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// For dense memory.
    Default,
    /// For every chunk.
    Always,
    /// For none.
    Never,
}

static IS_OFF: AtomicBool = AtomicBool::new(false);
/// A bit for each doubling of size, set if the last huge block of that size was dense.
static DENSE_SIZES: AtomicU64 = AtomicU64::new(0);
/// The same, set if the program had given that block advice of its own.
static ADVISED_SIZES: AtomicU64 = AtomicU64::new(0);

/// Sets the mode for the chunks that are taken from now on.
pub fn set_mode(mode: Mode) {
    advice::set_everywhere(mode == Mode::Always);
    IS_OFF.store(mode != Mode::Default, Relaxed);
}

pub(crate) fn is_betting() -> bool {
    !IS_OFF.load(Relaxed) && terms::decay_ms() != Some(0)
}

/// Advice locks the process's mappings, which stalls every thread that faults or starts just then.
fn is_large(heap: &PageHeap) -> bool {
    heap.account.active >= bounds::LEAST_FOR_HUGE_PAGES
}

fn can_stake_on_chunk(bytes: usize) -> bool {
    ON_CHUNKS.total() + bytes <= bounds::most_staked(totals::active())
}

/// How many bytes of a chunk are blank, and whether it is dense. Its free pages prove nothing, so
/// its blocks speak for them.
pub(super) fn audit(samples: &Samples) -> Option<(usize, bool)> {
    let blank = samples.count_blank(SAMPLES)?;
    Some((CHUNK * blank / samples.in_use.max(1), blank * SAMPLES <= MOST_BLANK * samples.in_use))
}

/// Settles the bets on an arena's latest chunks, and says whether to bet on one for `demand`.
/// Unless `is_asked`, the answer does not matter.
///
/// Much of the very latest may still be in a thread's cache, or in runs that have just been made.
/// So each chunk is audited again some chunks later, and then speaks for the latest too.
pub(crate) fn suit_chunk(arena: &Arena, demand: Demand, is_asked: bool) -> bool {
    let heap = arena.pages.lock();
    let [Some(latest), previous, .., oldest] = heap.latest_chunks else { return false };
    // Smaller blocks may yet fill what was too short for this one, if they did in the chunk before.
    let is_used_up = |chunk: Chunk| unused_bytes(chunk) <= MOST_UNUSED;
    let is_asked = is_asked
        && is_large(&heap)
        && is_betting()
        && (is_used_up(latest) || previous.is_some_and(is_used_up));
    let sample = |chunk: Chunk| {
        let record = chunk.extent().first();
        (is_asked || ON_CHUNKS.of(&record) > 0).then(|| (record, Samples::of_chunk(chunk)))
    };
    let (latest, oldest) = (sample(latest), oldest.and_then(sample));
    drop(heap);
    let settle = |(record, samples): (Meta<Record>, Samples)| {
        audit(&samples).inspect(|&(blank, _)| ON_CHUNKS.lower(&record, blank))
    };
    let (blank, is_dense) = latest.and_then(settle).unwrap_or((CHUNK, false));
    let oldest = oldest.and_then(|(record, samples)| {
        let may_speak = !is_dense && blank <= MOST_LAGGING && samples.in_use >= SAMPLES / 2;
        let verdict =
            (may_speak || ON_CHUNKS.of(&record) > 0).then(|| settle((record, samples)))?;
        verdict.filter(|_| may_speak)
    });
    let is_dense = is_dense || oldest.is_some_and(|(_, dense)| dense);
    let packs_well = demand.align == 1 && USABLE_PAGES % demand.len <= USABLE_PAGES / 4;
    is_asked && is_dense && packs_well && can_stake_on_chunk(CHUNK)
}

/// Advises a chunk that is not resident. True if it was bet on.
///
/// # Safety
/// The caller holds it, and does not need its contents.
pub(crate) unsafe fn advise_chunk(extent: Extent, bet: bool) -> bool {
    // The stake comes first, or arenas that grow together would all find room for theirs.
    ON_CHUNKS.raise(&extent.first(), if bet { CHUNK } else { 0 });
    // SAFETY: the caller's promise.
    let is_granted = bet && can_stake_on_chunk(0) && unsafe { pace::grant(extent) };
    if !is_granted {
        ON_CHUNKS.lower(&extent.first(), 0);
        advice::reset(extent.base(), CHUNK);
    }
    is_granted
}

/// Has the kernel merge a chunk's small pages in its own time, now that nearly all are in use.
/// The caller holds a block in it.
#[cold]
pub(crate) fn reconsider(chunk: Chunk) {
    let extent = chunk.extent();
    if !is_betting() || chunk.is_sourced || extent.first().has_huge_pages() {
        return;
    }
    let heap = registry::owner(chunk.arena).pages.lock();
    let samples = is_large(&heap).then(|| Samples::of_chunk(chunk));
    let unused = unused_bytes(chunk);
    drop(heap);
    ON_CHUNKS.lower(&extent.first(), 0);
    let Some((blank, true)) = samples.as_ref().and_then(audit) else { return };
    if unused <= MOST_UNUSED && can_stake_on_chunk(blank) && advice::grant(extent.base(), CHUNK) {
        ON_CHUNKS.raise(&extent.first(), blank);
    }
}

/// Settles the bet on `len` bytes of the huge block at `record`, and says whether they are dense.
pub(crate) fn audit_block(record: &Record, samples: &Samples, len: usize) -> Option<bool> {
    let is_staked = ON_HUGE_BLOCKS.of(record) > 0;
    let most = if is_staked { SAMPLES } else { MOST_BLANK + 1 };
    let blank = (is_staked || is_betting()).then(|| samples.count_blank(most))??;
    ON_HUGE_BLOCKS.lower(record, len / SAMPLES * blank);
    Some(blank <= MOST_BLANK)
}

/// Remembers what an audit said of a block of `size`.
pub(crate) fn note_block(size: usize, is_dense: bool, was_advised: bool) {
    for (sizes, is_so) in [(&DENSE_SIZES, is_dense), (&ADVISED_SIZES, was_advised)] {
        if is_so != includes(sizes, size) {
            sizes.fetch_xor(1 << size.ilog2(), Relaxed);
        }
    }
}

fn includes(sizes: &AtomicU64, size: usize) -> bool {
    sizes.load(Relaxed) & (1 << size.ilog2()) != 0
}

/// Whether a new huge block is likely to be written. Blocks of other sizes say nothing of that.
pub(crate) fn expect_dense(size: usize) -> bool {
    includes(&DENSE_SIZES, size)
}

/// Whether to bet on a new huge block. The program's own advice would keep the bet from being
/// audited, and be withdrawn with it.
pub(crate) fn suit_block(size: usize) -> bool {
    expect_dense(size) && !includes(&ADVISED_SIZES, size)
}

/// Advises `fresh`, the chunks of a huge block that are not resident. If the block `is_dense`,
/// the first `body` of them may be bet on.
///
/// # Safety
/// The caller holds those, and does not need their contents.
pub(crate) unsafe fn advise_block(fresh: Extent, body: usize, is_dense: bool) -> Option<Bet> {
    let wanted = if is_dense && is_betting() { body.min(LARGEST_STAKE / CHUNK) } else { 0 };
    let propose = || Bet::within(bounds::most_staked(totals::active()), wanted * CHUNK);
    // SAFETY: the caller's promise.
    let grant = |_: &Bet| unsafe { pace::grant(fresh.split(wanted).0) };
    let bet = (wanted > 0).then(propose).flatten().filter(grant);
    let (_, rest) = fresh.split(if bet.is_some() { wanted } else { 0 });
    advice::reset(rest.base(), rest.bytes());
    bet
}

/// Advises a chunk that is not resident, and is about to be written. That is no bet.
///
/// # Safety
/// As for [`advise_chunk`].
pub(crate) unsafe fn advise_written(fresh: Extent) {
    if is_betting() {
        // SAFETY: the caller's promise.
        unsafe { pace::grant(fresh) };
    }
}
