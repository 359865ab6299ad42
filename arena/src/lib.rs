//! Internal layer of `quarry-alloc`, with no stable interface.
//!
//! An [`Arena`] turns chunks into blocks of three [`Tier`]s: small ones are regions of a run in a
//! bin, large ones are ranges of pages, and huge ones are whole chunks. This layer also decides
//! when freed memory goes back to the kernel ([`purge`]) and how much may be held ([`limit`]).
#![cfg_attr(not(test), no_std)]

mod arena;
mod bin;
mod block;
mod header;
mod huge;
pub mod huge_pages;
mod large;
mod ledger;
pub mod limit;
mod page_heap;
pub mod purge;
pub mod registry;
mod run;
mod size_class;
mod small;
mod stats;
mod tier;
mod validate;
mod watermarks;

pub use arena::{Arena, Fresh};
pub use block::{Block, Stray};
pub use ledger::{active_bytes, count_metadata, metadata_bytes, peak_active_bytes};
pub use size_class::SizeClass;
pub use small::free_regions;
pub use stats::{ArenaStats, BinStats};
pub use tier::{MIN_ALIGN, Tier};
pub use validate::validate;
pub use watermarks::{Headroom, Watermarks};
