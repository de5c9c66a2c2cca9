//! What one crawl's outcome does to its source and its host.

use super::Dispatcher;
use super::counters::Count;
use crate::engine::limits::clock::Reading;
use crate::engine::limits::hosts::{Host, HostRow, Hosts};
use crate::engine::plan::forecast::Pricing;
use crate::engine::store::due_state::not_before;
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::store::table::Row;
use crate::engine::types::outcome::{Outcome, Report};
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::math::{greater, lesser, two_to, within};
use crate::model::{Cells, Context, Observation};

/// A source that this thread holds.
pub(crate) struct HeldSource<'a> {
    pub source: SourceId,
    pub row: Row<'a>,
    pub host: Option<Host<'a>>,
    pub context: Context<'a>,
    pub copy: RowCopy,
}

impl<'a> HeldSource<'a> {
    /// Points it at a source, and reads that source's row.
    #[inline(always)]
    pub fn load(&mut self, source: SourceId, row: Row<'a>, hosts: &'a Hosts) -> HostRow<'a> {
        row.read(&mut self.copy);
        let host_row = hosts.host_row(self.copy.host);
        (self.source, self.row, self.host, self.context.host) =
            (source, row, host_row.host, host_row.model);
        host_row
    }

    /// An empty one to [`load`](Self::load) into, so that each report of a batch need not build its own.
    #[inline(always)]
    pub fn blank(dispatcher: &'a Dispatcher, pricing: &Pricing<'a>) -> Self {
        Self {
            source: SourceId::default(),
            row: dispatcher.row(0),
            host: None,
            context: pricing.context(Cells::default()),
            copy: RowCopy::blank(Status(0), dispatcher.plans.layout().source_words),
        }
    }

    /// Changes the status, and reads the row again: others may have edited it too.
    #[inline]
    fn edit_status(&mut self, change: impl Fn(Status) -> Status) {
        let _ = self.row.edit(self.source, change);
        self.row.read(&mut self.copy);
    }
}

/// A successful crawl, in engine time.
pub(crate) struct Fetch {
    pub outcome: Outcome,
    pub time: EngineTime,
    pub signals: u16,
    pub modified_ago: Option<f64>,
}

impl Dispatcher {
    /// Takes in a report. Returns how to count it, and when to try again if the plan is not to say.
    #[inline(always)]
    pub(super) fn conclude(
        &self,
        pricing: &Pricing<'_>,
        held: &mut HeldSource<'_>,
        report: &Report,
        reading: Reading,
    ) -> (Count, Option<EngineTime>) {
        let (now, settings, host) = (reading.time, &pricing.plan.settings, held.host);
        let (slot, started) = (held.row.slot, within(report.lease.started, EngineTime::START, now));
        let took = lesser(now - started, settings.lease);
        let (count, retry) = match report.outcome {
            Outcome::Unused => {
                return (Count::Unused, (!held.copy.last.is_none()).then_some(now));
            }
            Outcome::RateLimited(seconds) => {
                let until = now + seconds.min(settings.max_block);
                // Without a host to hold it back, the source itself waits.
                let retry = host.map_or_else(
                    || until.max(self.fail(pricing, held, false, now)),
                    |host| {
                        host.failed(slot, true, now, settings);
                        host.block(until);
                        now
                    },
                );
                (Count::RateLimited, retry)
            }
            Outcome::Failed => {
                host.inspect(|host| host.failed(slot, false, now, settings));
                (Count::Failed, self.fail(pricing, held, false, now))
            }
            Outcome::Gone => {
                host.inspect(|host| host.answered(took));
                (Count::Gone, self.fail(pricing, held, true, now))
            }
            outcome => {
                host.inspect(|host| host.answered(took));
                let modified_ago =
                    report.last_modified.map(|time| reading.for_caller(started) - time);
                let fetch =
                    Fetch { outcome, time: started, signals: report.lease.signals, modified_ago };
                return (self.succeed(pricing, held, &fetch), None);
            }
        };
        (count, Some(if retry > now { not_before(retry) } else { retry }))
    }

    /// Takes in a successful crawl.
    #[inline(always)]
    pub(crate) fn succeed(
        &self,
        pricing: &Pricing<'_>,
        held: &mut HeldSource<'_>,
        fetch: &Fetch,
    ) -> Count {
        let (row, status) = (held.row, held.copy.status);
        let (changed, has_digest) = match fetch.outcome {
            Outcome::Digest(digest) => {
                let changed = row.digest(status).map(|last| last != digest);
                row.write_digest(digest);
                (changed, true)
            }
            Outcome::First => (None, false),
            outcome => {
                let changed = outcome == Outcome::Changed;
                (Some(changed), !changed & status.has(Status::HAS_DIGEST))
            }
        };
        let changed = changed.filter(|_| !held.copy.last.is_none());
        if let Some(changed) = changed {
            self.observe(pricing, held, fetch, changed);
        }
        held.copy.last = greater(held.copy.last, fetch.time);
        row.write_learned(&held.copy);
        let settled = |status: Status| {
            status
                .with_signals(status.signals().saturating_sub(fetch.signals))
                .with_failures(0)
                .with(Status::HAS_DIGEST, has_digest)
        };
        if settled(status) != status {
            held.edit_status(settled);
        }
        changed
            .map_or(Count::First, |changed| if changed { Count::Changed } else { Count::Unchanged })
    }

    #[inline(always)]
    fn observe(
        &self,
        pricing: &Pricing<'_>,
        held: &mut HeldSource<'_>,
        fetch: &Fetch,
        changed: bool,
    ) {
        let copy = &mut held.copy;
        // A change over a long gap says little either way, so only calm needs to be doubted.
        let trusted = changed & !copy.status.has(Status::NOTIFIED);
        let doubted = self.clock.doubted(copy.last, fetch.time) * f64::from(u8::from(!trusted));
        let length = greater(fetch.time - copy.last - doubted, 0.0);
        let interval = pricing.interval(copy.status, fetch.signals, fetch.time, length);
        let seen = Observation { interval, changed, modified_ago: fetch.modified_ago };
        if self
            .run_plugin(|| pricing.model.observe(&held.context, copy.model_mut(), &seen))
            .is_none()
        {
            copy.model_mut().copy_from_slice(held.row.copy().model());
        }
    }

    /// Counts a failure, and says when to try again.
    ///
    /// Waits double from an eighth of the source's interval up to four times it; for a source
    /// that is gone, from the whole of it up to 256 times. The interval counts as four mean gaps at most.
    #[cold]
    fn fail(
        &self,
        pricing: &Pricing<'_>,
        held: &mut HeldSource<'_>,
        gone: bool,
        now: EngineTime,
    ) -> EngineTime {
        held.edit_status(|status| status.with_failures(status.failures().saturating_add(1)));
        let copy = &held.copy;
        let fallback = pricing.mean_gap();
        let interval = self
            .run_plugin(|| pricing.forecast_with(copy, held.host, &held.context, now).interval())
            .map_or(fallback, |planned| planned.min(4.0 * fallback));
        let (min, max) = copy
            .intervals
            .unwrap_or((pricing.plan.settings.min_interval, pricing.plan.settings.max_interval));
        let backoff = held.host.map_or(pricing.plan.settings.host, |host| host.limits()).backoff;
        let earlier = i32::from(copy.status.failures()) - 1;
        let wait = match gone {
            true => interval.max(backoff) * two_to(earlier.min(8)),
            false => (interval / 8.0).max(backoff) * two_to(earlier.min(5)),
        };
        now + within(wait, min, max)
    }
}
