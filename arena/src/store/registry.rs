//! Every arena, and which one a thread gets.

use super::arena::Arena;
use crate::accounts::{account, limit, stakes, totals};
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use quarry_chunk::{PAGE, recycler};
use quarry_platform::lock::{self, ForkStep};
use quarry_platform::os::{self, Topology};
use quarry_platform::{Lock, OncePtr};

/// Arenas under this index can be named by the program. Private ones come after.
pub const MOST_NUMBERED: usize = 4095;

/// What an arena is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Threads are spread over these.
    Shared,
    /// Made on request, and used only by naming it.
    Manual,
    /// Belongs to one owner, who frees all of it at once.
    Private,
    /// Was manual or private, and waits to be that again.
    Vacant,
}

struct Registry {
    topology: Topology,
    /// The end of the chain that starts at `FIRST`, if that is not `FIRST` itself.
    last: Option<&'static Arena>,
    first_vacant: u16,
    made: usize,
    privates_made: usize,
    /// What a new shared or manual arena starts with: see [`Arena::own_decay_ms`].
    default_decay_ms: Option<i64>,
}

const INDEX_SLOTS: usize = 1 << 15;

static FIRST: Arena = Arena::first();
static BY_INDEX: [OncePtr<Arena>; INDEX_SLOTS] = [const { OncePtr::empty() }; INDEX_SLOTS];
static REGISTRY: Lock<Registry> = Lock::new(Registry {
    topology: Topology::UNIFORM,
    last: None,
    first_vacant: 0,
    made: 0,
    privates_made: 0,
    default_decay_ms: None,
});
static SHARED_COUNT: AtomicUsize = AtomicUsize::new(1);
/// A copy of the topology's, to read without the lock.
static NODES: AtomicUsize = AtomicUsize::new(1);
static NUMBERED_COUNT: AtomicUsize = AtomicUsize::new(1);

/// The arena that always exists.
pub fn first() -> &'static Arena {
    &FIRST
}

/// Every arena, oldest first.
pub fn all() -> impl Iterator<Item = &'static Arena> {
    core::iter::successors(Some(first()), |arena| arena.next.get())
}

/// Every arena, from `start` round to the one before it.
pub(crate) fn all_from(start: &'static Arena) -> impl Iterator<Item = &'static Arena> {
    let later = core::iter::successors(Some(start), |arena| arena.next.get());
    later.chain(all().take_while(|arena| arena.index != start.index))
}

fn existing(index: usize) -> Option<&'static Arena> {
    if index == 0 { Some(first()) } else { BY_INDEX.get(index)?.get() }
}

/// The arena that a live block names.
#[inline]
pub(crate) fn owner(index: u16) -> &'static Arena {
    BY_INDEX[usize::from(index) % BY_INDEX.len()].get().unwrap_or(first())
}

/// Sets how many arenas threads are spread over. Each is made when it is first needed.
pub fn set_shared_count(count: usize) {
    let count = count.clamp(1, MOST_NUMBERED);
    SHARED_COUNT.store(count, Relaxed);
    NUMBERED_COUNT.fetch_max(count, Relaxed);
}

/// One more than the highest index that [`numbered`] accepts.
pub fn numbered_count() -> usize {
    NUMBERED_COUNT.load(Relaxed)
}

/// Changes what is known of the machine's NUMA nodes. For start-up.
pub fn update_topology(update: impl FnOnce(&mut Topology)) {
    let topology = &mut REGISTRY.lock().topology;
    update(topology);
    NODES.store(topology.nodes(), Relaxed);
}

/// The shared or manual arena with this index.
pub fn numbered(index: usize) -> Option<&'static Arena> {
    let arena =
        (index < numbered_count()).then(|| existing(index).or_else(|| make_shared(index)))?;
    arena.filter(|arena| arena.role() != Role::Vacant)
}

/// As [`numbered`], if it has been made.
pub fn numbered_if_made(index: usize) -> Option<&'static Arena> {
    existing(index).filter(|arena| matches!(arena.role(), Role::Shared | Role::Manual))
}

