//! Counters, and the figures that a caller can watch.

use super::Engine;
use super::answer::Decision;
use super::source::SourceId;
use crate::error::{Error, Result, contain};
use crate::math::mix;
use crossbeam_utils::CachePadded;
use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub(super) enum Count {
    Crawls,
    Changed,
    Unchanged,
    First,
    Failed,
    RateLimited,
    Gone,
    Unused,
    Expired,
    Signals,
    PluginPanics,
}

pub(super) const COUNTS: usize = Count::PluginPanics as usize + 1;
pub(super) type Tally = [u64; COUNTS];

/// Several copies of each count, so that threads seldom write the same cache line.
#[derive(Default)]
pub(super) struct Counters([CachePadded<[AtomicU64; COUNTS]>; 16]);

impl Counters {
    /// Threads are told apart by where their stacks lie: thread-local storage may allocate.
    #[inline]
    fn own(&self) -> &[AtomicU64; COUNTS] {
        let mark = 0u8;
        &self.0[mix((std::ptr::from_ref(&mark).addr() >> 16) as u64) as usize % self.0.len()]
    }

    #[inline]
    pub fn add(&self, count: Count, amount: u64) {
        if amount > 0 {
            self.own()[count as usize].fetch_add(amount, Relaxed);
        }
    }

    pub fn add_all(&self, tally: &Tally) {
        for (counter, &amount) in self.own().iter().zip(tally).filter(|(_, amount)| **amount > 0) {
            counter.fetch_add(amount, Relaxed);
        }
    }

    pub fn totals(&self) -> Tally {
        std::array::from_fn(|count| {
            self.0.iter().fold(0, |total: u64, own| total.wrapping_add(own[count].load(Relaxed)))
        })
    }
}

/// What the last refresh found.
#[derive(Clone, Debug, Default)]
pub(super) struct Findings {
    pub refreshes: u64,
    /// In engine time.
    pub time: f64,
    pub budget_used: f64,
    pub backlog: u64,
    pub expected_staleness: f64,
    pub overcommitted: bool,
    pub error: Option<String>,
}

/// An engine's figures. Counts run from its first start, across snapshots.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Sources held now.
    pub sources: u64,
    /// Leases handed out.
    pub crawls: u64,
    /// Crawls that found a change.
    pub changed: u64,
    /// Crawls that found none.
    pub unchanged: u64,
    /// Crawls with nothing to compare with.
    pub first_fetches: u64,
    /// Crawls that failed.
    pub failed: u64,
    /// Crawls that a host refused.
    pub rate_limited: u64,
    /// Crawls of sources that do not exist.
    pub gone: u64,
    /// Leases given back unused.
    pub unused: u64,
    /// Leases that ran out and were taken back.
    pub expired: u64,
    /// Signals received.
    pub signals: u64,
    /// Panics of plugins on the hot path.
    pub plugin_panics: u64,
    /// Refreshes that succeeded.
    pub refreshes: u64,
    /// The budget, in crawls per second.
    pub budget: f64,
    /// The share of the budget that was spent between the last two refreshes.
    pub budget_used: f64,
    /// Sources that were due, or awaiting a first fetch, at the last refresh.
    pub backlog: u64,
    /// The long-run price of a crawl, in importance × penalty × seconds; 0 before the first refresh.
    pub price: f64,
    /// The mean of importance × penalty that the plan expects, if each rate is as estimated.
    pub expected_staleness: f64,
    /// Whether maximum intervals and the floor ask for more than the budget, which then wins.
    pub overcommitted: bool,
    /// When the last successful refresh was.
    pub last_refresh: Option<f64>,
    /// Why the last refresh failed, if it did.
    pub refresh_error: Option<String>,
}

impl Stats {
    /// The share of comparisons that found a change; 0 before the first.
    pub fn changed_share(&self) -> f64 {
        self.changed as f64 / (self.changed as f64 + self.unchanged as f64).max(1.0)
    }

