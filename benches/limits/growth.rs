//! Time and memory as the engine grows, under churn, and at rest.

use crate::world::{World, pick, resident_bytes, seconds};
use recrawl::{Engine, Lease, Plugins, Refresher, Settings, Source, SourceId};
use std::sync::Arc;
use std::time::Duration;

/// Measures one size. It runs in a process of its own, so that no earlier size has left memory behind.
fn row(sources: usize) {
    drop(Engine::new(Settings::new(1.0), 0.0));
    let before = resident_bytes("VmRSS");
    let world = World::steady(sources);
    let held = resident_bytes("VmRSS") - before;
    // This resets the high-water mark.
    let _ = std::fs::write("/proc/self/clear_refs", "5");
    let refresh = seconds(|| world.refresh());
    let peak = resident_bytes("VmHWM").saturating_sub(before + held);
    let (cycle, now) = (world.crawl((sources / 16).min(1 << 20), 1), world.advance(0));
    let source =
        |turn: u64| SourceId::from_bits(world.first.to_bits() + pick(turn, sources) as u64);
    let decide = seconds(|| {
        (0..1_000_000)
            .for_each(|turn| drop(std::hint::black_box(world.engine.decide(source(turn), now))))
    }) / 1e6;
    let folder = tempfile::tempdir().unwrap();
    let (adding, save) =
        (world.adding, seconds(|| world.engine.save(folder.path().join("state")).unwrap()));
    drop(world);
    let restore = seconds(|| Engine::restore(folder.path().join("state"), Plugins::new()).unwrap());
    let each = [adding, refresh, save, restore].map(|time| time / sources as f64);
    let times = [decide, cycle]
        .into_iter()
        .chain(each)
        .map(|time| format!("{:.0}", time * 1e9))
        .collect::<Vec<String>>()
        .join(" | ");
    println!(
        "| {sources} | {times} | {:.0} | {:.0}% |",
        held as f64 / sources as f64,
        100.0 * peak as f64 / held as f64
    );
}

/// Stalls inside the engine, holding the plan that it was called under.
struct Stalling(std::sync::Barrier);

impl recrawl::Policy for Stalling {
    fn demand(
        &self,
        market: &recrawl::policy::Market<'_>,
        source: &recrawl::policy::Candidate,
    ) -> f64 {
        if std::thread::current().name() == Some("stalled") {
            self.0.wait();
            self.0.wait();
        }
        recrawl::policy::Lambda.demand(market, source)
    }
}

fn churn() {
    let stalling = Arc::new(Stalling(std::sync::Barrier::new(2)));
    let engine =
        Engine::with_plugins(Settings::new(100.0), Plugins::new().policy(stalling.clone()), 0.0)
            .unwrap();
    let kept = engine.add(Source::new(u64::MAX).last_crawl(0.0), 0.0).unwrap();
    engine.refresh(0.0).unwrap();
    std::thread::scope(|scope| {
        std::thread::Builder::new()
            .name("stalled".into())
            .spawn_scoped(scope, || engine.signal(kept, 0.0))
            .unwrap();
        stalling.0.wait();
        engine.remove(kept).unwrap();
        let mut marks = Vec::new();
        for round in 0..200 {
            let (now, keys) = (round as f64 * 1e3, round * 100_000..(round + 1) * 100_000);
            let ids = engine
                .add_all(
                    &keys.map(|key| Source::new(key).host(key / 100)).collect::<Vec<Source>>(),
                    now,
                )
                .unwrap();
            engine.refresh(now).unwrap();
            ids.into_iter().for_each(|id| engine.remove(id).unwrap());
            marks.push(resident_bytes("VmRSS") >> 20);
        }
        println!(
            "\n20 million adds and removes and 200 refreshes beside a stalled reader: {} MB after a tenth, {} MB at the end.",
            marks[20], marks[199]
        );
        stalling.0.wait();
    });
}

/// Calls `next` until it hands something out. Returns the seconds of all calls, and their 99th percentile.
fn until_a_lease(engine: &Engine, now: f64) -> (f64, f64) {
    let (mut leases, mut calls, mut count) = ([Lease::default(); 64], Vec::new(), 0);
    while count == 0 {
        calls.push(seconds(|| count = engine.next(now, &mut leases).unwrap().count));
    }
    calls.sort_by(f64::total_cmp);
    (calls.iter().sum(), calls[calls.len() * 99 / 100])
}

fn stale_agenda() {
    let world = World::steady(4_000_000);
    world.refresh();
    let now = world.advance(0);
    world.engine.sources().for_each(|source| world.engine.set_paused(source, true, now).unwrap());
    let now = world.advance(4_000_000 / 16);
    world.engine.add(Source::new(u64::MAX).last_crawl(-1e9), now).unwrap();
    let mut calls: Vec<f64> = (0..200)
        .map(|_| seconds(|| world.engine.next(now, &mut [Lease::default(); 64]).unwrap()))
        .collect();
    calls.sort_by(f64::total_cmp);
    println!(
        "An agenda whose sources have all been paused: calls of {:.2} ms at the 99th percentile.",
        calls[198] * 1e3
    );
}

fn blocked_host() {
    let engine = Engine::new(Settings::new(1e5), 0.0).unwrap();
    let source = |key: u64| {
        if key < 1_000_000 { Source::new(key).host(1) } else { Source::new(key) }.last_crawl(0.0)
    };
    engine.add_all(&(0..1_100_000).map(source).collect::<Vec<Source>>(), 0.0).unwrap();
    engine.block_host(1, 1e4, 100.0).unwrap();
    let mut leases = [Lease::default(); 64];
    let (once, longest) = until_a_lease(&engine, 100.0);
    let after = seconds(|| {
        (0..1000).for_each(|_| assert_eq!(engine.next(100.0, &mut leases).unwrap().count, 64))
    }) / 64e3;
    println!(
        "A blocked host with a million due sources and no refresh: {:.0} ms once, in calls of {:.2} ms at the 99th percentile, then {:.0} ns a lease for the others.",
        once * 1e3,
        longest * 1e3,
        after * 1e9
    );
}

fn idle() {
    let engine = Arc::new(World::steady(1_000_000).engine);
    let _refresher = Refresher::start(engine).unwrap();
    std::thread::sleep(Duration::from_secs(3));
    let tasks = || std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
    let busy = |task: std::fs::DirEntry| {
        std::fs::read_to_string(task.path().join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<u64>()
            .ok()
    };
    let before: u64 = tasks().filter_map(busy).sum();
    std::thread::sleep(Duration::from_secs(10));
    let used = tasks().filter_map(busy).sum::<u64>() - before;
    println!(
        "Idle with a refresher: {} thread besides the caller's, {:.0} µs of CPU a second.",
        tasks().count().saturating_sub(1),
        used as f64 / 1e4
    );
}

pub fn run() {
    if let Some(sources) = std::env::args().find_map(|word| word.parse().ok()) {
        return row(sources);
    }
    println!(
        "| sources | decide | next and report | add | refresh | save | restore | bytes | peak in a refresh |\n{}|",
        "| --- ".repeat(9)
    );
    for sources in (4..=8).map(|power| 10usize.pow(power).to_string()) {
        assert!(
            std::process::Command::new(std::env::current_exe().unwrap())
                .args(["growth", &sources])
                .status()
                .unwrap()
                .success()
        );
    }
    churn();
    blocked_host();
    stale_agenda();
    idle();
}
