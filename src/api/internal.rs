//! What the C library is built on. It has no stable interface, and is public only because that
//! library is another crate.

pub use crate::engine::release::decay;
pub use crate::engine::reset::{destroy, reset};
pub use crate::engine::{
    Allocation, Request, Via, allocate, class_of, class_tag, promised_size, reallocate_to, resize,
    shrink_in_place, try_allocate, try_allocate_sealed, try_free_checked, try_free_sealed_by_tag,
    try_reallocate_sealed,
};
pub use crate::observers::profile::controls as profile;
pub use crate::observers::safeguards::has_safeguards;
pub use crate::process::background::activity as background_activity;
pub use crate::process::{set_printer, start};
pub use crate::reports::output::write_to;
pub use crate::reports::profile::{Trigger, next_path};
pub use crate::reports::stats::{Format, Report};
pub use crate::settings::{Key, Kind};
pub use crate::thread_state::{Storage, use_storage};
pub use quarry_arena::policy::terms::keep;
pub use quarry_arena::policy::{own_terms, purge_totals};
pub use quarry_arena::{
    Arena, ArenaStats, BinStats, Block, MIN_ALIGN, SizeClass, Source, Stray, Tier, count_metadata,
    registry,
};
pub use quarry_chunk::purges_clear;
pub use quarry_platform::os::{self, environment::variable, file::warn, page_size};
pub use quarry_platform::{Meta, OncePtr, Text, cold_path};
pub use quarry_tcache::{Cache, Local, Meter, NO_STACKS, Scrutiny, Stacks, roster};
