//! Saving and restoring an engine, and moving a host between engines. `docs/snapshots.md` gives the format.

mod records;
pub mod restore;
pub mod save;
pub mod transfer;

use crate::engine::limits::clock::FURTHEST;
use crate::error::{Error, Result};

/// Refuses saved data that passed its checksum but cannot be right.
pub(super) fn sound(ok: bool, what: &'static str) -> Result<()> {
    if ok { Ok(()) } else { Err(Error::Damaged(what)) }
}

/// Whether `time` can be an engine time.
pub(super) fn plausible(time: f64) -> bool {
    time.abs() <= 4.0 * FURTHEST
}
