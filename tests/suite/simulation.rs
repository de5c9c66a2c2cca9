//! Everything at once, from a seed, under a referee. `RECRAWL_SEEDS` sets how many seeds run,
//! and `RECRAWL_FIRST_SEED` the first.

use crate::helpers::*;
use crate::plugins::{FAULTS, Faulty};
use crate::referee::{GAP, IN_FLIGHT, Known, LEASE, Referee};
use rand::RngExt;
use recrawl::{
    Decision, Engine, Error, Groups, HostLimits, Lease, Outcome, Penalty, Plugins, Source,
    SourceId, model, policy,
};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

const BURST: f64 = 4.0;
/// The seconds that the engine has to find the broken pages, and those in which it is then judged.
const SETTLING: u32 = 800;
const JUDGED: u32 = 1500;

struct World {
    random: Random,
    engine: Engine,
    referee: Referee,
    plugins: Plugins,
    faulty: Arc<Faulty>,
    leases: Vec<Lease>,
    open: Vec<usize>,
}

impl World {
    fn new(seed: u64) -> Self {
        let (faulty, now) = (Arc::new(Faulty::default()), [0.0, 1.7e9, -5e4][seed as usize % 3]);
        let model = ["pooled", "pooled", "mle", "known"]
            .get(seed as usize % 5)
            .map_or(faulty.clone() as _, |name| model::named(name).unwrap());
        let mut settings = with_burst(1.0, BURST);
        (settings.host, settings.lease, settings.seed, settings.max_backoff) =
            (HostLimits::new(GAP, IN_FLIGHT), LEASE, seed, 200.0);
        let plugins = Plugins::new().model(model);
        let engine = Engine::with_plugins(settings, plugins.clone(), now).unwrap();
        // Only an engine with thousands of slots refreshes incrementally.
        if seed % 8 == 1 {
            let passing: Vec<Source> = (0..4096).map(Source::new).collect();
            engine
                .add_all(&passing, now)
                .unwrap()
                .into_iter()
                .for_each(|id| engine.remove(id).unwrap());
        }
        Self {
            random: random(seed),
            engine,
            referee: Referee::new(1.0, BURST, now),
            plugins,
            faulty,
            leases: Vec::new(),
            open: Vec::new(),
        }
    }

    fn note(&mut self, lease: Lease) {
        self.open.push(self.referee.leased(lease.key(), lease.source().to_bits()));
        self.leases.push(lease);
    }

    fn report(&mut self, number: usize, outcome: Outcome) {
        let accepted = self.engine.report(self.leases[number], outcome, self.referee.now()).is_ok();
        self.referee.reported(
            number,
            accepted,
            if let Outcome::RateLimited(seconds) = outcome { seconds } else { 0.0 },
        );
    }

    fn add(&mut self, key: u64) {
        let (random, now) = (&mut self.random, self.referee.now());
        let mut source = Source::new(key)
            .importance(spread(random, 0.5))
            .notified(random.random_bool(0.2))
            .change_rate(spread(random, 0.5) / 60.0);
        source.host = random.random_bool(0.8).then(|| random.random_range(0..8));
        source.last_crawl = random.random_bool(0.5).then_some(now - 10.0);
        source.intervals = random.random_bool(0.1).then_some((5.0, 300.0));
        let groups = Groups::from([(); 4].map(|()| random.random_range(0..12)));
        match self.engine.add_grouped(&[(source, groups)], now).map(|added| added[0]) {
            Ok(id) => assert!(
                self.referee
                    .sources
                    .insert(
                        key,
                        Known { handle: id.to_bits(), host: source.host, ..Known::default() }
                    )
                    .is_none()
            ),
            Err(error) => assert!(
                matches!(&error, Error::Item { cause, .. } if matches!(**cause, Error::DuplicateKey(_)))
                    && self.referee.sources.contains_key(&key)
            ),
        }
    }

