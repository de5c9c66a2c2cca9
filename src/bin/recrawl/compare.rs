//! `recrawl compare`.

use crate::chart::{Chart, Line};
use crate::io::{Result, check_one_output, in_parallel, is_dash, open, report, write_file};
use crate::options::{Goal, POLICIES, Reading, budget};
use crate::text::{number, table};
use crate::trace::Replaying;
use recrawl::Penalty;
use recrawl::files::{DAY, Needs, SourceList, read_sources};
use recrawl::replay::{Rival, Shape, Trace, Window};
use std::path::PathBuf;

/// The budgets that are tried, as multiples of the one given.
const SCALES: [f64; 3] = [0.5, 1.0, 2.0];
const GIVEN: usize = 1;
/// The paper's BinaryLambdaCrawl with its floor.
const BINARY_FLOOR: &str = "binary-floor";

#[derive(clap::Args)]
pub struct Arguments {
    /// A trace's folder to replay, or a sources file with change rates [default: a small synthetic trace]
    #[arg(value_name = "TRACE | SOURCES")]
    input: Option<PathBuf>,
    /// The crawls to spend; half and twice that are tried too [default: a fifth of the sources a day]
    #[arg(long, value_name = "RATE", value_parser = budget)]
    budget: Option<f64>,
    /// Draw cost against budget
    #[arg(long, value_name = "FILE.svg")]
    chart: Option<PathBuf>,
    /// How change rates are learned in a replay [default: pooled for index, mle for the paper's policies]
    #[arg(long, value_parser = ["pooled", "mle", "known"])]
    model: Option<String>,
    #[command(flatten)]
    goal: Goal,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    replaying: Replaying,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy)]
struct Cost {
    per_day: f64,
    harmonic: f64,
    binary: f64,
}

/// A policy's costs: at each budget, or once if it has no budget.
struct Row {
    policy: &'static str,
    model: Option<String>,
    costs: Vec<Cost>,
}

impl Row {
    fn label(&self) -> String {
        self.model
            .as_ref()
            .map_or_else(|| self.policy.into(), |model| format!("{}, {model}", self.policy))
    }

    fn at_budget(&self) -> Cost {
        self.costs[GIVEN.min(self.costs.len() - 1)]
    }
}

impl Arguments {
    /// The goal and the policy behind a row's name.
    fn scheme(&self, name: &'static str) -> Result<(Goal, &'static str)> {
        Ok(match name {
            BINARY_FLOOR => (
                Goal {
                    objective: Penalty::named("binary")?,
                    floor: 0.4,
                    ignore_signals: true,
                    ..self.goal.clone()
                },
                "lambda",
            ),
            policy => (self.goal.clone(), policy),
        })
    }

    fn planned(&self, sources: &SourceList, budget: f64) -> Result<Vec<Row>> {
        let bar =
            crate::io::progress("planning", (POLICIES.len() as u64 + 1) * SCALES.len() as u64);
        let row = |name: &'static str| {
            let (goal, policy) = self.scheme(name)?;
            let cost = |scale: &f64| {
                let planned = goal.plan(sources, &sources.change_rate, policy, budget * scale)?;
                bar.inc(1);
                Ok(Cost {
                    per_day: planned.plan.spent,
                    harmonic: planned.harmonic,
                    binary: planned.binary,
                })
            };
            Ok(Row {
                policy: name,
                model: None,
                costs: SCALES.iter().map(cost).collect::<Result<_>>()?,
            })
        };
        POLICIES.into_iter().chain([BINARY_FLOOR]).map(row).collect()
    }

    fn replayed(&self, trace: &Trace, window: Window, budget: f64) -> Result<Vec<Row>> {
        let names =
            POLICIES.into_iter().chain([BINARY_FLOOR, "round-robin", "stormcrawler", "nutch"]);
        let model = |name: &str| {
            self.model
                .clone()
                .unwrap_or_else(|| if name == "index" { "pooled" } else { "mle" }.into())
        };
        let mut rows: Vec<Row> = names
            .map(|policy| Row {
                policy,
                model: Rival::named(policy).is_none().then(|| model(policy)),
                costs: Vec::new(),
            })
            .collect();
        let scales = |row: &Row| {
            if matches!(Rival::named(row.policy), None | Some(Rival::RoundRobin)) {
                &SCALES[..]
            } else {
                &[1.0]
            }
        };
        let runs: Vec<(usize, f64)> = rows
            .iter()
            .enumerate()
            .flat_map(|(index, row)| scales(row).iter().map(move |scale| (index, budget * scale)))
            .collect();
        let costs = in_parallel("replaying", &runs, |&(index, budget)| {
            let (name, ignore) = (rows[index].policy, &mut |_| Ok(()));
            let score = match Rival::named(name) {
                Some(rival) => {
                    rival.replay(trace, window, budget / DAY, self.replaying.seed, ignore)?
                }
                None => {
                    let (goal, policy) = self.scheme(name)?;
                    self.replaying
                        .replay(&goal, (policy, &model(name)), budget)?
                        .run(trace, window, ignore)?
                        .0
                }
            };
            Ok(Cost {
                per_day: score.crawls as f64 * DAY / (window.end - window.start),
                harmonic: score.harmonic,
                binary: score.binary,
            })
        })?;
        runs.iter().zip(costs).for_each(|(&(index, _), cost)| rows[index].costs.push(cost));
        Ok(rows)
    }
}

