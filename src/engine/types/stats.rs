//! The figures that a caller can watch.

use std::fmt::Write;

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
    /// The share of the budget that was lost between the last two refreshes because the burst is
    /// too small for how seldom the caller asks.
    pub lost_to_burst: f64,
    /// Sources that were waiting after failures of their own, at the last refresh.
    pub sources_backing_off: u64,
    /// Hosts that were backing off after errors, at the last refresh.
    pub hosts_backing_off: u64,
    /// Whether nearly every host has failed at once, so that only probes go out.
    pub network_down: bool,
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
            (
                "budget_lost_to_burst_ratio",
                "Share of it lost because the burst is too small.",
                self.lost_to_burst,
            ),
            (
                "sources_backing_off",
                "Sources waiting after their own failures.",
                self.sources_backing_off as f64,
            ),
            ("hosts_backing_off", "Hosts backing off after errors.", self.hosts_backing_off as f64),
            (
                "network_down",
                "1 if nearly every host is failing.",
                u8::from(self.network_down).into(),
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
