//! Other crawlers' rules, for comparison.

use super::score::{Score, World};
use super::{OnCrawl, Trace, Window, check_events};
use crate::error::{Result, positive, with_room};
use crate::files::DAY;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A scheduler that is not ours. None of them knows of importance, signals or hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rival {
    /// Every source in turn, at the budget.
    RoundRobin,
    /// Apache Nutch's adaptive schedule with its stock settings. It has no budget.
    Nutch,
    /// StormCrawler's adaptive scheduler with its stock settings. It has no budget.
    StormCrawler,
}

/// One source's state under an adaptive rule.
#[derive(Clone, Copy)]
struct Adaptive {
    interval: f64,
    last_change: f64,
    /// Nutch has cut the interval back, and forgets the last change at the next crawl.
    forced: bool,
}

impl Adaptive {
    /// The time to the next crawl.
    fn storm_crawler(&mut self, changed: bool) -> f64 {
        self.interval = if changed {
            (self.interval + 3600.0) / 2.0
        } else {
            (self.interval * 1.5).min(14.0 * DAY)
        };
        self.interval
    }

    fn nutch(&mut self, changed: bool, now: f64) -> f64 {
        let forced = std::mem::take(&mut self.forced);
        if changed || forced {
            self.last_change = now;
        }
        if !forced {
            self.interval *= if changed { 0.8 } else { 1.4 };
        }
        let calm = now - self.last_change;
        self.interval = self.interval.max(calm).clamp(60.0, 365.0 * DAY);
        let wait = self.interval - 0.3 * calm;
        if self.interval > 90.0 * DAY {
            (self.interval, self.forced) = (81.0 * DAY, true);
        }
        wait.max(60.0)
    }
}

impl Rival {
    /// The rival called `round-robin`, `nutch` or `stormcrawler`.
    pub fn named(name: &str) -> Option<Self> {
        [
            ("round-robin", Self::RoundRobin),
            ("nutch", Self::Nutch),
            ("stormcrawler", Self::StormCrawler),
        ]
        .into_iter()
        .find(|rival| rival.0 == name)
        .map(|rival| rival.1)
    }

    /// Replays a trace. Only round robin uses `budget`, in crawls per second.
    pub fn replay(
        self,
        trace: &Trace,
        window: Window,
        budget: f64,
        seed: u64,
        on_crawl: OnCrawl<'_>,
    ) -> Result<Score> {
        let mut world = World::new(trace, window, on_crawl)?;
        let (count, length) = (trace.sources.len(), window.end - window.start);
        let interval = match self {
            Self::Nutch => 30.0 * DAY,
            Self::StormCrawler => DAY,
            Self::RoundRobin => {
                positive("budget", budget)?;
                check_events("crawls", budget * length)?;
                for (turn, source) in (1u64..)
                    .zip((0..count as u32).cycle())
                    .take_while(|&(turn, _)| (turn as f64) < budget * length)
                {
                    world.crawl(source, window.start + turn as f64 / budget)?;
                }
                return Ok(world.finish());
            }
        };
        check_events("crawls", count as f64 * length / (14.0 * DAY))?;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut states =
            crate::error::filled(Adaptive { interval, last_change: 0.0, forced: false }, count)?;
        // Times from the start are not negative, so their bits sort as they do.
        let mut due = BinaryHeap::from(with_room(count)?);
        due.extend(
            (0..count as u32)
                .map(|source| Reverse(((random.random::<f64>() * interval).to_bits(), source))),
        );
        while let Some(Reverse((bits, source))) =
            due.pop().filter(|next| f64::from_bits(next.0.0) < length)
        {
            let (now, state) = (f64::from_bits(bits), &mut states[source as usize]);
            let changed = world.crawl(source, window.start + now)?.0;
            let wait = if self == Self::Nutch {
                state.nutch(changed, now)
            } else {
                state.storm_crawler(changed)
            };
            due.push(Reverse(((now + wait).to_bits(), source)));
        }
        Ok(world.finish())
    }
}
