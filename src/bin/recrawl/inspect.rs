//! `recrawl inspect`.

use crate::io::{Failure, Result, is_dash, print, report};
use crate::text::{duration, fields, number, table, time};
use recrawl::files::{DAY, parse_time};
use recrawl::{Decision, Engine, Explanation, Plugins, Reason};
use serde_json::{Value, json};
use std::path::PathBuf;

/// The sources that are shown when none is named.
const SHOWN: usize = 10;

#[derive(clap::Args)]
pub struct Arguments {
    /// A saved engine
    snapshot: PathBuf,
    /// Explain the source with this key; may be repeated [default: the first ten]
    #[arg(long, alias = "source", value_name = "KEY")]
    key: Vec<u64>,
    /// Explain as of this time [default: when it was saved]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    now: Option<f64>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Print the figures in the Prometheus text format
    #[arg(long, conflicts_with = "json")]
    prometheus: bool,
}

/// When a source is next crawled, and a name for why not now.
fn next_crawl(source: &Explanation, now: f64) -> (f64, &'static str) {
    let Decision::Wait(wait) = source.decision else { return (now, "due") };
    let reason = match wait.reason {
        Reason::NotDue => "not_due",
        Reason::Retry => "retry",
        Reason::Leased => "leased",
        Reason::Paused => "paused",
        Reason::HostGap => "host_gap",
        Reason::HostBusy => "host_busy",
        Reason::HostBlocked => "host_blocked",
        Reason::Budget => "budget",
        Reason::NetworkDown => "network_down",
        _ => "other",
    };
    (wait.until, reason)
}

pub fn run(arguments: &Arguments) -> Result {
    let path = &arguments.snapshot;
    let engine = if is_dash(path) {
        Engine::restore_from(&mut std::io::stdin().lock(), Plugins::new())
    } else {
        Engine::restore(path, Plugins::new())
    };
    let engine = engine
        .map_err(|error| Failure::Input(format!("cannot read {}: {error}", path.display())))?;
    let (stats, now) = (engine.stats(), arguments.now.unwrap_or_else(|| engine.time()));
    if arguments.prometheus {
        return print(&stats.prometheus());
    }
    let named = arguments.key.iter().map(|&key| {
        engine.find(key).ok_or_else(|| Failure::Input(format!("no source has the key {key}")))
    });
    let handles = if arguments.key.is_empty() {
        engine.sources().take(SHOWN).collect()
    } else {
        named.collect::<Result<Vec<_>>>()?
    };
    let sources = handles
        .into_iter()
        .map(|source| engine.explain(source, now))
        .collect::<recrawl::Result<Vec<Explanation>>>()?;
    let [objective, model, policy] = engine.plugin_names();

    let mut text = fields(&[
        ("saved at", time(engine.time())),
        ("scheduler", format!("{policy} policy, {model} model, {objective} objective")),
        ("sources", stats.sources.to_string()),
        (
            "budget",
            format!(
                "{} crawls a day, {:.0}% of it used lately",
                number(stats.budget * DAY),
                100.0 * stats.budget_used
            ),
        ),
        (
            "crawls",
            format!(
                "{}, of which {:.1}% found a change",
                stats.crawls,
                100.0 * stats.changed_share()
            ),
        ),
        (
            "failures",
            format!(
                "{} failed, {} rate-limited, {} gone, {} expired",
                stats.failed, stats.rate_limited, stats.gone, stats.expired
            ),
        ),
        (
            "backlog",
            format!(
                "{}{}",
                stats.backlog,
                if stats.overcommitted {
                    "; the maximum intervals do not fit the budget"
                } else {
                    ""
                }
            ),
        ),
        (
            "backing off",
            format!(
                "{} sources, {} hosts{}",
                stats.sources_backing_off,
                stats.hosts_backing_off,
                if stats.network_down { "; the network seems to be down" } else { "" }
            ),
        ),
        ("lost to the burst", format!("{:.0}% of the budget", 100.0 * stats.lost_to_burst)),
        ("price", format!("{} importance-days a crawl", number(stats.price / DAY))),
        ("expected staleness", number(stats.expected_staleness)),
        ("last refresh", stats.last_refresh.map_or("none".into(), time)),
    ]);
    let row = |source: &Explanation| {
        let ((next, reason), last) =
            (next_crawl(source, now), source.last_crawl.map_or("never".into(), time));
        vec![
            source.key.to_string(),
            number(source.importance),
            number(source.change_rate * DAY),
            duration(source.interval),
            last,
            time(next),
            reason.replace('_', " "),
        ]
    };
    if !sources.is_empty() {
        let header =
            ["key", "importance", "changes/day", "interval", "last crawl", "next crawl", "state"];
        text += &format!("\n{}", table(&header, &sources.iter().map(row).collect::<Vec<_>>()));
    }
    // Keys are strings, since many JSON readers round numbers above 2^53.
    let explained = |source: &Explanation| {
        let (next, reason) = next_crawl(source, now);
        json!({
            "key": source.key.to_string(), "host": source.host.map(|host| host.to_string()), "importance": source.importance,
            "change_rate": source.change_rate * DAY, "last_crawl": source.last_crawl, "next_crawl": next, "state": reason,
            "signals": source.signals, "failures": source.failures, "retry_at": source.retry_at,
            "host_failures": source.host_failures, "host_closed_until": source.host_closed_until, "host_gap": source.host_gap,
        })
    };
    let object = json!({
        "time": engine.time(), "objective": objective, "model": model, "policy": policy, "sources": stats.sources,
        "budget_per_day": stats.budget * DAY, "budget_used": stats.budget_used, "crawls": stats.crawls, "changed_share": stats.changed_share(),
        "failed": stats.failed, "rate_limited": stats.rate_limited, "gone": stats.gone, "expired": stats.expired, "backlog": stats.backlog,
        "overcommitted": stats.overcommitted, "price": stats.price / DAY, "expected_staleness": stats.expected_staleness,
        "sources_backing_off": stats.sources_backing_off, "hosts_backing_off": stats.hosts_backing_off,
        "network_down": stats.network_down, "lost_to_burst": stats.lost_to_burst,
        "last_refresh": stats.last_refresh, "explained": sources.iter().map(explained).collect::<Value>(),
    });
    report(arguments.json, &object, &text)
}
