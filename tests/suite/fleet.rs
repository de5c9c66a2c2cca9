//! Many engines under one budget.

use crate::helpers::*;
use recrawl::fleet::{Demand, shard_of};
use recrawl::replay::{Replay, Shape, Sharing, Window, synth};
use recrawl::{Engine, Error, HostLimits, Outcome, Penalty, Plugins, Reason, Settings, Source};

fn shard(sources: u64, importance: f64) -> Engine {
    engine_of(Settings::new(1.0), sources, |source| {
        source.importance(importance * 1.5f64.powi(source.key as i32 % 90))
    })
    .0
}

fn merged(demands: &[&Demand]) -> Demand {
    let mut all = Demand::default();
    demands.iter().for_each(|demand| all.merge(demand).unwrap());
    all
}

#[test]
fn summaries_are_small_merge_in_any_order_and_divide_the_budget() {
    let [a, b, c, d] = [(100_000, 1.0), (300, 1e3), (0, 1.0), (40, 1e-9)]
        .map(|(sources, importance)| Demand::of(&shard(sources, importance), 50.0).unwrap());
    assert!([&a, &b, &c].iter().all(|&demand| demand.to_bytes().len() <= 6144
        && Demand::from_bytes(&demand.to_bytes()).unwrap() == *demand));
    let fleet = merged(&[&a, &b, &c, &d]);
    assert_eq!(fleet.to_bytes(), merged(&[&merged(&[&d, &b]), &merged(&[&c, &a])]).to_bytes());
    for budget in [0.01, 3.0, 1e4] {
        let shares = [&a, &b, &c, &d].map(|own| fleet.share(own, budget).unwrap());
        assert!(shares.iter().all(|share| share.price == shares[0].price && share.budget > 0.0));
        assert_close(shares.iter().map(|share| share.budget).sum(), budget, 1e-9);
    }
}

#[test]
fn demand_too_large_to_add_up_is_refused_and_never_overspends() {
    let mut half = Demand::of(&engine_of(Settings::new(1e12), 50, |source| source).0, 5.0).unwrap();
    for doublings in 0..50 {
        let mut fleet = half.clone();
        if fleet.merge(&half).is_err() {
            return assert!(doublings >= 19 && fleet == half);
        }
        assert_close(fleet.share(&half, 6.0).unwrap().budget, 3.0, 1e-9);
        half = fleet;
    }
    panic!("never refused");
}

#[test]
fn a_shard_that_starts_on_a_trickle_is_not_kept_there() {
    let [rich, poor] = [100.0, 0.01].map(|budget| {
        Demand::of(&engine_of(Settings::new(budget), 500, |source| source).0, 5.0).unwrap()
    });
    assert_close(merged(&[&rich, &poor]).share(&poor, 100.0).unwrap().budget, 50.0, 0.01);
}

#[test]
fn a_damaged_or_foreign_summary_is_refused_and_changes_nothing() {
    let (engine, own) = (shard(50, 1.0), Demand::of(&shard(80, 1.0), 9.0).unwrap());
    let bytes = own.to_bytes();
    for at in 0..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[at] ^= 0x10;
        assert!(Demand::from_bytes(&damaged).is_err() && Demand::from_bytes(&bytes[..at]).is_err());
    }
    assert!(
        Demand::from_bytes(&snapshot(&engine))
            .unwrap_err()
            .to_string()
            .contains("not a recrawl demand summary")
    );
    assert!(matches!(Demand::from_bytes(&vec![0; 1 << 20]), Err(Error::Limit { .. })));

    assert!(Demand::of(&engine, 9.0).unwrap().share(&own, 1.0).is_err());
    engine
        .reconfigure(
            engine.settings(),
            Plugins::new().objective(Penalty::named("log").unwrap()),
            9.0,
        )
        .unwrap();
    let mut fleet = own.clone();
    assert!(
        matches!(fleet.merge(&Demand::of(&engine, 9.0).unwrap()), Err(Error::Incompatible(_)))
            && fleet == own
    );
}

