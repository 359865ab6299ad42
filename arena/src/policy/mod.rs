//! What goes back to the kernel and when, and what gets huge pages.
//!
//! [`bounds`] has every rule, as pure functions. The rest feeds them the totals and the clock, and
//! has the mechanism act on the answers. Nothing here is called with a lock of the heap held.

mod balance;
pub mod bounds;
pub(crate) mod credit;
pub mod decay;
mod habit;
pub mod huge_pages;
pub mod own_terms;
mod pace;
pub(crate) mod reuse;
mod teardown;
pub mod terms;

pub(crate) use balance::{has_plenty_dirty, make_way_for, note_revived, rebalance, would_displace};
pub use balance::{note_expired, purge_all, purge_arrears, purge_totals, resident_peak};
pub use teardown::torn_down;