    fn swap(&mut self) {
        let (random, mut settings) = (&mut self.random, self.engine.settings());
        (settings.budget, settings.floor) =
            (spread(random, 0.6), [0.0, 0.0, 0.4][random.random_range(0..3)]);
        let names = ["index", "index", "lambda", "lambda-approx", "uniform", "change-rate"];
        let policy = names
            .get(random.random_range(0..7))
            .map_or(self.faulty.clone() as _, |name| policy::named(name).unwrap());
        let plugins = self.plugins.clone().policy(policy).objective(
            Penalty::named(["harmonic", "binary", "log"][random.random_range(0..3)]).unwrap(),
        );
        if self.engine.reconfigure(settings, plugins.clone(), self.referee.now()).is_ok() {
            self.plugins = plugins;
        }
        self.referee.set_budget(self.engine.settings().budget);
    }

    fn act(&mut self) {
        let (key, now) = (self.random.random_range(0..40), self.referee.now());
        let known = self.referee.sources.get(&key).copied();
        let id = SourceId::from_bits(known.map_or(0, |source| source.handle));
        let exists = |result: recrawl::Result<()>| assert_eq!(result.is_ok(), known.is_some());
        match self.random.random_range(0..200) {
            0..50 => self.referee.step(self.random.random_range(0.0..3.0)),
            50..90 => take(&self.engine, now).into_iter().for_each(|lease| self.note(lease)),
            90..135 if !self.open.is_empty() => {
                let number = self.open.swap_remove(self.random.random_range(0..self.open.len()));
                let rare = [
                    Outcome::Failed,
                    Outcome::Gone,
                    Outcome::Unused,
                    Outcome::RateLimited(20.0),
                    Outcome::Changed,
                    Outcome::Unchanged,
                ];
                // Now and then the worker dies instead.
                match self.random.random_range(0..16) {
                    15 => {}
                    pick => self.report(
                        number,
                        rare.get(pick).copied().unwrap_or(Outcome::Digest(pick as u64 % 2)),
                    ),
                }
            }
            135..138 if !self.leases.is_empty() => {
                let number = self.random.random_range(0..self.leases.len());
                self.report(number, Outcome::Changed);
            }
            138..148 => {
                if let Ok(Decision::Crawl(lease)) = self.engine.claim(id, now) {
                    self.note(lease);
                }
            }
            148..162 => self.add(key),
            162..166 => {
                exists(self.engine.remove(id));
                self.referee.sources.remove(&key);
            }
            166..174 => exists(self.engine.signal(id, now)),
            174..176 => exists(self.engine.expedite(id, now)),
            176..179 => {
                let paused = self.random.random_bool(0.4);
                exists(self.engine.set_paused(id, paused, now));
                self.referee.sources.entry(key).and_modify(|source| source.paused = paused);
            }
            179..181 => exists(self.engine.set_importance(id, spread(&mut self.random, 0.5), now)),
            181..189 => drop(self.engine.refresh(now)),
            189..192 => self.swap(),
            192..194 => self
                .referee
                .step([-HOUR, -4.0, -YEAR, 60.0, DAY, YEAR][self.random.random_range(0..6)]),
            194..196 => self.faulty.0.store(
                self.random.random_range(0..3 * FAULTS).saturating_sub(2 * FAULTS - 1),
                SeqCst,
            ),
            196..198 => {
                if let Ok(restored) =
                    Engine::restore_from(&mut &snapshot(&self.engine)[..], self.plugins.clone())
                        .inspect_err(|error| assert!(matches!(error, Error::Plugin(_)), "{error}"))
                {
                    self.engine = restored;
                }
            }
            _ => {
                assert_eq!(
                    (self.engine.len(), self.engine.find(key)),
                    (self.referee.sources.len(), known.map(|_| id))
                );
            }
        }
    }

