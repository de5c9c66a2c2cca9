//! Saving and restoring an engine, and moving hosts between engines.
//!
//! It owns no state. It reads under the refresh and registry locks while the hot path goes on, and
//! writes only to an engine that nobody else has yet, or through the registry. What it reads is
//! checked before it is used. `docs/snapshots.md` gives the format.

mod format_1;
mod groups;
mod progress;
mod records;
pub mod restore;
pub mod save;
pub mod transfer;

use crate::engine::limits::clock::FURTHEST;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};

/// Refuses saved data that passed its checksum but cannot be right.
pub(super) fn sound(ok: bool, what: &'static str) -> Result<()> {
    if ok { Ok(()) } else { Err(Error::Damaged(what)) }
}

/// Whether `time` can be an engine time.
pub(super) fn plausible(time: EngineTime) -> bool {
    time.seconds().abs() <= 4.0 * FURTHEST
}
