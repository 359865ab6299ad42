//! One arena's pages, under one lock.

mod batches;
mod huge_blocks;
mod ranges;
mod rows;

pub(crate) use batches::Batch;
pub(crate) use huge_blocks::own_chunks;
pub(crate) use ranges::{Demand, LatestHuge, NEARLY_NONE, PageHeap, Refusal, Taken};
