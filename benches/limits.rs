//! Each operation beside its floor or rival, in one run. It needs about 4 GB and two idle cores.
//!
//! `cargo bench --bench limits` ends with one line of JSON. Add `-- all-in`, `-- latency`, `-- solver` or
//! `-- growth` for the other tables of `docs/performance.md`; growth needs 12 GB.

#[path = "limits/all_in.rs"]
mod all_in;
#[path = "limits/growth.rs"]
mod growth;
#[path = "limits/latency.rs"]
mod latency;
#[path = "../tests/support/printed.rs"]
mod printed;
#[path = "limits/solver.rs"]
mod solver;
#[path = "limits/world.rs"]
mod world;

use recrawl::{Decision, SourceId};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::black_box;
use std::sync::Mutex;
use world::{World, hash, median, pick, read_all, resident_bytes, seconds};

const LARGE: usize = 10_000_000;
const PAPER: usize = 18_500_000;
const ROUNDS: usize = 5;

/// Prints two times in nanoseconds, and returns the median of their ratios over the rounds.
fn compare(what: &str, against: &str, rounds: &[(f64, f64)]) -> f64 {
    let (ours, theirs) =
        (median(rounds.iter().map(|round| round.0)), median(rounds.iter().map(|round| round.1)));
    let shown = |time: f64| {
        if time < 1e-4 { format!("{:.0} ns", time * 1e9) } else { format!("{:.1} ms", time * 1e3) }
    };
    println!("{what}: {}; {against}: {}", shown(ours), shown(theirs));
    median(rounds.iter().map(|round| round.0 / round.1))
}

/// Seconds per step of a chain in which each step needs the answer of the last.
fn chain(mut step: impl FnMut(usize) -> u64) -> f64 {
    const STEPS: u64 = 2_000_000;
    let mut answer = 0;
    let time = seconds(|| (0..STEPS).for_each(|turn| answer = step(pick(answer ^ turn, LARGE))));
    black_box(answer);
    time / STEPS as f64
}

fn decide_vs_load(world: &World) -> f64 {
    let words = all_in::on_huge_pages((0..LARGE).map(|index| hash(index as u64)));
    let (first, now) = (world.first.to_bits(), world.engine.time());
    let decide = |index: usize| match world
        .engine
        .decide(SourceId::from_bits(first + index as u64), now)
        .unwrap()
    {
        Decision::Wait(wait) => wait.until.to_bits() >> 16,
        Decision::Crawl(()) => index as u64,
    };
    let rounds: Vec<(f64, f64)> =
        (0..ROUNDS).map(|_| (chain(decide), chain(|index| words[index]))).collect();
    compare("decide", "a dependent load", &rounds)
}

/// The cycle against a locked heap, and on two threads against one.
fn cycles(world: &World) -> (f64, f64) {
    let interval = |seed: u64| hash(seed) >> 24;
    let heap = Mutex::new(BinaryHeap::from(all_in::on_huge_pages(
        (0..LARGE as u32).map(|source| Reverse((interval(source.into()), source))),
    )));
    // Four pairs make up most of an epoch. Short turns keep both sides of a ratio under the same noise.
    let crawls = LARGE / 160;
    let turn_heap = |count: usize| {
        for _ in 0..count {
            let Reverse((due, source)) = heap.lock().unwrap().pop().unwrap();
            heap.lock().unwrap().push(Reverse((due + interval(due), source)));
        }
    };
    turn_heap(LARGE / 10);
    let (mut with_heap, mut with_one) = (Vec::new(), Vec::new());
    for round in 0..4 * ROUNDS {
        if round % 4 == 0 {
            world.refresh();
        }
        let run = |threads: usize| world.crawl(crawls, threads);
        // Each goes first in turn, since the first after a refresh finds colder caches.
        let first = (round + round / 4) % 2;
        let times = [1 + first, 2 - first].map(run);
        let (one, two) = (times[first], times[1 - first]);
        with_heap.push((one, seconds(|| turn_heap(crawls)) / crawls as f64));
        with_one.push((two, one));
    }
    let spin = || {
        (0..50_000_000).fold(0, |state, turn| {
            hash(black_box(state) ^ turn) ^ hash(turn) ^ hash(!turn) ^ hash(turn << 1)
        })
    };
    let pair = |_| {
        (seconds(|| std::thread::scope(|scope| (scope.spawn(spin), spin()).1)) / 2.0, seconds(spin))
    };
    let floor = median((0..ROUNDS).map(pair).map(|(two, one)| two / one));
    println!("arithmetic that shares nothing, two threads against one: {floor:.2}");
    (
        compare("next and report", "a locked heap", &with_heap),
        compare("on two threads", "on one", &with_one),
    )
}

/// A refresh that reads every source against a read of as many bytes, and the bytes per source.
fn at_the_papers_scale() -> (f64, f64) {
    let before = resident_bytes("VmRSS");
    let world = World::steady(PAPER);
    let held = resident_bytes("VmRSS") - before;
    let block = all_in::on_huge_pages((0..held / 8).map(|_| 1.0));
    let round = |_| {
        world.crawl(PAPER / 16, 1);
        (seconds(|| world.refresh_all()), seconds(|| read_all(&block)))
    };
    let rounds: Vec<(f64, f64)> = (0..3).map(round).collect();
    (
        compare("refresh", &format!("reading its {} MB", held >> 20), &rounds),
        held as f64 / PAPER as f64,
    )
}

fn main() {
    match std::env::args().skip(1).find(|word| !word.starts_with('-')).as_deref() {
        Some("all-in") => all_in::run(),
        Some("latency") => latency::run(),
        Some("solver") => solver::run(),
        Some("growth") => growth::run(),
        _ => {
            let (refresh, bytes) = at_the_papers_scale();
            let solve = compare("solve", "reading its input", &solver::against_read(PAPER));
            let world = World::steady(LARGE);
            let (decide, (cycle, threads)) = (decide_vs_load(&world), cycles(&world));
            drop(world);
            let timing = all_in::measure(LARGE, all_in::Case::Even);
            let all_in = compare(
                "a crawl with all refreshes",
                "a locked heap with host gaps",
                &[(timing.ours, timing.heap)],
            );
            println!(
                "{{\"all_in_vs_heap\":{all_in:.3},\"decide_vs_load\":{decide:.3},\"cycle_vs_heap\":{cycle:.3},\"two_threads_vs_one\":{threads:.3},\
                 \"solve_vs_read\":{solve:.3},\"refresh_vs_read\":{refresh:.3},\"bytes_per_source\":{bytes:.1}}}"
            );
        }
    }
}