/// The decay time that new shared and manual arenas have of their own.
pub fn default_decay_ms() -> Option<i64> {
    REGISTRY.lock().default_decay_ms
}

/// Sets that.
pub fn set_default_decay_ms(ms: Option<i64>) {
    REGISTRY.lock().default_decay_ms = ms;
}

fn with_default_decay(arena: &'static Arena) -> &'static Arena {
    default_decay_ms().inspect(|&ms| arena.set_own_decay_ms(Some(ms)));
    arena
}

fn make_shared(index: usize) -> Option<&'static Arena> {
    make(Role::Shared, |_| Some(index)).map(with_default_decay).or_else(|| existing(index))
}

/// Makes an arena that threads are not given unless they ask.
pub fn create_manual() -> Option<&'static Arena> {
    let next = |count| (count < MOST_NUMBERED).then_some(count + 1);
    let claim = |arena: &&Arena| {
        arena
            .role
            .compare_exchange(Role::Vacant as u8, Role::Manual as u8, Acquire, Relaxed)
            .is_ok()
    };
    let new = || make(Role::Manual, |_| NUMBERED_COUNT.fetch_update(Relaxed, Relaxed, next).ok());
    (0..numbered_count()).filter_map(existing).find(claim).or_else(new).map(with_default_decay)
}

/// Frees a manual arena's number for the next [`create_manual`].
///
/// # Safety
/// It has had [`Arena::retire`], and is not used again.
pub unsafe fn return_manual(arena: &Arena) {
    if !arena.is_inherited() {
        arena.role.store(Role::Vacant as u8, Release);
    }
}

/// Takes an empty arena for one owner.
pub fn take_private() -> Option<&'static Arena> {
    let mut registry = REGISTRY.lock();
    if registry.first_vacant != 0 {
        let arena = owner(registry.first_vacant);
        registry.first_vacant = arena.next_vacant.load(Relaxed);
        arena.role.store(Role::Private as u8, Relaxed);
        return Some(arena);
    }
    drop(registry);
    make(Role::Private, |registry| {
        registry.privates_made += 1;
        Some(MOST_NUMBERED + registry.privates_made)
    })
}

/// Takes back an arena.
///
/// # Safety
/// It came from [`take_private`], is empty, and is not used again.
pub unsafe fn return_private(arena: &'static Arena) {
    if arena.is_inherited() {
        return;
    }
    let mut registry = REGISTRY.lock();
    arena.role.store(Role::Vacant as u8, Relaxed);
    arena.next_vacant.store(core::mem::replace(&mut registry.first_vacant, arena.index), Relaxed);
}

/// The index is chosen once there is memory, so that a failure uses none up.
#[cold]
fn make(role: Role, choose: impl FnOnce(&mut Registry) -> Option<usize>) -> Option<&'static Arena> {
    let len = size_of::<Arena>().next_multiple_of(os::page_size());
    let memory = os::map(len, PAGE)?;
    let mut registry = REGISTRY.lock();
    let is_free = |&index: &usize| BY_INDEX.get(index).is_some_and(|slot| slot.get().is_none());
    let Some(index) = choose(&mut registry).filter(is_free) else {
        drop(registry);
        // SAFETY: nobody has seen it.
        unsafe { os::unmap(memory, len) };
        return None;
    };
    // SAFETY: all zeroes is an empty arena, and nobody else has seen this one.
    let arena: &'static Arena = unsafe {
        (*memory.cast::<Arena>().as_ptr()).index = index as u16;
        memory.cast().as_ref()
    };
    arena.role.store(role as u8, Relaxed);
    if lock::is_forking() {
        // SAFETY: a fork handler is allocating. The fork releases every arena in the chain.
        unsafe { arena.fork_step(ForkStep::Hold) };
    }
    BY_INDEX[index].set(arena);
    registry.last.replace(arena).unwrap_or(first()).next.set(arena);
    registry.made += 1;
    account::set_count(1 + registry.made);
    totals::count_metadata(len as isize);
    Some(arena)
}

