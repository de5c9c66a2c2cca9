//! The engine's calls, one thread at a time.

use crate::helpers::*;
use recrawl::{
    Decision, Engine, Error, Lease, Outcome, Penalty, Plugins, Reason, Refresher, Report, Settings,
    Source, policy,
};
use std::sync::Arc;

#[test]
fn it_works_from_the_first_source_without_a_refresh() {
    let engine = Engine::new(Settings::new(0.1), 1e9).unwrap();
    assert_eq!(engine.next(1e9, &mut [Lease::default()]).unwrap().next_at, f64::INFINITY);
    let ids = engine.add_all(&[Source::new(5), Source::new(6).importance(2.0)], 1e9).unwrap();
    assert_eq!((engine.find(6), engine.find(7), engine.len()), (Some(ids[1]), None, 2));
    let mut keys = Vec::new();
    for step in 0..6 {
        let now = 1e9 + f64::from(step) * 10.001;
        let lease = take(&engine, now)[0];
        assert_eq!(waits(&engine, lease.source(), now).1, Reason::Leased);
        engine.report(lease, Outcome::Changed, now).unwrap();
        keys.push(lease.key());
    }
    assert_eq!(keys, [6, 5, 6, 5, 6, 5]);
}

#[test]
fn decide_only_reads_and_claim_succeeds_at_the_time_that_it_names() {
    let (engine, ids) = engine_of(Settings::new(0.3), 30, |source| source.host(source.key % 2));
    engine.refresh(0.0).unwrap();
    let mut now = 0.0;
    for &id in &ids {
        let before = snapshot(&engine);
        while let Decision::Wait(wait) = engine.decide(id, now).unwrap() {
            assert!(wait.until > now);
            now = wait.until;
        }
        assert!(snapshot(&engine) == before);
        let Decision::Crawl(lease) = engine.claim(id, now).unwrap() else { panic!() };
        engine.report(lease, Outcome::Unchanged, now).unwrap();
    }
}

#[test]
fn a_batch_of_sources_or_reports_is_applied_whole_or_not_at_all() {
    let (engine, _) = engine_of(with_burst(1.0, 10.0), 2, |source| source);
    for bad in [Source::new(1), Source::new(10), Source::new(12).intervals(5.0, 1.0)] {
        let error =
            engine.add_all(&[Source::new(10).host(3), Source::new(11), bad], 0.0).unwrap_err();
        assert!(matches!(error, Error::Item { index: 2, .. }), "{error}");
        assert_eq!((engine.len(), engine.find(10), engine.sources().count()), (2, None, 2));
    }
    let leases = take(&engine, 100.0);
    let reports = |last| {
        [
            Report::new(leases[0], Outcome::Changed),
            Report::new(leases[0], Outcome::Changed),
            Report::new(leases[1], last),
        ]
    };
    assert!(engine.report_all(&reports(Outcome::RateLimited(-1.0)), 100.0).is_err());
    assert_eq!(engine.report_all(&reports(Outcome::Unchanged), 100.0).unwrap(), 2);
}

#[test]
fn pausing_expediting_and_giving_back() {
    let (engine, ids) = engine_of(Settings::new(1.0), 20, |source| source);
    engine.set_paused(ids[0], true, 0.0).unwrap();
    assert_eq!(waits(&engine, ids[0], 50.0), (f64::INFINITY, Reason::Paused));
    assert!(times_of(&crawl(&engine, 0.0, 200.0, |_, _| Outcome::Changed), 0).is_empty());

    engine.expedite(ids[7], 300.0).unwrap();
    let lease = take(&engine, 300.0)[0];
    assert_eq!(lease.key(), 7);
    engine.report(lease, Outcome::Unused, 300.0).unwrap();
    assert_eq!(waits(&engine, ids[7], 300.0), (301.0, Reason::Budget));

    engine.set_paused(ids[0], false, 300.0).unwrap();
    let log = crawl(&engine, 300.0, 330.0, |_, _| Outcome::Changed);
    assert!(!times_of(&log, 0).is_empty() && !times_of(&log, 7).is_empty());
}

#[test]
fn intervals_hold_and_the_budget_wins_over_them() {
    for policy in ["index", "lambda"] {
        let mut settings = with_burst(1.0, 5.0);
        (settings.min_interval, settings.max_interval) = (8.0, 200.0);
        let engine = Engine::with_plugins(settings, plugins(policy, "pooled"), 0.0).unwrap();
        let ids = engine
            .add_all(
                &(0..20)
                    .map(|key| Source::new(key).importance(3f64.powi(key as i32)))
                    .collect::<Vec<_>>(),
                0.0,
            )
            .unwrap();
        engine.set_intervals(ids[18], Some((30.0, 60.0)), 0.0).unwrap();
        let log = crawl(&engine, 0.0, 5000.0, |_, _| Outcome::Changed);
        for (key, min, max) in [(19, 8.0, 200.0), (0, 8.0, 200.0), (18, 30.0, 60.0)] {
            let gaps = gaps(&times_of(&log, key));
            assert!(
                least(&gaps) >= min && greatest(&gaps) <= max + 20.0,
                "{policy} {key}: {} to {}",
                least(&gaps),
                greatest(&gaps)
            );
        }
        assert!(!engine.stats().overcommitted);

        settings.max_interval = 10.0;
        engine.reconfigure(settings, Plugins::new(), 5000.0).unwrap();
        let log = crawl(&engine, 5000.0, 6000.0, |_, _| Outcome::Changed);
        assert_within_budget(log.iter().map(|crawl| crawl.0), 1.0, 5.0);
        assert!(engine.stats().overcommitted && (0..20).all(|key| times_of(&log, key).len() > 10));
    }
}

