//! `recrawl replay`.

use crate::io::{
    Failure, Result, check_one_output, is_dash, open, progress, read_logs, report, warn,
};
use crate::options::{Goal, POLICIES, Reading, budget, fraction};
use crate::text::{Exact, fields, number};
use crate::trace::Replaying;
use recrawl::files::{Columns, Crawl, DAY, Output, parse_duration, text_cell};
use recrawl::replay::{Faults, Replay, Rival, Score, Shape, Sharing, Trace, Window};
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder with sources.csv and changes.csv [default: a small synthetic trace]
    trace: Option<PathBuf>,
    /// The crawls to spend, such as 200/day
    #[arg(long, value_name = "RATE", value_parser = budget)]
    budget: Option<f64>,
    /// How crawls are timed; the last three are other crawlers' rules
    #[arg(long, default_value = "index", value_parser = [&POLICIES[..], &["round-robin", "nutch", "stormcrawler"]].concat())]
    policy: String,
    /// How change rates are learned
    #[arg(long, default_value = "pooled", value_parser = ["pooled", "mle", "known"])]
    model: String,
    /// How much history the mle model keeps [default: all]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    window: Option<f64>,
    #[command(flatten)]
    goal: Goal,
    /// Write every crawl to this file
    #[arg(long, value_name = "FILE")]
    crawl_log: Option<PathBuf>,
    /// Learn first from this crawl log, up to the start; may be repeated
    #[arg(long, value_name = "CRAWL_LOG")]
    warm_start: Vec<PathBuf>,
    /// Save the engine as it ends; a source's key is its row number, from 0
    #[arg(long, value_name = "SNAPSHOT")]
    save: Option<PathBuf>,
    /// Split the hosts among this many engines, which share the budget at one price
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1024))]
    shards: u32,
    /// Give the shards equal slices of the budget instead
    #[arg(long)]
    equal_slices: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    roughness: Roughness,
    #[command(flatten)]
    replaying: Replaying,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    columns: Columns,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Adding faults")]
struct Roughness {
    /// A rough web: short for --broken-pages 0.036 --failures 0.03 --outage 0.01
    #[arg(long)]
    faults: bool,
    /// This share of the pages answers 404, 403 or 429 for ever, or is never reported
    #[arg(long, value_name = "SHARE", value_parser = fraction)]
    broken_pages: Option<f64>,
    /// This share of all fetches fails at random
    #[arg(long, value_name = "SHARE", value_parser = fraction)]
    failures: Option<f64>,
    /// Each host is down once, for this share of the window
    #[arg(long, value_name = "SHARE", value_parser = fraction)]
    outage: Option<f64>,
}

impl Roughness {
    fn faults(&self) -> Faults {
        let share =
            |given: Option<f64>, usual: f64| given.unwrap_or(if self.faults { usual } else { 0.0 });
        Faults {
            broken_pages: share(self.broken_pages, 0.036),
            failures: share(self.failures, 0.03),
            outage: share(self.outage, 0.01),
        }
    }
}

impl Arguments {
    fn check(&self, rival: Option<Rival>) -> Result {
        check_one_output(self.json, self.crawl_log.as_deref())?;
        let engine_only = self.save.is_some()
            || !self.warm_start.is_empty()
            || self.shards > 1
            || self.roughness.faults() != Faults::default()
            || self.goal.host_gap.is_some();
        let problem = if self.budget.is_none()
            && self.trace.is_some()
            && matches!(rival, None | Some(Rival::RoundRobin))
        {
            "a trace needs --budget, such as --budget 200/day"
        } else if rival.is_some()
            && (engine_only || self.goal.min_interval.or(self.goal.max_interval).is_some())
        {
            "other crawlers' rules take no --save, --warm-start, --shards, --host-gap, faults or intervals"
        } else if self.save.is_some() && self.shards > 1 {
            "--save takes one engine, not --shards"
        } else if self.window.is_some() && self.model != "mle" {
            "--window goes with --model mle"
        } else {
            return Ok(());
        };
        Err(Failure::Usage(problem.into()))
    }

    /// The crawls of the warm-start log that are of the trace's sources.
    fn history(&self, trace: &Trace) -> Result<Vec<Crawl>> {
        let log = read_logs(
            self.warm_start.iter().map(|path| open(path, self.reading.style())),
            &self.columns,
        )?;
        let own = |crawl: &Crawl| {
            Some(Crawl {
                source: trace.sources.ids.find(log.ids.get(crawl.source as usize))?,
                ..*crawl
            })
        };
        let history: Vec<Crawl> = log.crawls.iter().filter_map(own).collect();
        if history.len() < log.crawls.len() {
            warn(format!(
                "{} crawls of the warm start are of sources that the trace lacks",
                log.crawls.len() - history.len()
            ));
        }
        Ok(history)
    }
}

