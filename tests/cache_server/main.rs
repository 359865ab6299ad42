//! `examples/cache_server`, run as a process and driven over loopback.

#[path = "../support/mod.rs"]
mod support;

mod client;
mod limits;
mod protocol;
mod public_client;