    /// Breaks some pages and one host for good, and demands that the rest still get the budget.
    fn weather(&mut self) {
        let broken = [
            Some(Outcome::Failed),
            Some(Outcome::Gone),
            Some(Outcome::RateLimited(20.0)),
            Some(Outcome::Unused),
            None,
        ];
        let answer = |key: u64, host: Option<u64>, now: f64| match broken.get(key as usize) {
            _ if host == Some(7) => Some(Outcome::Failed),
            Some(&answer) => answer,
            None => Some(every(60.0, now.abs())),
        };
        // What the jumps of the clock have taught the model must not excuse it from any source.
        let mut settings = self.engine.settings();
        settings.max_interval = f64::from(JUDGED) / 2.0;
        self.engine.reconfigure(settings, Plugins::new(), self.referee.now()).unwrap();
        let (began, mut good) = (self.referee.now(), BTreeMap::new());
        for second in 0..SETTLING + JUDGED {
            self.referee.step(1.0);
            let now = self.referee.now();
            if self.engine.next_refresh() <= now {
                self.engine.refresh(now).unwrap();
            }
            for lease in take(&self.engine, now) {
                self.note(lease);
                let said = answer(lease.key(), self.referee.sources[&lease.key()].host, now);
                *good.entry(lease.key()).or_insert(0) +=
                    u32::from(second >= SETTLING && matches!(said, Some(Outcome::Digest(_))));
                said.inspect(|&outcome| self.report(self.leases.len() - 1, outcome));
            }
        }
        let works = |(key, source): &(&u64, &Known)| {
            matches!(answer(**key, source.host, began), Some(Outcome::Digest(_)))
        };
        for (key, source) in self.referee.sources.iter().filter(works) {
            assert!(
                good.get(key) > Some(&0),
                "healthy source {key} was starved: {:?}",
                self.engine.explain(SourceId::from_bits(source.handle), self.referee.now())
            );
        }
        let share = f64::from(good.values().sum::<u32>()) / f64::from(JUDGED);
        assert!(share > 0.85, "healthy sources got {share} of the budget");
    }

    /// Stops the faults, and demands that every source is crawled.
    fn recover(&mut self) {
        self.faulty.0.store(0, SeqCst);
        let mut settings = self.engine.settings();
        (settings.budget, settings.floor) = (1.0, 0.0);
        let plugins = Plugins::new()
            .policy(policy::named("index").unwrap())
            .objective(Penalty::named("harmonic").unwrap());
        self.engine.reconfigure(settings, plugins, self.referee.now()).unwrap();
        self.referee.set_budget(1.0);
        let now = self.referee.now();
        for source in self.referee.sources.values_mut() {
            self.engine.set_paused(SourceId::from_bits(source.handle), false, now).unwrap();
            (source.paused, source.crawls) = (false, 0);
        }
        for second in 0..40_000 {
            // A page that has failed through a jump of years rightly waits for long, and that wait
            // grows with its interval. All others must come back unasked.
            for id in self.engine.sources().filter(|_| second % 10_000 == 0) {
                let now = self.referee.now();
                if self.engine.explain(id, now).unwrap().retry_at > Some(now + HOUR) {
                    self.engine.expedite(id, now).unwrap();
                }
            }
            if self.referee.sources.values().all(|source| source.crawls > 0) {
                return;
            }
            self.referee.step(1.0);
            if self.engine.next_refresh() <= self.referee.now() {
                self.engine.refresh(self.referee.now()).unwrap();
            }
            for lease in take(&self.engine, self.referee.now()) {
                self.note(lease);
                self.report(self.leases.len() - 1, every(60.0, self.referee.now().abs()));
            }
        }
        let starved = self.referee.sources.values().find(|source| source.crawls == 0).unwrap();
        panic!(
            "never crawled again, at {}: {:?}",
            self.referee.now(),
            self.engine.explain(SourceId::from_bits(starved.handle), self.referee.now())
        );
    }
}

#[test]
fn the_promises_hold_through_every_fault_and_progress_follows() {
    let mut crawls = 0;
    let number =
        |name: &str, usual: u64| std::env::var(name).map_or(usual, |it| it.parse().unwrap());
    let (first, seeds) = (number("RECRAWL_FIRST_SEED", 0), number("RECRAWL_SEEDS", 300));
    for seed in first..first + seeds {
        let run = std::panic::catch_unwind(|| {
            let mut world = World::new(seed);
            (0..2000).for_each(|_| world.act());
            let crawls = world.leases.len() as u64;
            world.recover();
            world.weather();
            crawls
        });
        crawls += run.unwrap_or_else(|_| panic!("seed {seed} failed"));
    }
    assert!(crawls > 100 * seeds, "too few crawls to prove anything: {crawls}");
}
