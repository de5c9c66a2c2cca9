//! Reading a snapshot. Memory grows only with what has been read and checked.

use super::format_1::{ask_for_turns, upgrade_learned};
use super::groups::read_groups;
use super::progress::read_progress;
use super::records::{HostRecord, SourceRecord, check_model, read_host_model, read_settings};
use super::{plausible, sound};
use crate::engine::crawl::Dispatcher;
use crate::engine::limits::clock::Clock;
use crate::engine::plan::prices::{Plan, Prices};
use crate::engine::queue::repairs::Repairs;
use crate::engine::refresh::Replanner;
use crate::engine::registry::{Editor, Registry};
use crate::engine::store::due_state::Phase;
use crate::engine::store::table::MOST_SOURCES;
use crate::engine::types::settings::Plugins;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result, filled, push};
use crate::frame::{Kind, Reader};
use crate::model::{Cells, Layout, MOST_LEARNED};
use crate::objective::Penalty;
use crate::{model, policy};
use std::io::Read;

/// Reads a snapshot into the parts of an engine. It calls plugins, which may panic.
pub(crate) fn read_snapshot(
    input: &mut dyn Read,
    plugins: Plugins,
) -> Result<(Box<Dispatcher>, Registry, Replanner)> {
    let mut input = Reader::new(input, Kind::Snapshot)?;
    let ((mut dispatcher, saved), registry) = (read_head(&mut input, plugins)?, Registry::new());
    read_sources(&dispatcher, &mut input)?;
    read_hosts(&mut registry.edit(&dispatcher), &mut input)?;
    read_cells(&mut input, dispatcher.plans().shared(), saved.shared_words)?;
    read_groups(&mut input, &mut registry.edit(&dispatcher))?;
    read_lists(&mut registry.edit(&dispatcher), &mut input)?;
    let progress = read_progress(&mut input, &mut dispatcher)?;
    if input.version() == 1 {
        ask_for_turns(&dispatcher);
    }
    input.finish()?;
    registry.edit(&dispatcher).index_sources()?;
    let replanner = Replanner::new(&dispatcher, progress)?;
    Ok((dispatcher, registry, replanner))
}

/// Also returns the sizes that the model's state was saved with.
fn read_head(input: &mut Reader<'_>, plugins: Plugins) -> Result<(Box<Dispatcher>, Layout)> {
    let missing = |error: Error| match error {
        Error::UnknownName(what) => {
            Error::Incompatible(format!("it needs a plugin to be passed in: {what}"))
        }
        error => error,
    };
    let name = input.text()?;
    let model = plugins.model.map_or_else(|| model::named(&name), Ok).map_err(missing)?;
    let saved = check_model(input, &name, &*model)?;
    let (objective, policy) = (input.text()?, input.text()?);
    let penalty =
        plugins.penalty.map_or_else(|| Penalty::named(&objective), Ok).map_err(missing)?;
    let chosen = plugins.policy.map_or_else(|| policy::named(&policy), Ok).map_err(missing)?;
    let mut plan = Plan::new(read_settings(input)?, penalty, chosen);
    if input.count(1)? == 1 {
        let [steady, near, until, calibration, sources] = input.numbers()?;
        let until = EngineTime::from_seconds(until);
        let positive =
            [steady, near, calibration].iter().all(|&price| price > 0.0 && price.is_finite());
        sound(
            positive && until.is_finite() && (0.0..=MOST_SOURCES as f64).contains(&sources),
            "a price is out of range",
        )?;
        let mut prices = Prices {
            near,
            until,
            calibration,
            ..Prices::starting_at(steady, sources, EngineTime::START)
        };
        if input.version() >= 2 {
            let [solved_at, haste] = input.numbers()?;
            (prices.solved_at, prices.haste) = (EngineTime::from_seconds(solved_at), haste);
            (prices.overcommitted, prices.full_hosts) =
                (input.count(1)? == 1, input.count(1)? == 1);
            sound(
                plausible(prices.solved_at) && (1.0..=1e3).contains(&haste),
                "a time is out of range",
            )?;
        }
        // Prices mean nothing under another objective or policy.
        let same = plan.penalty.name() == objective && plan.policy.name() == policy;
        plan.prices = same.then_some(prices);
    }
    for _ in 0..input.count(MOST_LEARNED)? {
        push(&mut plan.learned, f32::from_bits(input.word()? as u32))?;
    }
    if input.version() == 1 {
        upgrade_learned(&mut plan.learned, &*model);
    }
    Ok((Dispatcher::new(model, plan, Clock::starting(0.0))?, saved))
}

fn read_sources(dispatcher: &Dispatcher, input: &mut Reader<'_>) -> Result<()> {
    let mut repairs = Repairs::new(dispatcher.queue());
    for _ in 0..input.count(MOST_SOURCES)? {
        let SourceRecord { state, copy, digest } =
            SourceRecord::read(input, dispatcher.plans().layout().source_words)?;
        sound(
            state.phase() != Phase::Free || !copy.status.live(),
            "a source is both there and not",
        )?;
        let row = dispatcher.row(dispatcher.queue().push_slot()?);
        row.write_given(&copy);
        row.write_learned(&copy);
        digest.inspect(|&digest| row.write_digest(digest));
        row.write_status(copy.status);
        repairs.swap(row, row.due_state(), state);
    }
    Ok(())
}

fn read_hosts(editor: &mut Editor<'_>, input: &mut Reader<'_>) -> Result<()> {
    let (hosts, plans) = (editor.dispatcher().hosts(), editor.dispatcher().plans());
    for number in 0..input.count(MOST_SOURCES + 1)? as u32 {
        if number > 0 {
            let record = HostRecord::read(input)?;
            if let Some(host) = hosts.get(editor.restore_host(record.key, record.own_limits)?) {
                host.set_limits(&record.limits);
                host.set_state(&record.state);
            }
        }
        if let Some(words) = read_host_model(input, plans.layout().host_words)? {
            hosts.separate(number);
            hosts.model(number).write(0, &words);
        }
    }
    Ok(())
}

fn read_lists(editor: &mut Editor<'_>, input: &mut Reader<'_>) -> Result<()> {
    let (dispatcher, hosts) = (editor.dispatcher(), editor.directory().hosts().len());
    let slots = dispatcher.table().slots() as usize;
    let mut listed = filled(false, slots)?;
    for _ in 0..input.count(slots)? {
        let slot = input.count(slots - 1)?;
        sound(
            !dispatcher.row(slot as u32).status().live()
                && !std::mem::replace(&mut listed[slot], true),
            "a slot is both free and not",
        )?;
        editor.restore_free_slot(slot as u32)?;
    }
    for _ in 0..input.count(hosts)? {
        editor.restore_idle_host(input.count(hosts - 1)? as u32);
    }
    Ok(())
}

pub(super) fn read_cells(input: &mut Reader<'_>, cells: Cells<'_>, words: usize) -> Result<()> {
    (0..words).try_for_each(|index| input.word().map(|word| cells.set(index, word)))
}
