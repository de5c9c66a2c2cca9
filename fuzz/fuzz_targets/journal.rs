//! Whatever a journal holds, replaying it gives an engine that keeps its budget and saves again.
#![no_main]

use recrawl::frontier::fuzzing::{replay, sample_journal};
use recrawl::{Engine, Lease, Plugins};

libfuzzer_sys::fuzz_target!(|input: (Vec<(u16, u8)>, &[u8])| {
    let mut bytes = [&sample_journal()[..], input.1].concat();
    for &(at, byte) in &input.0 {
        let place = usize::from(at) % bytes.len();
        bytes[place] = byte;
    }
    let engine = replay(&bytes).unwrap();
    assert_eq!(engine.sources().count(), engine.len());
    let mut saved = Vec::new();
    engine.save_to(&mut saved).unwrap();
    assert_eq!(Engine::restore_from(&mut &saved[..], Plugins::new()).unwrap().len(), engine.len());
    let (settings, mut leases) = (engine.settings(), [Lease::default(); 8]);
    if let Ok(batch) = engine.next(engine.time(), &mut leases) {
        assert!(batch.count as f64 <= settings.burst.unwrap_or(settings.budget.max(1.0)));
        assert!(leases[..batch.count].iter().all(|it| engine.find(it.key()) == Some(it.source())));
    }
});
