//! Adding sources, all of a batch or none, and removing them.

use super::Editor;
use super::key_index::LOOKED_AHEAD;
use crate::engine::crawl::schedule::Hold;
use crate::engine::limits::clock::Reading;
use crate::engine::plan::prices::Plan;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::groups::Memberships;
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::store::table::MOST_SOURCES;
use crate::engine::types::source::{Source, SourceId};
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result, contain, with_room};
use crate::math::narrow;

/// A source on its way in.
pub(crate) struct Arrival {
    /// The generation and the host number are filled in later.
    pub copy: RowCopy,
    pub host: Option<u64>,
    pub digest: Option<u64>,
    /// The tags of its groups.
    pub tags: Memberships,
}

impl Editor<'_> {
    /// Adds all of `count` sources, or none of them. `given` has each one, with the tags of its groups.
    pub fn add_all<'s>(
        &mut self,
        count: usize,
        given: impl Fn(usize) -> (&'s Source, Memberships),
        reading: Reading,
    ) -> Result<Vec<SourceId>> {
        let dispatcher = self.dispatcher;
        let plan = dispatcher.plans().current_owned();
        let names = |index: usize| (given(index).0.key, given(index).0.host);
        let added = self.admit(&plan, (count, names), reading.time, |index| {
            let (source, tags) = given(index);
            source.check()?;
            let status = Status(0)
                .with(Status::NOTIFIED, source.notified)
                .with(Status::HAS_INTERVALS, source.intervals.is_some());
            let mut copy = RowCopy::blank(status, dispatcher.plans().layout().source_words);
            (copy.key, copy.importance, copy.intervals) =
                (source.key, source.importance.abs(), source.intervals);
            if let Some(time) = source.last_crawl {
                copy.last = reading.of("last_crawl", time)?.min(reading.time);
            }
            contain(|| {
                dispatcher.plans().model().start(
                    &dispatcher.pricing(&plan).context(dispatcher.hosts().model(0), [0; _]),
                    copy.model_mut(),
                    source.change_rate,
                );
                Ok(())
            })?;
            Ok(Arrival { copy, host: source.host, digest: None, tags })
        })?;
        // A host's first fetches take their turns in the order in which they are launched.
        let importance =
            |source: &SourceId| !narrow(dispatcher.row(source.slot()).copy().importance);
        let takes_turns = |source: &Source| source.host.is_some() && source.last_crawl.is_none();
        let mut sorted = Vec::new();
        if (0..count).any(|index| takes_turns(given(index).0))
            && !added.is_sorted_by_key(importance)
            && sorted.try_reserve_exact(added.len()).is_ok()
        {
            sorted.extend(&added);
            sorted.sort_unstable_by_key(|source| (importance(source), source.slot()));
        }
        self.launch(&plan, if sorted.is_empty() { &added } else { &sorted }, reading.time, |_| {
            None
        });
        Ok(added)
    }

    /// Gives `count` arrivals slots and rows, all or none. Nobody can see them until [`launch`](Self::launch).
    /// `names` has the key of each, and of its host.
    pub fn admit(
        &mut self,
        plan: &Plan,
        (count, names): (usize, impl Fn(usize) -> (u64, Option<u64>)),
        now: EngineTime,
        mut arrival: impl FnMut(usize) -> Result<Arrival>,
    ) -> Result<Vec<SourceId>> {
        if count > MOST_SOURCES - self.dispatcher.table().len() {
            return Err(Error::Limit { what: "sources", limit: MOST_SOURCES as u64 });
        }
        let mut added: Vec<SourceId> = with_room(count)?;
        // Untouched room costs no memory, and undoing must not fail.
        self.directory.free.try_reserve(count)?;
        let mut keys = self.keys.write();
        let table = self.dispatcher.table();
        let mut admit_one = |index: usize, editor: &mut Self| {
            if count > 1 && index.is_multiple_of(LOOKED_AHEAD) {
                let coming = || (index..count.min(index + LOOKED_AHEAD)).map(&names);
                let known =
                    coming().filter_map(|(key, _)| keys.find(key, |slot| table.row(slot).key()));
                let hosts = coming().filter_map(|(_, host)| editor.find_host(host?));
                let records =
                    hosts.map(|host| editor.directory.hosts[host as usize].has_own_limits());
                std::hint::black_box((known.count(), records.filter(|&own| own).count()));
            }
            let Arrival { mut copy, host, digest, tags } = arrival(index)?;
            copy.host =
                host.map_or(Ok(0), |key| editor.host_number(key, &plan.settings.host, now))?;
            editor.join_host(copy.host)?;
            let slot =
                editor.take_slot().inspect_err(|_| editor.directory.leave_host(copy.host))?;
            let status = Status(
                editor.dispatcher.row(slot).status().successor().0
                    | u64::from(copy.status.0 as u32),
            );
            editor.dispatcher.row(slot).write_given(&copy);
            editor.dispatcher.row(slot).write_learned(&copy);
            digest.inspect(|&digest| editor.dispatcher.row(slot).write_digest(digest));
            editor.enrol(slot, tags);
            editor.dispatcher.row(slot).write_status(status);
            added.push(SourceId::new(slot, status.generation()));
            keys.insert(copy.key, slot, |slot| table.row(slot).key())
        };
        let Err(error) = (0..count)
            .try_for_each(|index| admit_one(index, self).map_err(|error| error.at(index)))
        else {
            self.dispatcher.table().set_len(self.dispatcher.table().len() + count);
            return Ok(added);
        };
        for slot in added.into_iter().map(SourceId::slot) {
            keys.remove(table.row(slot).key(), slot);
            self.dispatcher.row(slot).write_status(self.dispatcher.row(slot).status().successor());
            self.directory.leave_host(self.dispatcher.row(slot).host());
            self.enrol(slot, Memberships::default());
            self.directory.free.push_back(slot);
        }
        Err(match error {
            Error::Item { cause, .. } if matches!(*cause, Error::OutOfMemory) => *cause,
            error => error,
        })
    }

    /// Schedules admitted sources, each at `retry` of its index if that gives a time.
    pub fn launch(
        &self,
        plan: &Plan,
        added: &[SourceId],
        now: EngineTime,
        retry: impl Fn(usize) -> Option<EngineTime>,
    ) {
        let (pricing, mut repairs) =
            (self.dispatcher.pricing(plan), Repairs::new(self.dispatcher.queue()));
        for (index, row) in
            added.iter().map(|source| self.dispatcher.row(source.slot())).enumerate()
        {
            let hold = Hold { before: row.due_state(), held: row.due_state() };
            self.dispatcher.hand_back(
                &pricing,
                (row, hold),
                &row.copy(),
                retry(index),
                now,
                &mut repairs,
            );
        }
    }

    /// Removes a source.
    pub fn remove(&mut self, source: SourceId) -> Result<()> {
        self.directory.free.try_reserve(1)?;
        self.dispatcher.row(source.slot()).edit(source, Status::successor)?;
        self.dispatcher.reschedule_one(
            self.dispatcher.row(source.slot()),
            self.dispatcher.clock().latest().time,
            false,
            &mut Repairs::new(self.dispatcher.queue()),
        );
        self.keys.write().remove(self.dispatcher.row(source.slot()).key(), source.slot());
        self.directory.leave_host(self.dispatcher.row(source.slot()).host());
        self.enrol(source.slot(), Memberships::default());
        self.directory.free.push_back(source.slot());
        self.dispatcher.table().set_len(self.dispatcher.table().len() - 1);
        Ok(())
    }

    /// Removes all of `sources`, which exist, or none of them.
    pub fn remove_all(&mut self, sources: &[SourceId]) -> Result<()> {
        self.directory.free.try_reserve(sources.len())?;
        sources.iter().try_for_each(|&source| self.remove(source))
    }
}
