//! What one crawl's outcome teaches the model. Failures go on to `fail`.

use super::Dispatcher;
use super::counters::Count;
use crate::engine::limits::clock::Reading;
use crate::engine::limits::hosts::{Host, HostRow, Hosts};
use crate::engine::plan::forecast::Pricing;
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::store::setback::Cause;
use crate::engine::store::table::Row;
use crate::engine::types::outcome::{Outcome, Report};
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::math::{greater, lesser, within};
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
        self.context.group_numbers = self.copy.groups;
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
            context: pricing.context(Cells::default(), [0; _]),
            copy: RowCopy::blank(Status(0), dispatcher.plans.layout().source_words),
        }
    }

    /// Changes the status, and reads the row again: others may have edited it too.
    #[inline]
    pub fn edit_status(&mut self, change: impl Fn(Status) -> Status) {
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
        let (now, plan) = (reading.time, pricing.plan);
        let started = within(report.lease.started, EngineTime::START, now);
        let (count, fault) = match report.outcome {
            Outcome::Unused => {
                let at_once =
                    self.interrupted(plan, held, started, now) && !held.copy.last.is_none();
                return (Count::Unused, at_once.then_some(now));
            }
            Outcome::Failed => (Count::Failed, (Cause::Failed, 0.0)),
            Outcome::RateLimited(seconds) => (Count::RateLimited, (Cause::Refused, seconds)),
            Outcome::Gone => (Count::Gone, (Cause::Gone, 0.0)),
            outcome => {
                held.host
                    .inspect(|host| host.time_fetch(lesser(now - started, plan.settings.lease)));
                self.all_well(plan, held.host, now);
                let modified_ago =
                    report.last_modified.map(|time| reading.for_caller(started) - time);
                let fetch =
                    Fetch { outcome, time: started, signals: report.lease.signals, modified_ago };
                return (self.succeed(pricing, held, &fetch), None);
            }
        };
        self.fail(plan, held, fault, started, now);
        (count, None)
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
                .with(Status::INTERRUPTED, false)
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
}
