//! Options that several commands share.

use crate::io::{Result, threads};
use clap::Args;
use recrawl::files::{
    DAY, DateOrder, Decimal, SourceList, Style, parse_duration, parse_offset, parse_rate,
};
use recrawl::{Penalty, Planner, Problem};

pub const POLICIES: [&str; 5] = ["index", "lambda", "lambda-approx", "uniform", "change-rate"];

/// How to read what a file leaves ambiguous.
#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Reading files")]
pub struct Reading {
    /// The decimal mark, where a file leaves it in doubt
    #[arg(long)]
    decimal: Option<Decimal>,
    /// The order in dates such as 01/02/2024, where a file leaves it in doubt
    #[arg(long)]
    dates: Option<DateOrder>,
    /// The offset of times that name no zone, or one that could be several [default: +00:00]
    #[arg(long, value_name = "OFFSET", value_parser = parse_offset, allow_hyphen_values = true)]
    utc_offset: Option<i32>,
}

impl Reading {
    pub fn style(self) -> Style {
        Style { decimal: self.decimal, dates: self.dates, utc_offset: self.utc_offset }
    }
}

/// What to optimise, and within which limits.
#[derive(Args, Clone)]
pub struct Goal {
    /// What missed changes cost: harmonic, binary, log or power:D
    #[arg(long, default_value = "harmonic", value_parser = Penalty::named)]
    pub objective: Penalty,
    /// Give every source at least E × budget / sources
    #[arg(long, value_name = "E", default_value = "0", value_parser = fraction)]
    pub floor: f64,
    /// Treat notified sources as polled
    #[arg(long)]
    pub ignore_signals: bool,
    /// The least time between two crawls of one host
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub host_gap: Option<f64>,
    /// The least time between two crawls of one source
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub min_interval: Option<f64>,
    /// The greatest time between two crawls of one source, as far as the budget allows
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    pub max_interval: Option<f64>,
}

pub fn fraction(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number| (0.0..=1.0).contains(number))
        .ok_or("write a number from 0 to 1")
}

pub fn positive_duration(text: &str) -> std::result::Result<f64, String> {
    Some(parse_duration(text)?)
        .filter(|&seconds| seconds > 0.0)
        .ok_or_else(|| "the duration must be above 0".into())
}

/// A rate above 0, per day.
pub fn budget(text: &str) -> std::result::Result<f64, String> {
    Some(parse_rate(text)?)
        .filter(|&rate| rate > 0.0)
        .ok_or_else(|| "the budget must be above 0".into())
}

/// A plan for known rates, with what it is expected to cost.
pub struct Planned {
    pub rates: Vec<f64>,
    pub plan: recrawl::Plan,
    pub harmonic: f64,
    pub binary: f64,
}

impl Goal {
    /// The harmonic objective, without limits.
    pub fn plain() -> Result<Self> {
        let objective = Penalty::named("harmonic")?;
        Ok(Self {
            objective,
            floor: 0.0,
            ignore_signals: false,
            host_gap: None,
            min_interval: None,
            max_interval: None,
        })
    }

    /// The least and greatest interval, in seconds.
    pub fn intervals(&self) -> Result<[f64; 2]> {
        let [min, max] =
            [self.min_interval.unwrap_or(0.0), self.max_interval.unwrap_or(f64::INFINITY)];
        if min <= max {
            Ok([min, max])
        } else {
            Err(crate::io::Failure::Usage("--min-interval is longer than --max-interval".into()))
        }
    }

    /// Plans for a budget per day. The plan goes by `believed` rates, and its cost by the sources' own.
    pub fn plan(
        &self,
        sources: &SourceList,
        believed: &[f64],
        policy: &str,
        budget: f64,
    ) -> Result<Planned> {
        let planner = Planner::new(budget)?
            .objective(self.objective.clone())
            .policy(recrawl::policy::named(policy)?)
            .floor(self.floor)
            .threads(threads());
        let mut limits =
            vec![self.host_gap.map_or(f64::INFINITY, |gap| DAY / gap); sources.hosts.len() + 1];
        limits[0] = f64::INFINITY;
        let limited = self.min_interval.or(self.max_interval).is_some();
        let intervals = vec![
            self.intervals()?.map(|seconds| seconds / DAY);
            if limited { sources.len() } else { 0 }
        ];
        let problem = |change_rate| {
            let mut problem = Problem::new(&sources.importance, change_rate);
            problem =
                if self.ignore_signals { problem } else { problem.notified(&sources.notified) };
            problem = if limited { problem.intervals(&intervals) } else { problem };
            if self.host_gap.is_some() { problem.hosts(&sources.host, &limits) } else { problem }
        };
        let (mut rates, plan) = planner.plan(&problem(believed))?;
        if !std::ptr::eq(believed, &sources.change_rate[..]) && !self.ignore_signals {
            // A notified source is crawled on a share of its signals, however many really come.
            for index in (0..rates.len()).filter(|&index| sources.notified[index]) {
                rates[index] *= sources.change_rate[index] / believed[index];
            }
        }
        let cost = |name: &str| {
            planner.cost(&problem(&sources.change_rate), &rates, &Penalty::named(name)?)
        };
        Ok(Planned { harmonic: cost("harmonic")?, binary: cost("binary")?, rates, plan })
    }
}
