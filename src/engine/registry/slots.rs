//! Which slots and host numbers are in use. Everything here runs under the registry lock.

use super::Editor;
use super::groups::GroupDirectory;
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
    pub(super) groups: GroupDirectory,
    /// By host number.
    pub(super) hosts: Vec<KnownHost>,
    /// Hosts that have had no sources at some time, oldest first.
    pub(super) idle_hosts: VecDeque<u32>,
}

/// `| 1 bit: listed as idle | 1: has limits of its own | 30 bits: sources |`. Feeds have a host each, so its size counts.
#[derive(Clone, Copy, Default)]
pub(crate) struct KnownHost(u32);

impl KnownHost {
    const OWN_LIMITS: u32 = 1 << 30;
    const LISTED_IDLE: u32 = 1 << 31;

    fn sources(self) -> u32 {
        self.0 % Self::OWN_LIMITS
    }

    pub fn has_own_limits(self) -> bool {
        self.0 & Self::OWN_LIMITS != 0
    }

    pub(super) fn set_own_limits(&mut self, own: bool) {
        self.0 = self.0 & !Self::OWN_LIMITS | if own { Self::OWN_LIMITS } else { 0 };
    }
}

impl Directory {
    pub fn new() -> Self {
        Self {
            free: VecDeque::new(),
            host_numbers: KeyIndex::new(),
            groups: GroupDirectory::new(),
            hosts: vec![KnownHost::default()],
            idle_hosts: VecDeque::new(),
        }
    }

    /// The hosts, by number. The first stands for no host.
    pub fn hosts(&self) -> &[KnownHost] {
        &self.hosts
    }

    pub fn groups(&self) -> &GroupDirectory {
        &self.groups
    }

    /// The slots and the host numbers that wait to be used again.
    pub fn unused(&self) -> [&VecDeque<u32>; 2] {
        [&self.free, &self.idle_hosts]
    }

    /// Lists a host for reuse if nothing needs it. Room for this was reserved with the host.
    pub fn list_if_idle(&mut self, host: u32) {
        let record = &mut self.hosts[host as usize];
        if host != 0 && record.0 == 0 {
            record.0 = KnownHost::LISTED_IDLE;
            self.idle_hosts.push_back(host);
        }
    }

    pub fn leave_host(&mut self, host: u32) {
        if host == 0 {
            return;
        }
        self.hosts[host as usize].0 -= 1;
        self.list_if_idle(host);
    }
}

impl Editor<'_> {
    /// The number of the host with this key, if it is known.
    pub fn find_host(&self, key: u64) -> Option<u32> {
        self.directory.host_numbers.find(key, |number| self.dispatcher.hosts().key(number))
    }

    /// Gives an idle host's number to the host with this key. Should that fail, the idle host is only forgotten sooner.
    fn rename_host(&mut self, number: u32, key: u64) -> Result<()> {
        let (hosts, numbers) = (self.dispatcher.hosts(), &mut self.directory.host_numbers);
        numbers.remove(hosts.key(number), number);
        numbers.insert(key, number, |number| hosts.key(number)).map(|()| hosts.set_key(number, key))
    }

    /// Appends a host, and returns its number.
    pub(super) fn push_host(&mut self, key: u64) -> Result<u32> {
        let (hosts, directory) = (self.dispatcher.hosts(), &mut *self.directory);
        let count = directory.hosts.len();
        if count > MOST_SOURCES {
            return Err(Error::Limit { what: "hosts", limit: MOST_SOURCES as u64 });
        }
        hosts.reserve(count + 1)?;
        directory.hosts.try_reserve(1)?;
        directory.idle_hosts.try_reserve(count - directory.idle_hosts.len())?;
        directory.host_numbers.insert(key, count as u32, |number| hosts.key(number))?;
        directory.hosts.push(KnownHost::default());
        hosts.set_key(count as u32, key);
        Ok(count as u32)
    }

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
        if let Some(number) = self.find_host(key) {
            return Ok(number);
        }

        let number = match self.reusable_host(now) {
            Some(number) => {
                self.rename_host(number, key)
                    .inspect_err(|_| self.directory.list_if_idle(number))?;
                self.dispatcher.hosts().clear_model(number);
                number
            }
            None => self.push_host(key)?,
        };
        self.dispatcher.hosts().get(number).inspect(|host| host.set_state(&HostState::default()));
        self.dispatcher.hosts().get(number).inspect(|host| host.set_limits(limits));
        self.dispatcher.hosts().set_count(self.directory.hosts.len() as u32);
        Ok(number)
    }

    /// Counts one more source of a host.
    pub(super) fn join_host(&mut self, number: u32) -> Result<()> {
        if number == 0 {
            return Ok(());
        }
        let record = &mut self.directory.hosts[number as usize];
        if record.sources() == KnownHost::OWN_LIMITS - 1 {
            return Err(Error::Limit {
                what: "sources of one host",
                limit: record.sources().into(),
            });
        }
        record.0 += 1;
        if record.sources() > 1 || !self.dispatcher.plans().pools_lone_hosts {
            self.dispatcher.hosts().separate(number);
        }
        Ok(())
    }

    fn reusable_host(&mut self, now: EngineTime) -> Option<u32> {
        for _ in 0..self.directory.idle_hosts.len().min(4) {
            let number = self.directory.idle_hosts.pop_front()?;
            let (record, host) =
                (&mut self.directory.hosts[number as usize], self.dispatcher.hosts().get(number)?);
            record.0 &= !KnownHost::LISTED_IDLE;
            if record.0 == 0 && host.in_flight() == 0 && host.check(now, false).is_ok() {
                return Some(number);
            }
            self.directory.list_if_idle(number);
        }
        None
    }
}
