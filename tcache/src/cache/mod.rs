//! A thread's cache: its stacks, and all that its slow paths keep.
//!
//! Each part adds methods to the one type: `calls` fills and flushes, `collector` returns what goes
//! unused, `teardown` what would pin chunks, `mail` trades with other threads, `robbed` serves a thief,
//! and `state` is what they all stand on.

mod calls;
mod collector;
mod mail;
mod misuse;
mod quarantine;
mod robbed;
mod state;
mod teardown;

pub use calls::Want;
pub use state::Cache;
pub(crate) use state::THEFT;
