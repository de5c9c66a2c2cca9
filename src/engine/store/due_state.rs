//! One source's due time and state in one word, so that one compare-and-swap moves both.
//!
//! ```text
//! | 48 bits: urgency | 12 bits: turn | 4 bits: state |
//! ```
//! The urgency is the time, mapped so that earlier is greater and 0 is never. The turn counts
//! changes, so that a thread holding an old word notices even if time and state came back.

const TURN: u64 = 0xfff0;
const STATE: u64 = 0xf;
/// Added to `Waiting` or `Leased` for a source that is found through the agenda. `New` is this bit alone.
const LISTED: u64 = 8;
pub(crate) const URGENCY: u64 = !(TURN | STATE);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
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
pub(crate) struct Word(pub u64);

/// The urgency of `time`, rounded down by at most 2⁻³⁶ of it.
#[inline(always)]
pub(crate) fn urgency(time: f64) -> u64 {
    let bits = time.to_bits();
    (if bits >> 63 == 0 { !bits & !(1 << 63) } else { bits.saturating_add(!URGENCY) }) & URGENCY
}

/// The inverse of [`urgency`].
#[inline(always)]
pub(crate) fn time_of(urgency: u64) -> f64 {
    let bits = if urgency >> 63 == 0 { !urgency & !(1 << 63) } else { urgency };
    let time = f64::from_bits(bits & URGENCY);
    if time.is_nan() {
        std::hint::cold_path();
        return f64::INFINITY.copysign(time);
    }
    time
}

/// A time that is still not before `time` when [`urgency`] has rounded it.
#[inline(always)]
pub(crate) fn not_before(time: f64) -> f64 {
    time + time.abs() / (1u64 << 35) as f64
}

/// A time that a word can tell from `now`.
#[inline(always)]
pub(crate) fn after(now: f64) -> f64 {
    not_before(not_before(now + 1e-12))
}

impl Word {
    #[inline(always)]
    pub fn state(self) -> State {
        match self.0 & STATE {
            1 | 9 => State::Waiting,
            2 => State::Deferred,
            3 => State::Pinned,
            4 | 12 => State::Leased,
            5 => State::Held,
            6 => State::Paused,
            8 => State::New,
            _ => State::Free,
        }
    }

    /// Whether a snapshot could hold this word: a known state at rest, with a time that suits it.
    pub fn is_whole(self) -> bool {
        let (known, urgency) = (self.is(self.state()), self.urgency());
        known
            && match self.state() {
                State::Held => false,
                State::Free | State::Paused => urgency == 0,
                State::New => urgency > 0,
                State::Leased => self.time().is_finite(),
                _ => true,
            }
    }

    #[inline(always)]
    pub fn urgency(self) -> u64 {
        self.0 & URGENCY
    }

    #[inline(always)]
    pub fn time(self) -> f64 {
        time_of(self.urgency())
    }

    #[inline(always)]
    pub fn is_listed(self) -> bool {
        self.0 & STATE > LISTED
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
    pub fn is(self, state: State) -> bool {
        self.0 & STATE == state as u64
    }

    #[inline(always)]
    pub fn turn(self) -> u64 {
        (self.0 & TURN) >> 4
    }

    #[inline(always)]
    fn then_with(self, state: State, urgency: u64) -> Self {
        Self(urgency | (self.0.wrapping_add(STATE + 1) & TURN) | state as u64)
    }

    /// The word that follows this one.
    #[inline(always)]
    pub fn then(self, state: State, time: f64) -> Self {
        self.then_with(state, urgency(time))
    }

    /// The word that follows this one, in a state that never comes due.
    #[inline(always)]
    pub fn then_idle(self, state: State) -> Self {
        self.then_with(state, 0)
    }

    /// The word that follows this one, for a source that awaits its first fetch.
    pub fn then_new(self, importance: u32) -> Self {
        self.then_with(State::New, (u64::from(importance) + 1) << 16)
    }

    /// The word that follows this one, with the time and state of `other`.
    #[inline(always)]
    pub fn then_like(self, other: Self) -> Self {
        self.then_with(other.state(), other.urgency())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urgency_keeps_order_and_rounds_down() {
        let times =
            [f64::NEG_INFINITY, -1e9 - 0.1, -0.3, 0.0, 1e-9, 0.7, 31_536_000.1, f64::INFINITY];
        assert!(times.windows(2).all(|pair| urgency(pair[0]) > urgency(pair[1])));
        for time in times.into_iter().filter(|time| time.is_finite()) {
            assert!(time_of(urgency(time)) <= time && time <= time_of(urgency(not_before(time))));
        }
        assert_eq!(time_of(0), f64::INFINITY);
    }
}
