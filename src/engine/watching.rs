//! The calls that look inside an engine.

use super::Engine;
use super::limits::hosts::Host;
use super::types::explanation::Explanation;
use super::types::source::SourceId;
use super::types::stats::Stats;
use crate::error::{Result, contain};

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
        ] = self.dispatcher.counters().totals();
        let (plan, found) = (self.dispatcher.plans().current(), self.replanner.last_report());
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
            last_refresh: (found.refreshes > 0)
                .then(|| self.dispatcher.clock().latest().for_caller(found.time)),
            refresh_error: found.error,
            lost_to_burst: found.lost_to_burst,
            sources_backing_off: found.sources_backing_off,
            hosts_backing_off: found.hosts_backing_off,
            network_down: self.dispatcher.network().is_down(),
        }
    }

    /// Says what is known about a source, and why it waits. It can wait for a snapshot.
    pub fn explain(&self, source: SourceId, now: f64) -> Result<Explanation> {
        let editor = self.editor();
        let (decision, reading) =
            (self.dispatcher.decide_by_this_plan(source, now)?, self.dispatcher.clock().read(now)?);
        let (plan, copy) =
            (self.dispatcher.plans().current(), self.dispatcher.row(source.slot()).copy());
        let host = editor.dispatcher().hosts().key(copy.host);
        let limits = self.dispatcher.hosts().get(copy.host);
        let closed_until =
            limits.map(|host| host.closed_until(false)).filter(|&time| time > reading.time);
        contain(|| {
            let pricing = self.dispatcher.pricing(&plan);
            let forecast = pricing.forecast(&copy, reading.time);
            let without = |kind: usize| {
                let mut copy = copy;
                copy.groups[kind] = 0;
                pricing.forecast(&copy, reading.time).expected_changes()
            };
            let factor = |kind: usize| {
                Some(forecast.expected_changes() / without(kind))
                    .filter(|factor| factor.is_finite())
            };
            Ok(Explanation {
                group_factors: std::array::from_fn(|kind| factor(kind).unwrap_or(1.0)),
                key: copy.key,
                importance: copy.importance,
                host: (copy.host != 0).then_some(host),
                change_rate: forecast.source.belief.mean(),
                interval: forecast.interval(),
                last_crawl: (!copy.last.is_none()).then(|| reading.for_caller(copy.last)),
                signals: copy.status.signals().into(),
                failures: copy.status.failures().into(),
                decision,
                retry_at: forecast.retry_at().map(|time| reading.for_caller(time)),
                host_failures: limits.map_or(0, |host| host.health().failures()),
                host_closed_until: closed_until.map(|time| reading.for_caller(time)),
                host_gap: limits.map_or(0.0, Host::gap),
                lost_to_burst: self.replanner.last_report().lost_to_burst,
            })
        })
    }
}
