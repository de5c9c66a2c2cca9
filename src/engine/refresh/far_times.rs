//! New times for the sources that are far from due, when a refresh is to time them all.
//!
//! Such a time hangs on the steady price alone, so the survey can work it out while it has the
//! forecast. It is kept here until the plan is published, which spares reading the source again.

use crate::engine::store::due_state::DueState;
use crate::engine::types::time::EngineTime;
use crate::error::{Result, filled};
use crate::math::{mix, narrow, widen};
use std::ops::Range;

#[derive(Clone, Copy, Default)]
struct FarTime {
    /// Stands for the due state that the source had. There is one for every source, so it is kept short.
    stamp: u32,
    /// The seconds from `since`, narrowed; 0 if there is no time.
    wait: u32,
}

/// Those of one job's slots.
#[derive(Default)]
pub(super) struct FarTimes {
    first: u32,
    since: EngineTime,
    times: Vec<FarTime>,
}

impl FarTimes {
    /// Room for `slots`, and for times after `since`.
    pub fn new(slots: Range<u32>, since: EngineTime) -> Result<Self> {
        Ok(Self { first: slots.start, since, times: filled(FarTime::default(), slots.len())? })
    }

    /// Keeps the time, rounded down, of a source that was read in this `state`.
    #[inline(always)]
    pub fn keep(&mut self, slot: u32, state: DueState, due: EngineTime) {
        if let Some(time) = self.times.get_mut(slot.wrapping_sub(self.first) as usize) {
            *time = FarTime { stamp: stamp(state), wait: narrow(due - self.since) };
        }
    }

    /// The time that was kept, unless the source has moved on to another `state`.
    #[inline(always)]
    pub fn get(&self, slot: u32, state: DueState) -> Option<EngineTime> {
        let time = self.times.get(slot.wrapping_sub(self.first) as usize)?;
        let stands = time.wait > 0 && state.is_waiting() && time.stamp == stamp(state);
        stands.then(|| self.since + widen(time.wait))
    }
}

/// The version exactly, under a hash of the time for when versions have gone round.
#[inline(always)]
fn stamp(state: DueState) -> u32 {
    (mix(state.urgency()) << u8::BITS | state.version()) as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::store::due_state::Phase;

    #[test]
    fn a_time_holds_only_while_its_source_is_left_alone() {
        let at = EngineTime::from_seconds;
        let (state, mut times) =
            (DueState(0).then(Phase::Waiting, at(5.0)), FarTimes::new(10..20, at(1.0)).unwrap());
        times.keep(12, state.listed(), at(1000.1));
        assert!(times.get(12, state).is_some_and(|time| time <= at(1000.1) && time > at(1000.09)));
        assert!([9, 11, 20].iter().all(|&slot| times.get(slot, state).is_none()));
        let mut later = state;
        for step in 0..1000 {
            later = later.then(Phase::Waiting, at(if step < 100 { 5.0 } else { step.into() }));
            assert!(times.get(12, later).is_none());
        }
    }
}
