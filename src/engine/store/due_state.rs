//! One source's due time and state in one word, so that one compare-and-swap moves both.
//!
//! ```text
//! | 48 bits: urgency | 12 bits: turn | 4 bits: state |
//! ```
//! The urgency is the time, mapped so that earlier is greater and 0 is never. The turn counts
//! changes, so that a thread holding an old word notices even if time and state came back.

use crate::engine::types::time::EngineTime;

const VERSION: u64 = 0xfff0;
const PHASE: u64 = 0xf;
/// Added to `Waiting` or `Leased` for a source that is found through the agenda. `New` is this bit alone.
const LISTED: u64 = 8;
pub(crate) const URGENCY: u64 = !(VERSION | PHASE);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    /// No source is here.
    Free = 0,
    /// Due at the time that the plan gives.
    Waiting = 1,
    /// Due already, but its host was not ready. The time is when to look again.
    Deferred = 2,
    /// Due at a time that a refresh leaves alone: a retry, or a request.
    Pinned = 3,
    /// Handed out until the time.
    Leased = 4,
    /// One thread is writing the source's row.
    Held = 5,
    Paused = 6,
    /// Never fetched. In place of a time it has its importance.
    New = 8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DueState(pub u64);

/// The urgency of `time`, rounded down by at most 2⁻³⁶ of it.
#[inline(always)]
pub(crate) fn urgency(time: EngineTime) -> u64 {
    let bits = time.to_bits();
    (if bits >> 63 == 0 { !bits & !(1 << 63) } else { bits.saturating_add(!URGENCY) }) & URGENCY
}

/// The inverse of [`urgency`].
#[inline(always)]
pub(crate) fn time_of(urgency: u64) -> EngineTime {
    let bits = if urgency >> 63 == 0 { !urgency & !(1 << 63) } else { urgency };
    let time = f64::from_bits(bits & URGENCY);
    if time.is_nan() {
        std::hint::cold_path();
        return EngineTime::from_seconds(f64::INFINITY.copysign(time));
    }
    EngineTime::from_seconds(time)
}

/// A time that is still not before `time` when [`urgency`] has rounded it.
#[inline(always)]
pub(crate) fn not_before(time: EngineTime) -> EngineTime {
    time + time.seconds().abs() / (1u64 << 35) as f64
}

/// A time that a word can tell from `now`.
#[inline(always)]
pub(crate) fn after(now: EngineTime) -> EngineTime {
    not_before(not_before(now + 1e-12))
}

impl DueState {
    #[inline(always)]
    pub fn phase(self) -> Phase {
        match self.0 & PHASE {
            1 | 9 => Phase::Waiting,
            2 => Phase::Deferred,
            3 => Phase::Pinned,
            4 | 12 => Phase::Leased,
            5 => Phase::Held,
            6 => Phase::Paused,
            8 => Phase::New,
            _ => Phase::Free,
        }
    }

    /// Whether a snapshot could hold this word: a known state at rest, with a time that suits it.
    pub fn is_whole(self) -> bool {
        let (known, urgency) = (self.is(self.phase()), self.urgency());
        known
            && match self.phase() {
                Phase::Held => false,
                Phase::Free | Phase::Paused => urgency == 0,
                Phase::New => urgency > 0,
                Phase::Leased => self.time().is_finite(),
                _ => true,
            }
    }

    #[inline(always)]
    pub fn urgency(self) -> u64 {
        self.0 & URGENCY
    }

    #[inline(always)]
    pub fn time(self) -> EngineTime {
        time_of(self.urgency())
    }

    #[inline(always)]
    pub fn is_listed(self) -> bool {
        self.0 & PHASE > LISTED
    }

    /// The same word, in the same turn, without any listing.
    #[inline(always)]
    pub fn unlisted(self) -> Self {
        if self.is_listed() { Self(self.0 & !LISTED) } else { self }
    }

    /// The same word of a waiting or leased source, listed.
    #[inline(always)]
    pub fn listed(self) -> Self {
        Self(self.0 | LISTED)
    }

    /// Whether it is in this state, and not listed.
    #[inline(always)]
    pub fn is(self, phase: Phase) -> bool {
        self.0 & PHASE == phase as u64
    }

    #[inline(always)]
    pub fn version(self) -> u64 {
        (self.0 & VERSION) >> 4
    }

    #[inline(always)]
    fn then_with(self, phase: Phase, urgency: u64) -> Self {
        Self(urgency | (self.0.wrapping_add(PHASE + 1) & VERSION) | phase as u64)
    }

    /// The word that follows this one.
    #[inline(always)]
    pub fn then(self, phase: Phase, time: EngineTime) -> Self {
        self.then_with(phase, urgency(time))
    }

    /// The word that follows this one, in a state that never comes due.
    #[inline(always)]
    pub fn then_idle(self, phase: Phase) -> Self {
        self.then_with(phase, 0)
    }

    /// The word that follows this one, for a source that awaits its first fetch.
    pub fn then_new(self, importance: u32) -> Self {
        self.then_with(Phase::New, (u64::from(importance) + 1) << 16)
    }

    /// The word that follows this one, with the time and state of `other`.
    #[inline(always)]
    pub fn then_like(self, other: Self) -> Self {
        self.then_with(other.phase(), other.urgency())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urgency_keeps_order_and_rounds_down() {
        let times =
            [f64::NEG_INFINITY, -1e9 - 0.1, -0.3, 0.0, 1e-9, 0.7, 31_536_000.1, f64::INFINITY]
                .map(EngineTime::from_seconds);
        assert!(times.windows(2).all(|pair| urgency(pair[0]) > urgency(pair[1])));
        for time in times.into_iter().filter(|time| time.is_finite()) {
            assert!(time_of(urgency(time)) <= time && time <= time_of(urgency(not_before(time))));
        }
        assert_eq!(time_of(0), EngineTime::NEVER);
    }
}
