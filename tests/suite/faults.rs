//! Ways in which schedulers have failed their users. Those about hosts are in `hosts`, and about restarts in `snapshots`.

use crate::helpers::*;
use recrawl::{Engine, Error, Outcome, Reason, Report, Settings, Source};

#[test]
fn a_source_unchanged_for_ten_years_stays_within_the_maximum_interval() {
    let mut settings = Settings::new(4.0 / DAY);
    settings.max_interval = 20.0 * DAY;
    let (engine, ids) = engine_of(settings, 4, |source| source);
    let mut checked = 0;
    for month in 0..122 {
        let (from, until) = (f64::from(month) * 30.0 * DAY, f64::from(month + 1) * 30.0 * DAY);
        let log = crawl(&engine, from, until, |key, now| {
            if key == 0 { Outcome::Unchanged } else { every(HOUR, now) }
        });
        assert!(
            greatest(&gaps(&[&[from], &times_of(&log, 0)[..], &[until]].concat())) <= 21.0 * DAY
        );
        let now = until + DAY;
        if let recrawl::Decision::Crawl(lease) =
            engine.expedite(ids[0], now).and_then(|()| engine.claim(ids[0], now)).unwrap()
        {
            engine.report(lease, Outcome::Unchanged, now).unwrap();
            let (next, reason) = waits(&engine, ids[0], now);
            assert!(reason == Reason::NotDue && next > now && next <= now + 20.0 * DAY);
            checked += 1;
        }
    }
    assert!(checked > 100);
}

#[test]
fn a_missing_source_is_retried_ever_more_rarely_and_recovers() {
    let (engine, _) = engine_of(Settings::new(10.0 / DAY), 10, |source| source);
    let log = crawl(&engine, 0.0, 3.0 * YEAR, |key, now| {
        if key == 0 && now < YEAR { Outcome::Gone } else { every(DAY, now) }
    });
    let times = times_of(&log, 0);
    let missing = gaps(&times[..times.partition_point(|&time| time < YEAR)]);
    assert!(
        (4..12).contains(&missing.len()) && missing.windows(2).all(|pair| pair[1] > 1.2 * pair[0]),
        "{missing:?}"
    );
    assert!(times.iter().filter(|&&time| time > 2.5 * YEAR).count() > 120);
}

#[test]
fn an_error_between_two_equal_fetches_counts_no_change_and_keeps_the_gap() {
    let engine = Engine::with_plugins(Settings::new(1.0), plugins("index", "mle"), 0.0).unwrap();
    let source = engine.add(Source::new(1), 0.0).unwrap();
    for (day, outcome) in [
        (0.0, Outcome::Digest(7)),
        (4.0, Outcome::Failed),
        (10.0, Outcome::Digest(7)),
        (30.0, Outcome::Digest(7)),
    ] {
        // Calls keep coming meanwhile, so the engine has no silence to doubt.
        (1..=(day as u32 * 2))
            .map(|half| f64::from(half) * DAY / 2.0)
            .filter(|&now| now > engine.time())
            .for_each(|now| engine.set_paused(source, false, now).unwrap());
        engine.report(force(&engine, source, day * DAY), outcome, day * DAY).unwrap();
    }
    let stats = engine.stats();
    assert_eq!((stats.first_fetches, stats.failed, stats.changed, stats.unchanged), (1, 1, 0, 2));
    assert_close(rate_per_day(&engine, source, 30.0 * DAY), 0.03252104, 1e-6);
}

#[test]
fn a_first_crawl_says_nothing_about_the_rate() {
    for model in ["pooled", "mle"] {
        let rate_after = |outcome| {
            let engine =
                Engine::with_plugins(Settings::new(1.0 / HOUR), plugins("index", model), 0.0)
                    .unwrap();
            let source = engine.add(Source::new(1), 0.0).unwrap();
            let before = rate_per_day(&engine, source, HOUR);
            engine.report(take(&engine, HOUR)[0], outcome, HOUR).unwrap();
            assert_eq!(engine.stats().first_fetches, 1);
            rate_per_day(&engine, source, HOUR) / before
        };
        assert_eq!(
            [Outcome::Changed, Outcome::Unchanged, Outcome::Digest(3)].map(rate_after),
            [1.0; 3]
        );
    }
}

