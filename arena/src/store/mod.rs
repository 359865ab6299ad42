//! The mechanism: where free memory is kept, and how it is handed to the kernel. It decides nothing.

pub mod arena;
pub mod bin;
pub mod chart;
pub mod counters;
pub mod inherited;
pub mod keeping;
pub mod loans;
pub mod mailbox;
pub mod page_heap;
pub mod registry;
pub mod release;
pub mod return_to_source;
pub mod source;
pub mod stock;
pub mod survey;
