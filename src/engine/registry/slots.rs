//! Which slots and host numbers are in use. Everything here runs under the registry lock.

use crate::engine::Engine;
use crate::engine::limits::hosts::HostState;
use crate::engine::store::due_state::Phase;
use crate::engine::store::table::FAN;
use crate::engine::types::settings::HostLimits;
use crate::error::{Error, Result};
use crate::sync::Ordering::Release;
use std::collections::{HashMap, VecDeque};

pub(crate) struct Registry {
    /// Slots of removed sources, oldest first. One that is still leased cannot be reused yet.
    pub free: VecDeque<u32>,
    pub host_numbers: HashMap<u64, u32>,
    /// By host number.
    pub hosts: Vec<KnownHost>,
    /// Hosts that have had no sources at some time, oldest first.
    pub idle_hosts: VecDeque<u32>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct KnownHost {
    pub key: u64,
    pub sources: u32,
    pub own_limits: bool,
    pub listed_idle: bool,
}

impl Registry {
    pub fn new() -> Self {
        Self {
            free: VecDeque::new(),
            host_numbers: HashMap::new(),
            hosts: vec![KnownHost::default()],
            idle_hosts: VecDeque::new(),
        }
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

    /// Appends a host, and returns its number.
    pub fn push_host(&mut self, key: u64) -> Result<u32> {
        if self.hosts.len() > Engine::MAX_SOURCES {
            return Err(Error::Limit { what: "hosts", limit: Engine::MAX_SOURCES as u64 });
        }
        self.hosts.try_reserve(1)?;
        self.idle_hosts.try_reserve(self.hosts.len() - self.idle_hosts.len())?;
        self.host_numbers.try_reserve(1)?;
        self.host_numbers.insert(key, self.hosts.len() as u32);
        self.hosts.push(KnownHost { key, ..KnownHost::default() });
        Ok(self.hosts.len() as u32 - 1)
    }
}

impl Engine {
    /// A slot whose word is free. Leased ones lie in runs, so the search takes ever longer strides.
    pub(crate) fn take_slot(&self, registry: &mut Registry) -> Result<u32> {
        let mut places = (0..u32::BITS)
            .map(|doublings| (1usize << doublings) - 1)
            .take_while(|&place| place < registry.free.len());
        let place =
            places.find(|&place| self.row(registry.free[place]).due_state().phase() == Phase::Free);
        registry.free.rotate_left(place.unwrap_or(registry.free.len().min(1)));
        place.and_then(|_| registry.free.pop_front()).map_or_else(|| self.push_slot(), Ok)
    }

    pub(crate) fn push_slot(&self) -> Result<u32> {
        let slot = self.slots();
        if slot as usize >= Self::MAX_SOURCES {
            return Err(Error::Limit { what: "sources", limit: Self::MAX_SOURCES as u64 });
        }
        // Chunks and levels begin only where a line of words does.
        if slot.is_multiple_of(FAN as u32) {
            self.queue.reserve(slot as usize + 1)?;
        }
        self.slot_count.store(slot + 1, Release);
        Ok(slot)
    }

    /// The number of the host with this key, which is created if it is new.
    ///
    /// A host without sources keeps its number, and so its state, until its gap and any block have run out.
    pub(crate) fn host_number(
        &self,
        registry: &mut Registry,
        key: u64,
        limits: &HostLimits,
        now: f64,
    ) -> Result<u32> {
        if let Some(&number) = registry.host_numbers.get(&key) {
            return Ok(number);
        }
        registry.host_numbers.try_reserve(1)?;
        let number = match self.reusable_host(registry, now) {
            Some(number) => {
                registry
                    .host_numbers
                    .remove(&std::mem::replace(&mut registry.hosts[number as usize].key, key));
                registry.host_numbers.insert(key, number);
                (0..self.layout.host_words).for_each(|word| self.hosts.model(number).set(word, 0));
                number
            }
            None => {
                self.hosts.reserve(registry.hosts.len() + 1)?;
                registry.push_host(key)?
            }
        };
        self.hosts.get(number).inspect(|host| host.set_state(&HostState::FRESH));
        self.hosts.get(number).inspect(|host| host.set_limits(limits));
        self.host_count.store(registry.hosts.len() as u32, Release);
        Ok(number)
    }

    fn reusable_host(&self, registry: &mut Registry, now: f64) -> Option<u32> {
        for _ in 0..registry.idle_hosts.len().min(4) {
            let number = registry.idle_hosts.pop_front()?;
            let (record, host) = (&mut registry.hosts[number as usize], self.hosts.get(number)?);
            record.listed_idle = false;
            if record.sources == 0
                && !record.own_limits
                && host.in_flight() == 0
                && host.check(now).is_ok()
            {
                return Some(number);
            }
            registry.list_if_idle(number);
        }
        None
    }
}
