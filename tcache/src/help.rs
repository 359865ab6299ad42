//! A cache's part in a teardown: how many more of its stacks it is to thin.

use crate::depth;
use core::cell::Cell;
use quarry_arena::{SizeClass, policy};

/// All zeroes is no part.
pub(crate) struct Help {
    /// How far the heap had fallen at its last step.
    fallen: Cell<usize>,
    /// The steps that it may take until the heap falls further. A consumer is always freeing, and
    /// should not pay for long for what another thread has torn down.
    steps_left: Cell<u8>,
}

impl Help {
    /// False if there is no step to take.
    pub fn take_step(&self) -> bool {
        let left = match policy::torn_down() {
            Some(fallen) if self.fallen.replace(fallen) != fallen => SizeClass::SLOTS as u8,
            Some(_) => self.steps_left.get(),
            None => 0,
        };
        self.steps_left.set(left.saturating_sub(1));
        left > 0
    }

    /// Whether a stack of this `depth` must not grow for the sake of frees.
    #[inline]
    pub fn holds_back(&self, class: SizeClass, depth: usize) -> bool {
        self.steps_left.get() > 0 && 2 * depth >= depth::shallow(class)
    }

    /// For a thread that allocates again. True if it has helped since it last did.
    pub fn end(&self) -> bool {
        self.steps_left.set(0);
        self.fallen.take() > 0
    }
}
