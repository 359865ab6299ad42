//! Internal layer of `quarry-alloc`, with no stable interface.
//!
//! An [`Arena`] turns chunks into blocks of three [`Tier`]s: small ones are regions of a run in a
//! bin, large ones are ranges of pages, and huge ones are whole chunks. From the bottom:
//!
//! | Module | Job |
//! | --- | --- |
//! | `layout` | sizes, and what lies where in a chunk |
//! | `accounts` | the process's totals, and the [`limit`] on them |
//! | `store` | the mechanism: bins, page heaps, and handing their free pages to the kernel |
//! | [`policy`] | reads the two above, and decides what goes back and what gets huge pages |
//! | `blocks` | allocating, freeing and resizing |
#![cfg_attr(not(test), no_std)]

mod accounts;
mod blocks;
mod layout;
pub mod policy;
mod store;
mod validate;

pub use accounts::limit;
pub use accounts::totals::{self, count_metadata};
pub use accounts::watermarks::{Headroom, Watermarks};
pub use blocks::batch::free_blocks;
pub use blocks::block::{Block, Stray};
pub use blocks::contents::copy_written;
pub use blocks::mail::{free_letter, post};
pub use blocks::supply::Fresh;
pub use blocks::utilization::Utilization;
pub use layout::size_class::{MIN_ALIGN, SizeClass};
pub use layout::tier::Tier;
pub use store::arena::Arena;
pub use store::counters::{ArenaStats, BinStats};
pub use store::inherited::leave_sources_to_parent;
pub use store::mailbox::Letter;
pub use store::source::Source;
pub use store::{chart, registry};
pub use validate::validate;
