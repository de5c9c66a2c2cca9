//! Writing a snapshot.

use super::groups::write_groups;
use super::progress::write_progress;
use super::records::{host_record, source_record, write_host_model, write_model, write_settings};
use crate::engine::refresh::RefreshProgress;
use crate::engine::registry::Editor;
use crate::error::{Result, contain};
use crate::frame::{Kind, Writer};
use std::io::Write;

/// See [`Engine::save_to`](crate::Engine::save_to).
pub(crate) fn write_snapshot(
    editor: &Editor<'_>,
    progress: &RefreshProgress,
    out: &mut dyn Write,
) -> Result<()> {
    let (dispatcher, directory) = (editor.dispatcher(), editor.directory());
    let (plan, mut out) = (dispatcher.plans().current_owned(), Writer::new(out, Kind::Snapshot)?);
    contain(|| {
        write_model(&mut out, dispatcher.plans().model(), dispatcher.plans().layout())?;
        out.text(plan.penalty.name())?;
        out.text(plan.policy.name())
    })?;
    write_settings(&mut out, &plan.settings)?;
    out.words(&[plan.prices.is_some().into()])?;
    plan.prices.iter().try_for_each(|prices| {
        out.numbers(&[
            prices.steady,
            prices.near,
            prices.until.seconds(),
            prices.calibration,
            prices.sources,
            prices.solved_at.seconds(),
            prices.haste,
        ])?;
        out.words(&[prices.overcommitted.into(), prices.full_hosts.into()])
    })?;
    out.words(&[plan.learned.len() as u64])?;
    plan.learned.iter().try_for_each(|number| out.words(&[number.to_bits().into()]))?;

    out.words(&[dispatcher.table().slots().into()])?;
    (0..dispatcher.table().slots())
        .try_for_each(|slot| source_record(dispatcher, slot)?.write(&mut out))?;

    // Hosts, the budget and the clock come last, so that they count every crawl saved above.
    out.words(&[directory.hosts().len() as u64])?;
    for (number, record) in (0..).zip(directory.hosts()) {
        host_record(dispatcher, number, record).map_or(Ok(()), |record| record.write(&mut out))?;
        write_host_model(dispatcher, &mut out, number)?;
    }
    (0..dispatcher.plans().layout().shared_words)
        .try_for_each(|word| out.words(&[dispatcher.plans().shared().get(word)]))?;
    write_groups(&mut out, editor)?;
    for list in directory.unused() {
        out.words(&[list.len() as u64])?;
        list.iter().try_for_each(|&number| out.words(&[number.into()]))?;
    }
    write_progress(&mut out, dispatcher, progress)?;
    out.finish()
}
