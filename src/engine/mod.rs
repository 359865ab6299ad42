//! What every way in is made of: allocating, freeing and resizing, and what to do when short.
//!
//! The `try_` functions are the fast paths. When one declines, the caller goes on to
//! [`allocate()`], [`Allocation::free`] or [`Allocation::reallocate`], which handle every case.

mod allocate;
mod by_pointer;
mod fast;
mod free;
mod hardened;
mod put_away;
mod reallocate;
pub(crate) mod release;
mod request;
pub(crate) mod reset;
pub(crate) mod responder;
pub(crate) mod shortage;
pub(crate) mod start_hook;

pub use allocate::allocate;
pub(crate) use allocate::allocate_in;
pub use by_pointer::Allocation;
pub use fast::{class_of, class_tag, try_allocate, try_free, try_free_checked, try_free_small};
pub use hardened::{
    try_allocate_sealed, try_free_sealed, try_free_sealed_by_tag, try_reallocate_sealed,
};
pub use reallocate::{reallocate_to, resize, shrink_in_place};
pub use request::{Request, Via, promised_size};
