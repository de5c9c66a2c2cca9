//! Adding, changing and removing sources and hosts. These calls take a lock that the hot path never does.

use super::Engine;
use super::crawl::learn::{Fetch, HeldSource};
use super::crawl::schedule::Hold;
use super::plan::forecast::Pricing;
use super::plan::prices::Plan;
use super::queue::repairs::Repairs;
use super::registry::slots::Registry;
use super::store::due_state::Phase;
use super::store::row::{RowCopy, Status};
use super::types::outcome::Outcome;
use super::types::settings::HostLimits;
use super::types::source::{Source, SourceId};
use crate::error::{Error, Result, contain, intervals, non_negative, require, with_room};
use crate::sync::Ordering::Relaxed;

/// A source on its way in.
pub(crate) struct Arrival {
    /// The generation and the host number are filled in later.
    pub copy: RowCopy,
    pub host: Option<u64>,
    pub digest: Option<u64>,
}

impl Engine {
    /// Adds a source.
    pub fn add(&self, source: Source, now: f64) -> Result<SourceId> {
        match self.add_all(&[source], now) {
            Ok(added) => Ok(added[0]),
            Err(Error::Item { cause, .. }) => Err(*cause),
            Err(error) => Err(error),
        }
    }

    /// Adds all of `sources`, or none of them.
    pub fn add_all(&self, sources: &[Source], now: f64) -> Result<Vec<SourceId>> {
        let reading = self.clock.advance(now)?;
        let mut registry = self.registry.lock();
        let plan = self.plan.load_full();
        let added = self.admit(&mut registry, &plan, sources.len(), reading.time, |index| {
            let source = &sources[index];
            source.check()?;
            let status = Status(0)
                .with(Status::NOTIFIED, source.notified)
                .with(Status::HAS_INTERVALS, source.intervals.is_some());
            let mut copy = RowCopy::blank(status, self.layout.source_words);
            (copy.key, copy.importance, copy.intervals) =
                (source.key, source.importance.abs(), source.intervals);
            if let Some(time) = source.last_crawl {
                copy.last = reading.of("last_crawl", time)?.min(reading.time);
            }
            contain(|| {
                self.model.start(
                    &self.pricing(&plan).context(self.hosts.model(0)),
                    copy.model_mut(),
                    source.change_rate,
                );
                Ok(())
            })?;
            Ok(Arrival { copy, host: source.host, digest: None })
        })?;
        self.launch(&plan, &added, reading.time, |_| None);
        Ok(added)
    }

    /// Gives `count` arrivals slots and rows, all or none. Nobody can see them until [`launch`](Self::launch).
    pub(crate) fn admit(
        &self,
        registry: &mut Registry,
        plan: &Plan,
        count: usize,
        now: f64,
        mut arrival: impl FnMut(usize) -> Result<Arrival>,
    ) -> Result<Vec<SourceId>> {
        if count > Self::MAX_SOURCES - self.len() {
            return Err(Error::Limit { what: "sources", limit: Self::MAX_SOURCES as u64 });
        }
        let mut added: Vec<SourceId> = with_room(count)?;
        // Untouched room costs no memory, and undoing must not fail.
        registry.free.try_reserve(count)?;
        let mut keys = self.keys.write();
        keys.reserve(self, count)?;
        let mut admit_one = |index: usize, registry: &mut Registry| {
            let Arrival { mut copy, host, digest } = arrival(index)?;
            copy.host = host
                .map_or(Ok(0), |key| self.host_number(registry, key, &plan.settings.host, now))?;
            let slot =
                self.take_slot(registry).inspect_err(|_| registry.list_if_idle(copy.host))?;
            registry.hosts[copy.host as usize].sources += 1;
            let status =
                Status(self.row(slot).status().successor().0 | u64::from(copy.status.0 as u32));
            self.row(slot).write_given(&copy);
            self.row(slot).write_learned(&copy);
            digest.inspect(|&digest| self.row(slot).write_digest(digest));
            self.row(slot).write_status(status);
            added.push(SourceId::new(slot, status.generation()));
            keys.insert(self, slot)
        };
        let Err(error) = (0..count)
            .try_for_each(|index| admit_one(index, registry).map_err(|error| error.at(index)))
        else {
            self.live.fetch_add(count, Relaxed);
            return Ok(added);
        };
        for slot in added.into_iter().map(SourceId::slot) {
            keys.remove(self, slot);
            self.row(slot).write_status(self.row(slot).status().successor());
            registry.leave_host(self.row(slot).host());
            registry.free.push_back(slot);
        }
        Err(match error {
            Error::Item { cause, .. } if matches!(*cause, Error::OutOfMemory) => *cause,
            error => error,
        })
    }

