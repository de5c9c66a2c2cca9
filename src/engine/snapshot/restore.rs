//! Reading a snapshot. Memory grows only with what has been read and checked.

use super::records::{HostRecord, SourceRecord, check_model, read_settings};
use super::{plausible, sound};
use crate::engine::Engine;
use crate::engine::limits::budget::Budget;
use crate::engine::limits::clock::Clock;
use crate::engine::plan::prices::{Plan, Prices};
use crate::engine::queue::repairs::Repairs;
use crate::engine::refresh::{RefreshHistory, RefreshReport};
use crate::engine::registry::key_index::KeyIndex;
use crate::engine::registry::slots::Registry;
use crate::engine::store::due_state::Phase;
use crate::engine::store::row::Status;
use crate::engine::types::settings::Plugins;
use crate::error::{Error, Result, contain, filled, push};
use crate::frame::{Kind, Reader};
use crate::model::{Cells, MOST_LEARNED};
use crate::objective::Penalty;
use crate::sync::Ordering::Relaxed;
use crate::{model, policy};
use std::io::Read;
use std::path::Path;

impl Engine {
    /// Opens a snapshot file. See [`restore_from`](Self::restore_from).
    pub fn restore(path: impl AsRef<Path>, plugins: Plugins) -> Result<Self> {
        let mut file = std::fs::File::open(path)?;
        let engine = Self::restore_from(&mut file, plugins)?;
        sound(file.read(&mut [0])? == 0, "the file goes on past the end of the snapshot")
            .map(|()| engine)
    }

    /// Reads a snapshot: the same settings, keys, handles, leases, learned state and schedule.
    ///
    /// Built-in plugins are found by name; pass others in `plugins`. The model must be the one
    /// that was saved. Leases that were out come back when they expire.
    pub fn restore_from(input: &mut dyn Read, plugins: Plugins) -> Result<Self> {
        contain(|| {
            let mut input = Reader::new(input, Kind::Snapshot)?;
            let mut engine = Self::read_head(&mut input, plugins)?;
            let mut registry = Registry::new();
            engine.read_sources(&mut input)?;
            engine.read_hosts(&mut input, &mut registry)?;
            engine.read_lists(&mut input, &mut registry)?;
            engine.read_progress(&mut input)?;
            input.finish()?;
            engine.index_sources(&mut registry)?;
            *engine.registry.get_mut() = registry;
            Ok(engine)
        })
    }

    fn read_head(input: &mut Reader<'_>, plugins: Plugins) -> Result<Self> {
        let missing = |error: Error| match error {
            Error::UnknownName(what) => {
                Error::Incompatible(format!("it needs a plugin to be passed in: {what}"))
            }
            error => error,
        };
        let name = input.text()?;
        let model = plugins.model.map_or_else(|| model::named(&name), Ok).map_err(missing)?;
        check_model(input, &name, &*model)?;
        let (objective, policy) = (input.text()?, input.text()?);
        let penalty =
            plugins.penalty.map_or_else(|| Penalty::named(&objective), Ok).map_err(missing)?;
        let chosen = plugins.policy.map_or_else(|| policy::named(&policy), Ok).map_err(missing)?;
        let mut plan = Plan::new(read_settings(input)?, penalty, chosen);
        if input.count(1)? == 1 {
            let [steady, near, until, calibration, sources] = input.numbers()?;
            let positive =
                [steady, near, calibration].iter().all(|&price| price > 0.0 && price.is_finite());
            sound(
                positive
                    && until.is_finite()
                    && (0.0..=Self::MAX_SOURCES as f64).contains(&sources),
                "a price is out of range",
            )?;
            // Prices mean nothing under another objective or policy.
            let same = plan.penalty.name() == objective && plan.policy.name() == policy;
            plan.prices = same.then_some(Prices { steady, near, until, calibration, sources });
        }
        for _ in 0..input.count(MOST_LEARNED)? {
            push(&mut plan.learned, f32::from_bits(input.word()? as u32))?;
        }
        Self::assemble(model, plan, Clock::starting(0.0))
    }

    fn read_sources(&self, input: &mut Reader<'_>) -> Result<()> {
        let mut repairs = Repairs::new(&self.queue);
        for _ in 0..input.count(Self::MAX_SOURCES)? {
            let SourceRecord { state, copy, digest } =
                SourceRecord::read(input, self.layout.source_words)?;
            sound(
                state.phase() != Phase::Free || !copy.status.live(),
                "a source is both there and not",
            )?;
            let row = self.row(self.push_slot()?);
            row.write_given(&copy);
            row.write_learned(&copy);
            digest.inspect(|&digest| row.write_digest(digest));
            row.write_status(copy.status);
            repairs.swap(row, row.due_state(), state);
        }
        Ok(())
    }

