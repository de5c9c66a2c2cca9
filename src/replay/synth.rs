//! Synthetic corpora shaped like the paper's.

use super::signals::{poisson_times, sort};
use super::{Trace, Window, check_events};
use crate::error::{Result, push};
use crate::files::{DAY, FileError, SourceList};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

/// What a synthetic corpus looks like. Importance and rates are log-normal and independent.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The number of sources.
    pub sources: usize,
    /// The share that is notified.
    pub notified: f64,
    /// Scales the spread of importance and rates; at 0 all sources are alike.
    pub spread: f64,
}

impl Shape {
    /// The paper's budget: this share of the sources a day.
    pub const BUDGET_SHARE: f64 = 0.2;

    /// 13% notified, a median importance of 200, and a median of one change in four days.
    pub fn paper(sources: usize) -> Self {
        Self { sources, notified: 0.13, spread: 1.0 }
    }

    /// Draws the sources. Hosts hold 50 of them on average.
    pub fn draw(&self, seed: u64) -> Result<SourceList, FileError> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut sources = SourceList::default();
        for index in 0..self.sources {
            let mut log_normal = |median: f64, sigma: f64| {
                median * (sigma * self.spread * random.sample::<f64, _>(StandardNormal)).exp()
            };
            let (importance, change_rate) = (log_normal(200.0, 1.2), log_normal(0.25, 1.2));
            let host = format!("h{}", random.random_range(0..self.sources.div_ceil(50)));
            sources.push(
                &format!("s{index}"),
                importance,
                change_rate,
                random.random::<f64>() < self.notified,
                &host,
            )?;
        }
        Ok(sources)
    }
}

/// Poisson changes at the sources' rates.
pub fn poisson_changes(sources: &SourceList, window: Window, seed: u64) -> Result<Vec<(f64, u32)>> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    random.jump();
    check_events(
        "changes",
        sources.change_rate.iter().sum::<f64>() * (window.end - window.start) / DAY,
    )?;
    let mut changes = Vec::new();
    for (source, rate) in (0..).zip(&sources.change_rate) {
        poisson_times(rate / DAY, window, &mut random, |time| push(&mut changes, (time, source)))?;
    }
    sort(&mut changes);
    Ok(changes)
}

/// A synthetic trace over `window`.
pub fn synth(shape: &Shape, window: Window, seed: u64) -> Result<Trace, FileError> {
    let sources = shape.draw(seed)?;
    Ok(Trace { changes: poisson_changes(&sources, window, seed)?, sources })
}
