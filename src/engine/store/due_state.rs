//! One source's due time and phase in one word, so that one compare-and-swap moves both.
//!
//! ```text
//! | 52 bits: urgency | 7 bits: version | 5 bits: phase |
//! ```
//! The urgency is the time, mapped so that earlier is greater and 0 is never. The version counts
//! changes, so that a thread holding an old state notices even if time and phase came back.

use crate::engine::types::time::EngineTime;
use crate::math::widen;

const PHASE: u64 = 0x1f;
const VERSION: u64 = 0xfe0;
pub(crate) const URGENCY: u64 = !(VERSION | PHASE);
/// The least difference between two urgencies.
const STEP: u64 = 0x1000;
/// Added to `Waiting` or `Leased` for a source that is found through the agenda.
const LISTED: u64 = 8;
/// Set in the phases that have a queue apart from the one of due times.
const APART: u64 = 16;

/// A time is kept as its sign, and the exponent and 45 bits of the mantissa of its size plus 1.
/// That tells apart times 0.06 ms from each other even after a century, as short host gaps need.
const DROPPED_BITS: u32 = 7;
const INFINITE: u64 = (1 << 51) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    /// No source is here.
    Free = 0,
    /// Due at the time that the plan gives.
    Waiting = 1,
    /// Due when the wait after a failed crawl is over.
    Retry = 2,
    /// Due at a time that a refresh leaves alone.
    Pinned = 3,
    /// Handed out until the time.
    Leased = 4,
    /// One thread is writing the source's row.
    Held = 5,
    Paused = 6,
    /// Never fetched. In place of a time it has a [`FirstFetchRank`].
    New = 16,
    /// Never fetched, and its host was not ready. The time is when to look again.
    NewDeferred = 18,
    /// Due already, but its host was not ready. The time is when to look again.
    Deferred = 20,
    /// Due at the time, and at or near its maximum interval.
    Deadline = 22,
    /// The same and due already, but its host was not ready. The time is when to look again.
    DeadlineDeferred = 23,
    /// Asked for by the caller. The time is that of the request, or when to look at its host again.
    Expedited = 24,
}

impl Phase {
    /// Whether the time is the source's own, from the plan or its failures.
    #[inline(always)]
    pub fn is_planned(self) -> bool {
        matches!(self, Self::Waiting | Self::Retry | Self::Deadline)
    }

    /// Whether the source is due whatever its time says, which is a place in its host's wait list.
    #[inline(always)]
    pub fn is_deferred(self) -> bool {
        matches!(
            self,
            Self::NewDeferred | Self::Deferred | Self::DeadlineDeferred | Self::Expedited
        )
    }
}

/// The order of first fetches: by round, in which each host has one turn, and then by importance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct FirstFetchRank {
    pub round: u32,
    pub importance: f64,
}

impl FirstFetchRank {
    pub const LAST_ROUND: u32 = (1 << 30) - 2;
    /// The exponent and three digits.
    const IMPORTANCE_BITS: u32 = 22;

