//! Kills, failing disks and damage.

use super::*;
use crate::helpers::*;
use rand::RngExt;
use recrawl::Error;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

const WORKER: &str =
    "frontier::durability::a_real_process_that_is_killed_loses_nothing_that_it_was_promised";
const BATCH: u64 = 5;

fn batch(number: u64) -> Vec<String> {
    (0..BATCH).map(|page| format!("http://h{page}.example/{number}")).collect()
}

/// Adds batches and reports on them, and prints what has been promised. It stops at the first error.
fn work(folder: &str, rounds: u64) -> recrawl::Result<()> {
    let frontier = Frontier::open(folder, Options::new(1e6))?;
    let first = frontier.stats()?.sources / BATCH;
    for number in first..first + rounds {
        frontier.add(&batch(number))?;
        println!("\nadded {number}");
        for crawl in frontier.next(9)? {
            frontier.give_back(&crawl.url)?;
        }
        frontier.report(&batch(number)[0], Response::new(200).header("ETag", "kept").digest(1))?;
        // Enough for a checkpoint now and then.
        (0..1500).try_for_each(|_| frontier.signal(&batch(number)[1]).map(drop))?;
        frontier.flush()?;
        println!("\nflushed {number}");
    }
    frontier.close()
}

#[track_caller]
fn assert_kept(desk: &Desk, printed: &str) {
    let frontier = Frontier::open(desk.path("store"), Options::new(1e6)).unwrap();
    let urls = frontier.urls(usize::MAX).unwrap();
    assert_eq!(urls, (0..urls.len() as u64 / BATCH).flat_map(batch).collect::<Vec<_>>());
    assert_eq!(frontier.stats().unwrap().sources, urls.len() as u64);
    for (promise, number) in printed.lines().filter_map(|line| line.split_once(' ')) {
        let page = || frontier.explain(&batch(number.parse().unwrap())[0]).unwrap();
        assert!(promise != "added" || page().is_some(), "{number}");
        assert!(
            promise != "flushed"
                || page()
                    .is_some_and(|it| it.etag.is_some() && it.explanation.last_crawl.is_some())
        );
    }
}

#[test]
fn a_real_process_that_is_killed_loses_nothing_that_it_was_promised() {
    if let Some(task) = child_task() {
        let (rounds, folder) = task.split_once(' ').unwrap();
        return work(folder, rounds.parse().unwrap())
            .unwrap_or_else(|error| assert!(matches!(error, Error::Io(_)), "{error}"));
    }
    let (mut random, mut promises) = (random(1), 0);
    for _ in 0..30 {
        let desk = Desk::new();
        for _ in 0..10 {
            let task =
                format!("{} {}", 1 + random.random_range(0..6), desk.path("store").display());
            let mut child =
                Running(spawn_self(WORKER, &task).stdout(Stdio::piped()).spawn().unwrap());
            let mut lines =
                BufReader::new(child.0.stdout.take().unwrap()).lines().map_while(Result::ok);
            let mut printed: Vec<String> =
                lines.by_ref().take(random.random_range(2..14)).collect();
            std::thread::sleep(Duration::from_micros(random.random_range(0..12_000)));
            drop(child);
            printed.extend(lines);
            promises += printed.iter().filter(|line| line.starts_with("added")).count();
            assert_kept(&desk, &printed.join("\n"));
        }
    }
    assert!(promises > 200, "{promises}");
}

#[cfg(target_os = "linux")]
#[test]
fn the_store_opens_whichever_write_fails() {
    let tools = Desk::new();
    tools.shell("${CC:-cc} -shared -fPIC \"$ROOT/tests/c/failing_disk.c\" -o disk.so");
    for failing in 1.. {
        let desk = Desk::new();
        let mut child = spawn_self(WORKER, &format!("3 {}", desk.path("store").display()));
        child.env("LD_PRELOAD", tools.path("disk.so")).env("FAIL_AT", failing.to_string());
        child.envs((failing % 2 == 0).then_some(("DISK_STAYS_FULL", "1")));
        let printed = succeed(&mut child);
        assert_kept(&desk, &printed);
        if !printed.contains("\nfailed\n") {
            assert!(failing > 50 && desk.path("store/snapshot-1").exists(), "{failing}");
            break;
        }
    }
}

