//! Whatever summaries are accepted merge in any order, and divide a budget without passing it.
#![no_main]

mod framing;

use recrawl::fleet::Demand;
use recrawl::{Engine, Settings, Source};
use std::sync::LazyLock;

static SUMMARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let engine = Engine::new(Settings::new(1.0), 0.0).unwrap();
    engine
        .add_all(
            &[1, 5, 30].map(|key| Source::new(key).importance(key as f64).last_crawl(0.0)),
            0.0,
        )
        .unwrap();
    Demand::of(&engine, 5.0).unwrap().to_bytes()
});

libfuzzer_sys::fuzz_target!(|input: ([Vec<framing::Edit>; 3], i8, &[u8])| {
    let inputs =
        input.0.iter().map(|edits| framing::edited(&SUMMARY, edits)).chain([input.2.to_vec()]);
    let mut shards = Vec::new();
    for (bytes, demand) in
        inputs.filter_map(|bytes| Demand::from_bytes(&bytes).ok().map(|demand| (bytes, demand)))
    {
        assert_eq!(demand.to_bytes(), bytes);
        shards.push(demand);
    }
    let merged = |shards: &mut dyn Iterator<Item = &Demand>| {
        let mut all = Demand::default();
        shards.map(|demand| all.merge(demand)).all(|merged| merged.is_ok()).then_some(all)
    };
    let fleet = merged(&mut shards.iter());
    assert_eq!(fleet, merged(&mut shards.iter().rev()));
    let (Some(fleet), budget) = (fleet, 1.2f64.powi(input.1.into())) else { return };
    assert_eq!(Demand::from_bytes(&fleet.to_bytes()).unwrap(), fleet);
    let shares: Vec<f64> = shards
        .iter()
        .filter_map(|own| fleet.share(own, budget).ok())
        .map(|share| share.budget)
        .collect();
    assert!(
        shares.iter().all(|&share| share > 0.0)
            && shares.iter().sum::<f64>() <= budget * (1.0 + 1e-9) + 4e-12,
        "{shares:?} of {budget}"
    );
});
