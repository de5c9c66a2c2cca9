//! What several test modules share.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use recrawl::replay::{Replay, Score, Trace, Window};
use recrawl::{
    Decision, Engine, Lease, Outcome, Plugins, Reason, Settings, Source, SourceId, model, policy,
};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub const HOUR: f64 = 3600.0;
pub const DAY: f64 = 86_400.0;
pub const YEAR: f64 = 365.0 * DAY;

pub type Random = Xoshiro256PlusPlus;

pub fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

/// Log-uniform over `decades` either side of 1.
pub fn spread(random: &mut Random, decades: f64) -> f64 {
    10f64.powf(random.random_range(-decades..=decades))
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    let close = actual == expected
        || (expected.is_finite() && (actual - expected).abs() <= tolerance * expected.abs());
    assert!(close, "{actual:?} is not within {tolerance} of {expected:?}");
}

pub fn plugins(policy: &str, model: &str) -> Plugins {
    Plugins::new().policy(policy::named(policy).unwrap()).model(model::named(model).unwrap())
}

/// An engine at time 0, with fresh sources whose keys count from 0.
pub fn engine_of(
    settings: Settings,
    count: u64,
    describe: impl Fn(Source) -> Source,
) -> (Engine, Vec<SourceId>) {
    let engine = Engine::new(settings, 0.0).unwrap();
    let sources: Vec<Source> =
        (0..count).map(|key| describe(Source::new(key).last_crawl(0.0))).collect();
    let ids = engine.add_all(&sources, 0.0).unwrap();
    (engine, ids)
}

pub fn with_burst(budget: f64, burst: f64) -> Settings {
    let mut settings = Settings::new(budget);
    settings.burst = Some(burst);
    settings
}

/// All that is handed out at `now`.
pub fn take(engine: &Engine, now: f64) -> Vec<Lease> {
    let (mut all, mut leases) = (Vec::new(), [Lease::default(); 64]);
    loop {
        let batch = engine.next(now, &mut leases).unwrap();
        all.extend(&leases[..batch.count]);
        if batch.next_at > now {
            return all;
        }
    }
}

/// Crawls from one time to another, refreshing when due. Returns each crawl's time and key.
pub fn crawl(
    engine: &Engine,
    from: f64,
    until: f64,
    mut fetch: impl FnMut(u64, f64) -> Outcome,
) -> Vec<(f64, u64)> {
    let (mut now, mut log, mut leases) = (from, Vec::new(), [Lease::default(); 16]);
    while now < until {
        if engine.next_refresh() <= now {
            let _ = engine.refresh(now);
        }
        let batch = engine.next(now, &mut leases).unwrap();
        for &lease in &leases[..batch.count] {
            log.push((now, lease.key()));
            engine.report(lease, fetch(lease.key(), now), now).unwrap();
        }
        if batch.count == 0 {
            now = batch.next_at.min(engine.next_refresh()).max(now);
        }
    }
    log
}

/// The digest of a page that changes once a `period`.
pub fn every(period: f64, now: f64) -> Outcome {
    Outcome::Digest((now / period) as u64)
}

pub fn times_of(log: &[(f64, u64)], key: u64) -> Vec<f64> {
    log.iter().filter(|crawl| crawl.1 == key).map(|crawl| crawl.0).collect()
}

pub fn gaps(times: &[f64]) -> Vec<f64> {
    times.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

pub fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

pub fn greatest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// Checks that no stretch of these times holds more than the burst and the budget allow.
#[track_caller]
pub fn assert_within_budget(times: impl IntoIterator<Item = f64>, budget: f64, burst: f64) {
    let (mut tokens, mut last) = (burst, f64::MIN);
    for time in times {
        tokens = (tokens + (time - last) * budget).min(burst) - 1.0;
        assert!(tokens > -1e-6 && time >= last, "over budget by {} at {time}", -tokens);
        last = time;
    }
}

/// Until when and why a source waits.
#[track_caller]
pub fn waits(engine: &Engine, source: SourceId, now: f64) -> (f64, Reason) {
    match engine.decide(source, now).unwrap() {
        Decision::Wait(wait) => (wait.until, wait.reason),
        Decision::Crawl(()) => panic!("the source is due"),
    }
}

/// Leases a source whether or not it is due.
#[track_caller]
pub fn force(engine: &Engine, source: SourceId, now: f64) -> Lease {
    engine.expedite(source, now).unwrap();
    match engine.claim(source, now).unwrap() {
        Decision::Crawl(lease) => lease,
        Decision::Wait(wait) => panic!("{wait:?}"),
    }
}

pub fn rate_per_day(engine: &Engine, source: SourceId, now: f64) -> f64 {
    engine.explain(source, now).unwrap().change_rate * DAY
}

pub fn score(replay: &Replay, trace: &Trace, window: Window) -> Score {
    replay.run(trace, window, &mut |_| Ok(())).unwrap().0
}

pub fn snapshot(engine: &Engine) -> Vec<u8> {
    let mut bytes = Vec::new();
    engine.save_to(&mut bytes).unwrap();
    bytes
}

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(
        output.status.success(),
        "{command:?}: {}\n{}{}",
        output.status,
        text(&output.stdout),
        text(&output.stderr)
    );
    text(&output.stdout)
}

/// A scratch folder in which to run `recrawl`.
pub struct Desk(tempfile::TempDir);

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_recrawl"));
        command.args(words.split_whitespace()).current_dir(self.0.path());
        command
    }

    #[track_caller]
    pub fn run(&self, words: &str) -> String {
        succeed(&mut self.command(words))
    }

    #[track_caller]
    pub fn json(&self, words: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("{words} --json"))).unwrap()
    }

    /// Runs a command that must fail with `code`, and returns its message.
    #[track_caller]
    pub fn refused(&self, code: i32, words: &str) -> String {
        let Output { status, stdout, stderr } = self.command(words).output().unwrap();
        assert_eq!(
            (status.code(), text(&stdout)),
            (Some(code), String::new()),
            "{words}: {}",
            text(&stderr)
        );
        text(&stderr)
    }

    /// Runs a shell script here, which must succeed.
    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        succeed(
            Command::new("sh").args(["-ec", script]).env("ROOT", root()).current_dir(self.0.path()),
        )
    }
}

/// A child process that is killed when the test ends, however it ends.
pub struct Running(pub std::process::Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Runs one test of this binary again as a child, with `value` in the variable that [`child_task`] reads.
pub fn spawn_self(test: &str, value: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args([test, "--exact", "--include-ignored", "--nocapture", "--quiet"])
        .env("RECRAWL_CHILD", value);
    command
}

pub fn child_task() -> Option<String> {
    std::env::var("RECRAWL_CHILD").ok()
}

/// Waits for something that must happen soon.
#[track_caller]
pub fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(60);
    while !happened() {
        assert!(std::time::Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
}

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}
