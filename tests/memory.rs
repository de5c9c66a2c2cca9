//! What the library asks of the allocator. A binary of its own, since it replaces the allocator.

use recrawl::{
    Decision, Engine, Error, Lease, Outcome, Plugins, Report, Settings, Source, model, policy,
};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static CALLS: Cell<u64> = const { Cell::new(0) };
    static HELD: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
    /// Large requests that would take this thread past the cap fail.
    static CAP: Cell<isize> = const { Cell::new(isize::MAX) };
}

struct Watched;

// SAFETY: it passes every request on to the system's allocator, or fails it.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let held = HELD.get() + layout.size() as isize;
        if held > CAP.get() && layout.size() > 300_000 && !std::thread::panicking() {
            return std::ptr::null_mut();
        }
        CALLS.set(CALLS.get() + 1);
        HELD.set(held);
        PEAK.set(PEAK.get().max(held));
        // SAFETY: the caller's contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        HELD.set(HELD.get() - layout.size() as isize);
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watched = Watched;

/// The most memory that `work` holds at once.
fn peak_of(work: impl FnOnce()) -> isize {
    let before = HELD.get();
    PEAK.set(before);
    work();
    PEAK.get() - before
}

fn sources(keys: std::ops::Range<u64>) -> Vec<Source> {
    keys.map(|key| Source::new(key).host(key / 20).notified(key % 5 == 0)).collect()
}

#[test]
fn the_hot_path_neither_allocates_nor_frees() {
    for (policy, model) in [("index", "pooled"), ("lambda", "mle"), ("lambda-approx", "known")] {
        let plugins = Plugins::new()
            .policy(policy::named(policy).unwrap())
            .model(model::named(model).unwrap());
        let mut settings = Settings::new(200.0);
        settings.lease = 5.0;
        let engine = Engine::with_plugins(settings, plugins, 0.0).unwrap();
        let ids = engine.add_all(&sources(0..5000), 0.0).unwrap();
        let outcomes = [
            Outcome::Changed,
            Outcome::Digest(1),
            Outcome::Unchanged,
            Outcome::Failed,
            Outcome::Gone,
            Outcome::Unused,
            Outcome::RateLimited(1.0),
        ];
        let mut leases = [Lease::default(); 200];
        for step in 0..1500 {
            let now = step as f64 * 0.5;
            if step % 50 == 20 {
                engine.refresh(now).unwrap();
            }
            let (before, id) = (CALLS.get(), ids[step * 13 % 5000]);
            engine.signal(id, now).unwrap();
            engine.decide(id, now).unwrap();
            engine.expedite(id, now).unwrap();
            if let Decision::Crawl(lease) = engine.claim(id, now).unwrap() {
                engine.report(lease, outcomes[step % 7], now).unwrap();
                engine.report(lease, Outcome::Changed, now).unwrap_err();
            }
            let count = engine.next(now, &mut leases).unwrap().count;
            let reports = leases.map(|lease| {
                Report::new(lease, outcomes[(lease.key() as usize + step) % 3])
                    .last_modified(now - 1.0)
            });
            engine.report_all(&reports[..count.saturating_sub(1)], now).unwrap();
            assert_eq!(CALLS.get(), before);
        }
        assert!(engine.stats().crawls > 20_000 && engine.stats().expired > 100);
    }
}

#[test]
fn memory_stays_flat_under_endless_adding_and_removing() {
    let engine = Engine::new(Settings::new(100.0), 0.0).unwrap();
    let (mut held, mut leases) = (Vec::with_capacity(300), [Lease::default(); 50]);
    for round in 0..300 {
        let now = round as f64 * 200.0;
        let ids = engine.add_all(&sources(round * 1000..round * 1000 + 1000), now).unwrap();
        // These leases are never reported.
        engine.next(now, &mut leases).unwrap();
        engine.refresh(now).unwrap();
        // The low half of a handle is its slot. At most 200 are kept from reuse by their leases.
        assert!(ids.iter().all(|id| (id.to_bits() as u32) < 1400), "round {round}");
        ids.into_iter().for_each(|id| engine.remove(id).unwrap());
        held.push(HELD.get());
    }
    // Each hash table may double once, at a round that its random seed decides. Leaking one byte
    // a source, or eight a host, would pass this.
    assert!(held[299] - held[30] < 100_000, "{} grew to {}", held[30], held[299]);
}

#[test]
fn a_save_makes_no_second_copy_and_a_damaged_file_no_large_allocation() {
    let engine = Engine::new(Settings::new(100.0), 0.0).unwrap();
    engine.add_all(&sources(0..200_000), 0.0).unwrap();
    assert!(peak_of(|| engine.save_to(&mut std::io::sink()).unwrap()) < 300_000);
    let mut bytes = Vec::new();
    engine.save_to(&mut bytes).unwrap();
    assert!(
        peak_of(|| drop(Engine::restore_from(&mut &bytes[..70_000], Plugins::new()).unwrap_err()))
            < 1_000_000
    );
    bytes[12..16].fill(0xff);
    assert!(
        peak_of(|| drop(Engine::restore_from(&mut &bytes[..], Plugins::new()).unwrap_err()))
            < 10_000
    );
}

#[test]
fn running_out_of_memory_is_an_error_that_changes_nothing() {
    let mut bytes = Vec::with_capacity(40 << 20);
    for room in [1 << 20, 3 << 20, 9 << 20, 20 << 20] {
        let engine = Engine::new(Settings::new(1000.0), 0.0).unwrap();
        CAP.set(HELD.get() + room);
        let error = (0..10_000)
            .find_map(|batch| engine.add_all(&sources(batch * 700..batch * 700 + 700), 0.0).err());
        assert!(matches!(error, Some(Error::OutOfMemory)), "{error:?}");
        assert!(
            engine.len().is_multiple_of(700)
                && engine.sources().count() == engine.len()
                && engine.find(engine.len() as u64).is_none()
        );
        assert!(matches!(engine.refresh(1.0), Ok(()) | Err(Error::OutOfMemory)));
        assert_eq!(engine.next(1.0, &mut [Lease::default(); 10]).unwrap().count, 10);
        bytes.clear();
        engine.save_to(&mut bytes).unwrap();
        CAP.set(HELD.get());
        assert!(
            room < 3 << 20
                || matches!(
                    Engine::restore_from(&mut &bytes[..], Plugins::new()),
                    Err(Error::OutOfMemory)
                )
        );
        CAP.set(isize::MAX);
        engine.add_all(&sources(1 << 40..(1 << 40) + 700), 2.0).unwrap();
    }
}