/// The shared arena with the fewest threads among those of the node that `cpu` is on. A tie goes
/// to the `favourite`.
fn least_loaded(topology: &Topology, cpu: usize, shared: usize, favourite: Option<usize>) -> usize {
    let load = |&index: &usize| match existing(index) {
        Some(arena) if arena.role() != Role::Shared => u32::MAX,
        arena => arena.map_or(0, |arena| arena.threads.load(Relaxed)),
    };
    let own = (topology.node_of(cpu) % shared..shared).step_by(topology.nodes());
    own.min_by_key(|index| (load(index), Some(*index) != favourite)).unwrap_or(0)
}

/// Gives the calling thread a shared arena of its node: its `favourite`, if that is one and no
/// other has fewer threads. It must [`Arena::leave`] when it is done.
pub fn join(favourite: Option<&Arena>) -> &'static Arena {
    let favourite = favourite.map(Arena::index);
    loop {
        let registry = REGISTRY.lock();
        let cpu = if registry.topology.nodes() > 1 { os::thread::current_cpu() } else { 0 };
        let index = least_loaded(&registry.topology, cpu, SHARED_COUNT.load(Relaxed), favourite);
        if let Some(arena) = existing(index) {
            // Manual arenas may have taken every number of this node.
            return if arena.role() == Role::Shared { arena } else { first() }.enter();
        }
        drop(registry);
        if make_shared(index).is_none() {
            return first().enter();
        }
    }
}

impl Arena {
    /// What it is for.
    pub fn role(&self) -> Role {
        [Role::Shared, Role::Manual, Role::Private, Role::Vacant]
            [usize::from(self.role.load(Relaxed))]
    }

    /// Whether the two may borrow each other's pages: they are shared, and of one node.
    pub(crate) fn is_neighbour_of(&self, other: &Self) -> bool {
        let nodes = NODES.load(Relaxed);
        self.index != other.index
            && [self.role(), other.role()] == [Role::Shared; 2]
            && (nodes == 1 || self.index() % nodes == other.index() % nodes)
    }

    /// Counts one more thread as using it.
    pub fn enter(&'static self) -> &'static Self {
        self.threads.fetch_add(1, Relaxed);
        self
    }

    /// Counts one thread less.
    pub fn leave(&self) {
        self.threads.fetch_sub(1, Relaxed);
    }
}

/// Takes a step of a `fork` for every lock of this layer and the one below.
///
/// # Safety
/// As for [`ForkStep::apply`].
pub unsafe fn fork_step(step: ForkStep) {
    // SAFETY: the caller's promise. The registry's lock keeps the chain the same in between.
    unsafe {
        if step == ForkStep::Hold {
            step.apply(&REGISTRY);
        }
        all().for_each(|arena| arena.fork_step(step));
        recycler::fork_step(step);
        if step == ForkStep::Release {
            step.apply(&REGISTRY);
        }
    }
}

/// In the child of a `fork`: the other threads are gone, and so are the purges they had under way.
pub fn forget_other_threads() {
    limit::forget_other_threads();
    stakes::forget_other_threads();
    for arena in all() {
        arena.threads.store(0, Relaxed);
        arena.purges_under_way.store(0, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_takes_the_least_loaded_arena_of_its_own_node() {
        let mut topology = Topology::UNIFORM;
        topology.assign(1, 2..4);
        set_shared_count(4);
        let choice = |cpu, favourite| least_loaded(&topology, cpu, 4, favourite);
        let join_on = |cpu| numbered(choice(cpu, None)).unwrap().enter().index();
        assert_eq!([2, 3, 2, 0, 1, 0].map(join_on), [1, 3, 1, 0, 2, 0]);
        numbered(3).unwrap().leave();
        assert_eq!(join_on(2), 3);
        // Arenas 0 to 3 have 2, 2, 1 and 1 threads. A favourite only breaks a tie within a node.
        assert_eq!([0, 1].map(|favourite| choice(0, Some(favourite))), [2, 2]);
        numbered(2).unwrap().enter();
        assert_eq!([0, 2].map(|favourite| choice(0, Some(favourite))), [0, 2]);
    }
}
