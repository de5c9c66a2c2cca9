//! Loading a trace, and the options of replaying one.

use crate::io::{Failure, Result, open};
use crate::options::{Goal, Reading, fraction, positive_duration};
use clap::Args;
use recrawl::files::{DAY, Needs, parse_rate, parse_time, read_changes, read_sources};
use recrawl::replay::{Replay, Shape, Signals, Trace, Window, synth};
use recrawl::{Plugins, model, policy};
use std::path::Path;

/// Sources and days in the built-in trace.
const BUILT_IN: (usize, f64) = (1000, 98.0);

#[derive(Args, Clone)]
#[command(next_help_heading = "Replaying")]
pub struct Replaying {
    /// When every source is fresh [default: the first change]
    #[arg(long, value_name = "TIME", value_parser = parse_time, allow_negative_numbers = true)]
    start: Option<f64>,
    /// When to stop [default: the last change]
    #[arg(long, value_name = "TIME", value_parser = parse_time, allow_negative_numbers = true)]
    end: Option<f64>,
    /// Leave this much of the start out of the cost
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    warm_up: Option<f64>,
    /// Fixes every random choice
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// The time between refreshes [default: follows from the budget]
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    epoch: Option<f64>,
    /// Crawls that may run ahead of the budget [default: one second of it, at least 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1_000_000_000_000))]
    burst: Option<u64>,
    /// Signal this share of the changes of sources that are not notified
    #[arg(long, value_name = "R", default_value = "0", value_parser = fraction)]
    signal_recall: f64,
    /// Give each such source false signals at this rate
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    false_signals: Option<f64>,
    /// Give the model the change_rate column as hints, as the known model always gets it
    #[arg(long)]
    hints: bool,
    /// Report the true time of the last change with each crawl
    #[arg(long)]
    last_modified: bool,
    /// Take no groups from ids that are URLs
    #[arg(long)]
    no_groups: bool,
}

impl Replaying {
    /// Reads a trace's folder, or without one makes the built-in trace.
    pub fn load(
        &self,
        folder: Option<&Path>,
        needs_rates: bool,
        reading: Reading,
    ) -> Result<(Trace, Window)> {
        let (trace, whole) = match folder {
            None => {
                let whole = Window::new(0.0, BUILT_IN.1 * DAY);
                (synth(&Shape::paper(BUILT_IN.0), whole, 0)?, Some(whole))
            }
            Some(folder) if !folder.is_dir() => {
                return Err(Failure::Input(format!(
                    "{} is not a folder with sources.csv and changes.csv",
                    folder.display()
                )));
            }
            Some(folder) => {
                let sources = read_sources(
                    open(&folder.join("sources.csv"), reading.style())?,
                    Needs { change_rate: needs_rates, hosts: true },
                )?;
                let changes = read_changes(
                    open(&folder.join("changes.csv"), reading.style())?,
                    &sources.ids,
                )?;
                let whole = changes
                    .first()
                    .zip(changes.last())
                    .map(|(first, last)| Window::new(first.0, last.0));
                (Trace { sources, changes }, whole)
            }
        };
        let (start, end) = (
            self.start.or(whole.map(|whole| whole.start)),
            self.end.or(whole.map(|whole| whole.end)),
        );
        match start.zip(end).map(|(start, end)| Window { start, end, score_from: start + self.warm_up.unwrap_or(0.0) }) {
            Some(window) if window.score_from < window.end => Ok((trace, window)),
            _ if self.start.is_some() && self.end.is_some() => Err(Failure::Usage("--end must come after --start and any warm-up".into())),
            _ => Err(Failure::Input("the trace has no stretch of changes to replay in that window: give --start and --end".into())),
        }
    }

    /// A replay of the engine with a budget per day.
    pub fn replay(
        &self,
        goal: &Goal,
        (policy, model): (&str, &str),
        budget: f64,
    ) -> Result<Replay<'static>> {
        let mut replay = Replay::new(budget / DAY);
        let settings = &mut replay.settings;
        [settings.min_interval, settings.max_interval] = goal.intervals()?;
        (settings.floor, settings.use_signals, settings.host.gap) =
            (goal.floor, !goal.ignore_signals, goal.host_gap.unwrap_or(0.0));
        (settings.seed, settings.epoch, settings.burst) =
            (self.seed, self.epoch, self.burst.map(|burst| burst as f64));
        settings.threads = crate::io::threads();
        replay.plugins = Plugins::new()
            .objective(goal.objective.clone())
            .policy(policy::named(policy)?)
            .model(model::named(model)?);
        replay.signals = Signals {
            recall: self.signal_recall,
            false_rate: self.false_signals.unwrap_or(0.0) / DAY,
        };
        (replay.hints, replay.last_modified) = (self.hints || model == "known", self.last_modified);
        replay.groups = !self.no_groups;
        Ok(replay)
    }
}
