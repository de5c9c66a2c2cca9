//! The engine's races, run through every interleaving by loom. These are models of the real
//! code: only the atomics and the plan's pointer are loom's, and the queue has a fan of two.
//!
//! `RUSTFLAGS="--cfg recrawl_loom" cargo test --lib --no-default-features loom`

use super::queue::repairs::Repairs;
use super::queue::tree::{Queue, QueueKind};
use super::store::due_state::{Phase, time_of, urgency};
use super::store::table::Table;
use super::types::time::EngineTime;
use crate::model::Known;
use crate::{
    Decision, Engine, Error, HostLimits, Lease, Outcome, Plugins, Reason, Settings, Source,
    SourceId,
};
use std::sync::Arc;

fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    // The tables are built once, outside the model.
    crate::Penalty::named("harmonic").unwrap();
    let body = Arc::new(body);
    for (loads_write, preemptions) in [(false, preemptions), (true, preemptions.min(2))] {
        crate::sync::modelled::LOADS_WRITE.set(loads_write);
        let (mut builder, body) = (loom::model::Builder::new(), body.clone());
        (builder.preemption_bound, builder.max_branches) = (Some(preemptions), 100_000);
        builder.check(move || {
            let body = body.clone();
            spawn(move || body()).join().unwrap();
        });
    }
}

fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> loom::thread::JoinHandle<T> {
    loom::thread::Builder::new().stack_size(1 << 17).spawn(work).unwrap()
}

/// Runs two calls at once.
fn race<S: Send + Sync + 'static, A: Send + 'static, B>(
    shared: &Arc<S>,
    first: impl FnOnce(&S) -> A + Send + 'static,
    second: impl FnOnce(&S) -> B,
) -> (A, B) {
    let own = shared.clone();
    let first = spawn(move || first(&own));
    let second = second(shared);
    (first.join().unwrap(), second)
}

/// An engine at time 0 with a budget of one crawl a second, and leases of ten seconds.
fn engine(burst: f64, host: HostLimits, sources: &[Source]) -> (Arc<Engine>, Vec<SourceId>) {
    let settings = Settings { burst: Some(burst), lease: 10.0, host, ..Settings::new(1.0) };
    let engine =
        Engine::with_plugins(settings, Plugins::new().model(Arc::new(Known)), 0.0).unwrap();
    let ids = engine.add_all(sources, 0.0).unwrap();
    (Arc::new(engine), ids)
}

fn claim(engine: &Engine, source: SourceId, now: f64) -> Option<Lease> {
    if let Decision::Crawl(lease) = engine.claim(source, now).unwrap() { Some(lease) } else { None }
}

fn next(engine: &Engine, now: f64) -> Option<Lease> {
    let mut lease = [Lease::default()];
    (engine.next(now, &mut lease).unwrap().count == 1).then_some(lease[0])
}

fn in_flight(engine: &Engine) -> u16 {
    engine.dispatcher.hosts().get(1).unwrap().in_flight()
}

#[test]
fn claim_against_claim() {
    model(3, || {
        let (engine, ids) = engine(5.0, HostLimits::new(0.0, 5), &[Source::new(1).host(1)]);
        let id = ids[0];
        let (first, second) =
            race(&engine, move |engine| claim(engine, id, 0.0), |engine| claim(engine, id, 0.0));
        assert!(first.is_some() != second.is_some());
        assert_eq!(
            (in_flight(&engine), engine.dispatcher.budget().available(EngineTime::START)),
            (1, 4)
        );
    });
}

#[test]
fn report_against_expiry() {
    model(2, || {
        let (engine, ids) = engine(5.0, HostLimits::new(0.0, 5), &[Source::new(1).host(1)]);
        let lease = claim(&engine, ids[0], 0.0).unwrap();
        engine.set_intervals(ids[0], Some((100.0, 100.0)), 11.0).unwrap();
        let (reported, reissued) = race(
            &engine,
            move |engine| engine.report(lease, Outcome::First, 11.0).is_ok(),
            |engine| next(engine, 11.0),
        );
        let stats = engine.stats();
        assert_eq!((stats.first_fetches, stats.expired), (reported.into(), (!reported).into()));
        assert_eq!((reissued.is_some(), in_flight(&engine)), (!reported, (!reported).into()));
    });
}

#[test]
fn signal_against_report() {
    model(3, || {
        let (engine, ids) = engine(5.0, HostLimits::default(), &[Source::new(1).notified(true)]);
        let (id, lease) = (ids[0], claim(&engine, ids[0], 0.0).unwrap());
        engine.dispatcher.clock().advance(1.0).unwrap();
        race(
            &engine,
            move |engine| engine.signal(id, 1.0).unwrap(),
            |engine| engine.report(lease, Outcome::First, 1.0).unwrap(),
        );
        assert!(next(&engine, 1.0).is_some(), "the signal was lost");
    });
}

