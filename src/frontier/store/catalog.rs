//! Finding a URL's row, with what has been seen of it since that row was written.
//!
//! Rows are numbered in the order of their adding, so that new ones are appended. An index in memory
//! leads from a URL's hash to its number, and the row's own URL settles whether it is the one.

use super::batch::Batch;
use super::records::{PageId, Row, Seen, decode, encode};
use super::{Pages, Store};
use crate::error::{Error, Result};
use hashbrown::HashTable;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

/// The most former URLs that are followed to reach a page.
const MOST_FORMER_URLS: usize = 16;
/// The rows that are looked up together before they enter the index, so that their waits for memory overlap.
const LOOKED_AHEAD: usize = 256;
/// The places for rows that were handed out lately. It is above the crawls that most callers have in flight.
const EXPECTED: usize = 4096;

/// A URL's hash, and the halves of its number.
type Entry = [u32; 3];

pub(crate) struct Catalog {
    index: HashTable<Entry>,
    hash: Box<dyn Fn(&str) -> u32 + Send>,
    next_id: PageId,
    /// A guess at the row for each hash, which spares most reports the large index.
    expected: Vec<Entry>,
    /// Encoded [`Seen`]s that are newer than their rows'. Writing each at once would cost a page of
    /// the database for every crawl.
    notes: BTreeMap<PageId, Box<[u8]>>,
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn entry(hash: u32, id: PageId) -> Entry {
    [hash, (id >> 32) as u32, id as u32]
}

fn id_of(entry: &Entry) -> PageId {
    u64::from(entry[1]) << 32 | u64::from(entry[2])
}

impl Catalog {
    /// One that takes notes, but finds nothing until it is given an [`index`](Self::index).
    pub fn new() -> Self {
        // A secret keeps a site from choosing URLs that collide.
        let secret = RandomState::new();
        let hash = Box::new(move |url: &str| secret.hash_one(url) as u32);
        let expected = vec![Entry::default(); EXPECTED];
        Self { index: HashTable::new(), hash, next_id: 0, expected, notes: BTreeMap::new() }
    }

    /// Indexes a store's rows.
    pub fn index(mut self, store: &Store) -> Result<Self> {
        let pages = store.pages()?;
        self.next_id = store.number("next_id")?;
        self.index
            .try_reserve(pages.len()?, |entry| spread(entry[0]))
            .map_err(|_| Error::OutOfMemory)?;
        let mut coming = Vec::with_capacity(LOOKED_AHEAD);
        pages.scan(true, |id, url| {
            if coming.len() == LOOKED_AHEAD {
                self.enter_all(&mut coming)?;
            }
            coming.push(entry((self.hash)(url), id));
            Ok(true)
        })?;
        self.enter_all(&mut coming).map(|()| self)
    }

    fn enter_all(&mut self, entries: &mut Vec<Entry>) -> Result<()> {
        let is_taken = |new: &&Entry| self.index.find(spread(new[0]), |_| true).is_some();
        std::hint::black_box(entries.iter().filter(is_taken).count());
        entries.drain(..).try_for_each(|entry| self.enter(entry))
    }

    /// Takes the index of another, and keeps its own notes.
    pub fn adopt(&mut self, indexed: Self) {
        *self = Self { notes: std::mem::take(&mut self.notes), ..indexed };
    }

    /// The number that the next new row gets.
    pub fn next_id(&self) -> PageId {
        self.next_id
    }

    fn enter(&mut self, entry: Entry) -> Result<()> {
        self.index.try_reserve(1, |entry| spread(entry[0])).map_err(|_| Error::OutOfMemory)?;
        self.index.insert_unique(spread(entry[0]), entry, |entry| spread(entry[0]));
        Ok(())
    }

    /// Writes a row whose URL is not in the index yet. It can be found once `batch` is committed.
    pub fn insert(&mut self, batch: &mut Batch, id: PageId, row: &Row) -> Result<()> {
        self.next_id = self.next_id.max(id + 1);
        batch.set_next_id(self.next_id);
        batch.put(id, Some(row))?;
        self.enter(entry((self.hash)(&row.url), id))
    }

    pub fn delete(&mut self, batch: &mut Batch, id: PageId, url: &str) -> Result<()> {
        if let Ok(entry) = self.index.find_entry(spread((self.hash)(url)), |it| id_of(it) == id) {
            entry.remove();
        }
        batch.put(id, None)
    }