#[test]
fn reports_reach_the_disk_unasked_and_crawls_in_flight_come_back() {
    let desk = Desk::new();
    let frontier = open(&desk, 9.0, START);
    frontier.add(["http://a.example/", "http://b.example/"]).unwrap();
    assert_eq!(frontier.next(9).unwrap().len(), 2);
    frontier.report("http://a.example/", Response::new(200).digest(1)).unwrap();
    eventually("a copy of the store has the report", || {
        let copy = Desk::new();
        copy.shell(&format!("cp -r '{}' store", desk.path("store").display()));
        let Ok(copied) = Frontier::open(copy.path("store"), Options::default()) else {
            return false;
        };
        copied.set_time(Some(START + 1.0)).unwrap();
        copied.stats().unwrap().first_fetches == 1
            && copied.next(9).unwrap().iter().any(|it| it.url == "http://b.example/")
    });
}

#[test]
fn a_store_that_is_reopened_knows_what_one_that_stayed_open_does() {
    let run = |reopens: bool| {
        let desk = Desk::new();
        let mut frontier = open(&desk, 200.0 / HOUR, START);
        let urls: Vec<String> = (0..500)
            .map(|page| format!("http://h{}.example/{}/{page}", page % 7, page % 3))
            .collect();
        frontier.add(&urls).unwrap();
        for now in (0..40).map(|hour| START + f64::from(hour) * HOUR) {
            if reopens {
                drop(frontier);
                frontier = open(&desk, 200.0 / HOUR, now);
            }
            frontier.set_time(Some(now)).unwrap();
            for crawl in frontier.fetch_list(HOUR).unwrap() {
                let version = if crawl.url.contains("/1/") { (crawl.at / HOUR) as u64 } else { 0 };
                let status = if crawl.url.ends_with("13") { 500 } else { 200 };
                frontier.report(&crawl.url, Response::new(status).digest(version)).unwrap();
            }
        }
        let stats = frontier.stats().unwrap();
        [stats.crawls, stats.changed, stats.failed].map(|count| count as f64)
    };
    let (kept_open, reopened) = (run(false), run(true));
    assert!(kept_open[1] > 3000.0);
    kept_open.iter().zip(reopened).for_each(|(&kept, reopened)| assert_close(reopened, kept, 0.06));
}

#[test]
fn a_damaged_store_is_refused_by_name_or_opens_whole() {
    let desk = Desk::new();
    open(&desk, 1.0, START).add(&(0..60).flat_map(batch).collect::<Vec<_>>()).unwrap();
    let mut refusals = 0;
    for name in ["store/frontier.redb", "store/snapshot-0"] {
        let whole = std::fs::read(desk.path(name)).unwrap();
        let flipped = (0..whole.len()).step_by(whole.len() / 60 + 1).map(|at| {
            let mut bytes = whole.clone();
            bytes[at] ^= 0x10;
            Some(bytes)
        });
        for damaged in
            flipped.chain([None, Some(Vec::new()), Some(whole[..whole.len() / 2].to_vec())])
        {
            damaged.map_or_else(
                || std::fs::remove_file(desk.path(name)).unwrap(),
                |bytes| desk.write(name, bytes),
            );
            match Frontier::open(desk.path("store"), Options::new(1.0)) {
                Ok(frontier) => assert_eq!(
                    frontier.urls(999).unwrap(),
                    (0..60).flat_map(batch).collect::<Vec<_>>()
                ),
                Err(Error::Damaged(_) | Error::Incompatible(_)) => refusals += 1,
                Err(other) => panic!("{other}"),
            }
            desk.write(name, &whole);
        }
    }
    assert!(refusals > 60, "{refusals}");
}
