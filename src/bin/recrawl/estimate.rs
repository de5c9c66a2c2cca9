//! `recrawl estimate`.

use crate::io::{Result, check_one_output, is_dash, open, report};
use crate::options::{Reading, positive_duration};
use crate::text::{Exact, fields, number};
use recrawl::files::{
    Crawl, DAY, Needs, Output, SourceList, read_crawl_log, read_sources, text_cell,
};
use recrawl::model::Mle;
use std::io::Write;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// A file with the columns id, time and changed, or crawl histories as in the paper's data set
    crawl_log: PathBuf,
    /// Write the sources file here, and not to standard output
    #[arg(long, value_name = "SOURCES")]
    out: Option<PathBuf>,
    /// Take importance, host and notified from this sources file, and keep its sources that the log lacks
    #[arg(long, value_name = "SOURCES")]
    sources: Option<PathBuf>,
    /// Use only the last part of the log
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    window: Option<f64>,
    /// The estimator: the paper's, on each source's whole history
    #[arg(long, default_value = "mle", value_parser = ["mle"])]
    model: String,
    /// Print one JSON object with the totals
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
}

/// What one source's crawls say.
#[derive(Clone, Copy)]
pub struct Estimate {
    /// Per day.
    pub change_rate: f64,
    crawls: usize,
    changes: usize,
}

/// Estimates from crawls in time order, none of whose gaps ends before `from`.
pub fn estimate(mut crawls: Vec<Crawl>, sources: usize, from: f64) -> Result<Vec<Estimate>> {
    crawls.sort_by_key(|crawl| crawl.source);
    let mut estimates =
        vec![
            Estimate { change_rate: Mle::polled_rate(&[], 0.0)? * DAY, crawls: 0, changes: 0 };
            sources
        ];
    let mut changed = Vec::new();
    for own in crawls.chunk_by(|a, b| a.source == b.source) {
        let mut unchanged = 0.0;
        changed.clear();
        // A source's first crawl only starts the first gap.
        for pair in own.windows(2).filter(|pair| pair[1].time >= from) {
            match pair[1].time - pair[0].time {
                gap if !pair[1].changed => unchanged += gap,
                gap if gap > 0.0 => changed.push(gap),
                _ => {}
            }
        }
        estimates[own[0].source as usize] = Estimate {
            change_rate: Mle::polled_rate(&changed, unchanged)? * DAY,
            crawls: own.len(),
            changes: changed.len(),
        };
    }
    Ok(estimates)
}

pub fn run(arguments: &Arguments) -> Result {
    check_one_output(arguments.json, arguments.out.as_deref())?;
    let style = arguments.reading.style();
    let mut log = read_crawl_log(open(&arguments.crawl_log, style)?)?;
    let given = arguments
        .sources
        .as_ref()
        .map(|path| {
            Result::Ok(read_sources(open(path, style)?, Needs { change_rate: false, hosts: true })?)
        })
        .transpose()?;
    if let Some(given) = &given {
        (0..given.len()).try_for_each(|index| log.ids.intern(given.ids.get(index)).map(drop))?;
    }
    let crawls = log.crawls.len();
    let from = log
        .crawls
        .last()
        .zip(arguments.window)
        .map_or(f64::MIN, |(last, window)| last.time - window);
    let estimates = estimate(log.crawls, log.ids.len(), from)?;

    let path = arguments.out.as_deref().or((!arguments.json).then_some(Path::new("-")));
    if let Some(path) = path {
        let mut out = Output::create(path)?;
        writeln!(
            out,
            "id,change_rate,crawls,changes{}",
            if given.is_some() { ",importance,host,notified" } else { "" }
        )?;
        for (index, estimate) in estimates.iter().enumerate() {
            let id = log.ids.get(index);
            let more = given.as_ref().map(|given| given_columns(given, id)).unwrap_or_default();
            writeln!(
                out,
                "{},{},{},{}{more}",
                text_cell(id),
                Exact(estimate.change_rate),
                estimate.crawls,
                estimate.changes
            )?;
        }
        out.finish()?;
    }
    if path.is_some_and(is_dash) {
        return Ok(());
    }
    let total = estimates.iter().fold(0.0, |total, estimate| total + estimate.change_rate);
    let blind = estimates.iter().filter(|estimate| estimate.crawls < 2).count();
    let text = fields(&[
        ("sources", estimates.len().to_string()),
        ("crawls", crawls.to_string()),
        ("changes a day", number(total)),
        ("without evidence", format!("{blind} sources, crawled less than twice")),
    ]);
    report(
        arguments.json,
        &serde_json::json!({ "sources": estimates.len(), "crawls": crawls, "changes_per_day": total, "without_evidence": blind }),
        &text,
    )
}

fn given_columns(given: &SourceList, id: &str) -> String {
    match given.ids.find(id).map(|index| index as usize) {
        Some(index) => format!(
            ",{},{},{}",
            Exact(given.importance[index]),
            text_cell(given.host_name(index)),
            u8::from(given.notified[index])
        ),
        None => ",1,,0".into(),
    }
}