#[test]
fn a_day_on_which_everything_fails_drops_nothing_and_erases_nothing() {
    let (engine, ids) =
        engine_of(Settings::new(400.0 / DAY), 100, |source| source.host(source.key % 5));
    let web = |key: u64, now| every(if key < 50 { DAY / 2.0 } else { 30.0 * DAY }, now);
    crawl(&engine, 0.0, 30.0 * DAY, web);
    let before: Vec<f64> = ids.iter().map(|&id| rate_per_day(&engine, id, 30.0 * DAY)).collect();
    let failures = crawl(&engine, 30.0 * DAY, 31.0 * DAY, |_, _| Outcome::Failed).len();
    assert!((20..200).contains(&failures), "hosts should back off, but keep trying: {failures}");
    assert!((0..50).all(|key| rate_per_day(&engine, ids[key], 31.0 * DAY) > 0.7 * before[key]));
    let log = crawl(&engine, 31.0 * DAY, 39.0 * DAY, web);
    assert!((0..100).all(|key| !times_of(&log, key).is_empty()));
    assert!(log.iter().filter(|crawl| (32.0..33.0).contains(&(crawl.0 / DAY))).count() > 380);
}

#[test]
fn a_dead_workers_leases_expire_and_a_reissued_one_counts_once() {
    let engine = Engine::new(with_burst(1.0, 10.0), 0.0).unwrap();
    engine.add_all(&(0..5).map(|key| Source::new(key).host(key)).collect::<Vec<_>>(), 0.0).unwrap();
    let lost = take(&engine, 0.0);
    assert_eq!((lost.len(), take(&engine, 599.0).len()), (5, 0));
    let again = take(&engine, 601.0);
    assert_eq!((again.len(), engine.stats().expired), (5, 5));
    for (&late, &lease) in lost.iter().zip(&again) {
        assert!(matches!(engine.report(late, Outcome::First, 602.0), Err(Error::StaleLease)));
        engine.report(lease, Outcome::First, 602.0).unwrap();
        assert!(matches!(engine.report(lease, Outcome::First, 602.0), Err(Error::StaleLease)));
    }
    assert_eq!(engine.stats().first_fetches, 5);
}

#[test]
fn a_signal_during_a_fetch_is_not_lost() {
    let (engine, ids) =
        engine_of(Settings::new(1.0), 1, |source| source.notified(true).change_rate(0.01));
    engine.refresh(0.0).unwrap();
    engine.signal(ids[0], 5.0).unwrap();
    let lease = take(&engine, 5.0)[0];
    engine.signal(ids[0], 5.5).unwrap();
    engine.report(lease, Outcome::Changed, 6.0).unwrap();
    assert_eq!(engine.explain(ids[0], 6.0).unwrap().signals, 1);
    engine.report(take(&engine, 7.0)[0], Outcome::Changed, 7.0).unwrap();
    assert!(take(&engine, 9.0).is_empty());
}

#[test]
fn a_flood_of_new_sources_goes_by_importance_and_starves_no_old_one() {
    let (engine, _) = engine_of(with_burst(10.0, 20.0), 100, |source| source);
    crawl(&engine, 0.0, 100.0, |_, now| every(5.0, now));
    let flood: Vec<Source> =
        (100..1_000_100).map(|key| Source::new(key).importance((key % 1000) as f64)).collect();
    engine.add_all(&flood, 100.0).unwrap();
    let log = crawl(&engine, 100.0, 400.0, |_, now| every(5.0, now));
    assert_within_budget(log.iter().map(|crawl| crawl.0), 10.0, 20.0);
    let new: Vec<u64> = log.iter().map(|crawl| crawl.1).filter(|&key| key >= 100).collect();
    assert!(new.len() > 1000 && new[..1000].iter().all(|key| key % 1000 == 999));
    assert!((0..100).all(|key| !times_of(&log, key).is_empty()));
}

