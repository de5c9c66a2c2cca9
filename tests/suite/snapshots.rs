//! Saving and restoring.

use crate::helpers::*;
use crate::plugins::Faulty;
use recrawl::{Engine, Error, HostLimits, Lease, Outcome, Plugins, Reason, Settings, Source};
use std::io::Write;
use std::sync::Arc;

fn restored(bytes: &[u8]) -> recrawl::Result<Engine> {
    Engine::restore_from(&mut &bytes[..], Plugins::new())
}

fn web(key: u64, now: f64) -> Outcome {
    match (key + now as u64) % 23 {
        0 => Outcome::Failed,
        _ => every(20.0 * (1 + key) as f64, now),
    }
}

/// An engine with some of everything that a snapshot holds.
fn varied(plugins: Plugins) -> Engine {
    let engine = Engine::with_plugins(with_burst(0.5, 3.0), plugins, 0.0).unwrap();
    let source = |key| {
        Source::new(key)
            .importance(1.0 + key as f64)
            .host(key % 4)
            .notified(key == 3)
            .change_rate(0.01)
    };
    let ids = engine.add_all(&(0..12).map(source).collect::<Vec<_>>(), 0.0).unwrap();
    engine.set_host_limits(1, Some(HostLimits::new(7.0, 2)), 0.0).unwrap();
    engine.set_intervals(ids[2], Some((30.0, 90.0)), 0.0).unwrap();
    crawl(&engine, 0.0, 2000.0, web);
    engine.remove(ids[11]).unwrap();
    engine.set_paused(ids[4], true, 2000.0).unwrap();
    engine.add(Source::new(99), 2000.0).unwrap();
    engine.block_host(2, 2100.0, 2000.0).unwrap();
    engine.signal(ids[6], 2000.0).unwrap();
    force(&engine, ids[8], 2010.0);
    engine
}

#[test]
fn saving_and_restoring_between_any_two_calls_leaves_the_schedule_as_it_was() {
    for (policy, model) in [("index", "pooled"), ("lambda", "mle"), ("lambda-approx", "mle:500.0")]
    {
        let run = |between: fn(Engine) -> Engine| {
            let (mut engine, mut log) = (varied(plugins(policy, model)), Vec::new());
            for step in 0..1200u64 {
                let (now, mut leases) = (2010.0 + step as f64 * 0.9, [Lease::default(); 2]);
                engine = between(engine);
                if engine.next_refresh() <= now {
                    engine.refresh(now).unwrap();
                } else if step % 97 == 0 {
                    engine.find(500).inspect(|&old| engine.remove(old).unwrap());
                    engine.add(Source::new(500).host(step), now).unwrap();
                } else if step % 11 == 0 {
                    engine.signal(engine.find(step % 7).unwrap(), now).unwrap();
                }
                engine = between(engine);
                let batch = engine.next(now, &mut leases).unwrap();
                for &lease in &leases[..batch.count] {
                    engine = between(engine);
                    engine.report(lease, web(lease.key(), now), now).unwrap();
                    log.push((lease, batch.next_at));
                }
            }
            assert!(log.len() > 300);
            (log, engine.stats(), snapshot(&engine))
        };
        assert!(
            run(|engine| engine) == run(|engine| restored(&snapshot(&engine)).unwrap()),
            "{policy}"
        );
    }
}

#[test]
fn a_hundred_leases_that_were_out_all_come_back() {
    let (engine, _) = engine_of(with_burst(1.0, 100.0), 100, |source| source.host(source.key));
    assert_eq!(take(&engine, 1000.0).len(), 100);
    let engine = restored(&snapshot(&engine)).unwrap();
    let mut keys: Vec<u64> = take(&engine, 1601.0).iter().map(Lease::key).collect();
    keys.sort_unstable();
    assert_eq!(keys, (0..100).collect::<Vec<u64>>());
}

#[test]
fn after_a_week_the_budget_holds_and_the_most_valuable_go_first() {
    let (engine, _) = engine_of(with_burst(1000.0 / DAY, 5.0), 1000, |source| {
        source.importance(if source.key % 10 == 0 { 30.0 } else { 1.0 })
    });
    crawl(&engine, 0.0, 10.0 * DAY, |_, now| every(2.0 * DAY, now));
    let log = crawl(&restored(&snapshot(&engine)).unwrap(), 17.0 * DAY, 21.0 * DAY, |_, now| {
        every(2.0 * DAY, now)
    });
    assert_within_budget(log.iter().map(|crawl| crawl.0), 1000.0 / DAY, 5.0);
    assert!(log[..95].iter().all(|crawl| crawl.1 % 10 == 0));
    assert!((0..1000).all(|key| !times_of(&log, key).is_empty()));
}

