//! The engine's calls that save it, restore it, and move hosts to another.

use super::Engine;
use super::snapshot::restore::read_snapshot;
use super::snapshot::save::write_snapshot;
use super::snapshot::transfer::{export_hosts, import_hosts, remove_hosts};
use super::types::settings::Plugins;
use super::types::source::SourceId;
use crate::error::{Error, Result, contain};
use crate::replace::Replacement;
use std::io::{Read, Write};
use std::path::Path;

impl Engine {
    /// Saves to a file, which is replaced atomically and synced. On an error the old file stays.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (replacement, mut file) = Replacement::begin(path.as_ref())?;
        self.save_to(&mut file)?;
        Ok(replacement.commit()?)
    }

    /// Writes a snapshot, in pieces of 64 KB and without a second copy in memory.
    ///
    /// The hot path goes on meanwhile; refreshes, and calls that add, change or remove sources,
    /// wait. Each source is saved as it was at one instant during the call.
    pub fn save_to(&self, out: &mut dyn Write) -> Result<()> {
        self.replanner.paused(|progress| write_snapshot(&self.editor(), progress, out))
    }

    /// Opens a snapshot file. See [`restore_from`](Self::restore_from).
    pub fn restore(path: impl AsRef<Path>, plugins: Plugins) -> Result<Self> {
        let mut file = std::fs::File::open(path)?;
        let engine = Self::restore_from(&mut file, plugins)?;
        match file.read(&mut [0])? {
            0 => Ok(engine),
            _ => Err(Error::Damaged("the file goes on past the end of the snapshot")),
        }
    }

    /// Reads a snapshot: the same settings, keys, handles, leases, learned state and schedule.
    ///
    /// Built-in plugins are found by name; pass others in `plugins`. The model must be the one
    /// that was saved. Leases that were out come back when they expire.
    pub fn restore_from(input: &mut dyn Read, plugins: Plugins) -> Result<Self> {
        let (dispatcher, registry, replanner) = contain(|| read_snapshot(input, plugins))?;
        Ok(Self { dispatcher, registry, replanner })
    }

    /// Writes the sources of some hosts, with their learned state and the hosts' own, for
    /// [`import_hosts`](Self::import_hosts).
    ///
    /// They stay here until [`remove_hosts`](Self::remove_hosts), so that a failed move loses
    /// nothing. It reads every source once, so name all hosts that move in one call.
    pub fn export_hosts(&self, hosts: &[u64], out: &mut dyn Write) -> Result<()> {
        export_hosts(&self.editor(), hosts, out)
    }

    /// Removes every source of some hosts, and returns how many there were.
    ///
    /// A host with limits of its own stays known, at about 330 bytes, until
    /// [`set_host_limits`](Self::set_host_limits) takes them away.
    pub fn remove_hosts(&self, hosts: &[u64]) -> Result<usize> {
        remove_hosts(&mut self.editor(), hosts)
    }

    /// Adds all of the sources that [`export_hosts`](Self::export_hosts) wrote, or none of them.
    ///
    /// Both engines must have the same model, and be given times from the same clock. Gaps and
    /// blocks carry over. A source that was leased waits until that lease would have expired.
    pub fn import_hosts(&self, input: &mut dyn Read, now: f64) -> Result<Vec<SourceId>> {
        import_hosts(&self.dispatcher, &self.registry, input, now)
    }
}
