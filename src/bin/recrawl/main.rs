//! The `recrawl` command: plans, estimates and replays on an operator's own files.

mod chart;
mod compare;
mod estimate;
mod experiments;
mod gain;
mod inspect;
mod io;
mod options;
mod plan;
mod replay;
mod store;
mod synth;
mod text;
mod trace;

use clap::{Parser, Subcommand};
use io::Failure;
use std::io::Write;
use std::process::ExitCode;

/// Decides which page a crawler should fetch again, and when.
///
/// Rates are written 200/day, 10/h, 30/min or 5/s; durations 90s, 12h or 7d; times as Unix seconds
/// or dates. A file named - is standard input or output.
#[derive(Parser)]
#[command(name = "recrawl", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Add URLs to a store, which is made if need be
    Add(store::Add),
    /// Take a store's crawls of the coming window, a URL a line
    Due(store::Due),
    /// Tell a store what the fetches found
    Report(store::Report),
    /// The best crawl rates for known change rates
    Plan(plan::Arguments),
    /// Change rates from a crawler's own log
    Estimate(estimate::Arguments),
    /// Run the engine against a change history
    Replay(replay::Arguments),
    /// What recrawl would gain over your log's schedule, or every policy side by side
    Compare(compare::Arguments),
    /// Write a trace shaped like the paper's corpus
    Synth(synth::Arguments),
    /// What a store or a saved engine holds, and why a source waits
    Inspect(inspect::Arguments),
    /// The paper's three experiments, on synthetic data
    Experiments(experiments::Arguments),
}

fn main() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Add(add) => add.run(),
        Command::Due(due) => due.run(),
        Command::Report(report) => report.run(),
        Command::Plan(arguments) => plan::run(&arguments),
        Command::Estimate(arguments) => estimate::run(&arguments),
        Command::Replay(arguments) => replay::run(&arguments),
        Command::Compare(arguments) => compare::run(&arguments),
        Command::Synth(arguments) => synth::run(&arguments),
        Command::Inspect(arguments) => inspect::run(&arguments),
        Command::Experiments(arguments) => experiments::run(&arguments),
    };
    let (code, message) = match result {
        Ok(()) | Err(Failure::ClosedPipe) => return ExitCode::SUCCESS,
        Err(Failure::Input(message)) => (1, message),
        Err(Failure::Usage(message)) => (2, message),
    };
    let _ = writeln!(std::io::stderr(), "error: {message}");
    ExitCode::from(code)
}
