//! `recrawl compare`.

use crate::chart::{Chart, Line, svg_path};
use crate::gain::Gain;
use crate::io::{
    Failure, Result, check_one_output, in_parallel, is_dash, open, read_logs, report, write_file,
};
use crate::options::{Goal, POLICIES, Reading, budget};
use crate::text::{number, table};
use crate::trace::Replaying;
use recrawl::files::{Columns, CrawlLog, DAY, Needs, SourceList, has_change_rates, read_sources};
use recrawl::replay::{Reenactment, Rival, Shape, Trace, Window};
use recrawl::{Penalty, Planner, Problem};
use std::path::PathBuf;

/// The budgets that are tried, as multiples of the one given.
const SCALES: [f64; 3] = [0.5, 1.0, 2.0];
const GIVEN: usize = 1;
/// Further shares of a log's budget at which the engine is replayed, to find the one that matches the log's freshness.
const SMALLER: [f64; 3] = [0.125, 0.25, 0.7];
/// The paper's BinaryLambdaCrawl with its floor.
const BINARY_FLOOR: &str = "binary-floor";

#[derive(clap::Args)]
pub struct Arguments {
    /// Your crawl logs, a trace's folder to replay, or a sources file with change rates [default: a small synthetic trace]
    #[arg(value_name = "LOG | TRACE | SOURCES")]
    input: Vec<PathBuf>,
    /// The crawls to spend; half and twice that are tried too [default: a log's own, or a fifth of the sources a day]
    #[arg(long, value_name = "RATE", value_parser = budget)]
    budget: Option<f64>,
    /// Draw cost against budget
    #[arg(long, value_name = "FILE.svg", value_parser = svg_path)]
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
    #[command(flatten)]
    columns: Columns,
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

struct Comparison {
    sources: usize,
    budget: f64,
    rows: Vec<Row>,
    method: &'static str,
    /// For a log: what we gain over it, and the budget over its own.
    gain: Option<(Gain, f64)>,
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
        let mut rows =
            POLICIES.into_iter().chain([BINARY_FLOOR]).map(row).collect::<Result<Vec<Row>>>()?;
        let costs = SCALES
            .iter()
            .map(|scale| round_robin(sources, budget * scale))
            .collect::<Result<_>>()?;
        rows.push(Row { policy: "round-robin", model: None, costs });
        Ok(rows)
    }

    /// Replays the engine and round robin on a history that fits the log, beside the log's own schedule.
    fn reenacted(&self, log: &CrawlLog) -> Result<Comparison> {
        let past = Reenactment::of(log, self.replaying.seed)?.ok_or_else(|| {
            Failure::Input(
                "no source in the log was visited twice, so it says nothing of how they change"
                    .into(),
            )
        })?;
        let (own, share) =
            (past.score()?, self.budget.map_or(1.0, |budget| budget / DAY / past.whole_budget));
        let replay = |names: &[&'static str], shares: &[f64]| {
            let budgets: Vec<f64> = shares.iter().map(|share| share * past.budget * DAY).collect();
            self.replayed(&past.trace, past.window, names, &budgets)
        };
        let shares: Vec<f64> = SCALES.iter().map(|scale| scale * share).collect();
        let mut rows = replay(&["index", "round-robin"], &shares)?;
        let others = [&SMALLER[..], if share == 1.0 { &[] } else { &SCALES }].concat();
        let further = replay(&["index"], &others)?;
        let costs = rows[0].costs.iter().chain(&further[0].costs).map(|cost| cost.harmonic);
        let mut curve: Vec<(f64, f64)> = shares.iter().chain(&others).copied().zip(costs).collect();
        curve.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let gain = Gain::new(own.harmonic, rows[0].at_budget().harmonic, &curve);
        rows.iter_mut()
            .flat_map(|row| &mut row.costs)
            .for_each(|cost| cost.per_day *= past.whole_budget / past.budget);
        let costs = vec![Cost {
            per_day: past.whole_budget * DAY,
            harmonic: own.harmonic,
            binary: own.binary,
        }];
        rows.push(Row { policy: "your schedule", model: None, costs });
        let (sources, budget) = (log.ids.len(), share * past.whole_budget * DAY);
        let method = "estimated by replaying a history that fits the log";
        Ok(Comparison { sources, budget, rows, method, gain: Some((gain, share)) })
    }

