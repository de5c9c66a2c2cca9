//! A crawler in virtual time, whose fetches take a while and may never be reported.

use crate::helpers::every;
use recrawl::{Engine, Lease, Outcome, Settings, Source, SourceId};

/// When each crawl began, and its key.
pub type Log = Vec<(f64, u64)>;

pub struct Crawler {
    pub engine: Engine,
    pub now: f64,
    pub fetch_time: f64,
    flying: Vec<(f64, Lease, Outcome)>,
}

/// A working page, which changes every one to 64 hours by its key.
pub fn healthy(key: u64, now: f64) -> Option<Outcome> {
    Some(every(3600.0 * (1 << (key % 7)) as f64, now + key as f64 * 977.0))
}

pub fn count(log: &[(f64, u64)], wanted: impl Fn(u64) -> bool) -> f64 {
    log.iter().filter(|crawl| wanted(crawl.1)).count() as f64
}

impl Crawler {
    /// One with `pages` that have never been fetched, each on the host that `host` gives.
    pub fn new(settings: Settings, pages: u64, host: impl Fn(u64) -> u64) -> Self {
        let engine = Engine::new(settings, 0.0).unwrap();
        let crawler = Self { engine, now: 0.0, fetch_time: 0.2, flying: Vec::new() };
        crawler.add(0..pages, host);
        crawler
    }

    pub fn add(&self, keys: std::ops::Range<u64>, host: impl Fn(u64) -> u64) {
        keys.for_each(|key| {
            _ = self.engine.add(Source::new(key).host(host(key)), self.now).unwrap()
        });
    }

    pub fn id(&self, key: u64) -> SourceId {
        self.engine.find(key).unwrap()
    }

    /// Crawls for `seconds`. The `server` answers `None` for a fetch that is never reported.
    pub fn run(
        &mut self,
        seconds: f64,
        mut server: impl FnMut(u64, f64) -> Option<Outcome>,
    ) -> Log {
        let (end, mut log, mut leases) = (self.now + seconds, Log::new(), [Lease::default(); 64]);
        while self.now < end {
            let (engine, now) = (&self.engine, self.now);
            for (_, lease, outcome) in self.flying.extract_if(.., |fetch| fetch.0 <= now) {
                engine.report(lease, outcome, now).unwrap();
            }
            if engine.next_refresh() <= now {
                engine.refresh(now).unwrap();
            }
            let batch = engine.next(now, &mut leases).unwrap();
            for &lease in &leases[..batch.count] {
                log.push((now, lease.key()));
                self.flying.extend(
                    server(lease.key(), now).map(|said| (now + self.fetch_time, lease, said)),
                );
            }
            let wake = batch.next_at.min(engine.next_refresh()).min(end);
            self.now = self.flying.iter().fold(wake, |wake, fetch| wake.min(fetch.0)).max(now);
        }
        log
    }
}
