//! Moving a host's sources, with all that was learned about them, to another engine.

use super::records::{HostRecord, SourceRecord, check_model, write_model};
use super::sound;
use crate::engine::Engine;
use crate::engine::limits::hosts::HostState;
use crate::engine::registry::slots::Registry;
use crate::engine::sources::Arrival;
use crate::engine::store::due_state::{Phase, not_before};
use crate::engine::types::source::SourceId;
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

impl Engine {
    /// Writes the sources of some hosts, with their learned state and the hosts' own, for
    /// [`import_hosts`](Self::import_hosts).
    ///
    /// They stay here until [`remove_hosts`](Self::remove_hosts), so that a failed move loses
    /// nothing. It reads every source once, so name all hosts that move in one auction.
    pub fn export_hosts(&self, hosts: &[u64], out: &mut dyn Write) -> Result<()> {
        let registry = self.registry.lock();
        let Selection { numbers, places, sources } = self.select(&registry, hosts)?;
        let mut out = Writer::new(out, Kind::Host)?;
        contain(|| write_model(&mut out, &*self.model, self.layout))?;
        out.words(&[self.clock.latest().for_caller(0.0).to_bits(), sources.len() as u64])?;
        for source in &sources {
            let mut record = self.source_record(source.slot())?;
            record.copy.host = places[record.copy.host as usize] - 1;
            record.write(&mut out)?;
        }
        out.words(&[numbers.len() as u64])?;
        for &number in &numbers {
            self.host_record(number, &registry.hosts[number as usize])
                .map_or(Ok(()), |record| record.write(&mut out))?;
            self.write_host_model(&mut out, number)?;
        }
        out.finish()
    }

    /// Removes every source of some hosts, and returns how many there were.
    pub fn remove_hosts(&self, hosts: &[u64]) -> Result<usize> {
        let mut registry = self.registry.lock();
        let sources = self.select(&registry, hosts)?.sources;
        registry.free.try_reserve(sources.len())?;
        sources
            .iter()
            .try_for_each(|&source| self.evict(&mut registry, source))
            .map(|()| sources.len())
    }

    fn select(&self, registry: &Registry, hosts: &[u64]) -> Result<Selection> {
        let (mut numbers, mut places, mut sources) =
            (Vec::new(), filled(0u32, registry.hosts.len())?, Vec::new());
        for &number in hosts.iter().filter_map(|key| registry.host_numbers.get(key)) {
            if places[number as usize] == 0 {
                push(&mut numbers, number)?;
                places[number as usize] = numbers.len() as u32;
            }
        }
        self.sources()
            .filter(|source| places[self.row(source.slot()).host() as usize] > 0)
            .try_for_each(|source| push(&mut sources, source))?;
        Ok(Selection { numbers, places, sources })
    }

    /// Adds all of the sources that [`export_hosts`](Self::export_hosts) wrote, or none of them.
    ///
    /// Both engines must have the same model, and be given times from the same clock. Gaps and
    /// blocks carry over. A source that was leased waits until that lease would have expired.
    pub fn import_hosts(&self, input: &mut dyn Read, now: f64) -> Result<Vec<SourceId>> {
        let reading = self.clock.advance(now)?;
        let mut input = Reader::new(input, Kind::Host)?;
        let name = input.text()?;
        contain(|| check_model(&mut input, &name, &*self.model))?;
        let shift = reading.of("the exporting engine's start", f64::from_bits(input.word()?))?;
        let (mut sources, mut hosts, mut keys) = (Vec::new(), Vec::new(), HashSet::new());
        for _ in 0..input.count(Self::MAX_SOURCES)? {
            push(&mut sources, SourceRecord::read(&mut input, self.layout.source_words)?)?;
        }
        for _ in 0..input.count(Self::MAX_SOURCES)? {
            let (record, mut words) =
                (HostRecord::read(&mut input)?, filled(0, self.layout.host_words)?);
            input.words(&mut words)?;
            keys.try_reserve(1)?;
            sound(keys.insert(record.key), "two hosts have one key")?;
            push(&mut hosts, (record, words))?;
        }
        input.finish()?;
        sound(
            sources.iter().all(|source| (source.copy.host as usize) < hosts.len()),
            "a source names a host that is not there",
        )?;

        let mut registry = self.registry.lock();
        let plan = self.plan.load_full();
        let added = self.admit(&mut registry, &plan, sources.len(), reading.time, |index| {
            let SourceRecord { mut copy, digest, .. } = sources[index];
            if !copy.last.is_nan() {
                copy.last = (copy.last + shift).min(reading.time);
            }
            Ok(Arrival { copy, host: Some(hosts[copy.host as usize].0.key), digest })
        })?;
        for (record, words) in &hosts {
            let Some((number, host)) = registry
                .host_numbers
                .get(&record.key)
                .and_then(|&number| Some((number, self.hosts.get(number)?)))
            else {
                continue;
            };
            if record.own_limits {
                registry.hosts[number as usize].own_limits = true;
                host.set_limits(&record.limits);
            }
            let last_start = if record.state.last_start.is_finite() {
                not_before(record.state.last_start + shift)
            } else {
                f64::NEG_INFINITY
            };
            host.adopt(&HostState {
                last_start,
                blocked_until: (record.state.blocked_until + shift)
                    .min(reading.time + plan.settings.max_block),
                ..record.state
            });
            self.hosts.model(number).write(0, words);
            self.run_plugin(|| self.model.adopt_host(self.hosts.model(number)));
        }
        let pinned = |index: usize| {
            matches!(sources[index].state.phase(), Phase::Pinned | Phase::Leased)
                .then(|| sources[index].state.time() + shift)
        };
        self.launch(&plan, &added, reading.time, pinned);
        Ok(added)
    }
}
