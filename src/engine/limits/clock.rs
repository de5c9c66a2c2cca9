//! Turns the caller's `now` into engine time, which starts at 0 and never runs backwards.
//!
//! A `now` behind the latest is taken as the latest, so an old time never loosens a limit. Only calls
//! that ask for work can show that the clock was set back, since reports often carry the past time at
//! which a fetch ended. If those stay far behind for a while, with no other call on time, engine time
//! goes on from where it stood.

use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::error::{Result, require};
use crate::math::greater;
use crate::sync::AtomicF64;
use crossbeam_utils::CachePadded;

/// Seconds by which threads may disagree, and for which a step back must last. With less, a stalled
/// thread could pass for a clock; with more, a real step back stops the crawl for longer.
const TOLERANCE: f64 = 10.0;
/// The furthest that a time may lie from the engine's start: over 3,000 years.
pub(crate) const FURTHEST: f64 = 1e11;

pub(crate) struct Clock {
    latest: CachePadded<AtomicEngineTime>,
    /// The caller's time minus engine time.
    offset: AtomicF64,
    /// The offset before the last step back, until a call shows that clock again; otherwise infinite.
    former_offset: AtomicF64,
    /// The caller's time at the first of a run of calls that are far behind; otherwise infinite.
    behind_since: AtomicF64,
    /// The length above which a step forward counts as a silence.
    quiet_limit: AtomicF64,
    /// The end of the last silence, and by how much it passed the limit.
    silence: [AtomicF64; 2],
}

/// Engine time, and how to get back to the caller's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub time: EngineTime,
    offset: f64,
    /// What the caller passed.
    now: f64,
}

impl Reading {
    /// The earliest `now` that is not before engine time `time`. A later time always gives a later `now`.
    #[inline]
    pub fn for_caller(self, time: EngineTime) -> f64 {
        let now = time.seconds() + self.offset;
        let now = if now - self.offset < time.seconds() { now.next_up() } else { now };
        if time > self.time && now <= self.now { self.now.next_up() } else { now }
    }

    /// The engine time of a time that the caller names, past or future.
    #[inline]
    pub fn of(self, name: &'static str, time: f64) -> Result<EngineTime> {
        let own = time - self.offset;
        require(
            own.abs() <= FURTHEST,
            name,
            time,
            "a time in seconds, within 1e11 of the engine's start",
        )?;
        Ok(EngineTime::from_seconds(own))
    }
}

impl Clock {
    /// A clock whose [`state`](Self::state) is `state`.
    pub fn new(
        [offset, latest, behind_since, silence_end, silence, former_offset]: [f64; 6],
    ) -> Self {
        Self {
            latest: CachePadded::new(AtomicEngineTime::new(EngineTime::from_seconds(latest))),
            offset: AtomicF64::new(offset),
            former_offset: AtomicF64::new(former_offset),
            behind_since: AtomicF64::new(behind_since),
            quiet_limit: AtomicF64::new(f64::INFINITY),
            silence: [silence_end, silence].map(AtomicF64::new),
        }
    }

    pub fn starting(now: f64) -> Self {
        Self::new([now, 0.0, f64::INFINITY, 0.0, 0.0, f64::INFINITY])
    }

    pub fn state(&self) -> [f64; 6] {
        let [silence_end, silence] = self.silence.each_ref().map(AtomicF64::get);
        [
            self.offset.get(),
            self.latest.get().seconds(),
            self.behind_since.get(),
            silence_end,
            silence,
            self.former_offset.get(),
        ]
    }

    pub fn set_quiet_limit(&self, seconds: f64) {
        self.quiet_limit.set(seconds);
    }

    /// The latest time that any call has brought.
    #[inline]
    pub fn latest(&self) -> Reading {
        Reading { time: self.latest.get(), offset: self.offset.get(), now: f64::NEG_INFINITY }
    }

    /// Converts `now`, and writes nothing.
    #[inline]
    pub fn read(&self, now: f64) -> Result<Reading> {
        self.convert(now).map(|(reading, _)| reading)
    }

