//! Real threads. The loom models in `src/engine` cover the interleavings that these cannot force.

use crate::helpers::*;
use recrawl::policy::{Candidate, Lambda, Market};
use recrawl::{
    Decision, Engine, Lease, Outcome, Penalty, Plugins, Policy, Report, Settings, Source, policy,
};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};

/// Stops at its first call, between two meetings at the barrier.
struct Stall(AtomicBool, Barrier);

impl Stall {
    fn new() -> Self {
        Self(false.into(), Barrier::new(2))
    }

    fn once(&self) {
        if !self.0.swap(true, SeqCst) {
            self.1.wait();
            self.1.wait();
        }
    }
}

impl Policy for Stall {
    fn demand(&self, market: &Market, source: &Candidate) -> f64 {
        self.once();
        Lambda.demand(market, source)
    }
}

impl std::io::Write for &Stall {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if bytes.len() > 1000 {
            self.once();
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_hot_path_goes_on_while_a_solve_or_a_save_is_held() {
    for saving in [false, true] {
        let (engine, ids) =
            engine_of(with_burst(100.0, 1e4), 2000, |source| source.host(source.key));
        engine.refresh(0.0).unwrap();
        let stall = Arc::new(Stall::new());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                if saving {
                    engine.save_to(&mut &*stall).unwrap()
                } else {
                    engine
                        .reconfigure(engine.settings(), Plugins::new().policy(stall.clone()), 1.0)
                        .unwrap()
                }
            });
            stall.1.wait();
            engine.signal(ids[0], 100.0).unwrap();
            assert_eq!(engine.decide(ids[1], 100.0).unwrap(), Decision::Crawl(()));
            let Decision::Crawl(first) = engine.claim(ids[1], 100.0).unwrap() else { panic!() };
            let reports: Vec<Report> = take(&engine, 100.0)
                .into_iter()
                .chain([first])
                .map(|lease| Report::new(lease, Outcome::Changed))
                .collect();
            assert_eq!(
                (engine.report_all(&reports, 100.0).unwrap(), engine.stats().changed),
                (2000, 2000)
            );
            stall.1.wait();
        });
        assert!(ids.iter().all(|&id| engine.explain(id, 100.0).unwrap().last_crawl == Some(100.0)));
    }
}

#[test]
fn under_constant_swaps_no_source_is_leased_twice_and_no_report_is_lost() {
    const SOURCES: usize = 300;
    let mut settings = Settings::new(1000.0);
    (settings.lease, settings.host.gap, settings.host.max_in_flight) = (1e9, 0.0, 4);
    let (engine, ids) = engine_of(settings, SOURCES as u64, |source| source.host(source.key % 40));
    let held: Vec<AtomicBool> = (0..SOURCES).map(|_| false.into()).collect();
    let [ticks, reported, collisions, swaps] = [0; 4].map(AtomicU64::new);
    let now = || ticks.fetch_add(1, SeqCst) as f64 * 2e-3;
    let done = || {
        reported.load(SeqCst) > 150_000 && swaps.load(SeqCst) > 200 && collisions.load(SeqCst) > 100
    };
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let (engine, ids, held, reported, collisions) =
                (&engine, &ids, &held, &reported, &collisions);
            scope.spawn(move || {
                for step in (0..50_000_000).take_while(|_| !done()) {
                    let mut leases = [Lease::default(); 9];
                    let mut count = engine.next(now(), &mut leases[..1 + step % 8]).unwrap().count;
                    match engine.claim(ids[(step * 7 + thread) % SOURCES], now()).unwrap() {
                        Decision::Crawl(lease) => (leases[count], count) = (lease, count + 1),
                        Decision::Wait(wait) => {
                            _ = collisions.fetch_add(
                                u64::from(wait.reason == recrawl::Reason::Leased),
                                SeqCst,
                            )
                        }
                    }
                    leases[..count].iter().for_each(|lease| {
                        assert!(!held[lease.key() as usize].swap(true, SeqCst), "leased twice")
                    });
                    engine.signal(ids[step % SOURCES], now()).unwrap();
                    for &lease in &leases[..count] {
                        held[lease.key() as usize].store(false, SeqCst);
                        engine.report(lease, Outcome::Changed, now()).unwrap();
                        reported.fetch_add(1, SeqCst);
                    }
                }
            });
        }
        scope.spawn(|| {
            for turn in (0..100_000).take_while(|_| !done()) {
                let plugins = Plugins::new()
                    .policy(policy::named(["index", "lambda", "uniform"][turn % 3]).unwrap());
                engine
                    .reconfigure(
                        settings,
                        plugins.objective(Penalty::named(["harmonic", "log"][turn % 2]).unwrap()),
                        now(),
                    )
                    .unwrap();
                let passing = engine
                    .add(
                        Source::new(1000)
                            .importance(0.0)
                            .last_crawl(1e9)
                            .intervals(1e9, 1e10)
                            .host(turn as u64),
                        now(),
                    )
                    .unwrap();
                assert_eq!(
                    Engine::restore_from(&mut &snapshot(&engine)[..], Plugins::new())
                        .unwrap()
                        .len(),
                    SOURCES + 1
                );
                engine.remove(passing).unwrap();
                swaps.fetch_add(1, SeqCst);
            }
        });
    });
    assert!(done(), "there was too little contention");
    let (stats, end) = (engine.stats(), now());
    assert_eq!((stats.crawls, stats.changed), (reported.load(SeqCst), reported.load(SeqCst)));
    assert!(stats.crawls as f64 <= 1000.0 * (1.0 + end));
    // No hint and no host slot was lost: everything still comes out.
    let log = crawl(&engine, end + 100.0, end + 130.0, |_, _| Outcome::Changed);
    assert!((0..SOURCES as u64).all(|key| !times_of(&log, key).is_empty()));
}

#[test]
fn the_arena_grows_under_threads_that_drain_it() {
    const SOURCES: u64 = 100_000;
    let mut settings = with_burst(1e9, 1e9);
    settings.min_interval = 1e6;
    let engine = Engine::new(settings, 0.0).unwrap();
    let (added, seen) =
        (AtomicBool::new(false), (0..SOURCES).map(|_| AtomicU64::new(0)).collect::<Vec<_>>());
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                loop {
                    let (last, leases) = (added.load(SeqCst), take(&engine, 1.0));
                    for &lease in &leases {
                        seen[lease.key() as usize].fetch_add(1, SeqCst);
                        engine.report(lease, Outcome::First, 1.0).unwrap();
                    }
                    if last && leases.is_empty() {
                        break;
                    }
                }
            });
        }
        for key in 0..SOURCES {
            engine
                .add(
                    if key % 2 == 0 { Source::new(key) } else { Source::new(key).last_crawl(-2e6) },
                    1.0,
                )
                .unwrap();
        }
        added.store(true, SeqCst);
    });
    assert!(seen.iter().all(|count| count.load(SeqCst) == 1));
}
