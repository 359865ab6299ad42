//! Allocating, freeing and resizing. Each tells the policy what it has changed.

pub mod batch;
pub mod block;
mod borrowing;
pub mod contents;
mod huge;
pub mod large;
pub mod mail;
mod own_chunks;
pub mod small;
pub mod supply;
pub mod utilization;
