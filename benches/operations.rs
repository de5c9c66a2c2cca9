//! Single operations on an engine that fits in the cache.

use divan::Bencher;
use recrawl::{
    Belief, Decision, Engine, Outcome, Penalty, Plugins, Settings, Source, SourceId, model,
};

const SOURCES: u64 = 1000;
const MODELS: [&str; 3] = ["pooled", "mle", "known"];

fn main() {
    divan::main();
}

fn engine(model: &str) -> (Engine, Vec<SourceId>) {
    let engine = Engine::with_plugins(
        Settings::new(1.0),
        Plugins::new().model(model::named(model).unwrap()),
        0.0,
    )
    .unwrap();
    let sources: Vec<Source> =
        (0..SOURCES).map(|key| Source::new(key).host(key % 50).last_crawl(0.0)).collect();
    let ids = engine.add_all(&sources, 0.0).unwrap();
    engine.refresh(0.0).unwrap();
    (engine, ids)
}

/// Times `call` on each source in turn, two seconds apart.
fn each_source<T>(
    bencher: Bencher<'_, '_>,
    model: &str,
    call: impl Fn(&Engine, SourceId, f64) -> T,
) {
    let ((engine, ids), mut turn) = (engine(model), 0);
    bencher.bench_local(|| {
        turn += 1;
        call(&engine, ids[turn % ids.len()], 2.0 * turn as f64)
    });
}

#[divan::bench]
fn decide(bencher: Bencher<'_, '_>) {
    each_source(bencher, "pooled", Engine::decide);
}

#[divan::bench(args = MODELS)]
fn signal(bencher: Bencher<'_, '_>, model: &str) {
    each_source(bencher, model, Engine::signal);
}

#[divan::bench(args = MODELS)]
fn expedite_claim_and_report(bencher: Bencher<'_, '_>, model: &str) {
    each_source(bencher, model, |engine, source, now| {
        engine.expedite(source, now).unwrap();
        let Decision::Crawl(lease) = engine.claim(source, now).unwrap() else {
            panic!("the source was not handed out")
        };
        engine.report(lease, Outcome::Digest(now as u64 / 5000), now)
    });
}

#[divan::bench(args = MODELS)]
fn refresh(bencher: Bencher<'_, '_>, model: &str) {
    each_source(bencher, model, |engine, _, now| engine.refresh(now));
}

#[divan::bench]
fn add_and_remove(bencher: Bencher<'_, '_>) {
    each_source(bencher, "pooled", |engine, _, now| {
        engine.remove(engine.add(Source::new(SOURCES), now).unwrap())
    });
}

#[divan::bench]
fn invert_a_belief(bencher: Bencher<'_, '_>) {
    let (penalty, belief) =
        (Penalty::named("harmonic").unwrap(), Belief::spread(1e-4, &[1.0; Belief::RATES]));
    bencher.bench(|| penalty.age_at_value(&belief, divan::black_box(0.3)));
}

#[divan::bench(sample_count = 10)]
fn tabulate_a_penalty() -> Penalty {
    Penalty::new(|missed: u64| (missed as f64).sqrt()).unwrap()
}
