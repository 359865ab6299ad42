//! The atomics under the doorbell. Its loom model has a version of this module of its own.

pub(crate) use core::sync::atomic::{AtomicBool, AtomicUsize};
