//! Finding a source by its key.

use crate::engine::store::table::Table;
use crate::error::{Error, Result};
use crate::math::mix;
use hashbrown::HashTable;
use std::hash::{BuildHasher, RandomState};

/// From keys to slots. The keys themselves stay in the rows.
pub(crate) struct KeyIndex {
    slots: HashTable<u32>,
    /// Keeps outsiders from choosing keys that collide.
    secret: u64,
}

impl KeyIndex {
    pub fn new() -> Self {
        // Loom needs every run to be the same.
        Self {
            slots: HashTable::new(),
            secret: if cfg!(recrawl_loom) { 0 } else { RandomState::new().hash_one(0u64) },
        }
    }

    pub fn find(&self, table: &Table, key: u64) -> Option<u32> {
        self.slots.find(mix(key ^ self.secret), |&slot| table.row(slot).key() == key).copied()
    }

    pub fn reserve(&mut self, table: &Table, more: usize) -> Result<()> {
        let secret = self.secret;
        self.slots
            .try_reserve(more, |&slot| mix(table.row(slot).key() ^ secret))
            .map_err(|_| Error::OutOfMemory)
    }

    /// Enters a slot whose row holds its key.
    pub fn insert(&mut self, table: &Table, slot: u32) -> Result<()> {
        let (key, secret) = (table.row(slot).key(), self.secret);
        if self.find(table, key).is_some() {
            return Err(Error::DuplicateKey(key));
        }
        self.reserve(table, 1)?;
        self.slots
            .insert_unique(mix(key ^ secret), slot, |&slot| mix(table.row(slot).key() ^ secret));
        Ok(())
    }

    pub fn remove(&mut self, table: &Table, slot: u32) {
        if let Ok(entry) =
            self.slots.find_entry(mix(table.row(slot).key() ^ self.secret), |&other| other == slot)
        {
            entry.remove();
        }
    }
}