#[test]
fn a_clock_that_steps_back_or_jumps_and_returns_does_no_harm() {
    for (model, jump, back) in
        [("pooled", 0.0, HOUR), ("pooled", YEAR, YEAR), ("mle", YEAR, YEAR), ("pooled", 0.0, 3.0)]
    {
        let engine =
            Engine::with_plugins(Settings::new(400.0 / DAY), plugins("index", model), 0.0).unwrap();
        let ids = engine
            .add_all(&(0..40).map(|key| Source::new(key).host(key % 4)).collect::<Vec<_>>(), 0.0)
            .unwrap();
        let run = |from: f64, until: f64, error: f64| {
            crawl(&engine, from + error, until + error, |key, now| {
                every(DAY + key as f64 * 600.0, now - error)
            })
        };
        run(0.0, 30.0 * DAY, 0.0);
        assert!(run(30.0 * DAY, 30.2 * DAY, jump).len() > 40);
        let after = run(30.2 * DAY, 31.2 * DAY, jump - back);
        assert!(
            (380..=402).contains(&after.len()),
            "{model} {jump}: {} crawls in the next day",
            after.len()
        );
        // Had the jump been believed, the rates would be hundreds of times too low.
        for (key, &id) in ids.iter().enumerate() {
            let truth = DAY / (DAY + key as f64 * 600.0);
            let ratio = rate_per_day(&engine, id, 31.2 * DAY + jump - back) / truth;
            assert!((0.5..2.0).contains(&ratio), "{model} {jump}: {ratio}");
        }
    }
}

#[test]
fn a_clock_far_behind_is_never_told_to_come_back_at_once_for_nothing() {
    let (engine, _) = engine_of(Settings::new(3.0), 10, |source| source);
    for step in 0..3000 {
        // The second time is so large that a step of the budget can be lost in rounding.
        for now in [f64::from(step) / 3.0, -9e10] {
            let batch = engine.next(now, &mut [recrawl::Lease::default()]).unwrap();
            assert!(batch.count > 0 || batch.next_at > now);
        }
    }
}

#[test]
fn threads_that_disagree_about_the_time_make_no_budget() {
    for skew in [0.001, 2.0, 500.0] {
        let (engine, ids) = engine_of(Settings::new(1.0), 10, |source| source);
        let mut crawls = 0;
        for step in 0..20_000 {
            let now = 1000.0 + f64::from(step) * 0.05 - if step % 2 == 0 { skew } else { 0.0 };
            if step % 400 == 1 {
                engine.refresh(now).unwrap();
            }
            for lease in take(&engine, now) {
                engine.report(lease, every(20.0, f64::from(step) * 0.05), now - skew).unwrap();
                crawls += 1;
            }
        }
        assert!((800..=1002).contains(&crawls), "{crawls}");
        assert!(
            ids.iter()
                .all(|&id| (0.02..0.2).contains(&engine.explain(id, 2000.0).unwrap().change_rate))
        );
    }
}

#[test]
fn a_false_last_modified_leaves_the_estimate_unharmed() {
    let rate = |claim: fn(f64) -> Option<f64>| {
        let (engine, ids) = engine_of(Settings::new(1.0 / HOUR), 1, |source| source);
        for hour in (1..400).map(|hour| f64::from(hour) * HOUR) {
            let mut report = Report::new(
                force(&engine, ids[0], hour + 1.0 + hour / HOUR),
                every(7.0 * HOUR, hour),
            );
            report.last_modified = claim(engine.time());
            assert_eq!(engine.report_all(&[report], engine.time()).unwrap(), 1);
        }
        rate_per_day(&engine, ids[0], engine.time())
    };
    let honest = rate(|_| None);
    let lies: [fn(f64) -> Option<f64>; 5] = [
        |now| Some(now + YEAR),
        Some,
        |now| Some(now - 300.0),
        |_| Some(0.0),
        |_| Some(f64::INFINITY),
    ];
    lies.into_iter().for_each(|lie| assert_close(rate(lie), honest, 0.1));
}

