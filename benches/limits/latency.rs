//! Percentiles of single calls, from Rust and through the C ABI, idle and beside slow work.

use crate::world::{World, pick};
use hdrhistogram::Histogram;
use recrawl::{Decision, Lease, Outcome, SourceId};
use std::ffi::{CString, c_char, c_void};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

const CALLS: usize = 100_000;

/// `recrawl_lease` and `recrawl_decision`, as words.
type RawLease = [u64; 6];
type RawDecision = [u64; 2];

unsafe extern "C" {
    fn recrawl_restore(path: *const c_char, plugins: *const c_void, engine: &mut usize) -> i32;
    fn recrawl_save_to(
        engine: usize,
        write: extern "C" fn(*mut c_void, *const u8, usize) -> i32,
        user: *mut c_void,
    ) -> i32;
    fn recrawl_refresh(engine: usize, now: f64) -> i32;
    fn recrawl_decide(engine: usize, source: u64, now: f64, decision: &mut RawDecision) -> i32;
    fn recrawl_expedite(engine: usize, source: u64, now: f64) -> i32;
    fn recrawl_claim(
        engine: usize,
        source: u64,
        now: f64,
        decision: &mut RawDecision,
        lease: &mut RawLease,
    ) -> i32;
    fn recrawl_next(
        engine: usize,
        now: f64,
        leases: &mut RawLease,
        capacity: usize,
        count: &mut usize,
        next_at: &mut f64,
    ) -> i32;
    fn recrawl_report(engine: usize, lease: &RawLease, outcome: i32, now: f64) -> i32;
}

trait Caller: Sync {
    type Lease;
    fn decide(&self, source: u64, now: f64);
    fn expedite(&self, source: u64, now: f64);
    fn claim(&self, source: u64, now: f64) -> Option<Self::Lease>;
    fn next(&self, now: f64) -> Option<Self::Lease>;
    fn report(&self, lease: Self::Lease, changed: bool, now: f64);
    fn refresh(&self, now: f64);
    fn save(&self);
}

impl Caller for recrawl::Engine {
    type Lease = Lease;

    fn decide(&self, source: u64, now: f64) {
        std::hint::black_box(self.decide(SourceId::from_bits(source), now).unwrap());
    }

    fn expedite(&self, source: u64, now: f64) {
        self.expedite(SourceId::from_bits(source), now).unwrap();
    }

    fn claim(&self, source: u64, now: f64) -> Option<Lease> {
        if let Decision::Crawl(lease) = self.claim(SourceId::from_bits(source), now).unwrap() {
            Some(lease)
        } else {
            None
        }
    }

    fn next(&self, now: f64) -> Option<Lease> {
        let mut lease = [Lease::default()];
        (self.next(now, &mut lease).unwrap().count > 0).then_some(lease[0])
    }

    fn report(&self, lease: Lease, changed: bool, now: f64) {
        let _ =
            self.report(lease, if changed { Outcome::Changed } else { Outcome::Unchanged }, now);
    }

    fn refresh(&self, now: f64) {
        self.refresh(now).unwrap();
    }

    fn save(&self) {
        self.save_to(&mut std::io::sink()).unwrap();
    }
}

/// An engine behind the C ABI.
struct Foreign(usize);

/// Calls a function of the C ABI that must succeed.
macro_rules! c {
    ($call:expr) => {{
        // SAFETY: the engine is never freed, and every other pointer is a reference or is unused.
        let code = unsafe { $call };
        assert_eq!(code, 0);
    }};
}

impl Caller for Foreign {
    type Lease = RawLease;

    fn decide(&self, source: u64, now: f64) {
        c!(recrawl_decide(self.0, source, now, &mut [0; 2]));
    }

    fn expedite(&self, source: u64, now: f64) {
        c!(recrawl_expedite(self.0, source, now));
    }

    fn claim(&self, source: u64, now: f64) -> Option<RawLease> {
        let (mut decision, mut lease) = ([0; 2], [0; 6]);
        c!(recrawl_claim(self.0, source, now, &mut decision, &mut lease));
        (decision[1] == 0).then_some(lease)
    }

    fn next(&self, now: f64) -> Option<RawLease> {
        let (mut lease, mut count) = ([0; 6], 0);
        c!(recrawl_next(self.0, now, &mut lease, 1, &mut count, &mut 0.0));
        (count > 0).then_some(lease)
    }

