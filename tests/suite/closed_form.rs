//! Replays of Poisson changes at known rates cost what the formulas say.

use crate::helpers::*;
use recrawl::replay::{Replay, Rival, Shape, Trace, Window, synth};
use recrawl::{Penalty, Planner, Problem, policy};

/// The formulas for the harmonic penalty, independent of the library's tables.
fn expected(policy: &str, notified: bool, change_rate: f64, crawl_rate: f64) -> f64 {
    let x = change_rate / crawl_rate;
    let harmonic = |n: usize| (1..=n).map(|i| 1.0 / i as f64).sum::<f64>();
    match (policy, notified) {
        ("lambda", false) => x.ln_1p(),
        ("lambda", true) => x.ln(),
        (_, true) => (0..x.round() as usize).map(harmonic).sum::<f64>() / x.round(),
        // The mean over the interval of E H(N), which is the integral of (1 − e^−u)/u.
        (_, false) => (0..2000)
            .map(|step| (f64::from(step) + 0.5) / 2000.0)
            .map(|part| (1.0 - part) * -(-x * part).exp_m1() / part / 2000.0)
            .sum(),
    }
}

fn check(policy: &str, notified: f64, burst: Option<f64>) {
    let window = Window { score_from: 100.0 * DAY, ..Window::new(0.0, 600.0 * DAY) };
    let trace = synth(&Shape { sources: 1500, notified, spread: 0.6 }, window, 5).unwrap();
    let list = &trace.sources;
    let planner = Planner::new(250.0).unwrap().policy(policy::named(policy).unwrap());
    let problem = Problem::new(&list.importance, &list.change_rate).notified(&list.notified);
    let rates = planner.plan(&problem).unwrap().0;
    let closed: f64 = (0..1500)
        .map(|i| {
            list.importance[i] * expected(policy, list.notified[i], list.change_rate[i], rates[i])
                / 1500.0
        })
        .sum();
    assert_close(
        planner.cost(&problem, &rates, &Penalty::named("harmonic").unwrap()).unwrap(),
        closed,
        1e-3,
    );

    let mut replay =
        Replay { plugins: plugins(policy, "known"), hints: true, ..Replay::new(250.0 / DAY) };
    replay.settings.burst = burst;
    let mut times = Vec::new();
    let mut note = |crawl: recrawl::files::Crawl| {
        times.push(crawl.time);
        Ok(())
    };
    let cost = replay.run(&trace, window, &mut note).unwrap().0.harmonic;
    println!(
        "{policy}, {notified} notified, burst {burst:?}: {:.4} of the closed form",
        cost / closed
    );
    assert_close(cost, closed, 0.02);
    assert_within_budget(times, 250.0 / DAY, burst.unwrap_or(1.0));
}

#[test]
fn lambda_costs_its_closed_form() {
    [0.0, 0.3, 1.0].into_iter().for_each(|notified| check("lambda", notified, Some(2000.0)));
}

#[test]
fn index_costs_its_closed_form() {
    [(0.0, None), (0.3, None), (0.3, Some(2000.0)), (1.0, Some(200.0))]
        .into_iter()
        .for_each(|(notified, burst)| check("index", notified, burst));
}

#[test]
fn the_score_is_exact() {
    let mut trace = Trace {
        changes: vec![(0.0, 0), (1.0, 0), (2.0, 0), (4.0, 0), (5.0, 1), (9.0, 0), (10.0, 1)],
        ..Trace::default()
    };
    trace.sources.push("a", 2.0, f64::NAN, false, "").unwrap();
    trace.sources.push("b", 3.0, f64::NAN, false, "").unwrap();
    // Round robin crawls a at 4, which picks up the change at 4, and b at 8.
    let score =
        Rival::RoundRobin.replay(&trace, Window::new(0.0, 10.0), 0.25, 0, &mut |_| Ok(())).unwrap();
    assert_eq!((score.crawls, score.changed), (2, 2));
    assert_close(score.harmonic, (2.0 * (1.0 + 2.0 * 1.5 + 1.0) + 3.0 * 3.0) / 10.0 / 2.0, 1e-12);
    assert_close(score.binary, (2.0 * 4.0 + 3.0 * 3.0) / 10.0 / 2.0, 1e-12);
}

#[test]
fn other_crawlers_rules_step_as_published() {
    let mut trace = Trace::default();
    trace.sources.push("still", 1.0, f64::NAN, false, "").unwrap();
    let gaps_in_days = |rival: Rival, trace: &Trace| {
        let mut times = Vec::new();
        let mut note = |crawl: recrawl::files::Crawl| {
            times.push(crawl.time / DAY);
            Ok(())
        };
        rival.replay(trace, Window::new(0.0, YEAR), 0.0, 1, &mut note).unwrap();
        gaps(&times)
    };
    let storm = gaps_in_days(Rival::StormCrawler, &trace);
    [(storm[0], 1.5), (storm[1], 2.25), (storm[9], 14.0)]
        .into_iter()
        .for_each(|(gap, expected)| assert_close(gap, expected, 1e-9));
    trace.changes = (1..365 * 24 * 6).map(|step| (f64::from(step) * 600.0, 0)).collect();
    assert_close(*gaps_in_days(Rival::StormCrawler, &trace).last().unwrap(), 1.0 / 24.0, 1e-6);
    let nutch = gaps_in_days(Rival::Nutch, &trace);
    [(nutch[0], 24.0), (nutch[1], 19.2)]
        .into_iter()
        .for_each(|(gap, expected)| assert_close(gap, expected, 1e-9));
}
