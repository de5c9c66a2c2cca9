//! Politeness.

use crate::helpers::*;
use recrawl::replay::{Replay, Shape, Window, synth};
use recrawl::{Decision, Engine, HostLimits, Lease, Outcome, Reason, Settings, Source};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

fn polite(budget: f64, gap: f64, max_in_flight: u16) -> Settings {
    let mut settings = Settings::new(budget);
    settings.host = HostLimits::new(gap, max_in_flight);
    settings
}

#[test]
fn fifty_subdomains_under_one_key_share_one_limit() {
    let (engine, _) = engine_of(polite(10.0, 2.0, 1), 50, |source| source.host(7));
    let log = crawl(&engine, 0.0, 1000.0, |_, _| Outcome::Changed);
    assert!(least(&gaps(&log.iter().map(|crawl| crawl.0).collect::<Vec<_>>())) >= 2.0);
    assert!(log.len() > 450 && (0..50).all(|key| times_of(&log, key).len() > 3), "{}", log.len());
}

#[test]
fn one_failing_page_does_not_hold_up_its_host() {
    let run = |broken: u64| {
        let (engine, _) = engine_of(polite(0.5, 1.0, 1), 100, |source| source.host(1));
        crawl(&engine, 0.0, 20_000.0, |key, now| {
            if key == broken { Outcome::Failed } else { every(300.0, now) }
        })
    };
    let log = run(0);
    assert!(
        log.iter().filter(|crawl| crawl.1 != 0).count() as f64 > 0.98 * run(u64::MAX).len() as f64
    );
    assert!(times_of(&log, 0).len() > 5);
}

#[test]
fn the_largest_retry_after_is_capped() {
    for seconds in [u64::MAX as f64, f64::INFINITY] {
        let (engine, ids) = engine_of(Settings::new(1.0), 2, |source| source.host(1));
        engine.report(force(&engine, ids[0], 5.0), Outcome::RateLimited(seconds), 5.0).unwrap();
        assert_eq!(waits(&engine, ids[1], 100.0), (5.0 + 7.0 * DAY, Reason::HostBlocked));
        assert!(take(&engine, 7.0 * DAY).is_empty());
        assert_eq!(take(&engine, 7.0 * DAY + 6.0).len(), 1);
    }
}

#[test]
fn a_host_that_empties_and_refills_keeps_its_gap_and_back_off() {
    for (outcome, reason, until) in [
        (Outcome::Changed, Reason::HostGap, 20.0),
        (Outcome::RateLimited(0.0), Reason::HostBlocked, 30.0),
    ] {
        let (engine, ids) = engine_of(polite(100.0, 20.0, 1), 1, |source| source.host(1));
        engine.report(force(&engine, ids[0], 0.0), outcome, 0.0).unwrap();
        engine.remove(ids[0]).unwrap();
        (2..20).for_each(|host| {
            engine.remove(engine.add(Source::new(host).host(host), 1.0).unwrap()).unwrap()
        });
        let source = engine.add(Source::new(1).host(1), 2.0).unwrap();
        assert_eq!(waits(&engine, source, 2.0), (until, reason));
    }
}

#[test]
fn errors_make_a_host_back_off_ever_longer_until_it_answers() {
    let (engine, _) = engine_of(polite(1.0, 1.0, 1), 50, |source| source.host(1));
    let log = crawl(&engine, 0.0, 30_000.0, |_, now| {
        if now < 20_000.0 { Outcome::Failed } else { Outcome::Changed }
    });
    let pauses = gaps(&log.iter().map(|crawl| crawl.0).collect::<Vec<_>>());
    (0..7).for_each(|error| assert_close(pauses[2 + error], 30.0 * 2f64.powi(error as i32), 0.1));
    assert!(
        greatest(&pauses) < 3610.0 && log.iter().filter(|crawl| crawl.0 > 25_000.0).count() > 4000
    );
}

#[test]
fn eight_threads_on_one_host_keep_its_gap_and_its_limit_in_flight() {
    for (gap, in_flight) in [(0.5, 100), (0.0, 3)] {
        let mut settings = polite(1e4, gap, in_flight);
        settings.lease = 1e9;
        let (engine, ids) = engine_of(settings, 64, |source| source.host(1));
        let (ticks, flying, refused) = (AtomicU64::new(0), AtomicU64::new(0), AtomicU64::new(0));
        let work = |thread: usize| {
            let mut crawls = 0;
            for step in 0..20_000 {
                let (now, mut lease) =
                    (ticks.fetch_add(1, SeqCst) as f64 * 0.01, [Lease::default()]);
                let taken = match engine.claim(ids[(step + thread) % 64], now).unwrap() {
                    Decision::Crawl(lease) => Some(lease),
                    Decision::Wait(wait) => {
                        refused.fetch_add(
                            u64::from(matches!(wait.reason, Reason::HostGap | Reason::HostBusy)),
                            SeqCst,
                        );
                        (engine.next(now, &mut lease).unwrap().count > 0).then_some(lease[0])
                    }
                };
                if let Some(lease) = taken {
                    assert!(flying.fetch_add(1, SeqCst) < in_flight.into());
                    std::thread::yield_now();
                    flying.fetch_sub(1, SeqCst);
                    engine.report(lease, Outcome::Changed, now).unwrap();
                    crawls += 1;
                }
            }
            crawls
        };
        let crawls: u64 = std::thread::scope(|scope| {
            (0..8)
                .map(|thread| scope.spawn(move || work(thread)))
                .collect::<Vec<_>>()
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .sum()
        });
        assert!(crawls > 100 && refused.into_inner() > 100, "there was no contention");
        assert!((crawls - 1) as f64 * gap <= 1600.0);
    }
}

