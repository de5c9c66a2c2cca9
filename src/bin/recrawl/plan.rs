//! `recrawl plan`.

use crate::io::{Result, check_one_output, is_dash, open, progress, report, warn};
use crate::options::{Goal, POLICIES, Reading, budget};
use crate::text::{Exact, fields, number, table};
use recrawl::files::{Needs, Output, SourceList, read_sources, text_cell};
use std::io::Write;
use std::path::{Path, PathBuf};

/// The most sources whose rates are shown when no file is written.
const SHOWN: usize = 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// A file with the columns id and change_rate (per day), and maybe importance, host and notified
    sources: PathBuf,
    /// The crawls to spend, such as 200/day
    #[arg(long, value_name = "RATE", value_parser = budget)]
    budget: f64,
    /// Write every source's crawl rate to this file
    #[arg(long, value_name = "PLAN")]
    out: Option<PathBuf>,
    /// How crawls are timed
    #[arg(long, default_value = "index", value_parser = POLICIES)]
    policy: String,
    /// Accepted for symmetry with replay: a plan always takes the rates as known
    #[arg(long, hide = true, value_parser = ["known"])]
    model: Option<String>,
    #[command(flatten)]
    goal: Goal,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(arguments: &Arguments) -> Result {
    let Arguments { goal, budget, .. } = arguments;
    check_one_output(arguments.json, arguments.out.as_deref())?;
    let mut sources = read_sources(
        open(&arguments.sources, arguments.reading.style())?,
        Needs { change_rate: true, hosts: goal.host_gap.is_some() },
    )?;
    sources.ids.drop_index();
    let planned = goal.plan(&sources, &sources.change_rate, &arguments.policy, *budget)?;
    let (plan, starved) = (
        &planned.plan,
        (0..sources.len())
            .filter(|&i| planned.rates[i] == 0.0 && sources.change_rate[i] > 0.0)
            .count(),
    );
    if plan.overcommitted {
        warn("the floor and the maximum interval ask for more than the budget or a host allows, and were scaled down".into());
    }
    if let Some(path) = &arguments.out {
        write_plan(path, &sources, &planned.rates)?;
        if is_dash(path) {
            return Ok(());
        }
    }
    let held = plan.host_prices.iter().filter(|&&price| price > 0.0).count();
    let spare = if plan.spent < budget * (1.0 - 1e-6) {
        format!(" (of {}: the rest would buy nothing)", number(*budget))
    } else {
        String::new()
    };
    let mut text = fields(&[
        ("sources", sources.len().to_string()),
        ("crawls a day", format!("{}{spare}", number(plan.spent))),
        ("harmonic cost", number(planned.harmonic)),
        ("binary cost", number(planned.binary)),
        ("never crawled", format!("{starved} sources that change")),
        ("hosts at their limit", held.to_string()),
    ]);
    if arguments.out.is_none() && !sources.is_empty() {
        let row = |i: usize| {
            vec![
                sources.ids.get(i).escape_debug().to_string(),
                number(sources.change_rate[i]),
                number(planned.rates[i]),
            ]
        };
        text += &format!(
            "\n{}",
            table(
                &["id", "changes/day", "crawls/day"],
                &(0..sources.len().min(SHOWN)).map(row).collect::<Vec<_>>()
            )
        );
        text +=
            if sources.len() > SHOWN { "… write the whole plan with --out FILE\n" } else { "" };
    }
    let object = serde_json::json!({
        "sources": sources.len(),
        "spent_per_day": plan.spent,
        "harmonic_cost": planned.harmonic,
        "binary_cost": planned.binary,
        "price": plan.price,
        "never_crawled": starved,
        "hosts_at_limit": held,
        "overcommitted": plan.overcommitted,
    });
    report(arguments.json, &object, &text)
}

fn write_plan(path: &Path, sources: &SourceList, rates: &[f64]) -> Result {
    let (mut out, bar) = (Output::create(path)?, progress("writing", rates.len() as u64));
    writeln!(out, "id,crawl_rate,interval_days,crawl_probability")?;
    for (index, &rate) in rates.iter().enumerate() {
        write!(out, "{},{},", text_cell(sources.ids.get(index)), Exact(rate))?;
        if rate.recip().is_finite() {
            write!(out, "{}", Exact(rate.recip()))?;
        }
        match sources.change_rate[index] {
            changes if sources.notified[index] && changes > 0.0 => {
                writeln!(out, ",{}", Exact((rate / changes).min(1.0)))?
            }
            _ => writeln!(out, ",")?,
        }
        if index % 4096 == 0 {
            bar.set_position(index as u64);
        }
    }
    Ok(out.finish()?)
}