#[test]
fn damage_of_any_kind_is_refused_by_name() {
    let bytes = snapshot(&varied(Plugins::new()));
    for length in 0..bytes.len() {
        assert!(matches!(restored(&bytes[..length]), Err(Error::Damaged(_))));
    }
    for at in 0..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[at] ^= 1 << (at % 8);
        let message = restored(&damaged).unwrap_err().to_string();
        assert!(
            message.contains(if (8..12).contains(&at) { "may be from a newer" } else { "damaged" }),
            "{message}"
        );
    }
    let message =
        Engine::restore_from(&mut &bytes[..], plugins("index", "mle")).unwrap_err().to_string();
    assert!(message.contains(r#"saved under the model "pooled", not "mle""#), "{message}");
}

#[test]
fn a_custom_plugins_state_is_kept_and_the_plugin_must_be_passed_in() {
    let custom =
        || Plugins::new().model(Arc::new(Faulty::default())).policy(Arc::new(Faulty::default()));
    let bytes = snapshot(&varied(custom()));
    assert!(
        restored(&bytes)
            .unwrap_err()
            .to_string()
            .contains(r#"needs a plugin to be passed in: no built-in model "faulty""#)
    );
    assert!(snapshot(&Engine::restore_from(&mut &bytes[..], custom()).unwrap()) == bytes);
}

/// Fails its n-th call.
struct Failing(usize);

impl Write for Failing {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.flush().map(|()| bytes.len().min(20_000))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.0 = self.0.wrapping_sub(1);
        if self.0 == 0 { Err(std::io::Error::other("disk full")) } else { Ok(()) }
    }
}

#[test]
fn a_writer_that_fails_at_any_call_gives_an_error() {
    let (engine, _) = engine_of(Settings::new(1.0), 3000, |source| source);
    let failures = (1..)
        .take_while(|&call| matches!(engine.save_to(&mut Failing(call)), Err(Error::Io(_))))
        .count();
    let mut counter = Failing(usize::MAX);
    engine.save_to(&mut counter).unwrap();
    assert!(failures > 10 && failures == usize::MAX - counter.0);
}

#[cfg(unix)]
#[test]
fn failing_each_write_of_a_save_leaves_the_old_file() {
    if let Some(path) = child_task() {
        let saved = engine_of(Settings::new(1.0), 4000, |source| source).0.save(path);
        std::process::exit(if saved.is_ok() { 0 } else { 7 });
    }
    let desk = Desk::new();
    varied(Plugins::new()).save(desk.path("state")).unwrap();
    // A limit on file size, in blocks of 512 bytes, makes the write that reaches it fail.
    let failures = (0..).step_by(48).take_while(|blocks| {
        let child = spawn_self("snapshots::failing_each_write_of_a_save_leaves_the_old_file", "");
        let mut shell = std::process::Command::new("sh");
        shell
            .args(["-c", &format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$@\""), "sh"])
            .arg(child.get_program())
            .args(child.get_args());
        let code = shell.env("RECRAWL_CHILD", desk.path("state")).output().unwrap().status.code();
        let sources = Engine::restore(desk.path("state"), Plugins::new()).unwrap().len();
        assert!(matches!((code, sources), (Some(7), 12) | (Some(0), 4000)), "{code:?} {sources}");
        assert_eq!(std::fs::read_dir(desk.path("")).unwrap().count(), 1);
        code == Some(7)
    });
    assert!(failures.count() > 5);
}

#[test]
fn a_kill_during_saves_leaves_a_whole_snapshot() {
    if let Some(path) = child_task() {
        let (engine, _) = engine_of(Settings::new(1.0), 20_000, |source| source);
        for key in 20_000..30_000 {
            engine.save(&path).unwrap();
            engine.add(Source::new(key), 0.0).unwrap();
        }
        return;
    }
    let mut caught_writing = 0;
    for round in 0..400 {
        let desk = Desk::new();
        let mut command = spawn_self(
            "snapshots::a_kill_during_saves_leaves_a_whole_snapshot",
            desk.path("state").to_str().unwrap(),
        );
        let child = Running(command.stdout(std::process::Stdio::null()).spawn().unwrap());
        eventually("the first save", || desk.path("state").exists());
        std::thread::sleep(std::time::Duration::from_micros(round * 370 % 9000));
        drop(child);
        let engine = Engine::restore(desk.path("state"), Plugins::new()).unwrap();
        assert!(engine.len() >= 20_000 && engine.find(engine.len() as u64 - 1).is_some());
        caught_writing += usize::from(std::fs::read_dir(desk.path("")).unwrap().count() > 1);
        if caught_writing == 10 {
            return;
        }
    }
    panic!("too few kills fell in the middle of a save");
}

/// The file must never be rewritten: it stands for every snapshot that a user has saved in this format.
#[test]
fn the_version_1_fixture_opens_whole() {
    let engine = restored(include_bytes!("../data/version-1.snapshot")).unwrap();
    let (stats, now) = (engine.stats(), engine.time());
    assert_eq!(
        (now, stats.sources, stats.budget, engine.settings().burst),
        (2010.0, 12, 0.5, Some(3.0))
    );
    assert_eq!((stats.crawls, stats.changed, stats.failed), (985, 268, 32));
    assert_eq!(engine.plugin_names(), ["harmonic", "pooled", "index"]);
    let explain = |key| engine.explain(engine.find(key).unwrap(), now).unwrap();
    let reason = |key| waits(&engine, engine.find(key).unwrap(), now);
    assert_eq!(
        (reason(4).1, reason(8).1, reason(10)),
        (Reason::Paused, Reason::Leased, (2100.0, Reason::HostBlocked))
    );
    assert_eq!(
        (
            engine.find(11),
            explain(99).last_crawl,
            explain(6).signals,
            explain(5).host,
            explain(5).importance
        ),
        (None, None, 1, Some(1), 6.0)
    );
    // The pages changed every 20 and every 200 seconds.
    assert!(
        explain(0).change_rate > 1.0 / 40.0
            && (1.0 / 400.0..1.0 / 100.0).contains(&explain(9).change_rate)
    );
    let log = crawl(&engine, now, now + 2000.0, web);
    assert!(
        least(&gaps(&times_of(&log, 2))) >= 30.0
            && [8, 99].iter().all(|&key| !times_of(&log, key).is_empty())
    );
}
