//! An engine at work on a synthetic corpus, and the tools for timing it.

use recrawl::{Engine, Lease, Outcome, Report, Settings, Source, SourceId};
use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

pub const BATCH: usize = 64;
/// The paper's budget, a fifth of the sources a day, makes this the mean gap.
const MEAN_GAP: f64 = 5.0 * 86_400.0;

pub fn hash(seed: u64) -> u64 {
    let seed = (seed ^ (seed >> 31)).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (seed ^ (seed >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

/// An index below `count`, in two multiplications.
pub fn pick(seed: u64, count: usize) -> usize {
    ((u128::from(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15)) * count as u128) >> 64) as usize
}

pub fn uniform(seed: u64) -> f64 {
    ((hash(seed) >> 11) as f64 + 0.5) / (1u64 << 53) as f64
}

pub fn log_normal(seed: u64, median: f64) -> f64 {
    median
        * (1.2
            * (-2.0 * uniform(seed).ln()).sqrt()
            * (std::f64::consts::TAU * uniform(!seed)).cos())
        .exp()
}

pub fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    black_box(work());
    start.elapsed().as_secs_f64()
}

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Reads every number once, with the widest vectors that there are.
#[multiversion::multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn read_all(numbers: &[f64]) -> u64 {
    numbers.iter().fold(0, |all, number| all ^ number.to_bits())
}

/// A figure of this process's memory, such as `VmRSS`; 0 on systems other than Linux.
pub fn resident_bytes(field: &str) -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status
        .lines()
        .find_map(|line| line.strip_prefix(field)?.split_whitespace().nth(1)?.parse().ok())
        .map_or(0, |kilobytes: usize| kilobytes << 10)
}

/// The default policy, model and host limits, with 100 sources a host in no order.
pub struct World {
    pub engine: Engine,
    /// The handle of key 0. Those of the other keys follow it.
    pub first: SourceId,
    pub budget: f64,
    /// Virtual time, in crawls' worth of budget.
    pub ticks: AtomicU64,
    /// The seconds that adding the sources took.
    pub adding: f64,
}

impl World {
    pub fn source(key: u64, sources: usize) -> Source {
        Source::new(key)
            .importance(log_normal(key, 200.0))
            .host(hash(key) % (sources as u64 / 100))
            .last_crawl(-MEAN_GAP * uniform(key + (1 << 40)))
    }

    /// An engine that has been crawling and refreshing for a while.
    pub fn steady(sources: usize) -> Self {
        let mut settings = Settings::new(sources as f64 / MEAN_GAP);
        (settings.burst, settings.threads, settings.lease) =
            (Some(4.0 * BATCH as f64), 2, 600f64.max(4.0 * BATCH as f64 / settings.budget));
        let (engine, mut adding) = (Engine::new(settings, 0.0).unwrap(), 0.0);
        for start in (0..sources as u64).step_by(10_000) {
            let batch: Vec<Source> = (start..(start + 10_000).min(sources as u64))
                .map(|key| Self::source(key, sources))
                .collect();
            adding += seconds(|| engine.add_all(&batch, 0.0).unwrap());
        }
        let first = engine.find(0).unwrap();
        assert_eq!(
            engine.find(sources as u64 - 1).unwrap().to_bits(),
            first.to_bits() + sources as u64 - 1
        );
        let world =
            Self { engine, first, budget: settings.budget, ticks: AtomicU64::new(0), adding };
        for _ in 0..3 {
            world.refresh();
            world.crawl(sources / 16, 2);
        }
        world
    }

    /// Moves time on by this many crawls.
    pub fn advance(&self, crawls: usize) -> f64 {
        (self.ticks.fetch_add(crawls as u64, Relaxed) + crawls as u64) as f64 / self.budget
    }

    pub fn refresh(&self) {
        self.engine.refresh(self.advance(0)).unwrap();
    }

    /// New settings, even equal ones, make a refresh read and time every source.
    pub fn refresh_all(&self) {
        self.engine
            .reconfigure(self.engine.settings(), recrawl::Plugins::new(), self.advance(0))
            .unwrap();
    }

    /// Each source finds changes with a chance of its own.
    pub fn changed(key: u64, now: f64) -> bool {
        hash(key ^ now.to_bits()) < hash(key)
    }

    /// Spends the budget of `crawls` on `threads` threads, and returns the seconds per crawl.
    pub fn crawl(&self, crawls: usize, threads: usize) -> f64 {
        let (before, end) = (self.engine.stats().crawls, self.ticks.load(Relaxed) + crawls as u64);
        let work = || {
            let mut leases = [Lease::default(); BATCH];
            let mut reports = Vec::with_capacity(BATCH);
            while self.ticks.load(Relaxed) < end {
                let now = self.advance(BATCH);
                let count = self.engine.next(now, &mut leases).unwrap().count;
                let outcome = |lease: &Lease| {
                    if Self::changed(lease.key(), now) {
                        Outcome::Changed
                    } else {
                        Outcome::Unchanged
                    }
                };
                reports.clear();
                reports.extend(
                    leases[..count].iter().map(|lease| Report::new(*lease, outcome(lease))),
                );
                self.engine.report_all(&reports, now).unwrap();
            }
        };
        let time = seconds(|| {
            std::thread::scope(|scope| {
                (1..threads).for_each(|_| drop(scope.spawn(work)));
                work();
            });
        });
        time / (self.engine.stats().crawls - before) as f64
    }
}
