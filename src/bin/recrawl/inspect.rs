//! `recrawl inspect`.

use crate::io::{Failure, Result, is_dash, print, report};
use crate::store::open_store;
use crate::text::{duration, fields, number, table, time};
use recrawl::files::{DAY, parse_time};
use recrawl::frontier::{Options, PageInfo};
use recrawl::{Decision, Engine, Explanation, Plugins, Stats, UrlKeys};
use serde_json::{Value, json};
use std::path::PathBuf;

/// The sources that are shown when none is named.
const SHOWN: usize = 10;

#[derive(clap::Args)]
pub struct Arguments {
    /// A store's folder, or a saved engine
    #[arg(value_name = "STORE | SNAPSHOT")]
    snapshot: PathBuf,
    /// Explain this URL; may be repeated [default: the first ten]
    #[arg(long, conflicts_with = "key")]
    url: Vec<String>,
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
    (wait.until, wait.reason.name())
}

/// What is shown of an engine or a store.
struct Contents {
    stats: Stats,
    saved_at: f64,
    plugin_names: [String; 3],
    /// With the page, for a store.
    sources: Vec<(Explanation, Option<PageInfo>)>,
}

fn read_store(arguments: &Arguments) -> Result<Contents> {
    if !arguments.key.is_empty() {
        return Err(Failure::Usage("a store's sources go by --url, not --key".into()));
    }
    let mut options = Options::default();
    options.now = arguments.now;
    let frontier = open_store(&arguments.snapshot, options)?;
    let (saved_at, plugin_names) = frontier.about()?;
    frontier.set_time(arguments.now.or(Some(saved_at)))?;
    let urls = if arguments.url.is_empty() { frontier.urls(SHOWN)? } else { arguments.url.clone() };
    let explain = |url: &String| {
        let page = frontier
            .explain(url)?
            .ok_or_else(|| Failure::Input(format!("the store does not hold {url}")))?;
        Ok((page.explanation, Some(page)))
    };
    let sources = urls.iter().map(explain).collect::<Result<_>>()?;
    Ok(Contents { stats: frontier.stats()?, saved_at, plugin_names, sources })
}

fn read_snapshot(arguments: &Arguments) -> Result<Contents> {
    let path = &arguments.snapshot;
    let engine = if is_dash(path) {
        Engine::restore_from(&mut std::io::stdin().lock(), Plugins::new())
    } else {
        Engine::restore(path, Plugins::new())
    };
    let engine = engine
        .map_err(|error| Failure::Input(format!("cannot read {}: {error}", path.display())))?;
    let by_key = |key: u64| {
        engine.find(key).ok_or_else(|| Failure::Input(format!("no source has the key {key}")))
    };
    let by_url = |url: &String| {
        let found = UrlKeys::of(url).and_then(|keys| engine.find(keys.key));
        found.ok_or_else(|| Failure::Input(format!("no source has the key of {url}")))
    };
    let mut handles = arguments
        .key
        .iter()
        .copied()
        .map(by_key)
        .chain(arguments.url.iter().map(by_url))
        .collect::<Result<Vec<_>>>()?;
    if handles.is_empty() {
        handles.extend(engine.sources().take(SHOWN));
    }
    let explain =
        |source| Ok((engine.explain(source, arguments.now.unwrap_or(engine.time()))?, None));
    let sources = handles.into_iter().map(explain).collect::<Result<_>>()?;
    Ok(Contents {
        stats: engine.stats(),
        saved_at: engine.time(),
        plugin_names: engine.plugin_names(),
        sources,
    })
}

pub fn run(arguments: &Arguments) -> Result {
    let read = if arguments.snapshot.is_dir() { read_store } else { read_snapshot };
    let Contents { stats, saved_at, plugin_names: [objective, model, policy], sources } =
        read(arguments)?;
    let now = arguments.now.unwrap_or(saved_at);
    if arguments.prometheus {
        return print(&stats.prometheus());
    }
    let mut text = fields(&[
        ("saved at", time(saved_at)),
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
    let row = |(source, page): &(Explanation, Option<PageInfo>)| {
        let ((next, reason), last) =
            (next_crawl(source, now), source.last_crawl.map_or("never".into(), time));
        vec![
            page.as_ref().map_or(source.key.to_string(), |page| page.url.clone()),
            number(source.importance),
            number(source.change_rate * DAY),
            duration(source.interval),
            last,
            time(next),
            reason.replace('_', " "),
        ]
    };
    if !sources.is_empty() {
        let header = [
            "source",
            "importance",
            "changes/day",
            "interval",
            "last crawl",
            "next crawl",
            "state",
        ];
        text += &format!("\n{}", table(&header, &sources.iter().map(row).collect::<Vec<_>>()));
    }
    // Keys are strings, since many JSON readers round numbers above 2^53.
    let explained = |(source, page): &(Explanation, Option<PageInfo>)| {
        let (next, reason) = next_crawl(source, now);
        json!({
            "key": source.key.to_string(), "host": source.host.map(|host| host.to_string()), "importance": source.importance,
            "change_rate": source.change_rate * DAY, "last_crawl": source.last_crawl, "next_crawl": next, "state": reason,
            "signals": source.signals, "failures": source.failures, "retry_at": source.retry_at,
            "host_failures": source.host_failures, "host_closed_until": source.host_closed_until, "host_gap": source.host_gap,
            "group_factors": source.group_factors, "url": page.as_ref().map(|page| &page.url),
            "etag": page.as_ref().map(|page| &page.etag), "last_modified": page.as_ref().map(|page| &page.last_modified),
        })
    };
    let object = json!({
        "time": saved_at, "objective": objective, "model": model, "policy": policy, "sources": stats.sources,
        "budget_per_day": stats.budget * DAY, "budget_used": stats.budget_used, "crawls": stats.crawls, "changed_share": stats.changed_share(),
        "changed": stats.changed, "unchanged": stats.unchanged, "first_fetches": stats.first_fetches, "signals": stats.signals,
        "failed": stats.failed, "rate_limited": stats.rate_limited, "gone": stats.gone, "expired": stats.expired, "backlog": stats.backlog,
        "overcommitted": stats.overcommitted, "price": stats.price / DAY, "expected_staleness": stats.expected_staleness,
        "sources_backing_off": stats.sources_backing_off, "hosts_backing_off": stats.hosts_backing_off,
        "network_down": stats.network_down, "lost_to_burst": stats.lost_to_burst,
        "last_refresh": stats.last_refresh, "explained": sources.iter().map(explained).collect::<Value>(),
    });
    report(arguments.json, &object, &text)
}
