//! `recrawl estimate`.

use crate::io::{Failure, Result, check_one_output, is_dash, note, open, read_logs, report};
use crate::options::{Reading, positive_duration};
use crate::text::{Exact, fields, number};
use recrawl::files::{
    Columns, Crawl, CrawlLog, DAY, Needs, Output, SourceList, read_sources, text_cell,
};
use recrawl::model::Mle;
use recrawl::{Visits, estimate_rates};
use std::io::Write;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// Crawl logs with a source, a time, and a digest or whether it changed: CSV, JSON, CDX, CDXJ or
    /// Heritrix's, plain or gzipped
    #[arg(required = true)]
    crawl_log: Vec<PathBuf>,
    /// Write the sources file here, and not to standard output
    #[arg(long, value_name = "SOURCES")]
    out: Option<PathBuf>,
    /// Take importance, host and notified from this sources file, URL list or sitemap, and keep its
    /// sources that the log lacks
    #[arg(long, value_name = "SOURCES")]
    sources: Option<PathBuf>,
    /// Use only the last part of the log
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    window: Option<f64>,
    /// The estimator: pooled across the log, or the paper's, on each source alone
    #[arg(long, default_value = "pooled", value_parser = ["pooled", "mle"])]
    model: String,
    /// Print one JSON object with the totals
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    columns: Columns,
}

/// What one source's crawls say.
#[derive(Clone, Copy)]
pub struct Estimate {
    /// Per day.
    pub change_rate: f64,
    crawls: usize,
    changes: usize,
    is_lower_bound: bool,
}

/// Estimates from crawls in time order, none of whose gaps ends before `from`.
pub fn estimate(
    crawls: &[Crawl],
    sources: usize,
    from: f64,
    pooled: bool,
) -> Result<Vec<Estimate>> {
    let (mut visits, mut counts) = (vec![Visits::default(); sources], vec![(0, f64::NAN); sources]);
    for crawl in crawls {
        let (count, last) = &mut counts[crawl.source as usize];
        if *count > 0 && crawl.time >= from {
            visits[crawl.source as usize].push(crawl.time - *last, crawl.changed)?;
        }
        (*count, *last) = (*count + 1, crawl.time);
    }
    let shared = if pooled { estimate_rates(&visits)? } else { None };
    if pooled && shared.is_none() && sources > 0 {
        note(
            "no source was visited twice, so the log says nothing of rates; those given are only the paper's first guess",
        );
    }
    let estimate = |(source, own): (usize, &Visits)| {
        let rate = match &shared {
            // The last digits depend on the order of the rows.
            Some(rates) => format!("{:.7e}", rates[source] * DAY)
                .parse()
                .map_err(|_| Failure::Input("a rate is not a number".into()))?,
            None => Mle::polled_rate(own.changed(), own.unchanged())? * DAY,
        };
        let (crawls, changes) = (counts[source].0, own.changed().len());
        Ok(Estimate { change_rate: rate, crawls, changes, is_lower_bound: own.always_changed() })
    };
    visits.iter().enumerate().map(estimate).collect()
}

pub fn run(arguments: &Arguments) -> Result {
    check_one_output(arguments.json, arguments.out.as_deref())?;
    let style = arguments.reading.style();
    let mut log =
        read_logs(arguments.crawl_log.iter().map(|path| open(path, style)), &arguments.columns)?;
    let given = match &arguments.sources {
        Some(path) => read_sources(open(path, style)?, Needs { change_rate: false, hosts: true })?,
        None => SourceList::default(),
    };
    (0..given.len()).try_for_each(|index| log.ids.intern(given.ids.get(index)).map(drop))?;
    let from = log
        .crawls
        .last()
        .zip(arguments.window)
        .map_or(f64::MIN, |(last, window)| last.time - window);
    let estimates = estimate(&log.crawls, log.ids.len(), from, arguments.model == "pooled")?;
    let bounded = estimates.iter().filter(|estimate| estimate.is_lower_bound).count();
    if bounded > 0 {
        note(&format!(
            "{bounded} sources had changed at every visit, so their rates are only a lower bound"
        ));
    }

    let path = arguments.out.as_deref().or((!arguments.json).then_some(Path::new("-")));
    if let Some(path) = path {
        let knows_more = log.importance.iter().any(Option::is_some)
            || log.hosts.iter().any(|host| !host.is_empty());
        write_sources(
            path,
            &log,
            &estimates,
            (arguments.sources.is_some() || knows_more).then_some(&given),
        )?;
    }
    if path.is_some_and(is_dash) {
        return Ok(());
    }
    let total = estimates.iter().fold(0.0, |total, estimate| total + estimate.change_rate);
    let blind = estimates.iter().filter(|estimate| estimate.crawls < 2).count();
    let text = fields(&[
        ("sources", estimates.len().to_string()),
        ("crawls", log.crawls.len().to_string()),
        ("changes a day", number(total)),
        ("without evidence", format!("{blind} sources, crawled less than twice")),
        ("lower bounds", format!("{bounded} sources, which had changed at every visit")),
    ]);
    let object = serde_json::json!({
        "sources": estimates.len(), "crawls": log.crawls.len(), "changes_per_day": total, "without_evidence": blind,
        "changes": estimates.iter().map(|estimate| estimate.changes).sum::<usize>(), "lower_bounds": bounded,
    });
    report(arguments.json, &object, &text)
}

/// With `given` sources, even none, it also writes what they or the log say of each.
fn write_sources(
    path: &Path,
    log: &CrawlLog,
    estimates: &[Estimate],
    given: Option<&SourceList>,
) -> Result {
    let mut out = Output::create(path)?;
    let more = if given.is_some() { ",importance,host,notified" } else { "" };
    writeln!(out, "id,change_rate,crawls,changes{more},lower_bound")?;
    for (index, &Estimate { change_rate, crawls, changes, is_lower_bound }) in
        estimates.iter().enumerate()
    {
        let id = log.ids.get(index);
        write!(out, "{},{},{crawls},{changes}", text_cell(id), Exact(change_rate))?;
        if let Some(given) = given {
            let (importance, host) =
                (log.importance.get(index).copied().flatten(), log.hosts.get(index));
            let (importance, host, notified) = match given.ids.find(id).map(|place| place as usize)
            {
                Some(place) => {
                    (given.importance[place], given.host_name(place), given.notified[place])
                }
                None => (importance.unwrap_or(1.0), host.map_or("", String::as_str), false),
            };
            write!(out, ",{},{},{}", Exact(importance), text_cell(host), u8::from(notified))?;
        }
        writeln!(out, ",{}", u8::from(is_lower_bound))?;
    }
    Ok(out.finish()?)
}
