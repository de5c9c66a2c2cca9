//! Broken pages, random failures and outages, laid over any trace.

use super::Window;
use crate::Outcome;
use crate::math::{mix, unit};

/// The Retry-After of a page that always refuses, in seconds.
const RETRY_AFTER: f64 = 60.0;

/// How rough the web of a replay is. Each field is a share, from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Faults {
    /// Pages that never work. Of 36, 20 answer 404, 10 answer 403, 3 answer 429 and 3 are never reported.
    pub broken_pages: f64,
    /// Fetches that fail at random.
    pub failures: f64,
    /// The part of the window for which each host is down, once.
    pub outage: f64,
}

/// How a fetch goes wrong.
pub(super) enum Fault {
    Reported(Outcome),
    NeverReported,
}

/// Faults drawn for one replay. Each is a hash of the seed, so the order of crawls changes none.
#[derive(Clone, Copy)]
pub(super) struct Weather {
    pub faults: Faults,
    pub window: Window,
    pub seed: u64,
}

impl Weather {
    fn draw(&self, purpose: u64, subject: u64) -> f64 {
        unit(mix(mix(mix(self.seed) ^ purpose).wrapping_add(subject)) as u32)
    }

    /// What a page does at every fetch, if it is broken.
    pub fn breakage(&self, source: u32) -> Option<Fault> {
        match 36.0 * self.draw(1, source.into()) / self.faults.broken_pages {
            ..20.0 => Some(Fault::Reported(Outcome::Gone)),
            20.0..30.0 => Some(Fault::Reported(Outcome::Failed)),
            30.0..33.0 => Some(Fault::Reported(Outcome::RateLimited(RETRY_AFTER))),
            33.0..36.0 => Some(Fault::NeverReported),
            _ => None,
        }
    }

    /// What goes wrong with one fetch, if anything. Host 0 stands for none, and is never down.
    pub fn fault(&self, source: u32, host: u32, time: f64) -> Option<Fault> {
        let elapsed = (time - self.window.start) / (self.window.end - self.window.start);
        let down_for = elapsed - self.draw(2, host.into()) * (1.0 - self.faults.outage);
        let down = host != 0 && (0.0..self.faults.outage).contains(&down_for);
        if down || self.draw(3, mix(time.to_bits()) ^ u64::from(source)) < self.faults.failures {
            return Some(Fault::Reported(Outcome::Failed));
        }
        self.breakage(source)
    }
}
