//! `recrawl experiments`: the paper's three experiments, each on several synthetic corpora.

use crate::chart::{Chart, Line};
use crate::estimate::estimate;
use crate::io::{Result, in_parallel, make_folder, report, write_file};
use crate::options::Goal;
use crate::text::{number, table};
use recrawl::files::{Crawl, DAY, SourceList};
use recrawl::model::{self, Mle};
use recrawl::replay::{Replay, Shape, Trace, Window, synth};
use recrawl::{Penalty, Plugins, policy};
use serde_json::{Value, json};
use std::path::PathBuf;

const DAYS: usize = 21;
/// The budgets that the charts of known rates cover, as shares of the sources a day.
const SHARES: [f64; 3] = [0.1, Shape::BUDGET_SHARE, 0.4];

/// A name from the paper, with its policy, objective, floor, and whether it ignores signals.
type Scheme = (&'static str, &'static str, &'static str, f64, bool);

const LC: Scheme = ("LC", "lambda", "harmonic", 0.0, false);
const LCA: Scheme = ("LCA", "lambda-approx", "harmonic", 0.0, false);
const BLC: Scheme = ("BLC", "lambda", "binary", 0.0, true);
const BLC_FLOOR: Scheme = ("BLCε", "lambda", "binary", 0.4, true);
const INDEX: Scheme = ("index", "index", "harmonic", 0.0, false);
const FIRST: [Scheme; 7] = [
    INDEX,
    LC,
    LCA,
    BLC_FLOOR,
    BLC,
    ("UC", "uniform", "harmonic", 0.0, true),
    ("CC", "change-rate", "harmonic", 0.0, true),
];
const SECOND: [Scheme; 5] = [
    INDEX,
    ("LC-CO", "lambda", "harmonic", 0.0, false),
    ("LC-IO", "lambda", "harmonic", 0.0, true),
    BLC_FLOOR,
    BLC,
];
const THIRD: [(&str, Scheme); 3] = [("LLC", LC), ("LLCA", LCA), ("BLLCε", BLC_FLOOR)];

#[derive(clap::Args)]
pub struct Arguments {
    /// Sources in each corpus
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(100..=20_000_000))]
    sources: u32,
    /// How many corpora to draw
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u64).range(2..=1000))]
    runs: u64,
    /// Draw the three charts in this folder
    #[arg(long, value_name = "FOLDER")]
    charts: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

fn goal((_, _, objective, floor, ignore_signals): Scheme) -> Result<Goal> {
    Ok(Goal { objective: Penalty::named(objective)?, floor, ignore_signals, ..Goal::plain()? })
}

/// The harmonic and binary cost of a scheme at each step of an experiment.
type Series = Vec<[f64; 2]>;

fn known_rates(sources: &SourceList, scheme: Scheme) -> Result<Series> {
    let goal = goal(scheme)?;
    let cost = |share: &f64| {
        goal.plan(sources, &sources.change_rate, scheme.1, share * sources.len() as f64)
            .map(|plan| [plan.harmonic, plan.binary])
    };
    SHARES.iter().map(cost).collect()
}

/// The true cost of the plan that a learner holds at the end of each day, and last that of known rates.
fn learning(trace: &Trace, scheme: Scheme, seed: u64) -> Result<Series> {
    let (goal, sources) = (goal(scheme)?, &trace.sources);
    let budget = Shape::BUDGET_SHARE * sources.len() as f64;
    let mut replay = Replay::new(budget / DAY);
    let settings = &mut replay.settings;
    (settings.epoch, settings.burst, settings.seed) = (Some(DAY), Some(budget), seed);
    (settings.floor, settings.use_signals) = (goal.floor, !goal.ignore_signals);
    replay.plugins = Plugins::new()
        .objective(goal.objective.clone())
        .policy(policy::named(scheme.1)?)
        .model(model::named("mle")?);
    let mut log: Vec<Crawl> = (0..sources.len() as u32)
        .map(|source| Crawl { time: 0.0, source, changed: false })
        .collect();
    replay.run(trace, Window::new(0.0, DAYS as f64 * DAY), &mut |crawl| {
        log.push(crawl);
        Ok(())
    })?;
    let believed = |day: usize| -> Result<Vec<f64>> {
        let now = day as f64 * DAY;
        let polled = estimate(
            &log[..log.partition_point(|crawl| crawl.time <= now)],
            sources.len(),
            0.0,
            false,
        )?;
        let mut signals = vec![0.0; sources.len()];
        trace
            .changes
            .iter()
            .take_while(|change| change.0 <= now)
            .for_each(|change| signals[change.1 as usize] += 1.0);
        let heard = |index: usize| sources.notified[index] && !goal.ignore_signals;
        Ok((0..sources.len())
            .map(|index| {
                if heard(index) {
                    Mle::notified_rate(signals[index], now) * DAY
                } else {
                    polled[index].change_rate
                }
            })
            .collect())
    };
    let beliefs = (0..=DAYS).map(believed).chain([Ok(sources.change_rate.clone())]);
    beliefs
        .map(|rates| {
            goal.plan(sources, &rates?, scheme.1, budget).map(|plan| [plan.harmonic, plan.binary])
        })
        .collect()
}

