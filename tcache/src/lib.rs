//! Internal layer of `quarry-alloc`, with no stable interface.
//!
//! Each thread keeps a stack of free blocks for each size class, so that most calls take no lock.
//! [`Stacks`] is the fast path, [`Cache`] refills and trims it, and [`Local`] ties one to a thread.
#![cfg_attr(not(test), no_std)]

mod annex;
pub mod budget;
mod cache;
mod claim;
mod depth;
mod doorbell;
mod help;
mod local;
mod meter;
pub mod poison;
pub mod roster;
mod round;
pub mod settings;
mod stacks;
pub mod storage;
mod sync;
pub mod theft;
mod ward;

pub use cache::{Cache, Want};
pub use local::{Local, Sampler, THREAD_EXIT};
pub use meter::Meter;
pub use round::Round;
pub use stacks::{NO_STACKS, Scrutiny, Stacks};