    fn report(&self, lease: RawLease, changed: bool, now: f64) {
        // SAFETY: as in `c!`. The lease may have expired.
        unsafe { recrawl_report(self.0, &lease, if changed { 1 } else { 2 }, now) };
    }

    fn refresh(&self, now: f64) {
        c!(recrawl_refresh(self.0, now));
    }

    fn save(&self) {
        extern "C" fn discard(_: *mut c_void, _: *const u8, _: usize) -> i32 {
            0
        }
        c!(recrawl_save_to(self.0, discard, std::ptr::null_mut()));
    }
}

fn timed<T>(histogram: &mut Histogram<u64>, call: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = call();
    histogram.saturating_record(start.elapsed().as_nanos() as u64);
    result
}

/// Sources are made due, and leases are held, well before they are timed, so that none is in the cache.
fn measure<C: Caller>(world: &World, caller: &C) -> [Histogram<u64>; 4] {
    let [mut decide, mut claim, mut next, mut report] =
        [0; 4].map(|_| Histogram::new_with_max(1 << 34, 3).unwrap());
    let (mut leases, salt) = (Vec::new(), world.ticks.load(Relaxed));
    let source = |turn: usize| {
        world.first.to_bits() + pick(crate::world::hash(turn as u64 + salt), crate::LARGE) as u64
    };
    for run in (0..CALLS).step_by(5000).map(|start| start..start + 5000) {
        run.clone().for_each(|turn| caller.expedite(source(turn), world.advance(0)));
        let evict = || {
            (0..200_000).for_each(|turn| {
                caller.decide(source(turn + (run.start + 1) * 100 + CALLS), world.advance(0))
            })
        };
        evict();
        for turn in run.clone() {
            let (now, due, other) = (world.advance(1), source(turn), source(turn + (1 << 40)));
            timed(&mut decide, || caller.decide(other, now));
            leases.extend(timed(&mut claim, || caller.claim(due, now)));
        }
        for now in run.clone().map(|_| world.advance(1)) {
            leases.extend(timed(&mut next, || caller.next(now)));
        }
        evict();
        for (turn, lease) in leases.drain(..).enumerate() {
            let now = world.advance(0);
            timed(&mut report, || caller.report(lease, turn % 2 == 0, now));
        }
    }
    [decide, claim, next, report]
}

fn rows<C: Caller>(world: &World, name: &str, caller: &C) {
    for beside in ["idle", "refresh", "snapshot"] {
        caller.refresh(world.advance(0));
        let done = AtomicBool::new(false);
        let histograms = std::thread::scope(|scope| {
            scope.spawn(|| {
                while beside != "idle" && !done.load(Relaxed) {
                    if beside == "refresh" {
                        caller.refresh(world.advance(0))
                    } else {
                        caller.save()
                    }
                }
            });
            (measure(world, caller), done.store(true, Relaxed)).0
        });
        let cell = |histogram: &Histogram<u64>| {
            [0.5, 0.99, 0.999]
                .map(|quantile| {
                    format!("{:.2}", histogram.value_at_quantile(quantile) as f64 / 1e3)
                })
                .join(" / ")
        };
        println!("| {name}, {beside} | {} |", histograms.each_ref().map(cell).join(" | "));
    }
}

pub fn run() {
    let world = World::steady(crate::LARGE);
    let mut settings = world.engine.settings();
    // One core is the caller's, and leases are held for longer than usual.
    (settings.threads, settings.lease, settings.host.max_in_flight) = (1, 3600.0, 4);
    world.engine.reconfigure(settings, recrawl::Plugins::new(), world.advance(0)).unwrap();
    println!(
        "| µs at 50 / 99 / 99.9% | decide | claim | next | report |\n| --- | --- | --- | --- | --- |"
    );
    rows(&world, "Rust", &world.engine);

    let (folder, mut engine) = (tempfile::tempdir().unwrap(), 0);
    let path = folder.path().join("state");
    world.engine.save(&path).unwrap();
    c!(recrawl_restore(
        CString::new(path.to_str().unwrap()).unwrap().as_ptr(),
        std::ptr::null(),
        &mut engine
    ));
    rows(&world, "C", &Foreign(engine));
}