    fn urgency(self) -> u64 {
        let round = u64::from(Self::LAST_ROUND + 1 - self.round.min(Self::LAST_ROUND));
        let importance = self.importance.abs().to_bits() >> (63 - Self::IMPORTANCE_BITS);
        (round << Self::IMPORTANCE_BITS | importance) * STEP
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DueState(pub u64);

/// The urgency of `time`, rounded to an earlier time.
#[inline(always)]
pub(crate) fn urgency(time: EngineTime) -> u64 {
    let (seconds, one) = (time.seconds(), 1f64.to_bits());
    let size = seconds.abs() + 1.0;
    // Adding the 1 may have rounded the other way.
    if seconds < 0.0 {
        let bits = size.to_bits() + u64::from(size - 1.0 < -seconds) - one;
        (INFINITE + bits.div_ceil(1 << DROPPED_BITS).min(INFINITE)) * STEP
    } else {
        let bits = size.to_bits() - u64::from(size - 1.0 > seconds) - one;
        INFINITE.saturating_sub(bits >> DROPPED_BITS) * STEP
    }
}

/// The inverse of [`urgency`].
#[inline(always)]
pub(crate) fn time_of(urgency: u64) -> EngineTime {
    let code = INFINITE as i64 - (urgency / STEP) as i64;
    let size = f64::from_bits((code.unsigned_abs() << DROPPED_BITS) + 1f64.to_bits()) - 1.0;
    let size = if code.unsigned_abs() >= INFINITE { f64::INFINITY } else { size };
    EngineTime::from_seconds(if code < 0 { -size } else { size })
}

/// The first time from `time` on that a due state can hold.
#[inline(always)]
pub(crate) fn not_before(time: EngineTime) -> EngineTime {
    if time_of(urgency(time)) < time { after(time) } else { time }
}

/// The first time that a due state can tell from `now`.
#[inline(always)]
pub(crate) fn after(now: EngineTime) -> EngineTime {
    time_of(urgency(now).saturating_sub(STEP))
}

impl DueState {
    #[inline(always)]
    pub fn phase(self) -> Phase {
        match self.0 & PHASE {
            1 | 9 => Phase::Waiting,
            2 => Phase::Retry,
            3 => Phase::Pinned,
            4 | 12 => Phase::Leased,
            5 => Phase::Held,
            6 => Phase::Paused,
            16 => Phase::New,
            18 => Phase::NewDeferred,
            20 => Phase::Deferred,
            22 => Phase::Deadline,
            23 => Phase::DeadlineDeferred,
            24 => Phase::Expedited,
            _ => Phase::Free,
        }
    }

    /// Whether a snapshot could hold it: a known phase at rest, with a time that suits it.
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

    /// The state that format 1 wrote as `word`, in snapshots and in leases; `None` if it wrote none such.
    ///
    /// That had the top 48 bits of the time, a 12-bit version and a 4-bit phase. A new source had
    /// its importance for a time.
    pub fn from_format_1(word: u64) -> Option<Self> {
        let top = word & !0xffff;
        let time =
            f64::from_bits(if top >> 63 == 0 { !top & (u64::MAX >> 1) & !0xffff } else { top });
        let time = if time.is_nan() { f64::INFINITY.copysign(time) } else { time };
        let timed = urgency(EngineTime::from_seconds(time));
        let (phase, urgency) = match word & 0xf {
            0 if top == 0 => (Phase::Free, 0),
            1 => (Phase::Waiting, timed),
            2 => (Phase::Deferred, timed),
            3 => (Phase::Pinned, timed),
            4 => (Phase::Leased, timed),
            6 if top == 0 => (Phase::Paused, 0),
            8 => {
                let importance = widen((word >> 16).checked_sub(1)? as u32);
                (Phase::New, FirstFetchRank { round: 0, importance }.urgency())
            }
            _ => return None,
        };
        Some(Self(urgency | (word << 1) & VERSION | phase as u64))
    }

    #[inline(always)]
    pub fn urgency(self) -> u64 {
        self.0 & URGENCY
    }

    #[inline(always)]
    pub fn time(self) -> EngineTime {
        time_of(self.urgency())
    }

    /// The round of a new source.
    pub fn round(self) -> u32 {
        (FirstFetchRank::LAST_ROUND + 1)
            .saturating_sub(((self.0 / STEP) >> FirstFetchRank::IMPORTANCE_BITS) as u32)
    }

    #[inline(always)]
    pub fn is_listed(self) -> bool {
        self.0 & (LISTED | APART) == LISTED
    }

    /// Whether it is `Waiting`, listed or not.
    #[inline(always)]
    pub fn is_waiting(self) -> bool {
        self.0 & (PHASE - LISTED) == Phase::Waiting as u64
    }

    /// Whether it is `Waiting`, not listed, and less urgent than `urgency`. Scans ask this of every
    /// source, so the phase is turned to the top, where one comparison tests both.
    #[inline(always)]
    pub fn waits_past(self, urgency: u64) -> bool {
        let phase_bits = PHASE.count_ones();
        (self.0 ^ Phase::Waiting as u64).rotate_right(phase_bits) < urgency >> phase_bits
    }

    /// Whether the source is in the tree of due times: not listed, and not in a queue apart.
    #[inline(always)]
    pub fn is_in_due_tree(self) -> bool {
        self.0 & (LISTED | APART) == 0
    }

    /// The number of the source's queue among those apart, if it is in one.
    #[inline(always)]
    pub fn queue_apart(self) -> Option<usize> {
        (self.0 & APART != 0).then_some((self.0 & (APART - 1)) as usize / 2)
    }

    /// The same state, in the same version, without any listing.
    #[inline(always)]
    pub fn unlisted(self) -> Self {
        if self.is_listed() { Self(self.0 & !LISTED) } else { self }
    }

    /// The same state of a waiting or leased source, listed.
    #[inline(always)]
    pub fn listed(self) -> Self {
        Self(self.0 | LISTED)
    }

    /// Whether it is in this phase, and not listed.
    #[inline(always)]
    pub fn is(self, phase: Phase) -> bool {
        self.0 & PHASE == phase as u64
    }

    #[inline(always)]
    pub fn version(self) -> u64 {
        (self.0 & VERSION) / (PHASE + 1)
    }

    #[inline(always)]
    fn then_with(self, phase: Phase, urgency: u64) -> Self {
        Self(urgency | (self.0.wrapping_add(PHASE + 1) & VERSION) | phase as u64)
    }

    /// The state that follows this one.
    #[inline(always)]
    pub fn then(self, phase: Phase, time: EngineTime) -> Self {
        self.then_with(phase, urgency(time))
    }

    /// The state that follows this one, in a phase that never comes due.
    #[inline(always)]
    pub fn then_idle(self, phase: Phase) -> Self {
        self.then_with(phase, 0)
    }

    /// The state that follows this one, for a source that awaits its first fetch.
    pub fn then_new(self, rank: FirstFetchRank) -> Self {
        self.then_with(Phase::New, rank.urgency())
    }

    /// The state that follows this one, with the time and phase of `other`.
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
        let times = [-1e30, -1e9 - 0.1, -0.3, -1e-20, 0.0, 1e-9, 0.7, 1.7e9 + 0.1, 1e11]
            .map(EngineTime::from_seconds);
        assert!(times.windows(2).all(|pair| urgency(pair[0]) > urgency(pair[1])));
        for time in times.into_iter().skip(1) {
            let (down, up) = (time_of(urgency(time)), not_before(time));
            assert!(down <= time && time <= up && up == time_of(urgency(up)) && after(time) > time);
            assert!(up - down <= 1e-4_f64.max(time.seconds() * 1e-13));
        }
        assert_eq!((time_of(0), urgency(EngineTime::NEVER)), (EngineTime::NEVER, 0));
        assert_eq!(time_of(urgency(EngineTime::LONG_AGO)), EngineTime::LONG_AGO);
    }

    #[test]
    fn the_scans_one_comparison_agrees_with_phase_and_urgency() {
        let urgencies = [0, STEP, 1 << 63, URGENCY - STEP, URGENCY];
        for (own, bar) in urgencies.into_iter().flat_map(|own| urgencies.map(|bar| (own, bar))) {
            for state in (0..STEP).map(|version_and_phase| DueState(own | version_and_phase)) {
                assert_eq!(state.waits_past(bar), state.is(Phase::Waiting) && own < bar);
            }
        }
    }

    #[test]
    fn first_fetches_go_by_round_and_then_by_importance() {
        let ranks =
            [(0, 1e300), (0, 0.0), (1, 999.0), (1, 998.0), (FirstFetchRank::LAST_ROUND, 0.0)];
        let states = ranks
            .map(|(round, importance)| DueState(0).then_new(FirstFetchRank { round, importance }));
        assert!(states.windows(2).all(|pair| pair[0].urgency() > pair[1].urgency()));
        assert!(states[4].is_whole() && states.map(DueState::round) == ranks.map(|rank| rank.0));
    }
}
