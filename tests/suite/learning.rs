//! The default model, on synthetic traces whose truth is known.

use crate::helpers::*;
use rand::RngExt;
use recrawl::files::Crawl;
use recrawl::replay::{Replay, Rival, Shape, Signals, Trace, Window, synth};
use recrawl::{Outcome, Report, Settings};

fn polled(sources: usize, spread: f64, window: Window) -> Trace {
    synth(&Shape { sources, notified: 0.0, spread }, window, 9).unwrap()
}

fn days(warm_up: f64, end: f64) -> Window {
    Window { score_from: warm_up * DAY, ..Window::new(0.0, end * DAY) }
}

fn cost(replay: &Replay, trace: &Trace, window: Window) -> f64 {
    score(replay, trace, window).harmonic
}

#[test]
fn where_all_sources_are_alike_it_does_not_chase_noise() {
    let window = days(0.0, 150.0);
    let trace = polled(500, 0.0, window);
    for per_day in [30.0, 125.0, 600.0] {
        let plain = Rival::RoundRobin
            .replay(&trace, window, per_day / DAY, 0, &mut |_| Ok(()))
            .unwrap()
            .harmonic;
        let ratio = cost(&Replay::new(per_day / DAY), &trace, window) / plain;
        println!("{per_day} a day: {ratio:.4} of round robin");
        assert!(ratio < 1.03);
    }
}

#[test]
fn it_closes_in_on_known_rates_faster_than_the_papers_learner() {
    let trace = synth(&Shape::paper(2000), days(0.0, 98.0), 2).unwrap();
    let excesses = [days(1.0, 7.0), days(7.0, 21.0), days(49.0, 98.0)].map(|window| {
        let mut paper = Replay { plugins: plugins("lambda", "mle"), ..Replay::new(400.0 / DAY) };
        paper.settings.epoch = Some(DAY);
        let known = cost(
            &Replay { plugins: plugins("index", "known"), hints: true, ..Replay::new(400.0 / DAY) },
            &trace,
            window,
        );
        [Replay::new(400.0 / DAY), paper].map(|replay| cost(&replay, &trace, window) / known - 1.0)
    });
    println!("above the cost with known rates, ours and the paper's: {excesses:.3?}");
    assert!(excesses.iter().all(|[ours, theirs]| *ours < theirs / 2.0));
    assert!(excesses.is_sorted_by(|earlier, later| earlier[0] > later[0]) && excesses[2][0] < 0.03);
}

#[test]
fn there_is_no_time_scale() {
    let window = days(0.0, 100.0);
    let trace = synth(&Shape::paper(1500), window, 4).unwrap();
    let usual = cost(&Replay::new(400.0 / DAY), &trace, window);
    for speed in [1000.0, 0.03] {
        let mut fast = synth(&Shape::paper(1500), window, 4).unwrap();
        fast.changes.iter_mut().for_each(|change| change.0 /= speed);
        assert_close(
            cost(&Replay::new(400.0 / DAY * speed), &fast, Window::new(0.0, window.end / speed)),
            usual,
            0.015,
        );
    }
}

#[test]
fn a_source_that_wakes_after_a_year_is_caught_up_with_and_none_starves() {
    let (engine, _) = engine_of(Settings::new(60.0 / DAY), 100, |source| source);
    let log = crawl(&engine, 0.0, YEAR + 120.0 * DAY, |key, now| match key {
        0 if now > YEAR => every(DAY, now),
        0..50 => Outcome::Digest(0),
        _ => every(key as f64 / 50.0 * DAY, now),
    });
    let between = |key, from: f64, until: f64| {
        times_of(&log, key).iter().filter(|time| (from..until).contains(time)).count()
    };
    assert!(between(0, YEAR - 60.0 * DAY, YEAR) < 15);
    assert!(
        between(0, YEAR + 60.0 * DAY, YEAR + 120.0 * DAY) * 10
            >= between(50, YEAR + 60.0 * DAY, YEAR + 120.0 * DAY) * 8
    );
    assert!((0..100).all(|key| greatest(&gaps(&times_of(&log, key))) < 60.0 * DAY
        && between(key, YEAR, 2.0 * YEAR) > 0));
}

#[test]
fn signals_are_weighed_by_how_far_they_can_be_trusted() {
    let window = days(60.0, 160.0);
    let mut trace = polled(1000, 1.0, window);
    let mean_rate = trace.sources.change_rate.iter().sum::<f64>() / 1000.0 / DAY;
    let replay = |recall, false_rate| Replay {
        signals: Signals { recall, false_rate },
        ..Replay::new(300.0 / DAY)
    };
    let [none, noise, half, perfect] =
        [(0.0, 0.0), (0.0, mean_rate), (0.5, mean_rate / 2.0), (1.0, 0.0)]
            .map(|(recall, false_rate)| cost(&replay(recall, false_rate), &trace, window));
    trace.sources.notified.fill(true);
    let declared = cost(&replay(0.0, 0.0), &trace, window);
    println!(
        "against none: noise {:.3}, half {:.3}; perfect against declared {:.3}",
        noise / none,
        half / none,
        perfect / declared
    );
    assert!(noise <= 1.03 * none && half < none && perfect <= 1.10 * declared);
}

