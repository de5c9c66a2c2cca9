//! Replacing a file so that, whatever happens, it is wholly old or wholly new.

use std::fs::{self, File, OpenOptions};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

/// A file being written beside the one that it will replace. Dropping it leaves the old one.
pub(crate) struct Replacement {
    target: PathBuf,
    /// `None` once committed, and for a target such as a pipe, which is written directly.
    draft: Option<(PathBuf, File)>,
}

impl Replacement {
    /// Returns the file to write to. A symbolic link is followed, and permissions are kept.
    pub fn begin(path: &Path) -> io::Result<(Self, File)> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Ok((
                Self { target: path.into(), draft: None },
                OpenOptions::new().write(true).open(path)?,
            ));
        }
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let draft = target
            .with_file_name(format!(".recrawl-{:016x}.tmp", RandomState::new().hash_one(&target)));
        let file = OpenOptions::new().write(true).create_new(true).open(&draft)?;
        let copy = file.try_clone();
        let replacement = Self { target, draft: Some((draft, file)) };
        let copy = copy?;
        existing.map_or(Ok(()), |existing| copy.set_permissions(existing.permissions()))?;
        Ok((replacement, copy))
    }

    /// Syncs the new file, renames it over the old one, and syncs the folder.
    pub fn commit(mut self) -> io::Result<()> {
        let Some((draft, file)) = &self.draft else { return Ok(()) };
        file.sync_all()?;
        fs::rename(draft, &self.target)?;
        self.draft = None;
        match self.target.parent() {
            Some(folder) if cfg!(unix) => File::open(folder)?.sync_all(),
            _ => Ok(()),
        }
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if let Some((draft, _)) = &self.draft {
            let _ = fs::remove_file(draft);
        }
    }
}
