//! Turns the caller's `now` into engine time, which starts at 0 and never runs backwards.
//!
//! A `now` a little behind the latest is taken as the latest. One far behind holds time still; if
//! every call stays far behind for as long again, the clock was set back, and engine time goes on
//! from where it stood. A single late thread therefore never creates time, and so never budget.

use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::error::{Result, require};
use crate::sync::AtomicF64;
use crossbeam_utils::CachePadded;

/// Seconds by which threads may disagree, and for which a step back must last.
const TOLERANCE: f64 = 10.0;
/// The furthest that a time may lie from the engine's start: over 3,000 years.
pub(crate) const FURTHEST: f64 = 1e11;

pub(crate) struct Clock {
    latest: CachePadded<AtomicEngineTime>,
    /// The caller's time minus engine time.
    offset: AtomicF64,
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
    pub fn new([offset, latest, behind_since, silence_end, silence]: [f64; 5]) -> Self {
        Self {
            latest: CachePadded::new(AtomicEngineTime::new(EngineTime::from_seconds(latest))),
            offset: AtomicF64::new(offset),
            behind_since: AtomicF64::new(behind_since),
            quiet_limit: AtomicF64::new(f64::INFINITY),
            silence: [silence_end, silence].map(AtomicF64::new),
        }
    }

    pub fn starting(now: f64) -> Self {
        Self::new([now, 0.0, f64::INFINITY, 0.0, 0.0])
    }

    pub fn state(&self) -> [f64; 5] {
        [
            self.offset.get(),
            self.latest.get().seconds(),
            self.behind_since.get(),
            self.silence[0].get(),
            self.silence[1].get(),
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

    /// Converts `now`. It writes only while the caller's clock is, or just was, far behind.
    #[inline]
    pub fn read(&self, now: f64) -> Result<Reading> {
        let latest = self.latest();
        let time = latest.of("now", now)?;
        if time < latest.time - TOLERANCE {
            return Ok(self.far_behind(now, latest));
        }
        if self.behind_since.get().is_finite() {
            self.behind_since.set(f64::INFINITY);
        }
        Ok(Reading { time: time.max(latest.time), now, ..latest })
    }

    /// Converts `now`, and makes it the latest time.
    #[inline]
    pub fn advance(&self, now: f64) -> Result<Reading> {
        let reading = self.read(now)?;
        let mut step = 0.0;
        self.latest.update(|latest| {
            step = reading.time - latest;
            (step > 0.0).then_some(reading.time)
        });
        if step > self.quiet_limit.get() {
            self.silence[0].set(reading.time.seconds());
            self.silence[1].set(step - self.quiet_limit.get());
        }
        Ok(reading)
    }

    #[cold]
    fn far_behind(&self, now: f64, latest: Reading) -> Reading {
        let since = self.behind_since.get();
        if now < since {
            self.behind_since.set(now);
        } else if now - since >= TOLERANCE
            && self
                .offset
                .update(|current| (current == latest.offset).then_some(now - latest.time.seconds()))
        {
            self.behind_since.set(f64::INFINITY);
        }
        Reading { time: latest.time, offset: now - latest.time.seconds(), now }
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
