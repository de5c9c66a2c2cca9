//! Which slots and host numbers are in use. Everything here runs under the registry lock.

use super::Editor;
use super::key_index::KeyIndex;
use crate::engine::limits::hosts::HostState;
use crate::engine::store::due_state::Phase;
use crate::engine::store::table::MOST_SOURCES;
use crate::engine::types::settings::HostLimits;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};
use std::collections::VecDeque;

pub(crate) struct Directory {
    /// Slots of removed sources, oldest first. One that is still leased cannot be reused yet.
    pub(super) free: VecDeque<u32>,
    host_numbers: KeyIndex,
    /// By host number.
    pub(super) hosts: Vec<KnownHost>,
    /// Hosts that have had no sources at some time, oldest first.
    pub(super) idle_hosts: VecDeque<u32>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct KnownHost {
    pub key: u64,
    pub(super) sources: u32,
    pub own_limits: bool,
    pub(super) listed_idle: bool,
}

impl Directory {
    pub fn new() -> Self {
        Self {
            free: VecDeque::new(),
            host_numbers: KeyIndex::new(),
            hosts: vec![KnownHost::default()],
            idle_hosts: VecDeque::new(),
        }
    }

    /// The hosts, by number. The first stands for no host.
    pub fn hosts(&self) -> &[KnownHost] {
        &self.hosts
    }

    /// The number of the host with this key, if it is known.
    pub fn find_host(&self, key: u64) -> Option<u32> {
        self.host_numbers.find(key, |number| self.hosts[number as usize].key)
    }

    /// The slots and the host numbers that wait to be used again.
    pub fn unused(&self) -> [&VecDeque<u32>; 2] {
        [&self.free, &self.idle_hosts]
    }

    /// Lists a host for reuse if nothing needs it. Room for this was reserved with the host.
    pub fn list_if_idle(&mut self, host: u32) {
        let record = &mut self.hosts[host as usize];
        if host != 0
            && record.sources == 0
            && !record.own_limits
            && !std::mem::replace(&mut record.listed_idle, true)
        {
            self.idle_hosts.push_back(host);
        }
    }

    pub fn leave_host(&mut self, host: u32) {
        self.hosts[host as usize].sources -= 1;
        self.list_if_idle(host);
    }

    /// Gives an idle host's number to the host with this key.
    fn rename_host(&mut self, number: u32, key: u64) -> Result<()> {
        let old = self.hosts[number as usize].key;
        self.host_numbers.remove(old, number);
        // Should this fail, the idle host is only forgotten sooner.
        self.host_numbers.insert(key, number, |number| self.hosts[number as usize].key)?;
        self.hosts[number as usize].key = key;
        Ok(())
    }

    /// Appends a host, and returns its number.
    pub fn push_host(&mut self, key: u64) -> Result<u32> {
        if self.hosts.len() > MOST_SOURCES {
            return Err(Error::Limit { what: "hosts", limit: MOST_SOURCES as u64 });
        }
        self.hosts.try_reserve(1)?;
        self.idle_hosts.try_reserve(self.hosts.len() - self.idle_hosts.len())?;
        self.host_numbers
            .insert(key, self.hosts.len() as u32, |number| self.hosts[number as usize].key)?;
        self.hosts.push(KnownHost { key, ..KnownHost::default() });
        Ok(self.hosts.len() as u32 - 1)
    }
}

impl Editor<'_> {
    /// A slot whose due state is free. Leased ones lie in runs, so the search takes ever longer strides.
    pub(super) fn take_slot(&mut self) -> Result<u32> {
        let mut places = (0..u32::BITS)
            .map(|doublings| (1usize << doublings) - 1)
            .take_while(|&place| place < self.directory.free.len());
        let place = places.find(|&place| {
            self.dispatcher.row(self.directory.free[place]).due_state().phase() == Phase::Free
        });
        let skipped = place.unwrap_or(self.directory.free.len().min(1));
        self.directory.free.rotate_left(skipped);
        place
            .and_then(|_| self.directory.free.pop_front())
            .map_or_else(|| self.dispatcher.queue().push_slot(), Ok)
    }

    /// The number of the host with this key, which is created if it is new.
    ///
    /// A host without sources keeps its number, and so its state, until its gap and any block have run out.
    pub(super) fn host_number(
        &mut self,
        key: u64,
        limits: &HostLimits,
        now: EngineTime,
    ) -> Result<u32> {
        if let Some(number) = self.directory.find_host(key) {
            return Ok(number);
        }

        let number = match self.reusable_host(now) {
            Some(number) => {
                self.directory
                    .rename_host(number, key)
                    .inspect_err(|_| self.directory.list_if_idle(number))?;
                (0..self.dispatcher.plans().layout().host_words)
                    .for_each(|word| self.dispatcher.hosts().model(number).set(word, 0));
                number
            }
            None => {
                self.dispatcher.hosts().reserve(self.directory.hosts.len() + 1)?;
                self.directory.push_host(key)?
            }
        };
        self.dispatcher.hosts().get(number).inspect(|host| host.set_state(&HostState::default()));
        self.dispatcher.hosts().get(number).inspect(|host| host.set_limits(limits));
        self.dispatcher.hosts().set_count(self.directory.hosts.len() as u32);
        Ok(number)
    }

    fn reusable_host(&mut self, now: EngineTime) -> Option<u32> {
        for _ in 0..self.directory.idle_hosts.len().min(4) {
            let number = self.directory.idle_hosts.pop_front()?;
            let (record, host) =
                (&mut self.directory.hosts[number as usize], self.dispatcher.hosts().get(number)?);
            record.listed_idle = false;
            if record.sources == 0
                && !record.own_limits
                && host.in_flight() == 0
                && host.check(now, false).is_ok()
            {
                return Some(number);
            }
            self.directory.list_if_idle(number);
        }
        None
    }
}
