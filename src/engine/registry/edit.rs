//! Changing what the caller said about a source or a host.

use super::Editor;
use super::slots::KnownHost;
use crate::engine::limits::hosts::Host;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::types::settings::{HostLimits, Settings};
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};

impl Editor<'_> {
    /// Changes a source's importance or intervals.
    pub fn rewrite(
        &self,
        source: SourceId,
        now: EngineTime,
        change: impl FnOnce(&mut RowCopy),
    ) -> Result<()> {
        let mut copy = self.dispatcher.row(source.slot()).copy();
        if !copy.status.is(source) {
            return Err(Error::StaleSource);
        }
        change(&mut copy);
        if copy.last.is_none() {
            self.dispatcher
                .hosts()
                .get(copy.host)
                .inspect(|host| host.wait_lists().mark_out_of_order());
        }
        self.dispatcher.row(source.slot()).write_given(&copy);
        self.dispatcher.row(source.slot()).edit(source, |status| {
            status.edited().with(Status::HAS_INTERVALS, copy.intervals.is_some())
        })?;
        self.dispatcher.reschedule_one(
            self.dispatcher.row(source.slot()),
            now,
            false,
            &mut Repairs::new(self.dispatcher.queue()),
        );
        Ok(())
    }

    /// Gives a host its own limits, or with `None` the engine's.
    pub fn set_host_limits(
        &mut self,
        key: u64,
        own: Option<HostLimits>,
        now: EngineTime,
    ) -> Result<()> {
        self.with_host(key, now, |record, host, settings| {
            record.set_own_limits(own.is_some());
            host.set_limits(&own.unwrap_or(settings.host));
        })
    }

    /// Gives `limits` to every host that has none of its own.
    pub fn set_default_limits(&self, limits: &HostLimits) {
        for (number, _) in
            (0..).zip(&self.directory.hosts).filter(|(_, record)| !record.has_own_limits())
        {
            self.dispatcher.hosts().get(number).inspect(|host| host.set_limits(limits));
        }
    }

    /// Blocks a host for `seconds`, or for the longest block that the settings allow.
    pub fn block_host(&mut self, key: u64, seconds: f64, now: EngineTime) -> Result<()> {
        self.with_host(key, now, |_, host, settings| {
            host.block(now + seconds.min(settings.max_block))
        })
    }

    /// Changes the host with this key, which is made if it is new.
    fn with_host(
        &mut self,
        key: u64,
        now: EngineTime,
        change: impl FnOnce(&mut KnownHost, Host<'_>, &Settings),
    ) -> Result<()> {
        let plan = self.dispatcher.plans().current();
        let number = self.host_number(key, &plan.settings.host, now)?;
        if let Some(host) = self.dispatcher.hosts().get(number) {
            change(&mut self.directory.hosts[number as usize], host, &plan.settings);
        }
        self.directory.list_if_idle(number);
        self.dispatcher.note_upset();
        Ok(())
    }
}
