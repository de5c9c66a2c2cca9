//! Adding, changing and removing sources and hosts. These calls take a lock that the hot path never does.

use super::Engine;
use super::store::groups::{Memberships, tags_of};
use super::store::row::Status;
use super::types::groups::Groups;
use super::types::outcome::Outcome;
use super::types::settings::HostLimits;
use super::types::source::{Source, SourceId};
use crate::error::{Error, Result, intervals, non_negative, require};

impl Engine {
    /// Adds a source.
    pub fn add(&self, source: Source, now: f64) -> Result<SourceId> {
        self.add_all(&[source], now).map(|added| added[0]).map_err(Error::of_only_item)
    }

    /// Adds all of `sources`, or none of them.
    pub fn add_all(&self, sources: &[Source], now: f64) -> Result<Vec<SourceId>> {
        let reading = self.dispatcher.clock().advance(now)?;
        self.editor().add_all(
            sources.len(),
            |index| (&sources[index], Memberships::default()),
            reading,
        )
    }

    /// Adds all of `sources`, each with its groups, or none of them.
    pub fn add_grouped(&self, sources: &[(Source, Groups)], now: f64) -> Result<Vec<SourceId>> {
        let reading = self.dispatcher.clock().advance(now)?;
        self.editor().add_all(
            sources.len(),
            |index| (&sources[index].0, tags_of(&sources[index].1)),
            reading,
        )
    }

    /// Gives a source other groups, or its first.
    pub fn set_groups(&self, source: SourceId, groups: &Groups, now: f64) -> Result<()> {
        let now = self.dispatcher.clock().advance(now)?.time;
        self.editor().set_groups(source, groups, now)
    }

    /// Removes a source. If it is leased, the lease keeps its host's slot until it is reported or expires.
    pub fn remove(&self, source: SourceId) -> Result<()> {
        self.editor().remove(source)
    }

    /// The source with this key. It can wait for an `add` or `remove`, so keep handles for the hot path.
    pub fn find(&self, key: u64) -> Option<SourceId> {
        self.registry.find(self.dispatcher.table(), key)
    }

    /// Every source, in no particular order. Those added or removed meanwhile may be missed.
    pub fn sources(&self) -> impl Iterator<Item = SourceId> + '_ {
        self.dispatcher.table().sources()
    }

    /// Changes a source's importance.
    pub fn set_importance(&self, source: SourceId, importance: f64, now: f64) -> Result<()> {
        non_negative("importance", importance)?;
        let now = self.dispatcher.clock().advance(now)?.time;
        self.editor().rewrite(source, now, |copy| copy.importance = importance.abs())
    }

    /// Gives a source its own least and greatest time between crawls, or with `None` the engine's.
    pub fn set_intervals(&self, source: SourceId, own: Option<(f64, f64)>, now: f64) -> Result<()> {
        own.map_or(Ok(()), |(min, max)| intervals(min, max))?;
        let now = self.dispatcher.clock().advance(now)?.time;
        self.editor().rewrite(source, now, |copy| copy.intervals = own)
    }

    /// Declares whether every change of a source will be signalled.
    pub fn set_notified(&self, source: SourceId, notified: bool, now: f64) -> Result<()> {
        self.dispatcher.amend(source, now, false, |status| status.with(Status::NOTIFIED, notified))
    }

    /// Gives the model a new guess at a source's changes per second.
    ///
    /// # Errors
    /// [`Error::Busy`] while the source is leased.
    pub fn set_change_rate(&self, source: SourceId, change_rate: f64, now: f64) -> Result<()> {
        non_negative("change_rate", change_rate)?;
        self.dispatcher.set_change_rate(source, change_rate, now)
    }

    /// Gives a source what was learned of another, with the time of its last crawl. It is for a page that
    /// has moved to another host: add the new source, let it inherit, and remove the old one.
    ///
    /// # Errors
    /// [`Error::Busy`] while the heir is leased.
    pub fn inherit(&self, heir: SourceId, from: SourceId, now: f64) -> Result<()> {
        let _editing = self.editor();
        self.dispatcher.inherit(heir, from, now)
    }

    /// Learns from a successful crawl at `time` that had no lease: a line of an old crawl log, or
    /// a fetch made for another reason. It costs no budget. Give each source's crawls in order.
    ///
    /// # Errors
    /// [`Error::Busy`] while the source is leased.
    pub fn record(&self, source: SourceId, time: f64, outcome: Outcome, now: f64) -> Result<()> {
        let fetched = matches!(
            outcome,
            Outcome::Changed | Outcome::Unchanged | Outcome::First | Outcome::Digest(_)
        );
        require(
            fetched,
            "the outcome of the crawl at this time",
            time,
            "changed, unchanged, first or a digest",
        )?;
        self.dispatcher.record(source, time, outcome, now)
    }

    /// Gives a host its own limits, or with `None` the engine's. The host needs no sources yet.
    pub fn set_host_limits(&self, host: u64, own: Option<HostLimits>, now: f64) -> Result<()> {
        own.as_ref().map_or(Ok(()), HostLimits::check)?;
        let now = self.dispatcher.clock().advance(now)?.time;
        self.editor().set_host_limits(host, own, now)
    }

    /// Hands out nothing on a host before `until`, or for the longest block that the settings
    /// allow. A block can be lengthened, but not shortened.
    pub fn block_host(&self, host: u64, until: f64, now: f64) -> Result<()> {
        require(!until.is_nan(), "until", until, "a time")?;
        let reading = self.dispatcher.clock().advance(now)?;
        self.editor().block_host(host, until - reading.for_caller(reading.time), reading.time)
    }
}
