//! Everything under the frontier's one lock, and how it is brought back from a store.

use super::schedule::Schedule;
use super::store::Store;
use super::store::batch::Batch;
use super::store::catalog::Catalog;
use super::store::records::{Checkpoint, Event, PageId, Row, Terms};
use super::types::Options;
use super::web::address::normalize;
use crate::error::{Error, Result, require};
use crate::fleet::shard_of;
use crate::{Engine, Outcome, Settings, parallel};
use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

/// A checkpoint is due after one event for so many URLs. Each event thus pays for a few rows of the
/// snapshot. With more, checkpoints would take most of the time; with fewer, opening would.
const URLS_AN_EVENT: usize = 3;
/// A small store waits for at least so many.
const LEAST_EVENTS: usize = 4096;
/// Replaying a refresh takes as long as one event for so many URLs.
const URLS_A_REFRESH: usize = 64;

pub(super) struct State {
    pub store: Arc<Store>,
    pub schedule: Schedule,
    pub catalog: Catalog,
    /// What has happened since the last commit.
    pub pending: Batch,
    pub ignore_flapping: bool,
    shard: Option<(u32, u32)>,
    /// The caller's time, if it has set one.
    time: Option<f64>,
    /// The work of replaying the journal, in events.
    journal_size: usize,
}

fn system_time() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0.0, |time| time.as_secs_f64())
}

fn check_time(now: Option<f64>) -> Result<()> {
    now.map_or(Ok(()), |now| require(now.abs() <= 5e10, "now", now, "a time in Unix seconds"))
}

impl State {
    pub fn open(folder: &Path, options: &Options) -> Result<Self> {
        check_time(options.now)?;
        options.settings.as_ref().map_or(Ok(()), Settings::check)?;
        if let Some((shard, shards)) = options.shard {
            require(shard < shards, "shard", shard.into(), "less than the number of shards")?;
        }
        let (store, engine, checkpoint) = Store::open(folder, &options.plugins, || {
            let settings = options.settings.ok_or_else(|| {
                Error::Input("there is no store here, and a budget is needed to make one".into())
            })?;
            let now = options.now.unwrap_or_else(system_time);
            let engine = Engine::with_plugins(settings, options.plugins.clone(), now)?;
            Ok((engine, Checkpoint::first(settings)))
        })?;
        let store = Arc::new(store);
        let mut state = Self {
            store: store.clone(),
            schedule: Schedule::new(engine, checkpoint),
            catalog: Catalog::new(),
            pending: Batch::default(),
            ignore_flapping: options.ignore_flapping,
            shard: options.shard,
            time: options.now,
            journal_size: 0,
        };
        let replay = || store.replay(|time, event| state.replay(time, &event));
        let (indexed, ()) = parallel::join(|| Catalog::new().index(&store), replay)?;
        state.catalog.adopt(indexed);
        // Whoever was fetching these is gone, and their hosts must not wait for them.
        for id in state.schedule.in_flight() {
            let then = state.schedule.engine().time();
            state.attempt(then, &Event::Reported(id, Outcome::Unused, None))?;
        }
        options.settings.map_or(Ok(()), |settings| state.configure(settings))?;
        Ok(state)
    }

    /// An event can fail here as it did at first, or since a lease runs out a little differently.
    /// Only a lack of memory would lose something.
    fn replay(&mut self, time: f64, event: &Event) -> Result<()> {
        match (self.apply(time, event), event) {
            (Err(error @ Error::OutOfMemory), _) => Err(error),
            (Err(_), Event::Added(_)) => Err(Error::Damaged("the journal adds an impossible URL")),
            _ => Ok(()),
        }
    }

    fn apply(&mut self, time: f64, event: &Event) -> Result<()> {
        self.journal_size += match event {
            Event::Added(sources) => sources.len(),
            Event::Refreshed | Event::Configured(_) => 8 + self.len() / URLS_A_REFRESH,
            _ => 1,
        };
        match event {
            Event::Noted(id, seen) => self.catalog.note(*id, seen),
            _ => self.schedule.apply(time, event),
        }
    }

    /// Makes an event happen, and journals it. If it is refused, nothing has changed.
    pub fn happen(&mut self, now: f64, event: &Event) -> Result<()> {
        self.apply(now, event)?;
        self.store.or_stop(|| self.pending.log(now, event))
    }

    /// The same for one that may come too late. Returns whether it happened.
    pub fn attempt(&mut self, now: f64, event: &Event) -> Result<bool> {
        let happened = self.happen(now, event).is_ok();
        self.store.check().map(|()| happened)
    }

    /// Keeps and journals a lease that the engine has just handed out.
    pub fn hold(&mut self, lease: crate::Lease, now: f64) -> Result<()> {
        self.journal_size += 1;
        self.store.or_stop(|| {
            self.schedule.hold(lease, now)?;
            self.pending.log(now, &Event::Leased(lease.key()))
        })
    }

    /// Writes all that is pending. The caller holds the lock on writing.
    pub fn commit(&mut self) -> Result<()> {
        self.store.commit(&std::mem::take(&mut self.pending))
    }

    pub fn wants_checkpoint(&self) -> bool {
        self.journal_size >= LEAST_EVENTS.max(self.len() / URLS_AN_EVENT)
    }

    /// Takes a snapshot in place of the journal. The caller holds the lock on writing.
    pub fn checkpoint(&mut self) -> Result<()> {
        let mut batch = std::mem::take(&mut self.pending);
        batch.put_notes(self.catalog.notes_from(0, usize::MAX));
        self.store.commit(&batch)?;
        self.catalog.forget(batch.notes());
        let checkpoint = self.schedule.checkpoint();
        self.store.checkpoint(self.schedule.engine(), &checkpoint)?;
        self.journal_size = 0;
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.schedule.engine().len()
    }

    pub fn set_time(&mut self, now: Option<f64>) -> Result<()> {
        check_time(now).map(|()| self.time = now)
    }

    /// The time on the caller's clock.
    pub fn clock(&self) -> f64 {
        self.time.unwrap_or_else(system_time)
    }

    /// The time to give the engine, which has run ahead if a fetch list is under way.
    pub fn now(&self) -> f64 {
        let now = self.clock();
        self.schedule.listed_until(now).map_or(now, |_| now.max(self.schedule.engine().time()))
    }

    pub fn owns(&self, host: u64) -> bool {
        self.shard.is_none_or(|(shard, shards)| shard_of(host, shards) == shard)
    }

    pub fn configure(&mut self, settings: Settings) -> Result<()> {
        settings.check()?;
        self.set_terms(Terms { settings, ..self.schedule.terms() }, self.now())
    }

    /// Takes the store's own budget again, if the snapshot has a share of a fleet's.
    pub fn leave_fleet(&mut self) -> Result<()> {
        let terms = self.schedule.terms();
        if self.schedule.engine().settings().budget == terms.settings.budget {
            return Ok(());
        }
        self.happen(self.now(), &Event::Configured(terms.into()))
    }

    pub fn set_terms(&mut self, terms: Terms, now: f64) -> Result<()> {
        if terms == self.schedule.terms() {
            return Ok(());
        }
        self.happen(now, &Event::Configured(terms.into()))
    }

    /// The page that has or had a URL, however that is written.
    pub fn find(&self, url: &str) -> Result<Option<(PageId, Row)>> {
        self.catalog.find(&self.store.pages()?, &normalize(url)?)
    }
}
