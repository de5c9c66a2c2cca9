//! News about a source between its crawls: signals, requests and pauses.

use super::Engine;
use super::crawl::counters::Count;
use super::queue::repairs::Repairs;
use super::store::row::Status;
use super::types::source::SourceId;
use crate::error::Result;

impl Engine {
    /// Says that a source has changed, or may have: a ping, or a new lastmod in a sitemap.
    ///
    /// Unless the source is declared notified, the model learns how far to trust its signals.
    /// A signal that arrives during a fetch counts toward the next. Lock-free.
    pub fn signal(&self, source: SourceId, now: f64) -> Result<()> {
        self.amend(source, now, true, |status| {
            status.with_signals(status.signals().saturating_add(1))
        })?;
        self.counters.add(Count::Signals, 1);
        Ok(())
    }

    /// Asks for a crawl as soon as the budget and the host allow, ahead of all planned ones and
    /// whatever the least interval. Lock-free.
    pub fn expedite(&self, source: SourceId, now: f64) -> Result<()> {
        self.amend(source, now, false, |status| status.with(Status::URGENT, true))
    }

    /// Stops or resumes handing out a source. Nothing learned is lost. Lock-free.
    pub fn set_paused(&self, source: SourceId, paused: bool, now: f64) -> Result<()> {
        self.amend(source, now, !paused, |status| status.with(Status::PAUSED, paused))
    }

    /// Changes a source's status, and schedules it again.
    pub(crate) fn amend(
        &self,
        source: SourceId,
        now: f64,
        only_sooner: bool,
        change: impl Fn(Status) -> Status,
    ) -> Result<()> {
        let now = self.clock.advance(now)?.time;
        let row = self.row(source.slot());
        row.edit(source, change)?;
        self.reschedule_one(row, now, only_sooner, &mut Repairs::new(&self.queue));
        Ok(())
    }
}
