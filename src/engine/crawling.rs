//! The engine's lock-free calls: taking crawls, reporting them, and news about a source in between.

use super::Engine;
use super::crawl::counters::Count;
use super::store::row::Status;
use super::types::decision::{Batch, Decision};
use super::types::lease::Lease;
use super::types::outcome::{Outcome, Report};
use super::types::source::SourceId;
use crate::error::Result;

impl Engine {
    /// Says whether a source should be crawled now, without taking the crawl.
    ///
    /// Wait-free. It changes nothing, so two threads can both hear yes: [`claim`](Self::claim) settles that.
    #[inline]
    pub fn decide(&self, source: SourceId, now: f64) -> Result<Decision> {
        self.dispatcher.decide(source, now)
    }

    /// Takes the crawl of one source if it is due: its budget, its host's slot and its lease.
    ///
    /// Lock-free. For crawlers that keep a queue of their own.
    pub fn claim(&self, source: SourceId, now: f64) -> Result<Decision<Lease>> {
        self.dispatcher.claim(source, now)
    }

    /// Fills `leases` with crawls that are due, as far as the budget and the hosts allow.
    ///
    /// When more is due than that, roughly the most valuable come first. Lock-free, and the work
    /// of one call is bounded by the length of `leases`.
    pub fn next(&self, now: f64, leases: &mut [Lease]) -> Result<Batch> {
        self.dispatcher.next(now, leases)
    }

    /// Leases a source again for a crawl that began at `now`, after the snapshot from which this engine
    /// was restored. It is for replaying a journal: nothing is asked of the plan or the limits, but
    /// the crawl counts against both.
    ///
    /// # Errors
    /// [`Error::Busy`](crate::Error::Busy) while the source is leased.
    pub fn reclaim(&self, source: SourceId, now: f64) -> Result<Lease> {
        self.dispatcher.reclaim(source, now)
    }

    /// Takes one crawl from the budget for a fetch that has no source, such as a redirect's, and
    /// returns whether there was one to take. Lock-free.
    pub fn spend(&self, now: f64) -> Result<bool> {
        let now = self.dispatcher.clock().advance_to_present(now)?.time;
        Ok(self.dispatcher.budget().take(1, now) == 1)
    }

    /// Ends a lease, learns from its outcome and schedules the source again. Lock-free.
    ///
    /// # Errors
    /// [`Error::StaleLease`](crate::Error::StaleLease) if the lease was reported before, or expired and was taken back;
    /// [`Error::StaleSource`](crate::Error::StaleSource) if the source was removed meanwhile, which still frees its host's slot.
    pub fn report(&self, lease: Lease, outcome: Outcome, now: f64) -> Result<()> {
        self.dispatcher.report(lease, outcome, now)
    }

    /// Reports many crawls, faster than one by one and with room for Last-Modified times. Returns how many were not stale.
    ///
    /// If any report holds a bad number, none is applied.
    pub fn report_all(&self, reports: &[Report], now: f64) -> Result<usize> {
        self.dispatcher.report_all(reports, now)
    }

    /// Says that a source has changed, or may have: a ping, or a new lastmod in a sitemap.
    ///
    /// Unless the source is declared notified, the model learns how far to trust its signals.
    /// A signal that arrives during a fetch counts toward the next. Lock-free.
    pub fn signal(&self, source: SourceId, now: f64) -> Result<()> {
        self.dispatcher.amend(source, now, true, |status| {
            status.with_signals(status.signals().saturating_add(1))
        })?;
        // How far signals can be trusted is learned host by host.
        self.dispatcher.hosts().separate(self.dispatcher.row(source.slot()).host());
        self.dispatcher.counters().add(Count::Signals, 1);
        Ok(())
    }

    /// Asks for a crawl as soon as the budget and the host allow, ahead of all planned ones and
    /// whatever the least interval. Lock-free.
    pub fn expedite(&self, source: SourceId, now: f64) -> Result<()> {
        self.dispatcher.amend(source, now, false, |status| status.with(Status::URGENT, true))
    }

    /// Stops or resumes handing out a source. Nothing learned is lost. Lock-free.
    pub fn set_paused(&self, source: SourceId, paused: bool, now: f64) -> Result<()> {
        self.dispatcher.amend(source, now, !paused, |status| status.with(Status::PAUSED, paused))
    }
}
