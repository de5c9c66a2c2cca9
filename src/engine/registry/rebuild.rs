//! Filling an empty registry from a snapshot.

use super::Editor;
use super::groups::GroupDirectory;
use super::key_index::{KeyIndex, LOOKED_AHEAD};
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::Phase;
use crate::engine::store::row::Status;
use crate::error::{Error, Result};

impl Editor<'_> {
    /// Appends a host, and returns its number.
    pub fn restore_host(&mut self, key: u64, own_limits: bool) -> Result<u32> {
        if self.find_host(key).is_some() {
            return Err(Error::Damaged("two hosts have one key"));
        }

        let number = self.push_host(key)?;
        self.directory.hosts[number as usize].set_own_limits(own_limits);
        self.dispatcher.hosts().set_count(number + 1);
        Ok(number)
    }

    pub fn restore_groups(&mut self, names: Vec<u32>, changes: u64) -> Result<()> {
        self.directory.groups = GroupDirectory::with(names, changes)
            .map_err(|error| duplicate_as(error, "two groups have one name"))?;
        Ok(())
    }

    /// Lists a slot that holds no source for reuse.
    pub fn restore_free_slot(&mut self, slot: u32) -> Result<()> {
        self.directory.free.try_reserve(1)?;
        self.directory.free.push_back(slot);
        Ok(())
    }

    /// Lists a host for reuse. No source is counted yet, so this lists every host that was listed.
    pub fn restore_idle_host(&mut self, number: u32) {
        let own_limits = self.directory.hosts[number as usize].has_own_limits();
        self.directory.hosts[number as usize].set_own_limits(false);
        self.directory.list_if_idle(number);
        self.directory.hosts[number as usize].set_own_limits(own_limits);
    }

    /// Rebuilds what follows from the sources: the key index, and the counts of sources and leases.
    pub fn index_sources(&mut self) -> Result<()> {
        let (table, now) = (self.dispatcher.table(), self.dispatcher.clock().latest().time);
        let sources = (table.slots() as usize).saturating_sub(self.directory.free.len());
        let (mut keys, key_of) = (KeyIndex::with_room(sources)?, |slot| table.row(slot).key());
        let mut repairs = Repairs::new(self.dispatcher.queue());
        for slot in 0..table.slots() {
            if (slot as usize).is_multiple_of(LOOKED_AHEAD) {
                let coming = (slot..table.slots()).take(LOOKED_AHEAD);
                std::hint::black_box(coming.filter_map(|it| keys.find(key_of(it), key_of)).count());
            }
            let row = self.dispatcher.row(slot);
            let (state, status, host) = (row.due_state().phase(), row.status(), row.host());
            if host as usize >= self.directory.hosts.len() {
                return Err(Error::Damaged("a source names a host that is not there"));
            }
            if status.live() {
                keys.insert(row.key(), slot, key_of)
                    .map_err(|error| duplicate_as(error, "two sources have one key"))?;
                self.join_host(host)?;
                table.set_len(table.len() + 1);
            }
            if state == Phase::Leased {
                self.dispatcher.hosts().get(host).inspect(|host| host.resume());
            }
            // The save may have fallen between a change of status and the due state's following it.
            let asked = status.has(Status::URGENT) && state != Phase::Expedited;
            if !status.live()
                || status.has(Status::PAUSED) != (state == Phase::Paused)
                || (asked && state != Phase::Paused)
            {
                self.dispatcher.reschedule_one(row, now, false, &mut repairs);
            }
        }
        drop(repairs);
        *self.keys.write() = keys;
        Ok(())
    }
}

/// A key that comes twice in a snapshot is damage, and no mistake of the caller's.
fn duplicate_as(error: Error, damage: &'static str) -> Error {
    if matches!(error, Error::DuplicateKey(_)) { Error::Damaged(damage) } else { error }
}
