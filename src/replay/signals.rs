//! The signals that a replayed crawler hears.

use super::{Trace, Window, check_events};
use crate::error::{Result, push};
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

/// Unreliable signals for the sources that are not notified.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signals {
    /// The share of changes that are signalled.
    pub recall: f64,
    /// False signals per source and second.
    pub false_rate: f64,
}

impl Signals {
    /// Every signal's time and source, in time order. Notified sources signal exactly their changes.
    pub(super) fn draw(self, trace: &Trace, window: Window, seed: u64) -> Result<Vec<(f64, u32)>> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(!seed);
        let notified = &trace.sources.notified;
        let mut signals = Vec::new();
        for &change in window.cut(&trace.changes) {
            if notified[change.1 as usize] || random.random::<f64>() < self.recall {
                push(&mut signals, change)?;
            }
        }
        check_events(
            "false signals",
            self.false_rate * (window.end - window.start) * notified.len() as f64,
        )?;
        for source in (0..notified.len() as u32).filter(|&source| !notified[source as usize]) {
            poisson_times(self.false_rate, window, &mut random, |time| {
                push(&mut signals, (time, source))
            })?;
        }
        sort(&mut signals);
        Ok(signals)
    }
}

pub(super) fn sort(events: &mut [(f64, u32)]) {
    events.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
}

/// Calls `each` at the times of a Poisson process with `rate` events a second.
pub(super) fn poisson_times(
    rate: f64,
    window: Window,
    random: &mut Xoshiro256PlusPlus,
    mut each: impl FnMut(f64) -> Result<()>,
) -> Result<()> {
    let mut elapsed = 0.0;
    loop {
        elapsed += random.sample::<f64, _>(Exp1) / rate;
        if window.start + elapsed < window.end {
            each(window.start + elapsed)?
        } else {
            return Ok(());
        }
    }
}
