//! Internal layer of `quarry-alloc`, with no stable interface.
#![cfg_attr(not(test), no_std)]

mod watermarks;

pub use watermarks::{Headroom, Watermarks};