#[test]
fn shards_at_one_price_cost_what_one_engine_does() {
    let window = Window::new(0.0, 100.0 * DAY);
    let mut trace = synth(&Shape::paper(2000), window, 3).unwrap();
    for (importance, &host) in trace.sources.importance.iter_mut().zip(&trace.sources.host) {
        *importance *= [1.0, 1.0, 3.0, 30.0][shard_of(host.into(), 4) as usize];
    }
    for (policy, model) in [("index", "pooled"), ("lambda", "mle")] {
        // Random crawl times make one run of the paper's policy vary by more than is being tested.
        let (mut priced, mut alone, mut sliced) = (0.0, 0.0, 0.0);
        for seed in 0..if policy == "lambda" { 4 } else { 1 } {
            let mut one = Replay { plugins: plugins(policy, model), ..Replay::new(400.0 / DAY) };
            one.settings.seed = seed;
            let mut times = Vec::new();
            let mut note = |crawl: recrawl::files::Crawl| {
                times.push(crawl.time);
                Ok(())
            };
            priced += Replay { shards: 4, ..one.clone() }
                .run(&trace, window, &mut note)
                .unwrap()
                .0
                .harmonic;
            alone += score(&one, &trace, window).harmonic;
            sliced += score(&Replay { shards: 4, sharing: Sharing::Equal, ..one }, &trace, window)
                .harmonic;
            assert_within_budget(times, 400.0 / DAY, 4.0);
        }
        assert!(
            priced < 1.03 * alone && sliced > 1.15 * alone,
            "{policy}: {alone} {priced} {sliced}"
        );
    }
}

#[test]
fn hosts_spread_evenly_and_move_only_to_a_new_shard() {
    let mut counts = [0; 10];
    for host in 0..20_000 {
        counts[shard_of(host, 10) as usize] += 1;
        assert!(
            (1..12).all(
                |shards| [shard_of(host, shards), shards].contains(&shard_of(host, shards + 1))
            )
        );
    }
    assert!(counts.iter().all(|count| (1850..2150).contains(count)), "{counts:?}");
    // These answers are promised never to change.
    assert_eq!(
        [shard_of(0, 1000), shard_of(1, 1000), shard_of(u64::MAX, u32::MAX), shard_of(5, 0)],
        [83, 811, 3_443_689_593, 0]
    );
}

#[test]
fn a_host_moves_with_what_was_learned_about_it() {
    let web = |key: u64, now| every(if key.is_multiple_of(2) { 50.0 } else { 3000.0 }, now);
    let (from, ids) =
        engine_of(Settings::new(1.0), 60, |source| source.host(source.key / 20).importance(2.0));
    from.set_host_limits(1, Some(HostLimits::new(2.0, 1)), 0.0).unwrap();
    crawl(&from, 0.0, 10_000.0, web);
    from.block_host(1, 10_500.0, 10_000.0).unwrap();
    let mut bytes = Vec::new();
    from.export_hosts(&[1, 77], &mut bytes).unwrap();

    let to = Engine::new(Settings::new(1.0), 4000.0).unwrap();
    to.add_all(&(100..140).map(Source::new).collect::<Vec<_>>(), 4000.0).unwrap();
    crawl(&to, 4000.0, 10_000.0, web);
    let clash = to.add(Source::new(39), 10_000.0).unwrap();
    assert!(
        to.import_hosts(&mut &bytes[..], 10_000.0).is_err()
            && to.import_hosts(&mut &bytes[..99], 10_000.0).is_err()
            && to.len() == 41
    );
    to.remove(clash).unwrap();
    let moved = to.import_hosts(&mut &bytes[..], 10_000.0).unwrap();
    for (&old, &new) in ids[20..40].iter().zip(&moved) {
        let (old, new) = (from.explain(old, 10_000.0).unwrap(), to.explain(new, 10_000.0).unwrap());
        assert_eq!((old.key, old.host, old.importance), (new.key, new.host, new.importance));
        assert_close(new.last_crawl.unwrap(), old.last_crawl.unwrap(), 1e-12);
        assert_close(new.change_rate, old.change_rate, 0.5);
    }
    assert_eq!((moved.len(), from.remove_hosts(&[1]).unwrap(), from.len()), (20, 20, 40));
    assert_eq!(waits(&to, moved[0], 10_400.0), (10_500.0, Reason::HostBlocked));
    // The digest and the host's own gap came too.
    let before = to.stats().unchanged;
    to.report(force(&to, moved[1], 10_501.0), Outcome::Digest(3), 10_501.0).unwrap();
    assert_eq!(
        (to.stats().unchanged, waits(&to, moved[0], 10_502.5).1),
        (before + 1, Reason::HostGap)
    );
}
