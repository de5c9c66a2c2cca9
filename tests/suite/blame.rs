//! A fault is charged to whoever has it, and every wait follows today's facts.

use crate::crawler::*;
use crate::helpers::*;
use recrawl::{HostLimits, Outcome, Plugins, Reason, Settings};

#[test]
fn a_page_that_never_works_backs_off_and_its_siblings_go_on() {
    let answers = [
        None,
        Some(Outcome::Unused),
        Some(Outcome::RateLimited(0.0)),
        Some(Outcome::RateLimited(HOUR)),
        Some(Outcome::Failed),
        Some(Outcome::Gone),
    ];
    for answer in answers {
        let mut crawler = Crawler::new(Settings::new(0.05), 100, |_| 1);
        crawler.run(DAY, healthy);
        let log =
            crawler.run(4.0 * DAY, |key, now| if key == 0 { answer } else { healthy(key, now) });
        assert!(count(&log, |key| key != 0) > 0.92 * 0.05 * 4.0 * DAY, "{answer:?}: {}", log.len());
        assert!((4.0..40.0).contains(&count(&log, |key| key == 0)), "{answer:?}");
        let (told, stats) =
            (crawler.engine.explain(crawler.id(0), crawler.now).unwrap(), crawler.engine.stats());
        assert!(
            told.retry_at.is_some() && told.failures > 2 && told.host_failures == 0,
            "{told:?}"
        );
        assert_eq!((stats.sources_backing_off, stats.hosts_backing_off), (1, 0));
    }
}

#[test]
fn the_first_unused_lease_is_due_again_at_once_and_the_second_is_not() {
    let (engine, ids) = engine_of(with_burst(1.0, 9.0), 100, |source| source);
    engine.report(force(&engine, ids[0], 1.0), Outcome::Unused, 1.0).unwrap();
    let again = take(&engine, 1.0);
    assert_eq!((again.len(), engine.explain(ids[0], 1.0).unwrap().failures), (1, 0));
    engine.report(again[0], Outcome::Unused, 1.0).unwrap();
    assert_eq!(waits(&engine, ids[0], 2.0).1, Reason::Retry);
}

#[test]
fn forbidden_pages_do_not_make_their_host_look_down() {
    let kinds: [fn(u64) -> bool; 3] = [|key| key < 100, |key| key < 400, |key| key % 10 == 7];
    for (kind, forbidden) in kinds.into_iter().enumerate() {
        let mut crawler = Crawler::new(Settings::new(0.5), 1000, |_| 1);
        let log = crawler.run(DAY, |key, now| {
            if forbidden(key) { Some(Outcome::Failed) } else { healthy(key, now) }
        });
        let good = count(&log, |key| !forbidden(key)) / (0.5 * DAY);
        assert!(good > if kind == 1 { 0.6 } else { 0.85 }, "{kind}: {good}");
    }
}

#[test]
fn crawls_that_fail_together_are_one_fault() {
    for outcome in [Outcome::Failed, Outcome::RateLimited(1.0)] {
        let mut settings = Settings::new(100.0);
        settings.host = HostLimits::new(0.0, 8);
        let (engine, _) = engine_of(settings, 100, |source| source.host(1));
        let leases = take(&engine, 50.0);
        assert_eq!(leases.len(), 8);
        leases.into_iter().for_each(|lease| engine.report(lease, outcome, 50.1).unwrap());
        assert!(!crawl(&engine, 50.1, 82.0, |_, _| Outcome::Changed).is_empty());
    }
}

#[test]
fn when_every_host_fails_no_one_is_blamed_and_crawling_resumes_in_minutes() {
    for (hosts, warm) in [(5, DAY), (1000, DAY), (1000, 0.0)] {
        let mut crawler = Crawler::new(Settings::new(0.2), 1000, |key| key % hosts);
        crawler.run(warm, healthy);
        let wasted = crawler.run(DAY, |_, _| Some(Outcome::Failed)).len();
        let stats = crawler.engine.stats();
        assert!(
            wasted < 600 && stats.network_down && stats.hosts_backing_off <= 2,
            "{wasted} {stats:?}"
        );
        crawler.run(300.0, healthy);
        let log = crawler.run(6.0 * HOUR, healthy);
        assert!(log.iter().filter(|crawl| crawl.0 < warm + DAY + 900.0).count() > 110);
        let stats = crawler.engine.stats();
        assert!(!stats.network_down && stats.sources_backing_off == 0, "{stats:?}");
        assert!((0..1000).all(|key| !times_of(&log, key).is_empty()));
    }
}

#[test]
fn dead_hosts_cost_ever_less() {
    for pages_a_host in [1, 50] {
        let mut crawler = Crawler::new(Settings::new(2000.0 / DAY), 1000, |key| key / pages_a_host);
        crawler.run(5.0 * DAY, healthy);
        let mut share = |days: f64| {
            let log = crawler.run(days * DAY, |key, now| {
                if key < 500 { Some(Outcome::Failed) } else { healthy(key, now) }
            });
            assert!(log.len() as f64 > 0.95 * 2000.0 * days);
            count(&log, |key| key < 500) / log.len() as f64
        };
        let shares = [5.0, 15.0, 40.0].map(&mut share);
        assert!(
            shares[2] < shares[1] / 1.5 && shares[1] < shares[0] && shares[2] < 0.04,
            "{shares:?}"
        );
    }
}

