//! `recrawl synth`.

use crate::io::{Result, make_folder, progress, report};
use crate::options::fraction;
use crate::text::{Exact, fields, number};
use recrawl::files::{DAY, Output};
use recrawl::replay::{Shape, Window, synth};
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// How many sources
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=100_000_000))]
    sources: u32,
    /// The folder to write sources.csv and changes.csv in
    #[arg(long, value_name = "TRACE")]
    out: PathBuf,
    /// How many days of changes, from time 0; with 0, only the sources
    #[arg(long, value_name = "N", default_value_t = 98, value_parser = clap::value_parser!(u32).range(..=1_000_000))]
    days: u32,
    /// The share of sources that signal their changes
    #[arg(long, value_name = "SHARE", default_value = "0.13", value_parser = fraction)]
    notified: f64,
    /// How much the sources differ, from 0 (all alike) to 1
    #[arg(long, default_value = "1", value_parser = fraction)]
    spread: f64,
    /// Fixes every random choice
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result {
    let shape = Shape {
        sources: arguments.sources as usize,
        notified: arguments.notified,
        spread: arguments.spread,
    };
    let window = Window::new(0.0, f64::from(arguments.days) * DAY);
    let trace = synth(&shape, window, arguments.seed)?;
    let (list, folder) = (&trace.sources, &arguments.out);
    make_folder(folder)?;
    let (mut sources, mut changes) = (
        Output::create(&folder.join("sources.csv"))?,
        Output::create(&folder.join("changes.csv"))?,
    );
    let bar = progress("writing", (list.len() + trace.changes.len()) as u64);
    writeln!(sources, "id,importance,change_rate,host,notified")?;
    for index in bar.wrap_iter(0..list.len()) {
        let (importance, rate) = (Exact(list.importance[index]), Exact(list.change_rate[index]));
        writeln!(
            sources,
            "{},{importance},{rate},{},{}",
            list.ids.get(index),
            list.host_name(index),
            u8::from(list.notified[index])
        )?;
    }
    writeln!(changes, "id,time")?;
    for &(time, source) in &trace.changes {
        writeln!(changes, "{},{}", list.ids.get(source as usize), Exact(time))?;
        bar.inc(1);
    }
    // Both files are written out before either takes the place of an old one.
    changes.flush()?;
    sources.finish()?;
    changes.finish()?;
    bar.finish_and_clear();
    let budget = Shape::BUDGET_SHARE * list.len() as f64;
    let text = fields(&[
        ("sources", list.len().to_string()),
        ("changes", trace.changes.len().to_string()),
        ("replay with", format!("--budget {}/day --start 0 --end {}", number(budget), window.end)),
    ]);
    let object = serde_json::json!({ "sources": list.len(), "changes": trace.changes.len(), "start": 0, "end": window.end, "budget_per_day": budget });
    report(arguments.json, &object, &text)
}
