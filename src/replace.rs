//! Replacing a file so that, whatever happens, it is wholly old or wholly new.

use std::fs::{self, File, Metadata, OpenOptions};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

/// The most symbolic links in a row, as on Linux.
const MOST_LINKS: usize = 40;

/// A file being written beside the one that it will replace. Dropping it leaves the old one.
pub(crate) struct Replacement {
    target: PathBuf,
    /// `None` once committed, and for a target such as a pipe, which is written directly.
    draft: Option<(PathBuf, File)>,
}

impl Replacement {
    /// Returns the file to write to. Symbolic links are followed, even to a file that is not there
    /// yet. Permissions are kept, and so are the owner and group as far as this process may set them.
    pub fn begin(path: &Path) -> io::Result<(Self, File)> {
        let direct = |file: File| (Self { target: path.into(), draft: None }, file);
        let mut target = std::path::absolute(path)?;
        for links in 0.. {
            let Ok(link) = fs::read_link(&target) else { break };
            if let Some(stream) = open_descriptor(&target) {
                return stream.map(direct);
            } else if links == MOST_LINKS {
                return Err(io::Error::other("too many levels of symbolic links"));
            }
            target = target.with_file_name("").join(link);
        }
        let existing = fs::metadata(&target).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return OpenOptions::new().write(true).open(&target).map(direct);
        }
        let draft = target
            .with_file_name(format!(".recrawl-{:016x}.tmp", RandomState::new().hash_one(&target)));
        let file = OpenOptions::new().write(true).create_new(true).open(&draft)?;
        let copy = file.try_clone();
        let replacement = Self { target, draft: Some((draft, file)) };
        let copy = copy?;
        existing.map_or(Ok(()), |existing| take_on(&copy, &existing))?;
        Ok((replacement, copy))
    }

    /// Syncs the new file, renames it over the old one, and syncs the folder. An error means that the old one stays.
    pub fn commit(mut self) -> io::Result<()> {
        let Some((draft, file)) = &self.draft else { return Ok(()) };
        file.sync_all()?;
        fs::rename(draft, &self.target)?;
        self.draft = None;
        // A folder that cannot be read cannot be synced either. The file is whole, old or new, all the same.
        let _ = self
            .target
            .parent()
            .map(|folder| File::open(folder).and_then(|folder| folder.sync_all()));
        Ok(())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if let Some((draft, _)) = &self.draft {
            let _ = fs::remove_file(draft);
        }
    }
}

/// Gives `file` the owner and permissions of the `old` one.
fn take_on(file: &File, old: &Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only root may give a file away, but anyone may choose among their own groups.
        let _ = fchown(file, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(file, None, Some(old.gid())));
    }
    file.set_permissions(old.permissions())
}

/// The open stream that a `link` such as `/proc/self/fd/1` stands for. It is written where it stands,
/// since whoever opened it may be appending to a log.
#[cfg(unix)]
fn open_descriptor(link: &Path) -> Option<io::Result<File>> {
    let folder = fs::canonicalize(link.parent()?)
        .ok()
        .filter(|folder| folder.starts_with("/proc") && folder.ends_with("fd"))?;
    let number = link.file_name()?.to_str()?.parse::<u16>().ok();
    Some(
        match number
            .filter(|_| fs::canonicalize("/proc/self").is_ok_and(|own| folder.starts_with(own)))
        {
            // SAFETY: the link shows that the descriptor is open, and it is borrowed only to be duplicated.
            Some(number) => unsafe { std::os::fd::BorrowedFd::borrow_raw(number.into()) }
                .try_clone_to_owned()
                .map(File::from),
            None => OpenOptions::new().append(true).open(link),
        },
    )
}

#[cfg(not(unix))]
fn open_descriptor(_: &Path) -> Option<io::Result<File>> {
    None
}