#[test]
fn a_host_that_comes_back_is_caught_up_with_whatever_it_answered() {
    for answer in
        [Some(Outcome::Failed), Some(Outcome::Gone), Some(Outcome::RateLimited(60.0)), None]
    {
        let mut crawler = Crawler::new(Settings::new(4000.0 / DAY), 1000, |key| key / 100);
        crawler.run(3.0 * DAY, healthy);
        crawler.run(10.0 * DAY, |key, now| if key < 100 { answer } else { healthy(key, now) });
        let log = crawler.run(20.0 * DAY, healthy);
        let firsts: Vec<f64> = (0..100).map(|key| times_of(&log, key)[0]).collect();
        let (noticed, done) = (least(&firsts) - 13.0 * DAY, greatest(&firsts) - least(&firsts));
        assert!(noticed < DAY && done < 6.0 * HOUR, "{answer:?}: {noticed} {done}");
    }
}

#[test]
fn a_limit_that_a_host_never_states_is_found_and_left_behind() {
    let mut crawler = Crawler::new(Settings::new(600.0 / HOUR), 100, |key| key.saturating_sub(59));
    let (mut allowed_at, mut refused) = (0.0, Vec::new());
    let log = crawler.run(2.0 * DAY, |key, now| {
        if key < 60 && now < allowed_at {
            refused.push(now);
            return Some(Outcome::RateLimited(0.0));
        }
        allowed_at = if key < 60 { now + 60.0 } else { allowed_at };
        healthy(key, now)
    });
    let tries = count(&log, |key| key < 60);
    assert!(
        tries > 0.6 * 2880.0 && (refused.len() as f64) < 0.07 * tries,
        "{} of {tries}",
        refused.len()
    );
    assert!(crawler.engine.explain(crawler.id(0), crawler.now).unwrap().host_gap > 40.0);
    crawler.run(3.0 * HOUR, healthy);
    assert!(count(&crawler.run(HOUR, healthy), |key| key < 60) > 200.0);
}

#[test]
fn a_failure_during_a_night_at_a_low_budget_is_retried_in_the_morning() {
    let mut crawler = Crawler::new(Settings::new(500.0 / HOUR), 500, |key| key);
    crawler.run(DAY, healthy);
    crawler.engine.expedite(crawler.id(3), crawler.now).unwrap();
    crawler.fetch_time = 30.0;
    crawler.run(10.0, |_, _| Some(Outcome::Failed));
    crawler.engine.set_budget(1e-9, crawler.now).unwrap();
    crawler.run(8.0 * HOUR, healthy);
    assert!(crawler.engine.explain(crawler.id(3), crawler.now).unwrap().retry_at.unwrap() > YEAR);
    assert!(waits(&crawler.engine, crawler.id(3), crawler.now).0 < crawler.now + 2.0 * HOUR);
    crawler.engine.set_budget(500.0 / HOUR, crawler.now).unwrap();
    assert_eq!(times_of(&crawler.run(HOUR, healthy), 3).len().min(1), 1);
}

#[test]
fn new_intervals_govern_retries_too() {
    let server = |key, now| if key < 40 { Some(Outcome::Gone) } else { healthy(key, now) };
    let mut settings = Settings::new(2400.0 / DAY);
    let mut crawler = Crawler::new(settings, 200, |key| key);
    crawler.run(30.0 * DAY, server);
    settings.max_interval = 6.0 * HOUR;
    crawler.engine.reconfigure(settings, Plugins::new(), crawler.now).unwrap();
    let mut log = crawler.run(7.0 * HOUR, server);
    assert!((0..200).all(|key| !times_of(&log, key).is_empty()));

    (settings.min_interval, settings.max_interval) = (3.0 * DAY, f64::INFINITY);
    crawler.engine.reconfigure(settings, Plugins::new(), crawler.now).unwrap();
    assert_eq!(crawler.run(2.5 * DAY, server), []);
    crawler.engine.set_intervals(crawler.id(0), Some((0.0, HOUR)), crawler.now).unwrap();
    log = crawler.run(60.0, server);
    assert!(log.len() == 1 && log[0].1 == 0);
}

#[test]
fn a_replay_adds_faults_and_the_healthy_pages_hardly_notice() {
    let desk = Desk::new();
    let (clean, rough) = (desk.json("replay"), desk.json("replay --faults"));
    let ratio = |key: &str| rough[key].as_f64().unwrap() / clean[key].as_f64().unwrap();
    assert!(
        clean["failed"] == 0
            && rough["failed"].as_f64() > Some(0.03 * rough["crawls"].as_f64().unwrap())
    );
    assert!(ratio("crawls") > 0.95 && ratio("harmonic_cost") < 1.3, "{clean} {rough}");
}
