//! Which sources and hosts exist, and what the caller said about them.
//!
//! It owns the key index, the host keys and the lists of unused slots. Only an [`Editor`], which
//! holds the registry's lock, may change them or a row's key, importance, host and intervals. The
//! hot path never takes that lock. A change that fails leaves nothing behind.

pub mod admit;
mod edit;
pub mod groups;
mod key_index;
mod rebuild;
pub mod slots;

use crate::engine::crawl::Dispatcher;
use crate::engine::store::table::Table;
use crate::engine::types::source::SourceId;
use key_index::KeyIndex;
use parking_lot::{Mutex, MutexGuard, RwLock};
use slots::Directory;

pub(crate) struct Registry {
    // A refresh's lock is taken before these, and these in this order.
    directory: Mutex<Directory>,
    keys: RwLock<KeyIndex>,
}

/// The right to add, change and remove sources and hosts.
pub(crate) struct Editor<'a> {
    dispatcher: &'a Dispatcher,
    directory: MutexGuard<'a, Directory>,
    keys: &'a RwLock<KeyIndex>,
}

impl Registry {
    pub fn new() -> Self {
        Self { directory: Mutex::new(Directory::new()), keys: RwLock::new(KeyIndex::new()) }
    }

    /// Waits for any other editor.
    pub fn edit<'a>(&'a self, dispatcher: &'a Dispatcher) -> Editor<'a> {
        Editor { dispatcher, directory: self.directory.lock(), keys: &self.keys }
    }

    /// The source with this key.
    pub fn find(&self, table: &Table, key: u64) -> Option<SourceId> {
        let keys = self.keys.read();
        table.row(keys.find(key, |slot| table.row(slot).key())?).source()
    }
}

impl<'a> Editor<'a> {
    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    pub fn dispatcher(&self) -> &'a Dispatcher {
        self.dispatcher
    }
}