#[test]
fn a_swap_resets_no_timers_and_causes_no_burst() {
    for policy in ["index", "lambda"] {
        let engine =
            Engine::with_plugins(with_burst(1.0, 500.0), plugins(policy, "known"), 0.0).unwrap();
        let source = |key| {
            Source::new(key).importance(1.0 + key as f64 % 7.0).change_rate(1e-3).last_crawl(0.0)
        };
        let ids = engine.add_all(&(0..1000).map(source).collect::<Vec<_>>(), 0.0).unwrap();
        crawl(&engine, 0.0, 20_000.0, |_, _| Outcome::Changed);
        engine.refresh(20_000.0).unwrap();
        let due = |id| {
            if let Decision::Wait(wait) = engine.decide(id, 20_000.0).unwrap() {
                wait.until
            } else {
                20_000.0
            }
        };
        let before: Vec<f64> = ids.iter().map(|&id| due(id)).collect();
        engine
            .reconfigure(
                engine.settings(),
                Plugins::new().objective(Penalty::named("harmonic").unwrap()),
                20_000.0,
            )
            .unwrap();
        assert!(
            ids.iter().zip(before).all(|(&id, before)| (due(id) - before).abs() < 40.0),
            "{policy}"
        );

        let other = Plugins::new()
            .objective(Penalty::named("log").unwrap())
            .policy(policy::named("index").unwrap());
        engine.reconfigure(engine.settings(), other, 20_000.0).unwrap();
        let first = crawl(&engine, 20_000.0, 20_010.0, |_, _| Outcome::Changed).len();
        assert!(first < 30, "{policy}: {first} crawls in ten seconds");
    }
}

#[test]
fn a_new_budget_is_spent_and_not_passed() {
    let (engine, _) = engine_of(Settings::new(0.5), 200, |source| source);
    for (from, budget) in [(0.0, 0.5), (4000.0, 0.05), (8000.0, 0.9)] {
        engine.set_budget(budget, from).unwrap();
        let log =
            crawl(&engine, from, from + 4000.0, |key, now| every(100.0 + 20.0 * key as f64, now));
        assert_within_budget(log.iter().map(|crawl| crawl.0), budget, 1.0);
        assert_close(log.len() as f64, budget * 4000.0, 0.04);
    }
}

#[test]
fn the_background_refresher_follows_the_callers_time() {
    let engine = Arc::new(engine_of(Settings::new(1.0), 100, |source| source).0);
    let refresher = Refresher::start(engine.clone()).unwrap();
    eventually("the first refresh", || engine.stats().refreshes == 1);
    take(&engine, 1000.0);
    eventually("the second refresh", || engine.stats().last_refresh == Some(1000.0));
    drop(refresher);
    assert_eq!((engine.stats().refreshes, Arc::strong_count(&engine)), (2, 1));
}

#[test]
fn stats_count_what_happened_and_read_as_prometheus_text() {
    let (engine, _) = engine_of(Settings::new(1.0), 50, |source| source);
    let mut turn = 0;
    let log = crawl(&engine, 0.0, 2000.0, |_, _| {
        turn += 1;
        if turn % 4 == 0 { Outcome::Changed } else { Outcome::Unchanged }
    });
    let stats = engine.stats();
    assert_eq!(
        (stats.sources, stats.crawls, stats.changed),
        (50, log.len() as u64, log.len() as u64 / 4)
    );
    assert_close(stats.budget_used, 1.0, 0.1);
    // A quarter of even crawls find a change when about 0.29 changes come between two.
    assert_close(stats.expected_staleness, 0.14, 0.35);
    let text = stats.prometheus();
    assert!(text.contains(&format!(
        "# TYPE recrawl_crawls_total counter\nrecrawl_crawls_total {}\n",
        log.len()
    )));
    assert!(
        text.contains(&format!(
            "recrawl_outcomes_total{{outcome=\"changed\"}} {}\n",
            stats.changed
        ))
    );
    assert!(
        text.len() < 4000
            && text.lines().all(|line| line.starts_with("# ")
                || line.split_once(' ').unwrap().1.parse::<f64>().is_ok())
    );
}
