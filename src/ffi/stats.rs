//! Seeing inside.

use super::boundary::{call, fitted, need, recrawl_result};
use super::engine::{inner, recrawl_engine};
use super::growable::{Growable, Out};
use super::lease::{recrawl_decision, recrawl_source_id};
use super::pointers::copy_out;
use crate::{Explanation, SourceId, Stats};
use std::ffi::c_char;
use std::mem::offset_of;

/// An engine's figures. Counts run from its first start, across snapshots.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_stats {
    /// sizeof this struct.
    pub size: usize,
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
    /// Panics of Rust plugins on the hot path.
    pub plugin_panics: u64,
    /// Refreshes that succeeded.
    pub refreshes: u64,
    /// Sources that were due, or awaiting a first fetch, at the last refresh.
    pub backlog: u64,
    /// 1 if maximum intervals and the floor ask for more than the budget, which then wins.
    pub overcommitted: u64,
    /// The budget, in crawls per second.
    pub budget: f64,
    /// The share of it that was spent between the last two refreshes.
    pub budget_used: f64,
    /// The long-run price of a crawl, in importance * penalty * seconds; 0 before the first refresh.
    pub price: f64,
    /// The mean of importance * penalty that the plan expects, if each rate is as estimated.
    pub expected_staleness: f64,
    /// When the last successful refresh was; NAN if there was none.
    pub last_refresh: f64,
    /// Why the last refresh failed; empty if it did not.
    pub refresh_error: [c_char; 256],
    /// The share of the budget lost between the last two refreshes because the burst is too small for how seldom you ask.
    pub lost_to_burst: f64,
    /// Sources that were waiting after failures of their own, at the last refresh.
    pub sources_backing_off: u64,
    /// Hosts that were backing off after errors, at the last refresh.
    pub hosts_backing_off: u64,
    /// 1 if nearly every host has failed at once, so that only probes go out.
    pub network_down: u64,
}

/// What an engine knows about one source.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_explanation {
    /// sizeof this struct.
    pub size: usize,
    /// Its key.
    pub key: u64,
    /// Its host's key, if has_host is not 0.
    pub host: u64,
    /// Whether it has a host.
    pub has_host: u64,
    /// Its importance, to six digits.
    pub importance: f64,
    /// Its estimated changes per second.
    pub change_rate: f64,
    /// The seconds between crawls that the plan has in mind.
    pub interval: f64,
    /// When it was last crawled with success; NAN if never.
    pub last_crawl: f64,
    /// Signals since then.
    pub signals: u32,
    /// Crawls in a row that have failed.
    pub failures: u32,
    /// Whether it is to be crawled now, or why it waits, and until when if the plan stays as it is.
    pub decision: recrawl_decision,
    /// When its own wait after failures ends; NAN if it has none, or they were not its fault.
    pub retry_at: f64,
    /// The failures that count against its host since that last answered.
    pub host_failures: u64,
    /// Until when its host is blocked or backing off; NAN if it is not.
    pub host_closed_until: f64,
    /// The seconds between crawls of its host: more than its limits say if refusals have slowed it.
    pub host_gap: f64,
    /// As in recrawl_stats: above 0, crawls wait because the burst is too small.
    pub lost_to_burst: f64,
    /// By kind, how many times likelier a change since its last crawl is for what its group has shown.
    /// Well above 1, that group has made it urgent.
    pub group_factors: [f64; 4],
}

// SAFETY: repr(C), the size first, and numbers only.
unsafe impl Growable for recrawl_stats {
    const FIRST_SIZE: usize = offset_of!(Self, lost_to_burst);
}
// SAFETY: repr(C), the size first, and numbers only.
unsafe impl Growable for recrawl_explanation {
    const FIRST_SIZE: usize = offset_of!(Self, retry_at);
}

/// The engine's figures. Set stats->size first. It never waits for a refresh or a snapshot.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_get_stats(
    engine: Option<&recrawl_engine>,
    stats: *mut recrawl_stats,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (out, stats) = (unsafe { Out::new(stats, "stats") }?, inner(engine)?.stats());
        out.write(stats.into());
        Ok(())
    })
}

/// The same figures in the Prometheus text format, followed by a NUL, into a buffer. 4096 bytes are enough today.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_prometheus(
    engine: Option<&recrawl_engine>,
    buffer: *mut c_char,
    capacity: usize,
    length: Option<&mut usize>,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        copy_out(
            (inner(engine)?.stats().prometheus() + "\0").as_bytes(),
            buffer.cast(),
            capacity,
            need(length, "length")?,
        )
    })
}

/// Says what is known about a source, and why it waits. Set explanation->size first. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_explain(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    now: f64,
    explanation: *mut recrawl_explanation,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (out, known) = (
            unsafe { Out::new(explanation, "explanation") }?,
            inner(engine)?.explain(SourceId::from_bits(source), now)?,
        );
        out.write(recrawl_explanation::new(&known, now));
        Ok(())
    })
}

impl From<Stats> for recrawl_stats {
    fn from(stats: Stats) -> Self {
        Self {
            size: 0,
            sources: stats.sources,
            crawls: stats.crawls,
            changed: stats.changed,
            unchanged: stats.unchanged,
            first_fetches: stats.first_fetches,
            failed: stats.failed,
            rate_limited: stats.rate_limited,
            gone: stats.gone,
            unused: stats.unused,
            expired: stats.expired,
            signals: stats.signals,
            plugin_panics: stats.plugin_panics,
            refreshes: stats.refreshes,
            backlog: stats.backlog,
            overcommitted: stats.overcommitted.into(),
            budget: stats.budget,
            budget_used: stats.budget_used,
            price: stats.price,
            expected_staleness: stats.expected_staleness,
            last_refresh: stats.last_refresh.unwrap_or(f64::NAN),
            lost_to_burst: stats.lost_to_burst,
            sources_backing_off: stats.sources_backing_off,
            hosts_backing_off: stats.hosts_backing_off,
            network_down: stats.network_down.into(),
            refresh_error: fitted(format_args!("{}", stats.refresh_error.unwrap_or_default()))
                .map(|byte| byte as c_char),
        }
    }
}

impl recrawl_explanation {
    pub(super) fn new(known: &Explanation, now: f64) -> Self {
        Self {
            size: 0,
            key: known.key,
            host: known.host.unwrap_or(0),
            has_host: known.host.is_some().into(),
            importance: known.importance,
            change_rate: known.change_rate,
            interval: known.interval,
            last_crawl: known.last_crawl.unwrap_or(f64::NAN),
            signals: known.signals,
            failures: known.failures,
            decision: recrawl_decision::new(&known.decision, now),
            retry_at: known.retry_at.unwrap_or(f64::NAN),
            host_failures: known.host_failures.into(),
            host_closed_until: known.host_closed_until.unwrap_or(f64::NAN),
            host_gap: known.host_gap,
            group_factors: known.group_factors,
            lost_to_burst: known.lost_to_burst,
        }
    }
}