    /// Schedules admitted sources, each at `retry` of its index if that gives a time.
    pub(crate) fn launch(
        &self,
        plan: &Plan,
        added: &[SourceId],
        now: f64,
        retry: impl Fn(usize) -> Option<f64>,
    ) {
        let (pricing, mut repairs) = (self.pricing(plan), Repairs::new(&self.queue));
        for (index, row) in added.iter().map(|source| self.row(source.slot())).enumerate() {
            let hold = Hold { before: row.due_state(), held: row.due_state() };
            self.hand_back(&pricing, (row, hold), &row.copy(), retry(index), now, &mut repairs);
        }
    }

    /// Removes a source. If it is leased, the lease keeps its host's slot until it is reported or expires.
    pub fn remove(&self, source: SourceId) -> Result<()> {
        self.evict(&mut self.registry.lock(), source)
    }

    pub(crate) fn evict(&self, registry: &mut Registry, source: SourceId) -> Result<()> {
        registry.free.try_reserve(1)?;
        self.row(source.slot()).edit(source, Status::successor)?;
        self.reschedule_one(
            self.row(source.slot()),
            self.clock.latest().time,
            false,
            &mut Repairs::new(&self.queue),
        );
        self.keys.write().remove(self, source.slot());
        registry.leave_host(self.row(source.slot()).host());
        registry.free.push_back(source.slot());
        self.live.fetch_sub(1, Relaxed);
        Ok(())
    }

    /// The source with this key. It can wait for an `add` or `remove`, so keep handles for the hot path.
    pub fn find(&self, key: u64) -> Option<SourceId> {
        let keys = self.keys.read();
        let slot = keys.find(self, key)?;
        let status = self.row(slot).status();
        status.live().then(|| SourceId::new(slot, status.generation()))
    }