#[test]
fn a_publisher_that_pings_all_the_time_or_stops_gets_a_bounded_share() {
    for (model, declared) in [("pooled", true), ("pooled", false), ("mle", true), ("known", true)] {
        let engine =
            Engine::with_plugins(Settings::new(1000.0 / DAY), plugins("index", model), 0.0)
                .unwrap();
        let source = |key| {
            Source::new(key).last_crawl(0.0).change_rate(1.0 / DAY).notified(declared && key < 2)
        };
        let ids = engine.add_all(&(0..500).map(source).collect::<Vec<_>>(), 0.0).unwrap();
        let mut log = Vec::new();
        for minute in (0..40 * 24 * 60).map(|minute| f64::from(minute) * 60.0) {
            engine.signal(ids[0], minute).unwrap();
            if minute % DAY == 0.0 && minute < 10.0 * DAY {
                engine.signal(ids[1], minute).unwrap();
            }
            log.extend(crawl(&engine, minute, minute + 60.0, |_, now| every(DAY, now)));
        }
        let share = times_of(&log, 0).len() as f64 / log.len() as f64;
        assert!(share < if model == "known" { 0.15 } else { 0.05 }, "{model} {declared}: {share}");
        // The mean gap is half a day, and a silent source is checked within 32 of them.
        let checks = [&times_of(&log, 1)[..], &[40.0 * DAY]].concat();
        assert!(checks.len() > 2 && greatest(&gaps(&checks)) < 16.5 * DAY, "{model} {declared}");
    }
}

#[test]
fn extreme_numbers_work_and_nonsense_changes_nothing() {
    let values = [0.0, 1e-300, 1.0, 1e300];
    for (policy, model) in
        [("index", "pooled"), ("index", "known"), ("lambda", "known"), ("lambda", "mle")]
    {
        let engine = Engine::with_plugins(Settings::new(1.0), plugins(policy, model), 0.0).unwrap();
        let source = |key: u64| {
            Source::new(key)
                .importance(values[key as usize % 4])
                .change_rate(values[key as usize / 4])
        };
        let ids = engine.add_all(&(0..16).map(source).collect::<Vec<_>>(), 0.0).unwrap();
        let log = crawl(&engine, 0.0, 500.0, |_, now| every(3.0, now));
        assert!(
            log.len() > 250 && engine.stats().refresh_error.is_none(),
            "{policy} {model}: {}",
            log.len()
        );
        assert!((0..16).all(|key| !times_of(&log, key).is_empty()));

        let (now, before) = (engine.time(), snapshot(&engine));
        for bad in [f64::NAN, -1.0, f64::INFINITY] {
            let refusals = [
                (engine.add(Source::new(99).importance(bad), now).map(drop), "importance"),
                (engine.add(Source::new(99).change_rate(bad), now).map(drop), "change_rate"),
                (engine.set_importance(ids[0], bad, now), "importance"),
                (engine.set_change_rate(ids[0], bad, now), "change_rate"),
                (engine.set_budget(bad, now), "budget"),
                (engine.signal(ids[0], bad * 1e300), "now"),
            ];
            refusals.into_iter().for_each(|(result, name)| {
                assert!(result.unwrap_err().to_string().starts_with(&format!("{name} must be")))
            });
        }
        assert!(snapshot(&engine) == before);
    }
}

#[test]
fn a_handle_is_refused_once_its_slot_is_reused() {
    let (engine, ids) = engine_of(Settings::new(10.0), 1, |source| source);
    let lease = force(&engine, ids[0], 0.0);
    engine.report(lease, Outcome::Changed, 0.0).unwrap();
    engine.remove(ids[0]).unwrap();
    let successor = engine.add(Source::new(0), 0.0).unwrap();
    assert!(successor != ids[0] && successor.to_bits() as u32 == ids[0].to_bits() as u32);
    let results = [
        engine.decide(ids[0], 1.0).map(drop),
        engine.claim(ids[0], 1.0).map(drop),
        engine.signal(ids[0], 1.0),
        engine.explain(ids[0], 1.0).map(drop),
        engine.set_importance(ids[0], 2.0, 1.0),
        engine.report(lease, Outcome::Changed, 1.0),
        engine.remove(ids[0]),
        engine.decide(recrawl::SourceId::from_bits(u64::MAX), 1.0).map(drop),
    ];
    assert!(results.iter().all(|result| matches!(result, Err(Error::StaleSource))));
    assert_eq!(engine.explain(successor, 1.0).unwrap().signals, 0);
}
