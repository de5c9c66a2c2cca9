//! A store's folder: a lock, a database and a snapshot. Only the holder of the lock reads or writes it.
//!
//! The database has the URLs, the journal since the snapshot, and the number of that snapshot. Each
//! commit is atomic and synced. A snapshot is synced before a commit names it, and the old one is
//! deleted after. So a crash at any moment leaves the store as of some commit.

pub mod batch;
pub mod catalog;
pub mod records;

use crate::error::{Error, Result};
use crate::{Engine, Plugins, parallel};
use batch::Batch;
use records::{Checkpoint, Event, PageId, Row, decode, encode};
use redb::{Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

const FORMAT: u64 = 1;
const DATABASE: &str = "frontier.redb";
const SNAPSHOT: &str = "snapshot-";
/// The database's cache. The system's own file cache does the rest.
const CACHE_BYTES: usize = 64 << 20;

/// `format`, `snapshot` and `next_id`.
const NUMBERS: TableDefinition<&str, u64> = TableDefinition::new("numbers");
const CHECKPOINT: TableDefinition<(), &[u8]> = TableDefinition::new("checkpoint");
const PAGES: TableDefinition<PageId, &[u8]> = TableDefinition::new("pages");
/// Runs of events, in order.
const JOURNAL: TableDefinition<u64, &[u8]> = TableDefinition::new("journal");

pub(crate) struct Store {
    folder: PathBuf,
    database: Database,
    /// Why a write failed. After that, memory may be ahead of the disk, so nothing more is done.
    failure: OnceLock<(ErrorKind, String)>,
    /// Declared last, so that it is held until the database has closed.
    _lock: Lock,
}

struct Lock(File);

impl Drop for Lock {
    /// A child that is being started shares the file for a moment, and must not keep the lock.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

fn stored<T>(result: Result<T, impl Into<redb::Error>>) -> Result<T> {
    result.map_err(|error| match error.into() {
        redb::Error::DatabaseAlreadyOpen => Error::Busy("the store"),
        redb::Error::Io(error)
            if !matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) =>
        {
            Error::Io(error)
        }
        error @ redb::Error::PreviousIo => Error::Io(io::Error::other(error.to_string())),
        redb::Error::UpgradeRequired(version) => {
            Error::Incompatible(format!("the store's database has the version {version}"))
        }
        _ => Error::Damaged("the store's database fails its checks"),
    })
}

impl Store {
    /// Opens the store in `folder`. If there is none, it is made around what `first` gives.
    /// Returns it with the engine and the checkpoint that its journal starts from.
    pub fn open(
        folder: &Path,
        plugins: &Plugins,
        first: impl Fn() -> Result<(Engine, Checkpoint)>,
    ) -> Result<(Self, Engine, Checkpoint)> {
        let folder = std::path::absolute(folder)?;
        let path = folder.join(DATABASE);
        // Bad settings must not leave a folder behind.
        if !path.try_exists()? && !has_been_used(&folder) {
            first()?;
            fs::create_dir_all(&folder)?;
        }
        let lock = File::options().create(true).append(true).open(folder.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            fs::TryLockError::WouldBlock => Error::Busy("the store"),
            fs::TryLockError::Error(error) => error.into(),
        })?;
        let lock = Lock(lock);
        if !path.try_exists()? {
            if has_been_used(&folder) {
                return Err(Error::Damaged("the store's database is missing"));
            }
            create(&folder, first()?)?;
        }
        let mut builder = Database::builder();
        builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true);
        // The oldest snapshot is nearly always the one in force, and is read while the database is checked.
        let oldest = snapshots(&folder).min().unwrap_or(0);
        let restore = |number: u64| match snapshot_path(&folder, number) {
            path if path.try_exists()? => Engine::restore(path, plugins.clone()),
            _ => Err(Error::Damaged("the store's snapshot is missing")),
        };
        let (early, database) =
            parallel::join(|| Ok(restore(oldest)), || stored(builder.open(&path)))?;
        let store =
            Self { folder: folder.clone(), database, failure: OnceLock::new(), _lock: lock };
        let format = store.number("format")?;
        if format != FORMAT {
            let problem =
                format!("the store has format {format}, and this release reads format {FORMAT}");
            return Err(Error::Incompatible(problem));
        }
        let (current, table) = (store.number("snapshot")?, store.table(CHECKPOINT)?);
        let engine = if current == oldest { early } else { restore(current) }?;
        let checkpoint =
            stored(table.get(()))?.ok_or(Error::Damaged("the store has no checkpoint"))?;
        let checkpoint = decode(&mut checkpoint.value())?;
        for left_by_a_crash in snapshots(&folder).filter(|&number| number != current) {
            let _ = fs::remove_file(snapshot_path(&folder, left_by_a_crash));
        }
        Ok((store, engine, checkpoint))
    }

    fn table<K: redb::Key, V: redb::Value>(
        &self,
        table: TableDefinition<K, V>,
    ) -> Result<ReadOnlyTable<K, V>> {
        stored(stored(self.database.begin_read())?.open_table(table))
    }

    fn number(&self, name: &str) -> Result<u64> {
        let table = self.table(NUMBERS)?;
        let number = stored(table.get(name))?.map(|number| number.value());
        number.ok_or(Error::Damaged("the store lacks one of its numbers"))
    }

    /// The URLs, as of the last commit.
    pub fn pages(&self) -> Result<Pages> {
        self.table(PAGES).map(Pages)
    }

    /// Calls `each` with every event of the journal and its time, in order.
    pub fn replay(&self, mut each: impl FnMut(f64, Event) -> Result<()>) -> Result<()> {
        for run in stored(self.table(JOURNAL)?.iter())? {
            batch::read_events(stored(run)?.1.value(), &mut each)?;
        }
        Ok(())
    }

    /// Fails if a write has.
    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |(kind, cause)| {
            let message =
                format!("the store could not be written, and must be opened again: {cause}");
            Err(io::Error::new(*kind, message).into())
        })
    }

    /// Runs a change that cannot be undone halfway. If it fails, so does every later call.
    pub fn or_stop<T>(&self, change: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        change().inspect_err(|error| {
            let kind = if let Error::Io(error) = error { error.kind() } else { ErrorKind::Other };
            let _ = self.failure.set((kind, error.to_string()));
        })
    }

    /// Writes a batch, all of it or none.
    pub fn commit(&self, batch: &Batch) -> Result<()> {
        self.or_stop(|| if batch.is_empty() { Ok(()) } else { self.write(batch) })
    }

    fn write(&self, batch: &Batch) -> Result<()> {
        let (transaction, mut bytes) = (stored(self.database.begin_write())?, Vec::new());
        {
            let mut journal = stored(transaction.open_table(JOURNAL))?;
            let next = stored(journal.last())?.map_or(0, |last| last.0.value() + 1);
            for (number, run) in (next..).zip(batch.runs()) {
                stored(journal.insert(number, run))?;
            }
            let mut pages = stored(transaction.open_table(PAGES))?;
            for (id, row) in batch.rows() {
                match row {
                    Some(row) => stored(pages.insert(id, row))?,
                    None => stored(pages.remove(id))?,
                };
            }
            for (id, seen) in batch.notes() {
                let Some(row) = read_row(&pages, *id)? else { continue };
                bytes.clear();
                encode(&Row { seen: decode(&mut &seen[..])?, ..row }, &mut bytes)?;
                stored(pages.insert(id, &bytes[..]))?;
            }
            if let Some(next_id) = batch.next_id() {
                stored(stored(transaction.open_table(NUMBERS))?.insert("next_id", next_id))?;
            }
        }
        stored(transaction.commit())
    }

    /// Replaces the snapshot, and empties the journal. All of that journal must be in `engine` and the rows.
    pub fn checkpoint(&self, engine: &Engine, checkpoint: &Checkpoint) -> Result<()> {
        self.or_stop(|| {
            let old = self.number("snapshot")?;
            write_checkpoint(&self.folder, &self.database, old + 1, engine, checkpoint)?;
            let _ = fs::remove_file(snapshot_path(&self.folder, old));
            Ok(())
        })
    }
}