    /// Every source, in no particular order. Those added or removed meanwhile may be missed.
    pub fn sources(&self) -> impl Iterator<Item = SourceId> + '_ {
        (0..self.slots()).filter_map(|slot| {
            let status = self.row(slot).status();
            status.live().then(|| SourceId::new(slot, status.generation()))
        })
    }

    /// Changes a source's importance.
    pub fn set_importance(&self, source: SourceId, importance: f64, now: f64) -> Result<()> {
        non_negative("importance", importance)?;
        self.rewrite(source, now, |copy| copy.importance = importance.abs())
    }

    /// Gives a source its own least and greatest time between crawls, or with `None` the engine's.
    pub fn set_intervals(&self, source: SourceId, own: Option<(f64, f64)>, now: f64) -> Result<()> {
        own.map_or(Ok(()), |(min, max)| intervals(min, max))?;
        self.rewrite(source, now, |copy| copy.intervals = own)
    }

    /// Declares whether every change of a source will be signalled.
    pub fn set_notified(&self, source: SourceId, notified: bool, now: f64) -> Result<()> {
        self.amend(source, now, false, |status| status.with(Status::NOTIFIED, notified))
    }

    fn rewrite(&self, source: SourceId, now: f64, change: impl FnOnce(&mut RowCopy)) -> Result<()> {
        let reading = self.clock.advance(now)?;
        let _registry = self.registry.lock();
        let mut copy = self.row(source.slot()).copy();
        if !copy.status.is(source) {
            return Err(Error::StaleSource);
        }
        change(&mut copy);
        self.row(source.slot()).write_given(&copy);
        self.row(source.slot()).edit(source, |status| {
            status.edited().with(Status::HAS_INTERVALS, copy.intervals.is_some())
        })?;
        self.reschedule_one(
            self.row(source.slot()),
            reading.time,
            false,
            &mut Repairs::new(&self.queue),
        );
        Ok(())
    }

    /// Gives the model a new guess at a source's changes per second.
    ///
    /// # Errors
    /// [`Error::Busy`] while the source is leased.
    pub fn set_change_rate(&self, source: SourceId, change_rate: f64, now: f64) -> Result<()> {
        non_negative("change_rate", change_rate)?;
        self.with_held(source, self.clock.advance(now)?.time, |_, held| {
            let mut copy = held.copy;
            contain(|| {
                self.model.start(&held.context, copy.model_mut(), Some(change_rate));
                Ok(())
            })?;
            held.copy = copy;
            held.row.write_learned(&copy);
            Ok(())
        })
    }

    /// Learns from a successful crawl at `time` that had no lease: a line of an old crawl log, or
    /// a fetch made for another reason. It costs no budget. Give each source's crawls in order.
    ///
    /// # Errors
    /// [`Error::Busy`] while the source is leased.
    pub fn record(&self, source: SourceId, time: f64, outcome: Outcome, now: f64) -> Result<()> {
        let fetched = matches!(
            outcome,
            Outcome::Changed | Outcome::Unchanged | Outcome::First | Outcome::Digest(_)
        );
        require(
            fetched,
            "the outcome of the crawl at this time",
            time,
            "changed, unchanged, first or a digest",
        )?;
        let reading = self.clock.advance(now)?;
        let own = reading.of("time", time)?;
        self.with_held(source, reading.time, |pricing, held| {
            let copy = &held.copy;
            require(
                own <= reading.time && (copy.last.is_nan() || own >= copy.last),
                "time",
                time,
                "between the source's last crawl and now",
            )?;
            let fetch =
                Fetch { time: own, outcome, signals: copy.status.signals(), modified_ago: None };
            self.succeed(pricing, held, &fetch);
            Ok(())
        })
    }

    /// Holds a source that is not leased while `change` writes its row.
    fn with_held(
        &self,
        source: SourceId,
        now: f64,
        change: impl FnOnce(&Pricing<'_>, &mut HeldSource<'_>) -> Result<()>,
    ) -> Result<()> {
        let (row, plan) = (self.row(source.slot()), self.plan.load());
        let hold = loop {
            let old = row.due_state();
            if !row.status().is(source) {
                return Err(Error::StaleSource);
            } else if matches!(old.phase(), Phase::Leased | Phase::Held | Phase::Free) {
                return Err(Error::Busy("the source"));
            } else if let Some(hold) = Hold::take(row, old) {
                break hold;
            }
        };
        let pricing = self.pricing(&plan);
        let mut held = HeldSource::blank(self, &pricing);
        held.load(source, row, &self.hosts);
        let (old, before) = (hold.before, held.copy.last);
        let (result, copy) = (change(&pricing, &mut held), &held.copy);
        let pinned = (old.phase() == Phase::Pinned && copy.last.to_bits() == before.to_bits())
            .then_some(old.time());
        self.hand_back(&pricing, (row, hold), copy, pinned, now, &mut Repairs::new(&self.queue));
        result
    }

    /// Gives a host its own limits, or with `None` the engine's. The host needs no sources yet.
    pub fn set_host_limits(&self, host: u64, own: Option<HostLimits>, now: f64) -> Result<()> {
        own.as_ref().map_or(Ok(()), HostLimits::check)?;
        self.with_host(host, self.clock.advance(now)?.time, |registry, number, plan| {
            registry.hosts[number as usize].own_limits = own.is_some();
            self.hosts
                .get(number)
                .inspect(|host| host.set_limits(&own.unwrap_or(plan.settings.host)));
        })
    }

    /// Hands out nothing on a host before `until`, or for the longest block that the settings
    /// allow. A block can be lengthened, but not shortened.
    pub fn block_host(&self, host: u64, until: f64, now: f64) -> Result<()> {
        require(!until.is_nan(), "until", until, "a time")?;
        let reading = self.clock.advance(now)?;
        self.with_host(host, reading.time, |_, number, plan| {
            let wait = (until - reading.for_caller(reading.time)).min(plan.settings.max_block);
            self.hosts.get(number).inspect(|host| host.block(reading.time + wait));
        })
    }

    fn with_host(
        &self,
        key: u64,
        now: f64,
        change: impl FnOnce(&mut Registry, u32, &Plan),
    ) -> Result<()> {
        let mut registry = self.registry.lock();
        let plan = self.plan.load();
        let number = self.host_number(&mut registry, key, &plan.settings.host, now)?;
        change(&mut registry, number, &plan);
        registry.list_if_idle(number);
        Ok(())
    }
}
