//! What is kept about a source whose crawls are failing, in one word.
//!
//! ```text
//! | 45 bits: urgency of the last failure | 16: seconds since the first | 1: pardoned | 2: cause |
//! ```
//! It holds facts and no retry time, so that the wait can follow the budget and the intervals.

use super::due_state::{not_before, time_of, urgency};
use crate::engine::types::time::EngineTime;
use crate::math::{from_bfloat16, to_bfloat16, within};

const TIME: u64 = !0x7_ffff;
const PARDONED: u64 = 4;

/// Why a crawl brought nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Failed,
    Gone,
    Refused,
    /// Its lease ran out or came back unused, and not for the first time.
    Abandoned,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Setback(pub u64);

impl Setback {
    pub fn new(cause: Cause, time: EngineTime, failing_for: f64) -> Self {
        let failing_for = u64::from(to_bfloat16(within(failing_for, 0.0, 1e30) as f32));
        Self(urgency(not_before(time)) & TIME | failing_for << 3 | cause as u64)
    }

    pub fn cause(self) -> Cause {
        [Cause::Failed, Cause::Gone, Cause::Refused, Cause::Abandoned][self.0 as usize % 4]
    }

    /// When the last failure was, rounded up by a few milliseconds at most.
    pub fn time(self) -> EngineTime {
        time_of(self.0 & TIME)
    }

    /// The seconds from the first failure in a row to the last.
    pub fn failing_for(self) -> f64 {
        within(from_bfloat16((self.0 >> 3) as u16).into(), 0.0, 1e30)
    }

    /// Whether the failures turned out to be the host's or the network's, so that no wait applies.
    pub fn is_pardoned(self) -> bool {
        self.0 & PARDONED != 0
    }

    pub fn pardoned(self) -> Self {
        Self(self.0 | PARDONED)
    }
}
