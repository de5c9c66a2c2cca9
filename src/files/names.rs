//! Many short strings, each stored once and known by its number.

use super::Result;
use hashbrown::HashTable;
use std::hash::{BuildHasher, RandomState};

/// Strings, numbered in the order in which they first came.
#[derive(Default)]
pub struct Names {
    text: String,
    ends: Vec<usize>,
    /// Each number with part of its hash, so that growing the table reads no text.
    numbers: HashTable<(u32, u32)>,
    hasher: RandomState,
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Names {
    /// How many there are.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The name with this number.
    pub fn get(&self, number: usize) -> &str {
        &self.text[if number == 0 { 0 } else { self.ends[number - 1] }..self.ends[number]]
    }

    fn look_up(&self, name: &str) -> (u32, Option<u32>) {
        let hash = self.hasher.hash_one(name) as u32;
        (
            hash,
            self.numbers
                .find(spread(hash), |entry| entry.1 == hash && self.get(entry.0 as usize) == name)
                .map(|entry| entry.0),
        )
    }

    /// The number of a name.
    pub fn find(&self, name: &str) -> Option<u32> {
        self.look_up(name).1
    }

    /// The number of a name, which is added if it is new.
    pub fn intern(&mut self, name: &str) -> Result<u32> {
        let (hash, found) = self.look_up(name);
        if let Some(number) = found {
            return Ok(number);
        }
        self.text.try_reserve(name.len())?;
        self.ends.try_reserve(1)?;
        self.numbers
            .try_reserve(1, |entry| spread(entry.1))
            .map_err(|_| crate::Error::OutOfMemory)?;
        self.numbers
            .insert_unique(spread(hash), (self.ends.len() as u32, hash), |entry| spread(entry.1));
        self.text.push_str(name);
        self.ends.push(self.text.len());
        Ok(self.ends.len() as u32 - 1)
    }

    /// Frees the index. Afterwards only [`get`](Self::get) works.
    pub fn drop_index(&mut self) {
        self.numbers = HashTable::new();
    }
}
