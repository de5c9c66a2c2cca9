//! Rates from a whole log, and what `compare` promises from one.

use crate::helpers::*;
use rand::RngExt;
use recrawl::{Visits, estimate_rates};

/// Visits at a fixed `gap` to sources with these rates.
fn visits(rates: &[f64], gap: f64, count: usize) -> Vec<Visits> {
    let mut random = random(3);
    let visit = |&rate: &f64| {
        let mut own = Visits::default();
        (0..count)
            .for_each(|_| own.push(gap, random.random::<f64>() > (-rate * gap).exp()).unwrap());
        own
    };
    rates.iter().map(visit).collect()
}

#[test]
fn a_short_log_is_estimated_without_a_time_scale() {
    let total = |gap: f64| {
        estimate_rates(&visits(&[0.5 / gap; 400], gap, 2)).unwrap().unwrap().iter().sum::<f64>()
            * gap
    };
    assert_close(total(30.0 * DAY), 200.0, 0.25);
    assert_close(total(1e-3), total(30.0 * DAY), 1e-6);
    assert_eq!(estimate_rates(&[Visits::default()]).unwrap(), None);
}

#[test]
fn a_long_history_outweighs_the_crowd_and_one_that_always_changed_gets_a_bound() {
    let rates = [vec![0.02; 300], vec![1.0, 50.0]].concat();
    let found = visits(&rates, 1.0, 200);
    let estimates = estimate_rates(&found).unwrap().unwrap();
    assert_close(estimates[..300].iter().sum::<f64>(), 6.0, 0.15);
    assert_close(estimates[300], 1.0, 0.25);
    assert!(
        found[301].always_changed()
            && !found[300].always_changed()
            && (3.0..7.0).contains(&estimates[301])
    );
}

#[test]
fn compare_promises_about_what_a_replay_delivers() {
    let desk = Desk::new();
    desk.run("synth --sources 400 --out t");
    // A log knows nothing of importance or signals.
    let ids: String = desk
        .read("t/sources.csv")
        .lines()
        .map(|line| line.split(',').next().unwrap().to_owned() + "\n")
        .collect();
    desk.write("t/sources.csv", ids);
    let cost = |options: &str| {
        desk.json(&format!("replay t --budget 200/day {options}"))["harmonic_cost"]
            .as_f64()
            .unwrap()
    };
    for policy in ["round-robin", "uniform"] {
        let real = cost(&format!("--policy {policy} --crawl-log log.csv")) / cost("");
        let answer = desk.json("compare log.csv");
        assert_close(answer["estimate"]["gain"].as_f64().unwrap(), real, 0.07);
        assert_close(
            answer["budget_per_day"].as_f64().unwrap() * 98.0,
            desk.read("log.csv").lines().count() as f64,
            0.01,
        );
        let saved = answer["estimate"]["crawls_saved"].as_f64().unwrap();
        let matched =
            desk.json(&format!("replay t --budget {}/day", 200.0 * (1.0 - saved)))["harmonic_cost"]
                .as_f64()
                .unwrap();
        assert_close(matched, real * cost(""), 0.07);
    }
    let table = desk.run("compare log.csv --chart c.svg");
    assert!(
        table.contains("your schedule")
            && table.contains("round-robin")
            && table.trim_end().ends_with("fewer crawls.")
    );
    assert!(
        desk.read("c.svg").contains("\n200\n")
            && desk.refused(2, "compare log.csv --chart c.png").contains("SVG")
    );
}
