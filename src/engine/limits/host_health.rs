//! What a host's failures say about it: whether to back off, and whether to slow down.
//!
//! This is plain arithmetic on a copy. Two threads that update one host together can lose an update,
//! which costs one piece of evidence. Retry-After is kept apart, in the host's block, and is never lost.

use super::retry::{Absence, Fault, Standing};
use crate::engine::store::setback::Cause;
use crate::engine::types::settings::Settings;
use crate::engine::types::time::EngineTime;
use crate::math::two_to;

/// The weight of failures in a row that makes a host back off: those of three healthy sources.
/// With fewer, a few percent of random failures would keep stopping every host.
const STRIKES_BEFORE_BACKOFF: u32 = 3 * Standing::FULL_WEIGHT;
/// A host counts as down, and the plan stops relying on it, once two more tries have failed.
const STRIKES_WHEN_DOWN: u32 = 5 * Standing::FULL_WEIGHT;
/// Once the back-off is at its longest, a host waits this share of the time for which it has been
/// down. A host of any size then costs about 40 tries each time that grows tenfold.
const DORMANT_SHARE: f64 = 1.0 / 16.0;
/// A refusal lengthens a host's gap by this factor. More wastes the host's turns; less takes more refusals.
const SLOWDOWN: f64 = 1.5;
/// The n-th success since a refusal shortens that gap by n parts in this many. One slowdown is so
/// undone in 30 crawls, which keeps refusals to 3%, and a limit that is lifted is left behind in 100.
const RECOVERY: f64 = 1024.0;

/// All zeros for a host that has never failed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct HostHealth {
    /// The weight of the failures since its last answer.
    strikes: u32,
    /// Sources that began to fail, in any way, since its last success.
    casualties: u32,
    last_strike: EngineTime,
    backoff_until: EngineTime,
    /// The end of a wait beyond the longest back-off, which only ordinary crawls keep to.
    dormant_until: EngineTime,
    failing_since: EngineTime,
    /// The gap that its refusals have shown it to need; 0 if there is none.
    slowed_gap: f32,
    successes_since_slowed: u32,
    last_absence: Absence,
}

impl HostHealth {
    pub const WORDS: usize = 8;

    /// A host that has failed so many times in a row, at unknown times.
    pub fn after_errors(errors: u32, now: EngineTime) -> Self {
        match errors {
            0 => Self::default(),
            _ => Self {
                strikes: errors.saturating_mul(Standing::FULL_WEIGHT),
                failing_since: now,
                casualties: 1,
                ..Self::default()
            },
        }
    }

    pub fn from_words([counts, slowed, times @ ..]: [u64; Self::WORDS]) -> Self {
        let [last_strike, backoff_until, dormant_until, failing_since, from, until] =
            times.map(EngineTime::from_bits);
        Self {
            strikes: counts as u32,
            casualties: (counts >> 32) as u32,
            slowed_gap: f32::from_bits(slowed as u32),
            successes_since_slowed: (slowed >> 32) as u32,
            last_strike,
            backoff_until,
            dormant_until,
            failing_since,
            last_absence: Absence { from, until },
        }
    }

    pub fn to_words(self) -> [u64; Self::WORDS] {
        let mut words = [0; Self::WORDS];
        words[0] = u64::from(self.casualties) << 32 | u64::from(self.strikes);
        words[1] =
            u64::from(self.successes_since_slowed) << 32 | u64::from(self.slowed_gap.to_bits());
        words[2..].copy_from_slice(&self.times().map(EngineTime::to_bits));
        words
    }

    pub fn times(&self) -> [EngineTime; 6] {
        let Absence { from, until } = self.last_absence;
        [self.last_strike, self.backoff_until, self.dormant_until, self.failing_since, from, until]
    }

    /// The same on a clock that is `seconds` ahead.
    pub fn shifted(self, seconds: f64) -> Self {
        let mut words = self.to_words();
        words[2..].copy_from_slice(&self.times().map(|time| (time + seconds).to_bits()));
        Self::from_words(words)
    }

    /// Whether the hot path has anything to heed or to clear.
    pub fn is_troubled(&self) -> bool {
        self.strikes > 0 || self.casualties > 0 || self.slowed_gap > 0.0
    }

    pub fn is_backing_off(&self) -> bool {
        self.strikes >= STRIKES_BEFORE_BACKOFF
    }

    /// The failures since its last answer that count against it.
    pub fn failures(&self) -> u32 {
        self.strikes / Standing::FULL_WEIGHT
    }

    pub fn slowed_gap(&self) -> f64 {
        self.slowed_gap.into()
    }

    pub fn last_absence(&self) -> Absence {
        self.last_absence
    }

    /// The end of its back-off. An `urgent` crawl waits for no longer than the longest one.
    pub fn closed_until(&self, urgent: bool) -> EngineTime {
        match (self.is_backing_off(), urgent) {
            (false, _) => EngineTime::LONG_AGO,
            (true, true) => self.backoff_until,
            (true, false) => self.backoff_until.max(self.dormant_until),
        }
    }

    /// The seconds between tries while the host is down; 0 if it is not.
    pub fn probe_spacing(&self) -> f64 {
        if self.strikes >= STRIKES_WHEN_DOWN {
            self.closed_until(false) - self.last_strike
        } else {
            0.0
        }
    }

