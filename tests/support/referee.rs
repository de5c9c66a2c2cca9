//! A plain model of what an engine promises, which checks every crawl that one hands out.

use std::collections::BTreeMap;

#[derive(Clone, Copy, Default)]
pub struct Known {
    pub handle: u64,
    pub host: Option<u64>,
    pub paused: bool,
    pub crawls: u64,
}

pub struct Out {
    pub key: u64,
    pub handle: u64,
    host: Option<u64>,
    started: f64,
    /// Reported, or replaced by a later lease of its source.
    over: bool,
}

#[derive(Default)]
pub struct Referee {
    pub sources: BTreeMap<u64, Known>,
    pub leases: Vec<Out>,
    /// The sum of the clock's steps forward. No engine may think that more time than this has passed.
    elapsed: f64,
    now: f64,
    tokens: f64,
    budget: f64,
    burst: f64,
    /// By host: the last start, and the end of any block.
    hosts: BTreeMap<u64, (f64, f64)>,
}

pub const GAP: f64 = 3.0;
pub const IN_FLIGHT: u16 = 2;
pub const LEASE: f64 = 40.0;
const ROUNDING: f64 = 1e-5;

impl Referee {
    pub fn new(budget: f64, burst: f64, now: f64) -> Self {
        Self { budget, burst, tokens: burst, now, ..Self::default() }
    }

    pub fn now(&self) -> f64 {
        self.now
    }

    pub fn step(&mut self, seconds: f64) {
        self.now += seconds;
        self.elapsed += seconds.max(0.0);
        self.tokens = (self.tokens + self.budget * seconds.max(0.0)).min(self.burst);
    }

    pub fn set_budget(&mut self, budget: f64) {
        self.budget = budget;
    }

    /// Checks a lease, and returns its number.
    pub fn leased(&mut self, key: u64, handle: u64) -> usize {
        self.tokens -= 1.0;
        assert!(self.tokens > -1e-3, "the budget was passed by {}", -self.tokens);
        let source = self.sources.get_mut(&key).expect("a removed source was handed out");
        assert!(
            source.handle == handle && !source.paused,
            "a stale or paused source was handed out"
        );
        source.crawls += 1;
        let elapsed = self.elapsed;
        let running = |lease: &Out| !lease.over && elapsed < lease.started + LEASE - ROUNDING;
        for earlier in self.leases.iter_mut().filter(|lease| lease.handle == handle) {
            assert!(!running(earlier), "a source was leased twice");
            earlier.over = true;
        }
        if let Some(host) = source.host {
            let (last, blocked) = self.hosts.entry(host).or_insert((f64::MIN, 0.0));
            assert!(elapsed >= *last + GAP - ROUNDING, "a host's gap was broken");
            assert!(elapsed >= *blocked - ROUNDING, "a host's block was broken");
            *last = elapsed;
            let in_flight = self
                .leases
                .iter()
                .filter(|lease| lease.host == Some(host) && running(lease))
                .count();
            assert!(in_flight < IN_FLIGHT.into(), "a host has too many crawls in flight");
        }
        self.leases.push(Out { key, handle, host: source.host, started: elapsed, over: false });
        self.leases.len() - 1
    }

    /// Checks whether a report was rightly accepted or refused.
    pub fn reported(&mut self, number: usize, accepted: bool, retry_after: f64) {
        let lease = &mut self.leases[number];
        let present =
            self.sources.get(&lease.key).is_some_and(|source| source.handle == lease.handle);
        let may_have_expired = self.elapsed >= lease.started + LEASE - ROUNDING;
        assert!(
            !accepted || (present && !lease.over),
            "a report was counted twice, or for a removed source"
        );
        assert!(accepted || !present || lease.over || may_have_expired, "a report was lost");
        lease.over = true;
        if let Some((_, blocked)) =
            lease.host.filter(|_| accepted).and_then(|host| self.hosts.get_mut(&host))
        {
            *blocked = blocked.max(self.elapsed + retry_after);
        }
    }
}
