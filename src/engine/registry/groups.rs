//! Choosing which groups get room for the model's state: the largest, and none with one member.

use super::Editor;
use super::key_index::KeyIndex;
use crate::engine::store::groups::{FIRST_TAG, Memberships, tags_of};
use crate::engine::store::table::Table;
use crate::engine::types::groups::Groups;
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result, filled, push, with_room};
use crate::model::GROUP_KINDS;

/// One group has room for each so many sources, which with the default model is under 4 bytes a source.
const SOURCES_A_GROUP: usize = 24;
/// A small engine has room for this many all the same: under 1 MB, once it uses them all.
const LEAST_ROOM: usize = 10_000;
/// Choosing reads every source. So it waits until one in this many has come or gone, or else for
/// `REFRESHES_BETWEEN` refreshes.
const CHANGED_ONE_IN: usize = 8;
const REFRESHES_BETWEEN: u64 = 16;

/// A group's kind and tag.
pub(crate) fn group_name(kind: usize, tag: u32) -> u32 {
    (kind as u32) << 24 | tag
}

fn tag_of(name: u32) -> u32 {
    name & 0xff_ffff
}

/// The groups that have room.
pub(crate) struct GroupDirectory {
    /// By number: the group's [name](group_name), or 0 if the number is free.
    names: Vec<u32>,
    numbers: KeyIndex,
    /// Sources with groups that have come, gone or changed since the last choice.
    changes: u64,
}

impl GroupDirectory {
    pub fn new() -> Self {
        Self { names: vec![0], numbers: KeyIndex::new(), changes: 0 }
    }

    /// One with these [`names`](Self::names) and [`changes`](Self::changes).
    pub fn with(names: Vec<u32>, changes: u64) -> Result<Self> {
        let mut numbers = KeyIndex::new();
        for (number, &name) in (0..).zip(&names).filter(|(_, name)| **name != 0) {
            numbers.insert(name.into(), number, |number| names[number as usize].into())?;
        }
        Ok(Self { names, numbers, changes })
    }

    pub fn names(&self) -> &[u32] {
        &self.names
    }

    pub fn changes(&self) -> u64 {
        self.changes
    }

    fn number(&self, name: u32) -> Option<u32> {
        self.numbers.find(name.into(), |number| self.names[number as usize].into())
    }

    /// Memberships with a tag in place of each number.
    pub fn tags(&self, memberships: Memberships) -> Memberships {
        memberships.map(|membership| {
            self.names.get(membership as usize).map_or(membership, |&name| tag_of(name))
        })
    }

    /// The inverse of [`tags`](Self::tags).
    fn memberships(&self, tags: Memberships) -> Memberships {
        std::array::from_fn(|kind| match tags[kind] {
            0 => 0,
            tag => self.number(group_name(kind, tag)).unwrap_or(tag),
        })
    }
}

impl Editor<'_> {
    /// Puts the source in a slot into the groups with these tags.
    pub(super) fn enrol(&mut self, slot: u32, tags: Memberships) {
        let (table, groups) = (self.dispatcher.table().groups(), &mut self.directory.groups);
        let before = if table.is_in_use() {
            groups.tags(table.memberships(slot))
        } else {
            Memberships::default()
        };
        if tags != before {
            groups.changes = groups.changes.saturating_add(1);
            table.set_memberships(slot, groups.memberships(tags));
        }
    }

    /// Changes a source's groups.
    pub fn set_groups(&mut self, source: SourceId, groups: &Groups, now: EngineTime) -> Result<()> {
        if !self.dispatcher.row(source.slot()).status().is(source) {
            return Err(Error::StaleSource);
        }
        self.enrol(source.slot(), tags_of(groups));
        self.rewrite(source, now, |_| {})
    }

    /// Chooses anew which groups have room, if enough has changed by this `refresh`, counted from the first.
    pub fn regroup(&mut self, refresh: u64) -> Result<()> {
        let (table, old) = (self.dispatcher.table(), &self.directory.groups);
        let many = old.changes >= (table.len() / CHANGED_ONE_IN) as u64;
        if old.changes == 0 || !(many || refresh.is_multiple_of(REFRESHES_BETWEEN)) {
            return Ok(());
        }
        let (mut names, mut newcomers) = (filled(0, old.names.len())?, Vec::new());
        for name in largest_groups(table, old)? {
            match old.number(name) {
                Some(number) => names[number as usize] = name,
                None => push(&mut newcomers, name)?,
            }
        }
        names
            .iter_mut()
            .skip(1)
            .filter(|name| **name == 0)
            .for_each(|name| *name = newcomers.pop().unwrap_or(0));
        names.try_reserve_exact(newcomers.len())?;
        names.extend(newcomers);
        let (new, groups) = (GroupDirectory::with(names, 0)?, table.groups());
        groups.grow_to(new.names.len() as u32)?;

        if new.names != old.names {
            for slot in 0..table.slots() {
                groups.set_memberships(slot, new.memberships(old.tags(groups.memberships(slot))));
            }
            (0..)
                .zip(old.names.iter().zip(&new.names))
                .filter(|(_, (old, new))| old != new)
                .for_each(|(number, _)| groups.clear(number));
        }
        self.directory.groups = new;
        Ok(())
    }
}

/// The names of the groups that deserve room. Among equals, one that has it keeps it.
fn largest_groups(
    table: &Table,
    directory: &GroupDirectory,
) -> Result<impl Iterator<Item = u32> + use<>> {
    let room = (table.len() / SOURCES_A_GROUP).clamp(LEAST_ROOM, FIRST_TAG as usize - 1);
    let (mut tags, mut best): (Vec<u32>, Vec<(u32, bool, u32)>) =
        (with_room(table.slots() as usize)?, Vec::new());
    let keep_best = |best: &mut Vec<(u32, bool, u32)>| {
        best.sort_unstable_by(|a, b| b.cmp(a));
        best.truncate(room);
    };
    for kind in 0..GROUP_KINDS {
        tags.clear();
        tags.extend(
            (0..table.slots())
                .map(|slot| directory.tags(table.groups().memberships(slot))[kind])
                .filter(|&tag| tag != 0),
        );
        tags.sort_unstable();
        for members in tags.chunk_by(|a, b| a == b).filter(|members| members.len() > 1) {
            let name = group_name(kind, members[0]);
            push(&mut best, (members.len() as u32, directory.number(name).is_some(), name))?;
            if best.len() == 2 * room {
                keep_best(&mut best);
            }
        }
    }
    keep_best(&mut best);
    Ok(best.into_iter().map(|(_, _, name)| name))
}