    fn read_hosts(&self, input: &mut Reader<'_>, registry: &mut Registry) -> Result<()> {
        for number in 0..input.count(Self::MAX_SOURCES + 1)? as u32 {
            self.hosts.reserve(number as usize + 1)?;
            if let Some(host) = self.hosts.get(number) {
                let record = HostRecord::read(input)?;
                sound(!registry.host_numbers.contains_key(&record.key), "two hosts have one key")?;
                registry.push_host(record.key)?;
                registry.hosts[number as usize].own_limits = record.own_limits;
                host.set_limits(&record.limits);
                host.set_state(&record.state);
            }
            read_cells(input, self.hosts.model(number), self.layout.host_words)?;
        }
        self.host_count.store(registry.hosts.len() as u32, Relaxed);
        read_cells(input, Cells(self.shared.row(0)), self.layout.shared_words)
    }

    fn read_lists(&self, input: &mut Reader<'_>, registry: &mut Registry) -> Result<()> {
        let slots = self.slots() as usize;
        let mut listed = filled(false, slots)?;
        for _ in 0..input.count(slots)? {
            let slot = input.count(slots - 1)?;
            sound(
                !self.row(slot as u32).status().live()
                    && !std::mem::replace(&mut listed[slot], true),
                "a slot is both free and not",
            )?;
            registry.free.try_reserve(1)?;
            registry.free.push_back(slot as u32);
        }
        for _ in 0..input.count(registry.hosts.len())? {
            // No source is counted yet, so this lists every host that was listed.
            let host = input.count(registry.hosts.len() - 1)?;
            let own_limits = std::mem::take(&mut registry.hosts[host].own_limits);
            registry.list_if_idle(host as u32);
            registry.hosts[host].own_limits = own_limits;
        }
        Ok(())
    }

    fn read_progress(&mut self, input: &mut Reader<'_>) -> Result<()> {
        self.counters.add_all(&input.array()?);
        let [crawls, refreshes, backlog, overcommitted, kind] = input.array()?;
        let [period, unspent, swept_price, time, budget_used, expected_staleness] =
            input.numbers()?;
        let [refresh_at, paid_at] = input.numbers()?;
        let clock @ [offset, latest, behind_since, silence_end, silence] = input.numbers()?;
        let finite = [period, unspent, swept_price, refresh_at, paid_at, offset]
            .iter()
            .all(|number| number.is_finite());
        let ordered = (0.0..=latest).contains(&time)
            && period >= 0.0
            && silence >= 0.0
            && !behind_since.is_nan();
        sound(
            finite && ordered && [latest, silence_end, silence].into_iter().all(plausible),
            "a time is out of range",
        )?;

        let plan = self.plan.load_full();
        self.clock = Clock::new(clock);
        self.set_quiet_limit(&plan);
        self.budget = Budget::new(plan.settings.budget, plan.settings.burst(), paid_at);
        self.refresh_at.set(if plan.prices.is_some() {
            refresh_at
        } else {
            refresh_at.min(latest)
        });
        self.turns.kind.store(kind as u32, Relaxed);
        self.pacing.get_mut().history = RefreshHistory { period, unspent, crawls, swept_price };
        *self.last_report.get_mut() = RefreshReport {
            refreshes,
            time,
            budget_used,
            backlog,
            expected_staleness,
            overcommitted: overcommitted != 0,
            error: None,
        };
        Ok(())
    }

    /// Rebuilds what follows from the sources: the key index, and the counts of sources and leases.
    fn index_sources(&mut self, registry: &mut Registry) -> Result<()> {
        let (mut keys, now) = (KeyIndex::new(), self.clock.latest().time);
        keys.reserve(self, self.slots() as usize - registry.free.len())?;
        let mut repairs = Repairs::new(&self.queue);
        for slot in 0..self.slots() {
            let row = self.row(slot);
            let (state, status, host) = (row.due_state().phase(), row.status(), row.host());
            let record = registry
                .hosts
                .get_mut(host as usize)
                .ok_or(Error::Damaged("a source names a host that is not there"))?;
            if status.live() {
                keys.insert(self, slot).map_err(|_| Error::Damaged("two sources have one key"))?;
                record.sources += 1;
                self.live.fetch_add(1, Relaxed);
            }
            if state == Phase::Leased {
                self.hosts.get(host).inspect(|host| host.resume());
            }
            // The save may have fallen between a change of status and the word's following it.
            let asked =
                status.has(Status::URGENT) && !matches!(state, Phase::Pinned | Phase::Deferred);
            if !status.live()
                || status.has(Status::PAUSED) != (state == Phase::Paused)
                || (asked && state != Phase::Paused)
            {
                self.reschedule_one(row, now, false, &mut repairs);
            }
        }
        drop(repairs);
        *self.keys.get_mut() = keys;
        Ok(())
    }
}

pub(super) fn read_cells(input: &mut Reader<'_>, cells: Cells<'_>, words: usize) -> Result<()> {
    (0..words).try_for_each(|index| input.word().map(|word| cells.set(index, word)))
}