    /// Notes a fault without blaming the host. Returns whether it is the first since a success.
    pub fn witness(&mut self, fault: &Fault) -> bool {
        if self.casualties == 0 && self.strikes == 0 {
            self.failing_since = fault.started;
        }
        let news = fault.standing != Standing::Failing;
        self.casualties = self.casualties.saturating_add(news.into());
        news && self.casualties == 1
    }

    /// Counts a failure or a refusal against the host, whose first wait is `backoff`.
    pub fn blame(&mut self, fault: &Fault, backoff: f64, settings: &Settings) {
        // Crawls that were in flight together are one piece of evidence.
        let same_fault =
            self.strikes > 0 && fault.started <= self.last_strike && fault.started < fault.now;
        // A source that always fails keeps a back-off going, but does not lengthen it.
        if same_fault || (fault.standing == Standing::Failing && !self.is_backing_off()) {
            return;
        }
        let weight = match fault.standing.weight() {
            1.. if fault.cause == Cause::Refused => {
                STRIKES_BEFORE_BACKOFF.saturating_sub(self.strikes).max(Standing::FULL_WEIGHT)
            }
            weight => weight,
        };
        (self.strikes, self.last_strike) = (self.strikes.saturating_add(weight), fault.now);
        if let Some(extra) = self.strikes.checked_sub(STRIKES_BEFORE_BACKOFF) {
            let wait = backoff * two_to((extra / Standing::FULL_WEIGHT).min(64) as i32);
            self.backoff_until = fault.now + wait.min(settings.max_backoff);
            let dormant =
                ((fault.now - self.failing_since) * DORMANT_SHARE).min(settings.max_block);
            self.dormant_until = fault.now + dormant.min(wait);
        }
    }

    /// Notes that the host refused a source that worked before, when crawls came `spacing` apart at the closest.
    pub fn slow_down(&mut self, spacing: f64, settings: &Settings) {
        // Refusals with no success between them are an outage, or one burst, and say no more about the rate.
        if self.slowed_gap == 0.0 || self.successes_since_slowed > 0 {
            self.slowed_gap =
                (SLOWDOWN * spacing.max(self.slowed_gap())).min(settings.max_backoff) as f32;
            self.successes_since_slowed = 0;
        }
    }

    /// Takes back one slowdown: the source that caused it is refused at any rate.
    pub fn undo_slowdown(&mut self) {
        self.slowed_gap /= SLOWDOWN as f32;
    }

    /// Notes a proper answer, even if it is that the source is gone.
    pub fn answered(&mut self) {
        self.strikes = 0;
    }

    /// Notes a success. `spacing` is as for [`slow_down`](Self::slow_down), and the last refresh was at `refreshed`.
    pub fn succeeded(&mut self, now: EngineTime, spacing: f64, refreshed: EngineTime) {
        if self.casualties >= 2 {
            let absence = Absence { from: self.failing_since, until: now };
            self.last_absence = self.last_absence.followed_by(absence, refreshed);
        }
        (self.strikes, self.casualties) = (0, 0);
        self.successes_since_slowed = self.successes_since_slowed.saturating_add(1);
        let gap = self.slowed_gap() * (1.0 - f64::from(self.successes_since_slowed) / RECOVERY);
        self.slowed_gap = if gap > spacing { gap as f32 } else { 0.0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: f64) -> EngineTime {
        EngineTime::from_seconds(seconds)
    }

    /// Fails a crawl that took a second, and says for how long the host is closed after it.
    fn fail(health: &mut HostHealth, standing: Standing, now: f64) -> f64 {
        let fault = Fault { cause: Cause::Failed, standing, started: at(now - 1.0), now: at(now) };
        health.witness(&fault);
        health.blame(&fault, 30.0, &Settings::new(1.0));
        (health.closed_until(false) - at(now)).max(0.0)
    }

    #[test]
    fn only_sources_that_worked_make_a_host_back_off_soon() {
        for (standing, expected) in
            [(Standing::Healthy, Some(3)), (Standing::Untried, Some(12)), (Standing::Failing, None)]
        {
            let mut health = HostHealth::default();
            assert_eq!(
                (1..100).find(|&try_| fail(&mut health, standing, f64::from(try_) * 5.0) > 0.0),
                expected
            );
        }
        let mut health = HostHealth::default();
        assert!((0..50).all(|_| fail(&mut health, Standing::Healthy, 7.0) == 0.0), "one fault");
    }

    #[test]
    fn a_dead_host_waits_ever_longer_and_an_answer_ends_that() {
        let (mut health, mut now, mut tries) = (HostHealth::default(), 1.0, 0);
        while now < 100.0 * 86_400.0 {
            let wait = fail(&mut health, Standing::Healthy, now);
            assert!(
                wait <= (now / 15.9).max(3600.1) && health.closed_until(true) <= at(now + 3600.0)
            );
            (now, tries) = (now + wait + 2.0, tries + 1);
        }
        assert!(tries < 120, "{tries}");
        assert_eq!(HostHealth::from_words(health.to_words()), health);
        health.succeeded(at(now), 1.0, at(0.0));
        assert!(
            !health.is_troubled()
                && health.last_absence() == Absence { from: at(0.0), until: at(now) }
        );
    }
}