#[test]
fn remove_and_reuse_against_a_reader() {
    // Each reader says whether it was told to crawl, which only the successor is due for.
    let readers: [fn(&Engine, SourceId) -> bool; 3] = [
        |engine, id| matches!(engine.decide(id, 0.0), Ok(Decision::Crawl(()))),
        |engine, id| matches!(engine.claim(id, 0.0), Ok(Decision::Crawl(_))),
        |engine, id| !matches!(engine.signal(id, 0.0), Ok(()) | Err(Error::StaleSource)),
    ];
    for reader in readers {
        model(3, move || {
            let (engine, ids) = engine(
                5.0,
                HostLimits::default(),
                &[Source::new(1).last_crawl(0.0).intervals(50.0, 50.0)],
            );
            let id = ids[0];
            let replace = move |engine: &Engine| {
                engine.remove(id).and_then(|()| engine.add(Source::new(2), 0.0)).unwrap()
            };
            let (successor, misled) = race(&engine, replace, |engine| reader(engine, id));
            assert!(!misled, "the successor answered");
            assert_eq!(engine.explain(successor, 0.0).unwrap().signals, 0);
            assert_eq!(next(&engine, 0.0).map(|lease| lease.source()), Some(successor));
        });
    }
}

#[test]
fn the_due_queue_loses_no_source() {
    let set = |queue: &Queue, slot: u32, time: f64| {
        let row = queue.table.row(slot);
        let old = row.due_state();
        assert!(Repairs::new(queue).swap(
            row,
            old,
            old.then(Phase::Waiting, EngineTime::from_seconds(time))
        ));
    };
    // One thread puts a source off while another brings its sibling or its cousin forward.
    for other in [1, 2] {
        model(3, move || {
            let queue = Arc::new(Queue::new(Table::new(crate::model::Layout::new(0, 0, 0))));
            queue.reserve(4).unwrap();
            set(&queue, 0, 5.0);
            race(&queue, move |queue| set(queue, 0, 9.0), |queue| set(queue, other, 5.0));
            let found = queue.best(QueueKind::Due, urgency(EngineTime::from_seconds(6.0)), 2, None);
            assert_eq!(
                (time_of(queue.top(QueueKind::Due)).seconds(), found.len(), found[0].index),
                (5.0, 1, other)
            );
        });
    }
    model(3, move || {
        let queue = Arc::new(Queue::new(Table::new(crate::model::Layout::new(0, 0, 0))));
        queue.reserve(2).unwrap();
        race(&queue, |queue| queue.reserve(3).unwrap(), |queue| set(queue, 1, 5.0));
        assert_eq!(time_of(queue.top(QueueKind::Due)).seconds(), 5.0);
    });
}

#[test]
fn the_limiter_with_a_host_slot() {
    // The budget allows one crawl of two hosts; then the gap, and then the slot, one of a single host.
    for (burst, limits, hosts) in [
        (1.0, HostLimits::new(5.0, 1), [1, 2]),
        (2.0, HostLimits::new(5.0, 2), [1, 1]),
        (2.0, HostLimits::new(0.0, 1), [1, 1]),
    ] {
        model(2, move || {
            let (engine, ids) = engine(
                burst,
                limits,
                &[Source::new(1).host(hosts[0]), Source::new(2).host(hosts[1])],
            );
            let (first, second) = (ids[0], ids[1]);
            let leases = race(
                &engine,
                move |engine| claim(engine, first, 0.0),
                |engine| claim(engine, second, 0.0),
            );
            assert!(leases.0.is_some() != leases.1.is_some());
            // The loser has kept nothing: neither budget nor its host's gap or slot.
            assert_eq!(engine.dispatcher.budget().available(EngineTime::START), burst as usize - 1);
            assert!(hosts[0] == hosts[1] || next(&engine, 1.0).is_some());
        });
    }
}

#[test]
fn publishing_a_plan_against_a_report() {
    model(2, || {
        let (engine, ids) = engine(5.0, HostLimits::default(), &[Source::new(1)]);
        let lease = claim(&engine, ids[0], 0.0).unwrap();
        let settings = Settings { min_interval: 500.0, max_interval: 500.0, ..engine.settings() };
        race(
            &engine,
            move |engine| engine.report(lease, Outcome::First, 0.0).unwrap(),
            |engine| engine.reconfigure(settings, Plugins::new(), 0.0).unwrap(),
        );
        let Decision::Wait(wait) = engine.explain(ids[0], 0.0).unwrap().decision else {
            panic!("due under neither plan")
        };
        assert!(
            wait.reason == Reason::NotDue && wait.until >= 500.0,
            "scheduled under the old plan: {wait:?}"
        );
    });
}

/// An engine whose agenda lists these sources, all due at time 0.
fn listing(keys: &[u64]) -> (Arc<Engine>, Vec<SourceId>) {
    let overdue = |&key: &u64| {
        Source::new(key).last_crawl(-1e4).change_rate(1.0).intervals(50.0, f64::INFINITY)
    };
    let (engine, ids) =
        engine(5.0, HostLimits::default(), &keys.iter().map(overdue).collect::<Vec<_>>());
    engine.refresh(0.0).unwrap();
    assert!(ids.iter().all(|id| engine.dispatcher.row(id.slot()).due_state().is_listed()));
    (engine, ids)
}

