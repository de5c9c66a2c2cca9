//! Whatever snapshot or exported host is accepted gives an engine that works and saves again.
#![no_main]

mod framing;

use recrawl::{Engine, Error, Lease, Outcome, Plugins, Settings, Source, model, policy};
use std::collections::HashSet;
use std::sync::LazyLock;

/// The same from release 0.1, which are migrated.
const FORMAT_1: [&[u8]; 2] = [
    include_bytes!("../../tests/data/version-1-hosts.snapshot"),
    include_bytes!("../../tests/data/version-1.hosts"),
];

/// A snapshot and an exported host, for each of three choices of plugins.
static SAVED: LazyLock<[[Vec<u8>; 2]; 3]> = LazyLock::new(|| {
    [("index", "pooled"), ("lambda", "mle"), ("index", "known")].map(|(policy, model)| {
        let plugins = Plugins::new()
            .policy(policy::named(policy).unwrap())
            .model(model::named(model).unwrap());
        let engine = Engine::with_plugins(Settings::new(1.0), plugins, 0.0).unwrap();
        let source = |key: u64| {
            Source::new(key).host(key % 2).notified(key == 1).intervals(key as f64, 99.0)
        };
        let ids = engine
            .add_all(
                &[source(0), source(1), Source::new(2), Source::new(3).host(9), source(4)],
                0.0,
            )
            .unwrap();
        ids.iter().for_each(|&id| engine.set_groups(id, &[7, 0, 0, 8].into(), 0.0).unwrap());
        exercise(&engine);
        engine.remove(ids[3]).unwrap();
        engine.next(engine.time() + 9.0, &mut [Lease::default()]).unwrap();
        let [mut snapshot, mut host] = [Vec::new(), Vec::new()];
        engine.save_to(&mut snapshot).and(engine.export_hosts(&[0, 1], &mut host)).unwrap();
        [snapshot, host]
    })
});

fn exercise(engine: &Engine) {
    let (start, settings) = (engine.time(), engine.settings());
    let mut crawls = 0.0;
    for step in 0..12 {
        let (now, mut leases) = (start + f64::from(step) * 3.0, [Lease::default(); 4]);
        let Ok(batch) = engine.next(now, &mut leases) else { return };
        assert!(!batch.next_at.is_nan());
        assert_eq!(
            leases[..batch.count].iter().map(Lease::source).collect::<HashSet<_>>().len(),
            batch.count
        );
        for &lease in &leases[..batch.count] {
            assert_eq!(engine.find(lease.key()), Some(lease.source()));
            engine
                .report(
                    lease,
                    if step == 5 { Outcome::Failed } else { Outcome::Digest(step as u64 / 3) },
                    now,
                )
                .unwrap();
            engine.signal(lease.source(), now).unwrap();
            crawls += 1.0;
        }
        if step % 4 == 1 {
            // Any panic of a built-in plugin stops the fuzzer through its hook, even though it is caught.
            engine.refresh(now).unwrap();
        }
    }
    assert!(crawls <= settings.burst.unwrap_or(settings.budget.max(1.0)) + 34.0 * settings.budget);
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<framing::Edit>)| {
    let saved = SAVED.get(usize::from(input.0 % 6));
    let [snapshot, host] = saved.map_or(FORMAT_1, |saved| [&saved[0][..], &saved[1][..]]);
    let engine = if input.0 < 192 {
        let Ok(engine) =
            Engine::restore_from(&mut &framing::edited(snapshot, &input.1)[..], Plugins::new())
        else {
            return;
        };
        engine
    } else {
        let engine = Engine::restore_from(&mut &snapshot[..], Plugins::new()).unwrap();
        engine.remove_hosts(&[0, 1]).unwrap();
        let kept = engine.len();
        let added = engine.import_hosts(&mut &framing::edited(host, &input.1)[..], engine.time());
        assert_eq!(engine.len(), kept + added.map_or(0, |added| added.len()));
        engine
    };
    assert_eq!(engine.sources().count(), engine.len());
    exercise(&engine);
    let sources: Vec<_> = engine.sources().collect();
    for &source in &sources {
        assert!(matches!(
            engine.explain(source, engine.time()),
            Ok(_) | Err(Error::Invalid { name: "now", .. })
        ));
    }
    let mut again = Vec::new();
    engine.save_to(&mut again).unwrap();
    assert_eq!(Engine::restore_from(&mut &again[..], Plugins::new()).unwrap().len(), engine.len());
    sources.into_iter().for_each(|source| engine.remove(source).unwrap());
    if engine.add_all(&[7, 8, 9].map(|key| Source::new(key).host(key)), engine.time()).is_ok() {
        assert_eq!(engine.sources().count(), 3);
    }
});