    /// The figures in the Prometheus text format, version 0.0.4.
    pub fn prometheus(&self) -> String {
        let mut text = String::new();
        let mut family = |name: &str, help: &str, samples: &[(&str, f64)]| {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            let _ = writeln!(text, "# HELP recrawl_{name} {help}\n# TYPE recrawl_{name} {kind}");
            for &(outcome, value) in samples {
                let label = if outcome.is_empty() {
                    String::new()
                } else {
                    format!("{{outcome=\"{outcome}\"}}")
                };
                let value =
                    if value == f64::INFINITY { "+Inf".into() } else { format!("{value:?}") };
                let _ = writeln!(
                    text,
                    "recrawl_{name}{label} {}",
                    value.strip_suffix(".0").unwrap_or(&value)
                );
            }
        };
        let outcomes = [
            ("changed", self.changed),
            ("unchanged", self.unchanged),
            ("first", self.first_fetches),
            ("failed", self.failed),
            ("rate_limited", self.rate_limited),
            ("gone", self.gone),
            ("unused", self.unused),
            ("expired", self.expired),
        ];
        family(
            "outcomes_total",
            "Leases ended, by how.",
            &outcomes.map(|(outcome, count)| (outcome, count as f64)),
        );
        for (name, help, value) in [
            ("crawls_total", "Leases handed out.", self.crawls as f64),
            ("signals_total", "Signals received.", self.signals as f64),
            (
                "plugin_panics_total",
                "Panics of plugins on the hot path.",
                self.plugin_panics as f64,
            ),
            ("refreshes_total", "Refreshes that succeeded.", self.refreshes as f64),
            ("sources", "Sources held.", self.sources as f64),
            ("changed_ratio", "Share of comparisons that found a change.", self.changed_share()),
            ("budget_per_second", "The budget.", self.budget),
            (
                "budget_used_ratio",
                "Share of the budget spent between the last two refreshes.",
                self.budget_used,
            ),
            ("backlog", "Sources due at the last refresh.", self.backlog as f64),
            ("price", "Long-run price of a crawl.", self.price),
            (
                "expected_staleness",
                "Mean of importance times penalty under the plan.",
                self.expected_staleness,
            ),
            (
                "overcommitted",
                "1 if maximum intervals ask for more than the budget.",
                u8::from(self.overcommitted).into(),
            ),
            (
                "last_refresh_timestamp_seconds",
                "Time of the last successful refresh.",
                self.last_refresh.unwrap_or(0.0),
            ),
            (
                "refresh_failing",
                "1 if the last refresh failed.",
                u8::from(self.refresh_error.is_some()).into(),
            ),
        ] {
            family(name, help, &[("", value)]);
        }
        text
    }
}

/// What an engine knows about one source.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// Its key.
    pub key: u64,
    /// Its importance, to six digits.
    pub importance: f64,
    /// Its host's key.
    pub host: Option<u64>,
    /// Its estimated changes per second.
    pub change_rate: f64,
    /// The seconds between crawls that the plan has in mind.
    pub interval: f64,
    /// When it was last crawled with success.
    pub last_crawl: Option<f64>,
    /// Signals since then.
    pub signals: u32,
    /// Crawls in a row that have failed.
    pub failures: u32,
    /// Whether it is to be crawled now, or until when and why it waits.
    pub decision: Decision,
}

impl Engine {
    /// The engine's figures. It never waits for a refresh or a snapshot.
    pub fn stats(&self) -> Stats {
        let [
            crawls,
            changed,
            unchanged,
            first_fetches,
            failed,
            rate_limited,
            gone,
            unused,
            expired,
            signals,
            plugin_panics,
        ] = self.counters.totals();
        let (plan, found) = (self.plan.load(), self.findings.lock().clone());
        Stats {
            sources: self.len() as u64,
            crawls,
            changed,
            unchanged,
            first_fetches,
            failed,
            rate_limited,
            gone,
            unused,
            expired,
            signals,
            plugin_panics,
            refreshes: found.refreshes,
            budget: plan.settings.budget,
            budget_used: found.budget_used,
            backlog: found.backlog,
            price: plan.prices.map_or(0.0, |prices| prices.steady),
            expected_staleness: found.expected_staleness,
            overcommitted: found.overcommitted,
            last_refresh: (found.refreshes > 0).then(|| self.clock.latest().for_caller(found.time)),
            refresh_error: found.error,
        }
    }

    /// Says what is known about a source, and why it waits. It can wait for a snapshot.
    pub fn explain(&self, source: SourceId, now: f64) -> Result<Explanation> {
        let registry = self.registry.lock();
        let (decision, moment) = (self.decide(source, now)?, self.clock.read(now)?);
        let (plan, view) = (self.plan.load(), self.row(source.slot()).view());
        let host = registry.hosts.get(view.host as usize).ok_or(Error::StaleSource)?.key;
        contain(|| {
            let terms = self.terms(&plan);
            let outlook = terms.outlook(&view, moment.time);
            Ok(Explanation {
                key: view.key,
                importance: view.importance,
                host: (view.host != 0).then_some(host),
                change_rate: outlook.source.belief.mean(),
                interval: outlook.interval(),
                last_crawl: (!view.last.is_nan()).then(|| moment.for_caller(view.last)),
                signals: view.status.signals().into(),
                failures: view.status.failures().into(),
                decision,
            })
        })
    }
}