#[test]
fn two_draws_from_the_agenda() {
    model(1, || {
        let (engine, _) = listing(&[1, 2]);
        let (first, second) = race(&engine, |engine| next(engine, 1.0), |engine| next(engine, 1.0));
        // A call that finds a source on its way to the tree may miss it, but the next one does not.
        let leases = [first, second, next(&engine, 1.0)];
        assert_eq!(leases.iter().flatten().map(Lease::key).sum::<u64>(), 3);
        // Both leases are listed, and must still run out.
        assert!(next(&engine, 12.0).is_some() && next(&engine, 12.0).is_some());
    });
}

#[test]
fn a_new_agenda_against_a_draw_from_the_old() {
    model(2, || {
        // While the third is due, leases of the others stay listed.
        let (engine, _) = listing(&[1, 2, 3]);
        engine.dispatcher.clock().advance(1.0).unwrap();
        race(&engine, |engine| next(engine, 1.0), |engine| engine.refresh(1.0).unwrap());
        assert!(next(&engine, 5.0).is_some());
        // Only that last lease still runs. Drawing it must not have put off the end of the first.
        assert_eq!(engine.next(12.0, &mut [Lease::default(); 3]).unwrap().count, 2);
    });
}

#[test]
fn a_draw_that_passes_an_entry_before_it_is_listed() {
    model(1, || {
        // In the tree they are due later than the refresh will list them.
        let (engine, ids) = listing(&[1, 2]);
        for row in ids.iter().map(|id| engine.dispatcher.row(id.slot())) {
            assert!(Repairs::new(engine.dispatcher.queue()).swap(
                row,
                row.due_state(),
                row.due_state().then(Phase::Waiting, EngineTime::from_seconds(0.5))
            ));
        }
        engine.dispatcher.clock().advance(1.0).unwrap();
        let (first, ()) =
            race(&engine, |engine| next(engine, 1.0), |engine| engine.refresh(1.0).unwrap());
        let leases = [first, next(&engine, 1.0), next(&engine, 1.0)];
        assert_eq!(leases.iter().flatten().count(), 2, "a source was lost");
    });
}

#[test]
fn a_report_against_the_unlisting_of_its_lease() {
    model(3, || {
        // While the second is due, `next` has no need to unlist the lease of the first.
        let (engine, _) = listing(&[1, 2]);
        let lease = next(&engine, 1.0).unwrap();
        let slot = lease.source().slot();
        assert!(engine.dispatcher.row(slot).due_state().is_listed());
        race(
            &engine,
            move |engine| engine.report(lease, Outcome::Unchanged, 1.0).unwrap(),
            |engine| Repairs::new(engine.dispatcher.queue()).uncover(engine.dispatcher.row(slot)),
        );
        assert_eq!(
            engine.dispatcher.queue().top(QueueKind::Due),
            engine.dispatcher.row(slot).due_state().urgency()
        );
    });
}

#[test]
fn a_report_that_frees_a_host_against_the_deferral_of_its_next_source() {
    model(2, || {
        let sources = [Source::new(1).host(1).intervals(90.0, 90.0), Source::new(2).host(1)];
        let (engine, ids) = engine(5.0, HostLimits::new(0.0, 1), &sources);
        let lease = claim(&engine, ids[0], 0.0).unwrap();
        let ((), early) = race(
            &engine,
            move |engine| engine.report(lease, Outcome::First, 0.0).unwrap(),
            |engine| next(engine, 0.0),
        );
        // Long before the first lease would have run out.
        let second = early.or_else(|| next(&engine, 2.0));
        assert_eq!(second.map(|lease| lease.key()), Some(2), "the waiting source was forgotten");
    });
}

#[test]
fn regrouping_a_source_never_disturbs_the_one_that_shares_its_word() {
    model(3, || {
        let groups = Arc::new(super::store::groups::GroupTable::new(0));
        groups.reserve_slots(2).unwrap();
        groups.set_memberships(1, [1, 2, 3, 4]);
        let ((), seen) = race(
            &groups,
            |groups| groups.set_memberships(0, [0xff_ffff; 4]),
            |groups| groups.memberships(1),
        );
        assert_eq!((seen, groups.memberships(0)), ([1, 2, 3, 4], [0xff_ffff; 4]));
    });
}

#[test]
fn signals_on_two_hosts_give_each_its_own_state() {
    model(2, || {
        let sources = [Source::new(1).host(1), Source::new(2).host(2)];
        let (engine, _) = engine(5.0, HostLimits::default(), &sources);
        race(
            &engine,
            |engine| engine.dispatcher.hosts().separate(1),
            |engine| engine.dispatcher.hosts().separate(2),
        );
        assert!([1, 2].iter().all(|&host| engine.dispatcher.hosts().is_separate(host)));
    });
}
