//! The command, as an operator uses it.

use crate::helpers::*;
use std::process::Stdio;

#[test]
fn a_replays_log_goes_through_estimate_into_plan() {
    let desk = Desk::new();
    desk.run("synth --sources 200 --days 200 --notified 0 --out t");
    let replay = "replay t --budget 400/day --start 0 --end 1970-07-20 --seed 3 --crawl-log";
    let totals = desk.json(&format!("{replay} log.csv"));
    assert_eq!(desk.run(&format!("{replay} -")), desk.read("log.csv"));
    let times: Vec<f64> = desk
        .read("log.csv")
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(1).unwrap().parse().unwrap())
        .collect();
    assert_eq!(
        (totals["sources"].as_u64(), totals["crawls"].as_u64()),
        (Some(200), Some(times.len() as u64))
    );
    assert_within_budget(times, 400.0 / DAY, 1.0);

    desk.run("estimate log.csv --sources t/sources.csv --out rates.csv");
    let cost = |file: &str| {
        desk.json(&format!("plan {file} --budget 400/day"))["harmonic_cost"].as_f64().unwrap()
    };
    assert_close(cost("rates.csv"), cost("t/sources.csv"), 0.1);
    desk.run("estimate log.csv --out plain.csv");
    let mut piped = desk.command("plan - --budget 5/s --json");
    assert!(
        succeed(piped.stdin(std::fs::File::open(desk.path("plain.csv")).unwrap()))
            .contains("\"sources\":200")
    );
}

#[test]
fn compare_prints_a_table_and_draws_a_chart() {
    let desk = Desk::new();
    desk.run("synth --sources 150 --days 30 --out t");
    for (input, count) in [("t", 9), ("t/sources.csv", 7)] {
        let policies = desk.json(&format!("compare {input} --chart chart.svg"))["policies"]
            .as_array()
            .unwrap()
            .clone();
        let cost = |row: usize| policies[row]["harmonic_cost"].as_f64().unwrap();
        assert!(policies.len() == count && (1..6).all(|row| cost(0) < cost(row)));
        let chart = desk.read("chart.svg");
        assert!(
            chart.starts_with("<svg")
                && chart.contains("lambda-approx")
                && chart.matches("<circle").count() >= 18
                && !chart.contains("NaN")
        );
        assert_eq!(desk.run(&format!("compare {input}")).lines().count(), count + 4);
    }
}

#[test]
fn the_experiments_rank_the_schemes() {
    let desk = Desk::new();
    let results = desk.json("experiments --sources 1000 --runs 2 --charts charts");
    let mean = |experiment: &str, scheme: &str, column: &str| {
        results[format!("experiment_{experiment}")][scheme][column][0]
            .as_f64()
            .unwrap_or(f64::INFINITY)
    };
    assert!(
        ["index", "LC", "LCA", "UC", "CC", "BLC"]
            .map(|scheme| mean("1", scheme, "harmonic"))
            .is_sorted()
    );
    assert!(mean("2", "LC-CO", "harmonic") < mean("2", "LC-IO", "harmonic"));
    assert!(["known_rates", "day_21", "day_0"].map(|column| mean("3", "LLC", column)).is_sorted());
    assert!(desk.read("charts/experiment-3.svg").contains("LLCA"));
}

#[test]
fn inspect_shows_what_a_replay_saved() {
    let desk = Desk::new();
    let crawls = desk.json("replay --save state --host-gap 1h")["crawls"].clone();
    let seen = desk.json("inspect state --key 7");
    assert_eq!(
        (&seen["crawls"], &seen["sources"], &seen["explained"][0]["key"]),
        (&crawls, &1000.into(), &"7".into())
    );
    assert!(
        desk.run("inspect state").contains("not due")
            && desk.run("inspect state --prometheus").contains("recrawl_sources 1000\n")
    );
    assert!(desk.refused(1, "inspect state --key 1000").contains("no source has the key 1000"));
    desk.write("state", "not a snapshot at all");
    assert!(desk.refused(1, "inspect state").contains("not a recrawl snapshot"));
}

#[test]
fn a_host_gap_limits_a_plan() {
    let desk = Desk::new();
    desk.write("s.csv", "id,change_rate,host\na,1,x\nb,1,x\nc,1,\n");
    let rates: Vec<f64> = desk
        .run("plan s.csv --budget 9/day --host-gap 12h --out -")
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(1).unwrap().parse().unwrap())
        .collect();
    rates
        .iter()
        .zip([1.0, 1.0, 7.0])
        .for_each(|(&rate, expected)| assert_close(rate, expected, 1e-8));
}

#[test]
fn bad_usage_exits_with_2_and_a_failed_run_leaves_the_output_as_it_was() {
    let desk = Desk::new();
    desk.write("s.csv", "id,change_rate\na,1\nb,x\n");
    desk.write("out.csv", "precious");
    for usage in [
        "plan s.csv",
        "plan s.csv --budget 5",
        "plan s.csv --budget 1/s --objective power:2",
        "plan s.csv --budget 1/s --policy nutch",
        "replay .",
        "replay --floor 2",
        "replay --start 9 --end 3",
    ] {
        assert!(desk.refused(2, usage).starts_with("error:"));
    }
    for failing in [
        "plan s.csv --budget 1/s --out out.csv",
        "plan missing.csv --budget 1/s --out out.csv",
        "replay --budget 1e9/s --crawl-log out.csv",
    ] {
        desk.refused(1, failing);
        assert_eq!(
            (desk.read("out.csv"), std::fs::read_dir(desk.path("")).unwrap().count()),
            ("precious".into(), 2)
        );
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut child = Desk::new()
        .command("replay --crawl-log -")
        .current_dir(root())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(0), String::new()));
}

#[cfg(target_os = "linux")]
#[test]
fn input_past_a_limit_is_refused_under_a_memory_cap() {
    let capped = |input: &str, words: &str| {
        let program = env!("CARGO_BIN_EXE_recrawl");
        Desk::new().shell(&format!(
            "ulimit -v 150000; {input} | '{program}' {words} 2>&1 || echo \"exit $?\""
        ))
    };
    for (input, words, message) in [
        ("yes | tr -d '\\n'", "plan - --budget 1/s", "longer than the limit"),
        (
            "(echo id,change_rate; seq -f '%.0f,1' 100000000)",
            "plan - --budget 1/s",
            "out of memory",
        ),
        ("(echo id,time,changed; yes a,1,1)", "estimate -", "out of memory"),
        ("yes", "inspect -", "not a recrawl snapshot"),
        ("true", "synth --sources 1000 --days 1000000 --out t", "out of memory"),
        ("true", "synth --sources 10000 --days 1000000 --out t", "too many changes"),
    ] {
        let output = capped(input, words);
        assert!(output.contains(message) && output.ends_with("exit 1\n"), "{output}");
    }
}