    fn compare(&self) -> Result<Comparison> {
        let budget =
            |sources: usize| self.budget.unwrap_or(Shape::BUDGET_SHARE * sources.max(1) as f64);
        let mut inputs = self.input.iter().map(|path| open(path, self.reading.style()));
        let is_single = self.input.len() <= 1;
        let (sources, rows, method) = if is_single
            && self.input.first().is_none_or(|path| path.is_dir())
        {
            let (folder, needs_rates) =
                (self.input.first().map(PathBuf::as_path), self.model.as_deref() == Some("known"));
            let (trace, window) = self.replaying.load(folder, needs_rates, self.reading)?;
            let names =
                [&POLICIES[..], &[BINARY_FLOOR, "round-robin", "stormcrawler", "nutch"]].concat();
            let budgets = SCALES.map(|scale| scale * budget(trace.sources.len()));
            (trace.sources.len(), self.replayed(&trace, window, &names, &budgets)?, "as replayed")
        } else {
            let mut first = inputs.next().unwrap_or(Err(Failure::Usage("no input".into())))?;
            if !is_single || !has_change_rates(&mut first)? {
                return self
                    .reenacted(&read_logs([Ok(first)].into_iter().chain(inputs), &self.columns)?);
            }
            let sources = read_sources(
                first,
                Needs { change_rate: true, hosts: self.goal.host_gap.is_some() },
            )?;
            (
                sources.len(),
                self.planned(&sources, budget(sources.len()))?,
                "expected at the known rates",
            )
        };
        Ok(Comparison { sources, budget: budget(sources), rows, method, gain: None })
    }

    /// Replays each scheduler at each of the `budgets` a day, or once if it has no budget.
    fn replayed(
        &self,
        trace: &Trace,
        window: Window,
        names: &[&'static str],
        budgets: &[f64],
    ) -> Result<Vec<Row>> {
        let model = |name: &str| {
            self.model
                .clone()
                .unwrap_or_else(|| if name == "index" { "pooled" } else { "mle" }.into())
        };
        let mut rows: Vec<Row> = names
            .iter()
            .map(|&policy| Row {
                policy,
                model: Rival::named(policy).is_none().then(|| model(policy)),
                costs: Vec::new(),
            })
            .collect();
        let tried = |row: &Row| {
            if matches!(Rival::named(row.policy), None | Some(Rival::RoundRobin)) {
                budgets
            } else {
                &budgets[..1]
            }
        };
        let runs: Vec<(usize, f64)> = rows
            .iter()
            .enumerate()
            .flat_map(|(index, row)| tried(row).iter().map(move |&budget| (index, budget)))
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

/// What crawling every source in turn costs at the known rates.
fn round_robin(sources: &SourceList, budget: f64) -> Result<Cost> {
    let rates = vec![budget / sources.len().max(1) as f64; sources.len()];
    // The default policy's crawls are evenly spaced too, so its formula applies.
    let (planner, problem) =
        (Planner::new(budget)?, Problem::new(&sources.importance, &sources.change_rate));
    let cost = |name: &str| planner.cost(&problem, &rates, &Penalty::named(name)?);
    Ok(Cost { per_day: rates.iter().sum(), harmonic: cost("harmonic")?, binary: cost("binary")? })
}

pub fn run(arguments: &Arguments) -> Result {
    check_one_output(arguments.json, arguments.chart.as_deref())?;
    let Comparison { sources, budget, rows, method, gain } = arguments.compare()?;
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
    let mut text = format!(
        "{sources} sources, {} crawls a day. Costs are per source, {method}; lower is better.\nThe last two columns are harmonic costs.\n\n{}",
        number(budget),
        table(&header, &rows.iter().map(cells).collect::<Vec<_>>())
    );
    let cost = |cost: &Cost| serde_json::json!({ "crawls_per_day": cost.per_day, "harmonic_cost": cost.harmonic, "binary_cost": cost.binary });
    let policy = |row: &Row| {
        let mut object = cost(&row.at_budget());
        (object["policy"], object["model"], object["curve"]) =
            (row.policy.into(), row.model.clone().into(), row.costs.iter().map(cost).collect());
        object
    };
    let mut object = serde_json::json!({ "sources": sources, "budget_per_day": budget, "policies": rows.iter().map(policy).collect::<Vec<_>>() });
    if let Some((gain, share)) = gain {
        let (sentence, saved) = (gain.sentence(share), 1.0 - gain.crawl_share.0);
        text += &format!("\n{sentence}\n");
        object["estimate"] =
            serde_json::json!({ "gain": gain.ratio, "crawls_saved": saved, "sentence": sentence });
    }
    report(arguments.json, &object, &text)
}