    /// Also says whether `now` is far behind.
    #[inline(always)]
    fn convert(&self, now: f64) -> Result<(Reading, bool)> {
        let (mut latest, former) = (self.latest(), self.former_offset.get());
        // The clock from before a step back is here again, and must not count as a jump ahead.
        if now - former >= latest.time.seconds() - TOLERANCE
            && now - latest.offset > latest.time.seconds() + TOLERANCE
        {
            latest.offset = former;
        }
        let time = latest.of("now", now)?;
        Ok(match time < latest.time - TOLERANCE {
            true => (Reading { offset: now - latest.time.seconds(), now, ..latest }, true),
            false => (Reading { time: greater(time, latest.time), now, ..latest }, false),
        })
    }

    /// Converts `now`, and makes it the latest time.
    #[inline]
    pub fn advance(&self, now: f64) -> Result<Reading> {
        self.step(now).map(|(reading, _)| reading)
    }

    /// The same for a call that asks for work, whose `now` is meant to be the present.
    #[inline]
    pub fn advance_to_present(&self, now: f64) -> Result<Reading> {
        let (reading, far_behind) = self.step(now)?;
        if far_behind {
            self.note_far_behind(reading);
        }
        Ok(reading)
    }

    #[inline(always)]
    fn step(&self, now: f64) -> Result<(Reading, bool)> {
        let (reading, far_behind) = self.convert(now)?;
        if far_behind {
            return Ok((reading, true));
        }
        if self.behind_since.get().is_finite() {
            self.behind_since.set(f64::INFINITY);
        }
        if reading.offset == self.former_offset.get() {
            self.offset.set(reading.offset);
            self.former_offset.set(f64::INFINITY);
        }
        let mut step = 0.0;
        self.latest.update(|latest| {
            step = reading.time - latest;
            (step > 0.0).then_some(reading.time)
        });
        if step > self.quiet_limit.get() {
            self.silence[0].set(reading.time.seconds());
            self.silence[1].set(step - self.quiet_limit.get());
        }
        Ok((reading, false))
    }

    #[cold]
    fn note_far_behind(&self, reading: Reading) {
        let (since, offset) = (self.behind_since.get(), self.offset.get());
        if reading.now < since {
            self.behind_since.set(reading.now);
        } else if reading.now - since >= TOLERANCE
            && reading.offset < offset - TOLERANCE
            && self.offset.update(|current| (current == offset).then_some(reading.offset))
        {
            self.former_offset.set(offset);
            self.behind_since.set(f64::INFINITY);
        }
    }

    /// How much of the time from `start` to `end` is in doubt: most of a long silence, which may
    /// have been a real outage or a clock that jumped.
    #[inline]
    pub fn doubted(&self, start: EngineTime, end: EngineTime) -> f64 {
        let (until, doubted) =
            (EngineTime::from_seconds(self.silence[0].get()), self.silence[1].get());
        if start <= until - doubted && until <= end { doubted } else { 0.0 }
    }
}

#[cfg(all(test, not(recrawl_loom)))]
mod tests {
    use super::*;

    #[test]
    fn old_times_in_reports_never_move_the_clock() {
        let clock = Clock::starting(1000.0);
        clock.advance(5000.0).unwrap();
        for now in (1000..4000).step_by(7).map(f64::from) {
            assert_eq!(clock.advance(now).unwrap().time.seconds(), 4000.0);
        }
        assert_eq!(clock.advance_to_present(5001.0).unwrap().time.seconds(), 4001.0);
    }

    #[test]
    fn a_step_back_is_survived_and_the_old_clocks_return_makes_no_time() {
        let clock = Clock::starting(0.0);
        let times = [5000.0, 100.0, 105.0, 110.0, 115.0, 5020.0, 5021.0]
            .map(|now| clock.advance_to_present(now).unwrap().time.seconds());
        assert_eq!(times, [5000.0, 5000.0, 5000.0, 5000.0, 5005.0, 5020.0, 5021.0]);
    }
}