fn snapshot_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{SNAPSHOT}{number}"))
}

/// The numbers of the snapshots in a folder.
fn snapshots(folder: &Path) -> impl Iterator<Item = u64> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.strip_prefix(SNAPSHOT)?.parse().ok())
}

/// Whether a store was once whole here. One that was cut off while it was made still has its draft.
fn has_been_used(folder: &Path) -> bool {
    snapshots(folder).next().is_some() && !folder.join(DATABASE).with_extension("new").exists()
}

/// Makes the database under another name, so that a half-made one is never taken for a store.
fn create(folder: &Path, (engine, checkpoint): (Engine, Checkpoint)) -> Result<()> {
    let draft = folder.join(DATABASE).with_extension("new");
    File::create(&draft)?;
    let database = stored(Database::create(&draft))?;
    let transaction = stored(database.begin_write())?;
    for (name, number) in [("format", FORMAT), ("next_id", 0)] {
        stored(stored(transaction.open_table(NUMBERS))?.insert(name, number))?;
    }
    stored(transaction.open_table(PAGES))?;
    stored(transaction.commit())?;
    write_checkpoint(folder, &database, 0, &engine, &checkpoint)?;
    stored(database.close())?;
    fs::rename(draft, folder.join(DATABASE))?;
    sync_folder(folder)
}

