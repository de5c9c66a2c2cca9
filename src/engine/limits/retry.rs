//! How long a failing source waits, and when its failures were not its own.

use crate::engine::store::setback::{Cause, Setback};
use crate::engine::types::time::EngineTime;
use crate::math::two_to;

/// The first retry comes after this share of the source's interval. Most failures pass, so a
/// longer wait costs freshness; a much shorter one spends more tries on those that do not.
const FIRST_WAIT: f64 = 1.0 / 8.0;
/// Past its interval, a source that fails waits this share of the time for which it has. That is
/// how late its return is noticed; with much less, dead sources would go on costing budget.
const LATENESS: f64 = 0.3;

/// What was known of a source before a crawl of it failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Its last crawl succeeded, so a failure points at its host or the network.
    Healthy,
    /// It was never tried. Many URLs that are found do not work.
    Untried,
    /// It was failing already, so one more failure says nothing about its host.
    Failing,
}

impl Standing {
    /// The weight of a healthy source's failure.
    pub const FULL_WEIGHT: u32 = 4;

    /// How much a failure counts against a host or the network.
    pub fn weight(self) -> u32 {
        match self {
            Self::Healthy => Self::FULL_WEIGHT,
            Self::Untried => 1,
            Self::Failing => 0,
        }
    }
}

/// A crawl that brought nothing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fault {
    pub cause: Cause,
    pub standing: Standing,
    pub started: EngineTime,
    pub now: EngineTime,
}

/// The seconds from a source's last failure to its next try. `least` is its host's first back-off.
///
/// The wait grows with the number of failures, but never faster than the time that they have gone
/// on for: ten tries that a caller forced in one minute say little.
pub(crate) fn retry_wait(setback: Setback, failures: u8, interval: f64, least: f64) -> f64 {
    let (interval, failing_for) = (interval.max(least), setback.failing_for());
    let (first, earlier) = ((interval * FIRST_WAIT).max(least), i32::from(failures) - 1);
    match setback.cause() {
        Cause::Failed => (first * two_to(earlier))
            .min(first + failing_for)
            .min(interval + LATENESS * failing_for),
        Cause::Gone => (interval * two_to(earlier)).min(interval + failing_for),
        // Each of these holds up the whole host, so they must become rare sooner.
        Cause::Refused | Cause::Abandoned => (first * two_to(2 * earlier))
            .min(first + 3.0 * failing_for)
            .min(interval + 2.0 * failing_for),
    }
}

/// A stretch in which a host, or the whole network, gave nothing, and after which it worked again.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Absence {
    pub from: EngineTime,
    pub until: EngineTime,
}

impl Absence {
    /// The `later` absence, with this one too unless the refresh at `refreshed` has seen it.
    pub fn followed_by(self, later: Self, refreshed: EngineTime) -> Self {
        if self.until > refreshed { Self { from: self.from, ..later } } else { later }
    }

    /// Whether it covers the last of a source's failures, and most of the time that they took.
    pub fn excuses(self, setback: Setback) -> bool {
        let last = setback.time();
        self.until > self.from
            && last <= Setback::new(setback.cause(), self.until, 0.0).time()
            && setback.failing_for() <= 2.0 * (last - self.from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: f64) -> EngineTime {
        EngineTime::from_seconds(seconds)
    }

    #[test]
    fn waits_grow_without_end_but_no_faster_than_the_failures_last() {
        for cause in [Cause::Failed, Cause::Gone, Cause::Refused, Cause::Abandoned] {
            let (mut now, mut last_wait) = (0.0, 0.0);
            for failures in 1..20 {
                let wait = retry_wait(Setback::new(cause, at(now), now), failures, 800.0, 30.0);
                assert!(wait > 1.1 * last_wait && wait <= 800.0 + 2.1 * now, "{cause:?}: {wait}");
                (now, last_wait) = (now + wait, wait);
            }
            assert!(retry_wait(Setback::new(cause, at(60.0), 60.0), 100, 800.0, 30.0) <= 860.0);
            assert!(retry_wait(Setback::new(cause, at(1e7), 1e7), 2, 800.0, 30.0) <= 1600.0);
        }
    }

    #[test]
    fn an_absence_excuses_only_the_failures_that_it_explains() {
        let absence = Absence { from: at(100.0), until: at(200.0) };
        let excused =
            |time, failing_for| absence.excuses(Setback::new(Cause::Gone, at(time), failing_for));
        assert!(excused(100.0, 0.0) && excused(200.0, 90.0) && excused(190.0, 120.0));
        assert!(!excused(99.0, 0.0) && !excused(201.0, 50.0) && !excused(190.0, 5000.0));
    }
}
