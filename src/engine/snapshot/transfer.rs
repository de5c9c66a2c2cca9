//! Moving a host's sources, with all that was learned about them, to another engine.

use super::groups::{read_memberships, write_memberships};
use super::records::{
    HostRecord, SourceRecord, check_model, host_record, read_host_model, source_record,
    write_host_model, write_model,
};
use super::sound;
use crate::engine::crawl::Dispatcher;
use crate::engine::limits::hosts::HostState;
use crate::engine::registry::admit::Arrival;
use crate::engine::registry::{Editor, Registry};
use crate::engine::store::due_state::{Phase, after};
use crate::engine::store::groups::Memberships;
use crate::engine::store::setback::Setback;
use crate::engine::store::table::MOST_SOURCES;
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::error::{Result, contain, filled, push};
use crate::frame::{Kind, Reader, Writer};
use std::collections::HashSet;
use std::io::{Read, Write};

/// Some hosts, and their sources.
struct Selection {
    numbers: Vec<u32>,
    /// By host number: its place in `numbers` from 1, or 0.
    places: Vec<u32>,
    sources: Vec<SourceId>,
}

/// See [`Engine::export_hosts`](crate::Engine::export_hosts).
pub(crate) fn export_hosts(editor: &Editor<'_>, hosts: &[u64], out: &mut dyn Write) -> Result<()> {
    let (dispatcher, directory) = (editor.dispatcher(), editor.directory());
    let Selection { numbers, places, sources } = select(editor, hosts)?;
    let mut out = Writer::new(out, Kind::Host)?;
    contain(|| write_model(&mut out, dispatcher.plans().model(), dispatcher.plans().layout()))?;
    out.words(&[
        dispatcher.clock().latest().for_caller(EngineTime::START).to_bits(),
        sources.len() as u64,
    ])?;
    for source in &sources {
        let mut record = source_record(dispatcher, source.slot())?;
        record.copy.host = places[record.copy.host as usize] - 1;
        record.write(&mut out)?;
        let memberships = dispatcher.table().groups().memberships(source.slot());
        write_memberships(&mut out, directory.groups().tags(memberships))?;
    }
    out.words(&[numbers.len() as u64])?;
    for &number in &numbers {
        host_record(dispatcher, number, &directory.hosts()[number as usize])
            .map_or(Ok(()), |record| record.write(&mut out))?;
        write_host_model(dispatcher, &mut out, number)?;
    }
    out.finish()
}

/// Removes every source of some hosts, and returns how many there were.
pub(crate) fn remove_hosts(editor: &mut Editor<'_>, hosts: &[u64]) -> Result<usize> {
    let sources = select(editor, hosts)?.sources;
    editor.remove_all(&sources).map(|()| sources.len())
}

fn select(editor: &Editor<'_>, hosts: &[u64]) -> Result<Selection> {
    let (dispatcher, directory) = (editor.dispatcher(), editor.directory());
    let (mut numbers, mut places, mut sources) =
        (Vec::new(), filled(0u32, directory.hosts().len())?, Vec::new());
    for number in hosts.iter().filter_map(|key| editor.find_host(*key)) {
        if places[number as usize] == 0 {
            push(&mut numbers, number)?;
            places[number as usize] = numbers.len() as u32;
        }
    }
    dispatcher
        .table()
        .sources()
        .filter(|source| places[dispatcher.row(source.slot()).host() as usize] > 0)
        .try_for_each(|source| push(&mut sources, source))?;
    Ok(Selection { numbers, places, sources })
}

/// See [`Engine::import_hosts`](crate::Engine::import_hosts).
pub(crate) fn import_hosts(
    dispatcher: &Dispatcher,
    registry: &Registry,
    input: &mut dyn Read,
    now: f64,
) -> Result<Vec<SourceId>> {
    let reading = dispatcher.clock().advance(now)?;
    let mut input = Reader::new(input, Kind::Host)?;
    let name = input.text()?;
    contain(|| check_model(&mut input, &name, dispatcher.plans().model()))?;
    let shift = reading.of("the exporting engine's start", f64::from_bits(input.word()?))?
        - EngineTime::START;
    let (mut sources, mut hosts, mut keys) = (Vec::new(), Vec::new(), HashSet::new());
    let mut tags = Vec::new();
    for _ in 0..input.count(MOST_SOURCES)? {
        push(
            &mut sources,
            SourceRecord::read(&mut input, dispatcher.plans().layout().source_words)?,
        )?;
        push(
            &mut tags,
            if input.version() == 1 {
                Memberships::default()
            } else {
                read_memberships(&mut input, 1)?
            },
        )?;
    }
    for _ in 0..input.count(MOST_SOURCES)? {
        let record = HostRecord::read(&mut input)?;
        let words = read_host_model(&mut input, dispatcher.plans().layout().host_words)?;
        keys.try_reserve(1)?;
        sound(keys.insert(record.key), "two hosts have one key")?;
        push(&mut hosts, (record, words))?;
    }
    input.finish()?;
    sound(
        sources.iter().all(|source| (source.copy.host as usize) < hosts.len()),
        "a source names a host that is not there",
    )?;

    let mut editor = registry.edit(dispatcher);
    let plan = dispatcher.plans().current_owned();
    let names = |index: usize| (sources[index].copy.key, None);
    let added = editor.admit(&plan, (sources.len(), names), reading.time, |index| {
        let SourceRecord { mut copy, digest, .. } = sources[index];
        if !copy.last.is_none() {
            copy.last = (copy.last + shift).min(reading.time);
        }
        let failed = copy.setback;
        copy.setback = Setback::new(failed.cause(), failed.time() + shift, failed.failing_for());
        copy.setback = if failed.is_pardoned() { copy.setback.pardoned() } else { copy.setback };
        Ok(Arrival { copy, host: Some(hosts[copy.host as usize].0.key), digest, tags: tags[index] })
    })?;
    for (record, words) in &hosts {
        let Some((number, host)) = editor
            .find_host(record.key)
            .and_then(|number| Some((number, dispatcher.hosts().get(number)?)))
        else {
            continue;
        };
        if record.own_limits {
            editor.set_host_limits(record.key, Some(record.limits), reading.time)?;
        }
        let last_start = if record.state.last_start.is_finite() {
            after(record.state.last_start + shift)
        } else {
            EngineTime::LONG_AGO
        };
        host.adopt(&HostState {
            last_start,
            blocked_until: (record.state.blocked_until + shift)
                .min(reading.time + plan.settings.max_block),
            health: record.state.health.shifted(shift),
            ..record.state
        });
        let Some(words) = words else { continue };
        dispatcher.hosts().separate(number);
        dispatcher.hosts().model(number).write(0, words);
        dispatcher
            .run_plugin(|| dispatcher.plans().model().adopt_host(dispatcher.hosts().model(number)));
    }
    let pinned = |index: usize| {
        matches!(sources[index].state.phase(), Phase::Pinned | Phase::Leased)
            .then(|| sources[index].state.time() + shift)
    };
    editor.launch(&plan, &added, reading.time, pinned);
    Ok(added)
}
