//! Finding a source or a host by its key.
//!
//! One large hash table would stall its caller for as long as it takes to move every entry. So this
//! is many small ones, under a directory of hash bits, and a full one splits in two (extendible hashing).

use crate::error::{Error, Result, with_room};
use crate::math::mix;
use hashbrown::HashTable;
use std::hash::{BuildHasher, RandomState};

/// The entries at which a table splits: all that fit in 4,096 buckets. A split takes about 0.1 ms.
const MOST_ENTRIES: usize = 3584;
/// The keys that a caller looks up together before it enters them, so that their waits for memory overlap.
pub(super) const LOOKED_AHEAD: usize = 64;
/// The directory takes its bits from here up. The tables use the lowest and the highest.
const DIRECTORY_SHIFT: u32 = 24;

/// From keys to numbers. The keys stay with their owners, and `key_of` reads them.
pub(crate) struct KeyIndex {
    /// A place in `tables` for each value of the hash's directory bits.
    directory: Vec<u32>,
    /// Each with the number of directory bits that its keys share.
    tables: Vec<(HashTable<u32>, u32)>,
    /// Keeps outsiders from choosing keys that collide.
    secret: u64,
}

impl KeyIndex {
    pub fn new() -> Self {
        // Loom needs every run to be the same.
        let secret = if cfg!(recrawl_loom) { 0 } else { RandomState::new().hash_one(0u64) };
        Self { directory: vec![0], tables: vec![(HashTable::new(), 0)], secret }
    }

    /// One that is split already as it would be with `count` keys.
    pub fn with_room(count: usize) -> Result<Self> {
        let parts = count.div_ceil(MOST_ENTRIES).next_power_of_two();
        let (mut directory, mut tables) = (with_room(parts)?, with_room(parts)?);
        for place in 0..parts as u32 {
            let mut table = HashTable::new();
            table.try_reserve(count / parts, |_| 0).map_err(|_| Error::OutOfMemory)?;
            directory.push(place);
            tables.push((table, parts.ilog2()));
        }
        Ok(Self { directory, tables, ..Self::new() })
    }

    #[inline]
    fn locate(&self, key: u64) -> (u64, usize) {
        let hash = mix(key ^ self.secret);
        (
            hash,
            self.directory[(hash >> DIRECTORY_SHIFT) as usize & (self.directory.len() - 1)]
                as usize,
        )
    }

    pub fn find(&self, key: u64, key_of: impl Fn(u32) -> u64) -> Option<u32> {
        let (hash, table) = self.locate(key);
        self.tables[table].0.find(hash, |&number| key_of(number) == key).copied()
    }

    /// Enters a key that is not there yet. On an error nothing has changed.
    pub fn insert(&mut self, key: u64, number: u32, key_of: impl Fn(u32) -> u64) -> Result<()> {
        if self.find(key, &key_of).is_some() {
            return Err(Error::DuplicateKey(key));
        }
        self.make_room(key, &key_of)?;
        let ((hash, table), secret) = (self.locate(key), self.secret);
        self.tables[table].0.insert_unique(hash, number, |&other| mix(key_of(other) ^ secret));
        Ok(())
    }

    /// Makes sure that entering `key` next cannot run out of memory.
    fn make_room(&mut self, key: u64, key_of: impl Fn(u32) -> u64) -> Result<()> {
        let (hash, table) = self.locate(key);
        if self.tables[table].0.len() >= MOST_ENTRIES {
            self.split(table, hash, &key_of)?;
        }
        let ((_, table), secret) = (self.locate(key), self.secret);
        self.tables[table]
            .0
            .try_reserve(1, |&other| mix(key_of(other) ^ secret))
            .map_err(|_| Error::OutOfMemory)
    }

    /// Splits the table to which `hash` belongs, by one more bit.
    #[cold]
    fn split(&mut self, table: usize, hash: u64, key_of: impl Fn(u32) -> u64) -> Result<()> {
        let (old, bits) = (&self.tables[table].0, self.tables[table].1);
        // The keys are read in a loop of their own, so that their waits for memory overlap.
        let mut entries: Vec<(u64, u32)> = with_room(old.len())?;
        entries.extend(old.iter().map(|&number| (0, number)));
        entries.iter_mut().for_each(|(key, number)| *key = key_of(*number));
        let rehash = |&number: &u32| mix(key_of(number) ^ self.secret);
        let mut halves = [HashTable::new(), HashTable::new()];
        for half in &mut halves {
            half.try_reserve(old.len(), rehash).map_err(|_| Error::OutOfMemory)?;
        }
        for (key, number) in entries {
            let hash = mix(key ^ self.secret);
            halves[(hash >> (DIRECTORY_SHIFT + bits)) as usize % 2]
                .insert_unique(hash, number, rehash);
        }
        self.tables.try_reserve(1)?;
        if self.directory.len() == 1 << bits {
            self.directory.try_reserve(1 << bits)?;
            self.directory.extend_from_within(..);
        }
        let first = (hash >> DIRECTORY_SHIFT) as usize % (1 << bits) + (1 << bits);
        self.directory[first..]
            .iter_mut()
            .step_by(2 << bits)
            .for_each(|place| *place = self.tables.len() as u32);
        let [low, high] = halves;
        self.tables[table] = (low, bits + 1);
        self.tables.push((high, bits + 1));
        Ok(())
    }

    pub fn remove(&mut self, key: u64, number: u32) {
        let (hash, table) = self.locate(key);
        if let Ok(entry) = self.tables[table].0.find_entry(hash, |&other| other == number) {
            entry.remove();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::cell::Cell;

    #[test]
    fn it_finds_every_key_and_no_insertion_reads_more_than_one_table() {
        fill_and_check(KeyIndex::new());
        for room in [0, 30_000, 200_000] {
            fill_and_check(KeyIndex::with_room(room).unwrap());
        }
    }

    fn fill_and_check(mut index: KeyIndex) {
        let reads = Cell::new(0);
        let key_of = |number: u32| {
            reads.set(reads.get() + 1);
            u64::from(number) * 3
        };
        for number in 0..200_000 {
            index.insert(u64::from(number) * 3, number, key_of).unwrap();
            assert!(reads.take() < 2 * MOST_ENTRIES);
            if number % 5 == 4 {
                index.remove(u64::from(number - 4) * 3, number - 4);
            }
        }
        assert!((0..200_000).all(|number| index.find(u64::from(number) * 3, key_of)
            == Some(number).filter(|_| number % 5 > 0)));
        assert!(matches!(index.insert(3, 9, key_of), Err(Error::DuplicateKey(3))));
    }
}
