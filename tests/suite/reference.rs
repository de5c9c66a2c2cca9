//! Right answers from slow, independent solvers.

use crate::helpers::*;
use recrawl::model::{ChangeModel, Context, Interval, Mle, Observation};

#[test]
fn every_reference_plan_is_matched() {
    let desk = Desk::new();
    desk.write("sources.csv", include_str!("../data/sources.csv"));
    let rows: Vec<Vec<&str>> = include_str!("../data/plans.csv")
        .lines()
        .skip(1)
        .map(|row| row.split(',').collect())
        .collect();
    assert_eq!(rows.len(), 14);
    for row in rows {
        let signals = if row[2] == "1" { "--ignore-signals" } else { "" };
        let options =
            format!("--policy {} --objective {} --floor {} {signals}", row[0], row[1], row[3]);
        println!("{options}");
        let totals =
            desk.json(&format!("plan sources.csv --budget 3.2/day --out plan.csv {options}"));
        for (key, expected) in
            [("harmonic_cost", row[4]), ("binary_cost", row[5]), ("spent_per_day", "3.2")]
        {
            assert_close(
                totals[key].as_f64().unwrap_or(f64::INFINITY),
                expected.parse().unwrap(),
                1e-6,
            );
        }
        let plan = desk.read("plan.csv");
        assert_eq!(plan.lines().count(), 17);
        for (line, expected) in plan.lines().skip(1).zip(&row[6..]) {
            let tolerance = if row[0] == "lambda-approx" { 1e-4 } else { 1e-6 };
            assert_close(
                line.split(',').nth(1).unwrap().parse().unwrap(),
                expected.parse().unwrap(),
                tolerance,
            );
        }
    }
}

const HISTORIES: [(&[(f64, bool)], f64); 4] = [
    (&[], 1.38629436),
    (&[(1.0, true), (1.0, false), (2.0, true), (0.5, false), (4.5, true)], 0.91123753),
    (&[(1.0, true), (1.0, true), (1.0, true)], 2.43117893),
    (&[(10.0, false), (20.0, false)], 0.03252104),
];

fn learned(model: &Mle, gaps: impl IntoIterator<Item = (f64, bool)>) -> f64 {
    let (context, mut state) = (Context::new(DAY), vec![0; model.layout().source_words]);
    model.start(&context, &mut state, None);
    for (gap, changed) in gaps {
        model.observe(
            &context,
            &mut state,
            &Observation::new(Interval::new(0.0, gap * DAY, 0, false), changed),
        );
    }
    model.forecast(&context, &state, &Interval::new(0.0, 0.0, 0, false)).belief().mean() * DAY
}

#[test]
fn the_estimator_matches_in_the_engine_and_the_command() {
    for (gaps, expected) in HISTORIES {
        assert_close(learned(&Mle::new(), gaps.iter().copied()), expected, 1e-6);

        let (desk, mut day) = (Desk::new(), 0.0);
        let rows = gaps.iter().map(|&(gap, changed)| {
            day += gap;
            format!("a,{},{}\n", day * DAY, u8::from(changed))
        });
        desk.write("log.csv", format!("id,time,changed\na,0,1\n{}", rows.collect::<String>()));
        let history: Vec<(f64, u8)> =
            gaps.iter().map(|&(gap, changed)| (gap, changed.into())).collect();
        desk.write("history.txt", format!("5\t5.5143\t{}\n", serde_json::json!(history)));
        for file in ["log.csv", "history.txt"] {
            assert_close(
                desk.json(&format!("estimate {file} --model mle"))["changes_per_day"]
                    .as_f64()
                    .unwrap(),
                expected,
                1e-6,
            );
        }
    }
}

#[test]
fn bounded_memory_stays_close_to_the_whole_history() {
    use rand::RngExt;
    let mut random = random(1);
    for rate in [0.05, 0.5, 3.0] {
        let gaps: Vec<(f64, bool)> = (0..3000)
            .map(|_| -random.random::<f64>().ln())
            .collect::<Vec<_>>()
            .into_iter()
            .map(|gap| (gap, random.random::<f64>() > (-rate * gap).exp()))
            .collect();
        let changed: Vec<f64> = gaps.iter().filter(|gap| gap.1).map(|gap| gap.0 * DAY).collect();
        let exact = Mle::polled_rate(
            &changed,
            gaps.iter().filter(|gap| !gap.1).map(|gap| gap.0 * DAY).sum(),
        )
        .unwrap()
            * DAY;
        assert_close(exact, rate, 0.15);
        assert_close(learned(&Mle::new(), gaps), exact, 0.02);
    }
}

#[test]
fn a_window_forgets() {
    let history = || (0..400).map(|day| (1.0, day >= 350 && day % 2 == 0));
    assert!(learned(&Mle::new(), history()) < 0.1);
    assert_close(learned(&Mle::with_window(10.0 * DAY).unwrap(), history()), 2f64.ln(), 0.15);
}

#[test]
fn a_notified_rate_is_signals_over_time_with_smoothing() {
    let (model, context) = (Mle::new(), Context::new(DAY));
    let mut state = [0; 12];
    model.observe(
        &context,
        &mut state,
        &Observation::new(Interval::new(0.0, 4.0 * DAY, 6, true), true),
    );
    assert_close(
        model.forecast(&context, &state, &Interval::new(0.0, DAY, 1, true)).belief().mean() * DAY,
        7.5 / 5.5,
        1e-12,
    );
}