#[test]
fn a_host_has_its_own_limits_until_they_are_taken_away() {
    let engine = Engine::new(polite(100.0, 5.0, 1), 0.0).unwrap();
    engine.set_host_limits(2, Some(HostLimits::new(0.0, 3)), 0.0).unwrap();
    let ids = engine
        .add_all(&(0..20).map(|key| Source::new(key).host(1 + key % 2)).collect::<Vec<_>>(), 0.0)
        .unwrap();
    let leases = take(&engine, 0.0);
    assert_eq!(leases.iter().map(|lease| lease.key() % 2).collect::<Vec<_>>(), [0, 1, 1, 1]);
    assert_eq!(
        (waits(&engine, ids[18], 1.0).1, waits(&engine, ids[19], 1.0).1),
        (Reason::HostGap, Reason::HostBusy)
    );
    leases.into_iter().for_each(|lease| engine.report(lease, Outcome::First, 1.0).unwrap());
    engine.reconfigure(polite(100.0, 50.0, 1), recrawl::Plugins::new(), 1.0).unwrap();
    assert_eq!(
        (waits(&engine, ids[18], 1.0), engine.decide(ids[19], 1.0).unwrap()),
        ((50.0, Reason::HostGap), Decision::Crawl(()))
    );
    engine.set_host_limits(2, None, 1.0).unwrap();
    assert_eq!(waits(&engine, ids[19], 1.0), (50.0, Reason::HostGap));
}

#[test]
fn a_blocked_host_with_a_million_due_sources_does_not_hold_up_the_rest() {
    for refreshed in [true, false] {
        let (engine, _) = engine_of(with_burst(1e5, 1e5), 1_000_000, |source| source.host(1));
        engine
            .add_all(
                &(0..100)
                    .map(|key| Source::new(2_000_000 + key).last_crawl(0.0))
                    .collect::<Vec<_>>(),
                0.0,
            )
            .unwrap();
        let mut leases = [Lease::default(); 100];
        assert_eq!(engine.next(100.0, &mut leases[..1]).unwrap().count, 1);
        engine.report(leases[0], Outcome::RateLimited(HOUR), 100.0).unwrap();
        if refreshed {
            engine.refresh(100.0).unwrap();
        } else {
            // Without a refresh, `next` moves each of the host's sources aside once, a bounded number per call.
            let calls = (0..2000)
                .take_while(|_| engine.next(100.0, &mut leases[..1]).unwrap().count == 0)
                .count();
            assert!((100..1000).contains(&calls), "{calls}");
            engine.report(leases[0], Outcome::Changed, 100.0).unwrap();
        }
        // A call that had to step over the host's sources would come back short.
        for now in [200.0, 300.0, 400.0] {
            assert_eq!(engine.next(now, &mut leases).unwrap().count, 100);
            leases.iter().for_each(|&lease| engine.report(lease, Outcome::Changed, now).unwrap());
        }
        assert!(take(&engine, 101.0 + HOUR).iter().any(|lease| lease.key() < 1_000_000));
    }
}

#[test]
fn a_host_with_room_for_one_crawl_a_horizon_is_not_put_off_for_ever() {
    let (engine, _) =
        engine_of(
            polite(1.0, 100.0, 1),
            40,
            |source| if source.key < 5 { source.host(1) } else { source },
        );
    let log = crawl(&engine, 0.0, 5000.0, |_, now| every(30.0, now));
    assert!((0..5).all(|key| times_of(&log, key).len() >= 7));
}

#[test]
fn budget_that_a_host_cannot_use_goes_to_the_others() {
    let window = Window::new(0.0, 60.0 * DAY);
    let mut trace = synth(&Shape { notified: 0.0, ..Shape::paper(1000) }, window, 1).unwrap();
    trace.sources.host[..600].fill(1);
    for (policy, model) in [("index", "pooled"), ("lambda", "mle")] {
        let mut replay = Replay { plugins: plugins(policy, model), ..Replay::new(600.0 / DAY) };
        replay.settings.host.gap = 720.0;
        let (mut last, mut crowded) = ([f64::MIN; 32], 0);
        let mut check = |crawl: recrawl::files::Crawl| {
            let host = trace.sources.host[crawl.source as usize] as usize;
            assert!(crawl.time - std::mem::replace(&mut last[host], crawl.time) >= 720.0);
            crowded += u32::from(host == 1);
            Ok(())
        };
        let crawls = replay.run(&trace, window, &mut check).unwrap().0.crawls;
        // The gap is a hair over five crawls' worth of budget, so a busy engine gives the host every sixth at best.
        assert!(
            crawls as f64 > 0.93 * 600.0 * 60.0 && f64::from(crowded) > 0.85 * 600.0 / 6.0 * 60.0,
            "{policy}: {crawls}, {crowded}"
        );
    }
}