pub fn run(arguments: &Arguments) -> Result {
    let rival = Rival::named(&arguments.policy);
    arguments.check(rival)?;
    let (trace, window) = arguments.replaying.load(
        arguments.trace.as_deref(),
        arguments.model == "known",
        arguments.reading,
    )?;
    let budget = arguments.budget.unwrap_or(Shape::BUDGET_SHARE * trace.sources.len() as f64);
    let mut log = arguments.crawl_log.as_deref().map(Output::create).transpose()?;
    log.iter_mut().try_for_each(|log| writeln!(log, "id,time,changed"))?;
    let (bar, mut shown) = (progress("replaying", 1000), 0);
    let mut on_crawl = |crawl: Crawl| {
        let done = (1000.0 * (crawl.time - window.start) / (window.end - window.start)) as u64;
        if std::mem::replace(&mut shown, done) != done {
            bar.set_position(done);
        }
        let id = || text_cell(trace.sources.ids.get(crawl.source as usize));
        log.iter_mut().try_for_each(|log| {
            writeln!(log, "{},{},{}", id(), Exact(crawl.time), u8::from(crawl.changed))
        })
    };
    let score = match rival {
        Some(rival) => {
            rival.replay(&trace, window, budget / DAY, arguments.replaying.seed, &mut on_crawl)?
        }
        None => {
            let model = arguments
                .window
                .map_or_else(|| arguments.model.clone(), |window| format!("mle:{window}"));
            let history = arguments.history(&trace)?;
            let sharing = if arguments.equal_slices { Sharing::Equal } else { Sharing::Price };
            let replay =
                arguments.replaying.replay(&arguments.goal, (&arguments.policy, &model), budget)?;
            let faults = arguments.roughness.faults();
            let (score, engines) =
                Replay { history: &history, shards: arguments.shards, sharing, faults, ..replay }
                    .run(&trace, window, &mut on_crawl)?;
            for (path, engine) in arguments.save.iter().zip(&engines) {
                engine.save(path).map_err(|error| {
                    Failure::Input(format!("cannot write {}: {error}", path.display()))
                })?;
            }
            score
        }
    };
    bar.finish_and_clear();
    log.map_or(Ok(()), Output::finish)?;
    if arguments.crawl_log.as_deref().is_some_and(is_dash) {
        return Ok(());
    }
    summarise(arguments, &trace, window, budget, &score)
}

fn summarise(
    arguments: &Arguments,
    trace: &Trace,
    window: Window,
    budget: f64,
    score: &Score,
) -> Result {
    let days = (window.end - window.start) / DAY;
    let name = arguments
        .trace
        .as_ref()
        .map_or("built in, synthetic".into(), |path| path.display().to_string());
    let scheduler = match Rival::named(&arguments.policy) {
        Some(_) => arguments.policy.clone(),
        None => format!(
            "{} policy, {} model, {} objective",
            arguments.policy,
            arguments.model,
            arguments.goal.objective.name()
        ),
    };
    let mut rows = vec![
        ("trace", format!("{name}: {} sources over {} days", trace.sources.len(), number(days))),
        ("scheduler", scheduler),
        ("crawls", format!("{} ({} a day)", score.crawls, number(score.crawls as f64 / days))),
        (
            "found a change",
            format!(
                "{:.1}%",
                100.0 * score.changed as f64 / (score.crawls - score.failed).max(1) as f64
            ),
        ),
        ("harmonic cost", number(score.harmonic)),
        ("binary cost", number(score.binary)),
    ];
    if arguments.roughness.faults() != Faults::default() {
        rows.push((
            "went wrong",
            format!("{} crawls; the costs are of the pages that work", score.failed),
        ));
    } else if !arguments.json && Rival::named(&arguments.policy).is_none() {
        let plain = Rival::RoundRobin.replay(trace, window, budget / DAY, 0, &mut |_| Ok(()))?;
        rows.push((
            "round robin",
            format!("would have a harmonic cost of {} on this budget", number(plain.harmonic)),
        ));
    }
    let object = serde_json::json!({
        "sources": trace.sources.len(),
        "crawls": score.crawls,
        "harmonic_cost": score.harmonic,
        "binary_cost": score.binary,
        "changed": score.changed,
        "failed": score.failed,
        "start": window.start,
        "end": window.end,
    });
    report(arguments.json, &object, &fields(&rows))
}