fn write_checkpoint(
    folder: &Path,
    database: &Database,
    number: u64,
    engine: &Engine,
    checkpoint: &Checkpoint,
) -> Result<()> {
    let (path, mut bytes) = (snapshot_path(folder, number), Vec::new());
    let mut file = File::create(&path)?;
    // A snapshot that did not fit must not keep the disk full.
    (engine.save_to(&mut file).and_then(|()| Ok(file.sync_all()?)))
        .inspect_err(|_| _ = fs::remove_file(&path))?;
    sync_folder(folder)?;
    encode(checkpoint, &mut bytes)?;
    let transaction = stored(database.begin_write())?;
    stored(stored(transaction.open_table(NUMBERS))?.insert("snapshot", number))?;
    stored(stored(transaction.open_table(CHECKPOINT))?.insert((), &bytes[..]))?;
    stored(transaction.delete_table(JOURNAL))?;
    stored(transaction.open_table(JOURNAL))?;
    stored(transaction.commit())
}

fn sync_folder(folder: &Path) -> Result<()> {
    Ok(if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }?)
}

fn read_row(table: &impl ReadableTable<PageId, &'static [u8]>, id: PageId) -> Result<Option<Row>> {
    stored(table.get(id))?.map(|bytes| decode(&mut bytes.value())).transpose()
}

/// A view of the URLs. It keeps the database from reusing space, so hold it briefly.
pub(crate) struct Pages(ReadOnlyTable<PageId, &'static [u8]>);

impl Pages {
    fn len(&self) -> Result<usize> {
        stored(redb::ReadableTableMetadata::len(&self.0)).map(|rows| rows as usize)
    }

    fn get(&self, id: PageId) -> Result<Option<Row>> {
        read_row(&self.0, id)
    }

    /// Calls `each` with every URL that is not a former one, or with `former` all, until it returns false.
    pub fn scan(
        &self,
        former: bool,
        mut each: impl FnMut(PageId, &str) -> Result<bool>,
    ) -> Result<()> {
        for entry in stored(self.0.iter())? {
            let (id, bytes) = stored(entry)?;
            let (url, moved_to): (&str, Option<PageId>) = decode(&mut bytes.value())?;
            if (former || moved_to.is_none()) && !each(id.value(), url)? {
                break;
            }
        }
        Ok(())
    }
}