#[test]
fn hints_help_at_first_and_evidence_overrules_them() {
    let trace = polled(1000, 1.0, days(0.0, 10.0));
    let hinted = Replay { hints: true, ..Replay::new(600.0 / DAY) };
    assert!(
        cost(&hinted, &trace, days(0.0, 10.0))
            < 0.97 * cost(&Replay::new(600.0 / DAY), &trace, days(0.0, 10.0))
    );

    let (engine, ids) = engine_of(Settings::new(40.0 / DAY), 20, |source| {
        source.change_rate([0.003, 24.0][source.key as usize % 2] / DAY)
    });
    engine.refresh(0.0).unwrap();
    assert!(rate_per_day(&engine, ids[1], 0.0) > 5.0 * rate_per_day(&engine, ids[0], 0.0));
    crawl(&engine, 0.0, 90.0 * DAY, |key, now| every([DAY, YEAR][key as usize % 2], now));
    assert!(
        rate_per_day(&engine, ids[0], 90.0 * DAY) > 0.5
            && rate_per_day(&engine, ids[1], 90.0 * DAY) < 0.15
    );
}

/// Where nearly every crawl finds a change, only the dates can tell fast sources from faster ones.
#[test]
fn last_modified_sharpens_rates_that_crawls_cannot_tell_apart() {
    let rate = |key: u64| [3.0, 24.0][key as usize % 2];
    let error = |dated: bool| {
        let random = &mut random(5);
        let (engine, ids) = engine_of(with_burst(200.0 / DAY, 1000.0), 200, |source| source);
        for now in (1..=20).map(|day| f64::from(day) * DAY) {
            for &id in &ids {
                let lease = force(&engine, id, now);
                let quiet = -(1.0 - random.random::<f64>()).ln() / rate(lease.key()) * DAY;
                let report = Report::new(
                    lease,
                    if quiet < DAY { Outcome::Changed } else { Outcome::Unchanged },
                );
                let report =
                    if dated && quiet < DAY { report.last_modified(now - quiet) } else { report };
                engine.report_all(&[report], now).unwrap();
            }
            engine.refresh(now).unwrap();
        }
        let off = |(key, &id)| (rate_per_day(&engine, id, 20.0 * DAY) / rate(key)).log2().abs();
        (0..).zip(&ids).map(off).sum::<f64>() / 200.0
    };
    let (dated, plain) = (error(true), error(false));
    assert!(dated < 0.4 * plain, "doublings off: {dated} with dates, {plain} without");
}

#[test]
fn a_warm_start_helps_and_last_modified_does_no_harm() {
    let trace = polled(1500, 1.0, days(0.0, 120.0));
    let cold = Replay::new(400.0 / DAY);
    let mut history: Vec<Crawl> = Vec::new();
    let mut note = |crawl| {
        history.push(crawl);
        Ok(())
    };
    Rival::RoundRobin.replay(&trace, days(0.0, 120.0), 600.0 / DAY, 0, &mut note).unwrap();
    let window = Window::new(90.0 * DAY, 120.0 * DAY);
    let plain = cost(&cold, &trace, window);
    let (dated, warm) = (
        cost(&Replay { last_modified: true, ..cold.clone() }, &trace, window),
        cost(&Replay { history: &history, ..cold.clone() }, &trace, window),
    );
    println!("Last-Modified {:.3}, warm start {:.3}", dated / plain, warm / plain);
    assert!(dated < 1.01 * plain && warm < 0.98 * plain);
    // The log runs past the start, and none of that may be used.
    let past = &history[..history.partition_point(|crawl| crawl.time <= window.start)];
    assert_eq!(cost(&Replay { history: past, ..cold }, &trace, window), warm);
}

#[test]
fn siblings_reveal_a_sweep_of_their_host() {
    let (window, random) = (days(100.0, 700.0), &mut random(6));
    let (mut hosted, mut alone) = (Trace::default(), Trace::default());
    for source in 0..1000 {
        let importance = spread(random, 1.0);
        hosted
            .sources
            .push(&source.to_string(), importance, f64::NAN, false, &(source / 100).to_string())
            .unwrap();
        alone
            .sources
            .push(&source.to_string(), importance, f64::NAN, false, &source.to_string())
            .unwrap();
    }
    for day in (0..700).filter(|day| day % 4 == 0) {
        let host = random.random_range(0..10);
        hosted.changes.extend(
            (0..100)
                .filter(|_| random.random::<f64>() < 0.8)
                .map(|page| (f64::from(day) * DAY + 1.0, host * 100 + page)),
        );
    }
    alone.changes = hosted.changes.clone();
    let ratio = cost(&Replay::new(100.0 / DAY), &hosted, window)
        / cost(&Replay::new(100.0 / DAY), &alone, window);
    println!("with siblings: {ratio:.3}");
    assert!(ratio < 0.8);
}