/// One corpus through all three experiments.
fn one_run(sources: usize, seed: u64) -> Result<[Vec<Series>; 3]> {
    let trace = synth(&Shape::paper(sources), Window::new(0.0, DAYS as f64 * DAY), seed)?;
    let mut notified = SourceList::default();
    for index in (0..sources).filter(|&index| trace.sources.notified[index]) {
        notified.push(
            trace.sources.ids.get(index),
            trace.sources.importance[index],
            trace.sources.change_rate[index],
            true,
            "",
        )?;
    }
    Ok([
        FIRST
            .into_iter()
            .map(|scheme| known_rates(&trace.sources, scheme))
            .collect::<Result<_>>()?,
        SECOND.into_iter().map(|scheme| known_rates(&notified, scheme)).collect::<Result<_>>()?,
        THIRD
            .into_iter()
            .map(|(_, scheme)| learning(&trace, scheme, seed))
            .collect::<Result<_>>()?,
    ])
}

/// The mean, and half the width of its 95% confidence interval.
fn interval(values: &[f64]) -> (f64, f64) {
    let (count, freedom) = (values.len() as f64, values.len() - 1);
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / freedom as f64;
    // Student's t: exact up to four degrees of freedom, and within 0.5% after.
    let t = [12.706, 4.303, 3.182, 2.776]
        .get(freedom - 1)
        .copied()
        .unwrap_or(1.96 + 2.372 / freedom as f64 + 3.2 / (freedom as f64).powi(2));
    (mean, if mean.is_finite() { t * (variance / count).sqrt() } else { 0.0 })
}

pub fn run(arguments: &Arguments) -> Result {
    let runs = in_parallel("running", &(0..arguments.runs).collect::<Vec<u64>>(), |&seed| {
        one_run(arguments.sources as usize, seed)
    })?;
    let at_budget: &[(&str, usize, usize)] = &[("harmonic", 1, 0), ("binary", 1, 1)];
    let by_day: &[(&str, usize, usize)] = &[
        ("day 0", 0, 0),
        ("day 3", 3, 0),
        ("day 7", 7, 0),
        ("day 21", DAYS, 0),
        ("known rates", DAYS + 1, 0),
    ];
    let experiments = [
        ("Experiment 1: known rates", FIRST.map(|scheme| scheme.0).to_vec(), at_budget),
        (
            "Experiment 2: only the notified sources",
            SECOND.map(|scheme| scheme.0).to_vec(),
            at_budget,
        ),
        ("Experiment 3: learning the rates", THIRD.map(|scheme| scheme.0).to_vec(), by_day),
    ];
    let mut text = format!(
        "{} synthetic corpora of {} sources. Costs per source, with 95% confidence intervals.\n",
        runs.len(),
        arguments.sources
    );
    let mut object = json!({ "sources": arguments.sources, "runs": runs.len() });
    for (which, (title, names, columns)) in experiments.into_iter().enumerate() {
        let cell = |scheme: usize, step: usize, kind: usize| {
            interval(&runs.iter().map(|run| run[which][scheme][step][kind]).collect::<Vec<f64>>())
        };
        let shown = |(mean, error): (f64, f64)| {
            if mean.is_finite() { format!("{} ± {error:.1}", number(mean)) } else { number(mean) }
        };
        let row = |scheme: usize| {
            [names[scheme].into()]
                .into_iter()
                .chain(columns.iter().map(|column| shown(cell(scheme, column.1, column.2))))
                .collect()
        };
        let header: Vec<&str> =
            ["scheme"].into_iter().chain(columns.iter().map(|column| column.0)).collect();
        text += &format!(
            "\n{title}\n{}",
            table(&header, &(0..names.len()).map(row).collect::<Vec<Vec<String>>>())
        );
        let entry = |scheme: usize| {
            columns
                .iter()
                .map(|column| (column.0.replace(' ', "_"), json!(cell(scheme, column.1, column.2))))
                .collect::<Value>()
        };
        object[format!("experiment_{}", which + 1)] =
            names.iter().enumerate().map(|(scheme, &name)| (name, entry(scheme))).collect();

        let Some(folder) = &arguments.charts else { continue };
        let xs: Vec<f64> =
            if which < 2 { SHARES.to_vec() } else { (0..=DAYS).map(|day| day as f64).collect() };
        let point = |scheme: usize, step: usize| {
            (xs[step], cell(scheme, step, 0).0, cell(scheme, step, 0).1)
        };
        let line = |scheme: usize| Line {
            name: names[scheme].into(),
            points: (0..xs.len()).map(|step| point(scheme, step)).collect(),
        };
        let lines: Vec<Line> =
            (0..names.len()).map(line).filter(|line| line.points[0].1.is_finite()).collect();
        let chart = Chart {
            title,
            x: if which < 2 { "crawls per source and day" } else { "day" },
            y: "harmonic cost per source",
            logarithmic: which < 2,
        };
        make_folder(folder)?;
        write_file(&folder.join(format!("experiment-{}.svg", which + 1)), &chart.lines(&lines)?)?;
    }
    report(arguments.json, &object, &text)
}
