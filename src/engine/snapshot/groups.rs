//! Groups in a snapshot and in exported hosts.

use super::sound;
use crate::engine::registry::Editor;
use crate::engine::registry::groups::group_name;
use crate::engine::store::groups::{FIRST_TAG, Memberships, is_membership};
use crate::error::{Result, push};
use crate::frame::{Reader, Writer};
use crate::model::GROUP_KINDS;

pub(super) fn write_memberships(out: &mut Writer<'_>, [a, b, c, d]: Memberships) -> Result<()> {
    out.words(&[[a, b], [c, d]].map(|[low, high]| u64::from(high) << 32 | u64::from(low)))
}

/// Reads memberships that may name so many group `numbers`.
pub(super) fn read_memberships(input: &mut Reader<'_>, numbers: usize) -> Result<Memberships> {
    let [low, high] = input.array()?;
    let memberships = [low, low >> 32, high, high >> 32].map(|word| word as u32);
    sound(
        memberships.iter().all(|&membership| is_membership(membership, numbers)),
        "a source names a group that is not there",
    )?;
    Ok(memberships)
}

pub(super) fn write_groups(out: &mut Writer<'_>, editor: &Editor<'_>) -> Result<()> {
    let (table, directory) = (editor.dispatcher().table(), editor.directory().groups());
    let (groups, words) = (table.groups(), editor.dispatcher().plans().layout().group_words);
    out.words(&[groups.is_in_use().into()])?;
    if !groups.is_in_use() {
        return Ok(());
    }
    out.words(&[directory.changes(), directory.names().len() as u64 - 1])?;
    for (number, &name) in (0..).zip(directory.names()).skip(1) {
        out.words(&[name.into(), groups.alerted(number).to_bits().into()])?;
        (0..words).try_for_each(|word| out.words(&[groups.state(number).get(word)]))?;
    }
    (0..table.slots()).try_for_each(|slot| write_memberships(out, groups.memberships(slot)))
}

pub(super) fn read_groups(input: &mut Reader<'_>, editor: &mut Editor<'_>) -> Result<()> {
    let (table, words) =
        (editor.dispatcher().table(), editor.dispatcher().plans().layout().group_words);
    if input.version() == 1 || input.count(1)? == 0 {
        return Ok(());
    }
    let (groups, changes, mut names) = (table.groups(), input.word()?, vec![0]);
    groups.put_in_use();
    for number in 1..=input.count(FIRST_TAG as usize - 1)? as u32 {
        let name = input.count(group_name(GROUP_KINDS, 0) as usize - 1)? as u32;
        sound(name == 0 || name & 0xff_ffff >= FIRST_TAG, "a group has an impossible name")?;
        push(&mut names, name)?;
        groups.grow_to(number + 1)?;
        groups.set_alerted(number, f32::from_bits(input.word()? as u32));
        (0..words)
            .try_for_each(|index| input.word().map(|word| groups.state(number).set(index, word)))?;
    }
    for slot in 0..table.slots() {
        groups.set_memberships(slot, read_memberships(input, names.len())?);
    }
    editor.restore_groups(names, changes)
}