pub fn run(arguments: &Arguments) -> Result {
    check_one_output(arguments.json, arguments.chart.as_deref())?;
    let budget =
        |sources: usize| arguments.budget.unwrap_or(Shape::BUDGET_SHARE * sources.max(1) as f64);
    let (sources, rows, method) = match arguments.input.as_deref() {
        Some(path) if !path.is_dir() => {
            let sources = read_sources(
                open(path, arguments.reading.style())?,
                Needs { change_rate: true, hosts: arguments.goal.host_gap.is_some() },
            )?;
            (
                sources.len(),
                arguments.planned(&sources, budget(sources.len()))?,
                "expected at the known rates",
            )
        }
        folder => {
            let (trace, window) = arguments.replaying.load(
                folder,
                arguments.model.as_deref() == Some("known"),
                arguments.reading,
            )?;
            (
                trace.sources.len(),
                arguments.replayed(&trace, window, budget(trace.sources.len()))?,
                "as replayed",
            )
        }
    };
    if let Some(path) = &arguments.chart {
        let line = |row: &Row| Line {
            name: row.label(),
            points: row.costs.iter().map(|cost| (cost.per_day, cost.harmonic, 0.0)).collect(),
        };
        let chart = Chart {
            title: "Cost against budget",
            x: "crawls a day",
            y: "harmonic cost per source",
            logarithmic: true,
        };
        write_file(path, &chart.lines(&rows.iter().map(line).collect::<Vec<Line>>())?)?;
        if is_dash(path) {
            return Ok(());
        }
    }
    let cells = |row: &Row| {
        let (own, other) = (row.at_budget(), |at: usize| {
            row.costs
                .get(at)
                .filter(|_| row.costs.len() > 1)
                .map_or("-".into(), |cost| number(cost.harmonic))
        });
        let ratio = own.harmonic / rows[0].at_budget().harmonic;
        vec![
            row.label(),
            number(own.per_day),
            number(own.harmonic),
            if ratio.is_finite() { format!("{ratio:.2}") } else { "-".into() },
            number(own.binary),
            other(0),
            other(2),
        ]
    };
    let header =
        ["policy", "crawls/day", "harmonic", "× index", "binary", "half budget", "twice budget"];
    let text = format!(
        "{sources} sources, {} crawls a day. Costs are per source, {method}; lower is better.\nThe last two columns are harmonic costs.\n\n{}",
        number(budget(sources)),
        table(&header, &rows.iter().map(cells).collect::<Vec<_>>())
    );
    let cost = |cost: &Cost| serde_json::json!({ "crawls_per_day": cost.per_day, "harmonic_cost": cost.harmonic, "binary_cost": cost.binary });
    let policy = |row: &Row| {
        let mut object = cost(&row.at_budget());
        (object["policy"], object["model"], object["curve"]) =
            (row.policy.into(), row.model.clone().into(), row.costs.iter().map(cost).collect());
        object
    };
    let object = serde_json::json!({ "sources": sources, "budget_per_day": budget(sources), "policies": rows.iter().map(policy).collect::<Vec<_>>() });
    report(arguments.json, &object, &text)
}