    pub fn row(&self, pages: &Pages, id: PageId) -> Result<Option<Row>> {
        let Some(mut row) = pages.get(id)? else { return Ok(None) };
        if let Some(seen) = self.notes.get(&id) {
            row.seen = decode(&mut &seen[..])?;
        }
        Ok(Some(row))
    }

    /// The row with this normalised URL, which may be a former one.
    pub fn find_row(&self, pages: &Pages, url: &str) -> Result<Option<(PageId, Row)>> {
        let hash = (self.hash)(url);
        for id in self.index.iter_hash(spread(hash)).filter(|it| it[0] == hash).map(id_of) {
            if let Some(row) = self.row(pages, id)?.filter(|row| row.url == url) {
                return Ok(Some((id, row)));
            }
        }
        Ok(None)
    }

    /// Notes that this row's URL will soon be asked for.
    pub fn expect(&mut self, id: PageId, url: &str) {
        let hash = (self.hash)(url);
        self.expected[hash as usize % EXPECTED] = entry(hash, id);
    }

    /// The row with exactly this URL, if it is still [expected](Self::expect). The URL need not be sound.
    pub fn find_expected(&self, pages: &Pages, url: &str) -> Result<Option<(PageId, Row)>> {
        let hash = (self.hash)(url);
        let guess = &self.expected[hash as usize % EXPECTED];
        let row = if guess[0] == hash { self.row(pages, id_of(guess))? } else { None };
        Ok(row.filter(|row| row.url == url).map(|row| (id_of(guess), row)))
    }

    /// The page that a row stands for; `None` if it has moved to one that was removed since.
    pub fn follow(&self, pages: &Pages, mut found: (PageId, Row)) -> Result<Option<(PageId, Row)>> {
        for _ in 0..MOST_FORMER_URLS {
            let Some(id) = found.1.moved_to else { return Ok(Some(found)) };
            let Some(row) = self.row(pages, id)? else { break };
            found = (id, row);
        }
        Ok(None)
    }

    /// The page that has or had this normalised URL.
    pub fn find(&self, pages: &Pages, url: &str) -> Result<Option<(PageId, Row)>> {
        self.find_row(pages, url)?.map_or(Ok(None), |found| self.follow(pages, found))
    }

    pub fn note(&mut self, id: PageId, seen: &Seen) -> Result<()> {
        let mut bytes = Vec::with_capacity(128);
        encode(seen, &mut bytes)?;
        self.notes.insert(id, bytes[..].into());
        Ok(())
    }

    /// Copies of up to `most` notes, from the row `from` on.
    pub fn notes_from(&self, from: PageId, most: usize) -> Vec<(PageId, Box<[u8]>)> {
        self.notes.range(from..).take(most).map(|(id, seen)| (*id, seen.clone())).collect()
    }

    /// Drops the notes that are in their rows now, unless they have changed since.
    pub fn forget(&mut self, written: &[(PageId, Box<[u8]>)]) {
        for (id, seen) in written {
            if self.notes.get(id) == Some(seen) {
                self.notes.remove(id);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::records::Checkpoint;
    use super::*;
    use crate::{Engine, Settings};

    #[test]
    fn urls_whose_hashes_collide_stay_apart() {
        let (folder, settings) = (tempfile::tempdir().unwrap(), Settings::new(1.0));
        let first = || Ok((Engine::new(settings, 0.0)?, Checkpoint::first(settings)));
        let store = Store::open(folder.path(), &crate::Plugins::new(), first).unwrap().0;
        let (mut catalog, mut batch) =
            (Catalog { hash: Box::new(|_| 7), ..Catalog::new() }, Batch::default());
        for (id, url) in (0..).zip(["a", "b", "c"]) {
            catalog.insert(&mut batch, id, &Row { url: url.into(), ..Row::default() }).unwrap();
        }
        catalog.delete(&mut batch, 1, "b").unwrap();
        store.commit(&batch).unwrap();
        let find = |url| catalog.find(&store.pages().unwrap(), url).unwrap().map(|found| found.0);
        assert_eq!(["a", "b", "c", "d"].map(find), [Some(0), None, Some(2), None]);

        let pages = store.pages().unwrap();
        for (id, url, found) in [(2, "c", [None, None, Some(2)]), (1, "b", [None; 3])] {
            catalog.expect(id, url);
            let find = |url| catalog.find_expected(&pages, url).unwrap().map(|found| found.0);
            assert_eq!(["a", "b", "c"].map(find), found);
        }
    }
}
