//! What one crawl's outcome does to its source and its host.

use super::counters::Count;
use crate::engine::Engine;
use crate::engine::limits::clock::Moment;
use crate::engine::limits::hosts::{Home, Host, Hosts};
use crate::engine::plan::forecast::Terms;
use crate::engine::store::due_state::not_before;
use crate::engine::store::row::{Status, View};
use crate::engine::store::table::Row;
use crate::engine::types::outcome::{Outcome, Report};
use crate::engine::types::source::SourceId;
use crate::math::{greater, lesser, two_to, within};
use crate::model::{Cells, Context, Observation};

/// A source that this thread holds.
pub(crate) struct Subject<'a> {
    pub source: SourceId,
    pub row: Row<'a>,
    pub host: Option<Host<'a>>,
    pub context: Context<'a>,
    pub view: View,
}

impl<'a> Subject<'a> {
    /// Turns to a source, and reads its row.
    #[inline(always)]
    pub fn turn_to(&mut self, source: SourceId, row: Row<'a>, hosts: &'a Hosts) -> Home<'a> {
        row.read(&mut self.view);
        let home = hosts.home(self.view.host);
        (self.source, self.row, self.host, self.context.host) =
            (source, row, home.host, home.model);
        home
    }

    /// One that has not turned to a source yet.
    #[inline(always)]
    pub fn blank(engine: &'a Engine, terms: &Terms<'a>) -> Self {
        Self {
            source: SourceId::default(),
            row: engine.row(0),
            host: None,
            context: terms.context(Cells::default()),
            view: View::blank(Status(0), engine.layout.source_words),
        }
    }

    /// Changes the status, and reads the row again: others may have edited it too.
    #[inline]
    fn restate(&mut self, change: impl Fn(Status) -> Status) {
        let _ = self.row.edit(self.source, change);
        self.row.read(&mut self.view);
    }
}

/// A successful crawl, in engine time.
pub(crate) struct Fetch {
    pub outcome: Outcome,
    pub time: f64,
    pub signals: u16,
    pub modified_ago: Option<f64>,
}

impl Engine {
    /// Takes in a report. Returns how to count it, and when to try again if the plan is not to say.
    #[inline(always)]
    pub(crate) fn conclude(
        &self,
        terms: &Terms<'_>,
        subject: &mut Subject<'_>,
        report: &Report,
        moment: Moment,
    ) -> (Count, Option<f64>) {
        let (now, settings, host) = (moment.time, &terms.plan.settings, subject.host);
        let (slot, started) = (subject.row.slot, within(report.lease.started, 0.0, now));
        let took = lesser(now - started, settings.lease);
        let (count, retry) = match report.outcome {
            Outcome::Unused => {
                return (Count::Unused, (!subject.view.last.is_nan()).then_some(now));
            }
            Outcome::RateLimited(seconds) => {
                let until = now + seconds.min(settings.max_block);
                // Without a host to hold it back, the source itself waits.
                let retry = host.map_or_else(
                    || until.max(self.fail(terms, subject, false, now)),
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
                (Count::Failed, self.fail(terms, subject, false, now))
            }
            Outcome::Gone => {
                host.inspect(|host| host.answered(took));
                (Count::Gone, self.fail(terms, subject, true, now))
            }
            outcome => {
                host.inspect(|host| host.answered(took));
                let modified_ago =
                    report.last_modified.map(|time| moment.for_caller(started) - time);
                let fetch =
                    Fetch { outcome, time: started, signals: report.lease.signals, modified_ago };
                return (self.succeed(terms, subject, &fetch), None);
            }
        };
        (count, Some(if retry > now { not_before(retry) } else { retry }))
    }

    /// Takes in a successful crawl.
    #[inline(always)]
    pub(crate) fn succeed(
        &self,
        terms: &Terms<'_>,
        subject: &mut Subject<'_>,
        fetch: &Fetch,
    ) -> Count {
        let (row, status) = (subject.row, subject.view.status);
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
        let changed = changed.filter(|_| !subject.view.last.is_nan());
        if let Some(changed) = changed {
            self.observe(terms, subject, fetch, changed);
        }
        subject.view.last = greater(subject.view.last, fetch.time);
        row.write_learned(&subject.view);
        let settled = |status: Status| {
            status
                .with_signals(status.signals().saturating_sub(fetch.signals))
                .with_failures(0)
                .with(Status::HAS_DIGEST, has_digest)
        };
        if settled(status) != status {
            subject.restate(settled);
        }
        changed
            .map_or(Count::First, |changed| if changed { Count::Changed } else { Count::Unchanged })
    }

    #[inline(always)]
    fn observe(&self, terms: &Terms<'_>, subject: &mut Subject<'_>, fetch: &Fetch, changed: bool) {
        let view = &mut subject.view;
        // A change over a long gap says little either way, so only calm needs to be doubted.
        let trusted = changed & !view.status.has(Status::NOTIFIED);
        let doubted = self.clock.doubted(view.last, fetch.time) * f64::from(u8::from(!trusted));
        let length = greater(fetch.time - view.last - doubted, 0.0);
        let interval = terms.interval(view.status, fetch.signals, fetch.time, length);
        let seen = Observation { interval, changed, modified_ago: fetch.modified_ago };
        if self.guarded(|| terms.model.observe(&subject.context, view.model_mut(), &seen)).is_none()
        {
            view.model_mut().copy_from_slice(subject.row.view().model());
        }
    }

    /// Counts a failure, and says when to try again.
    ///
    /// Waits double from an eighth of the source's interval up to four times it; for a source
    /// that is gone, from the whole of it up to 256 times. The interval counts as four mean gaps at most.
    #[cold]
    fn fail(&self, terms: &Terms<'_>, subject: &mut Subject<'_>, gone: bool, now: f64) -> f64 {
        subject.restate(|status| status.with_failures(status.failures().saturating_add(1)));
        let view = &subject.view;
        let fallback = terms.mean_gap();
        let interval = self
            .guarded(|| terms.outlook_of(view, subject.host, &subject.context, now).interval())
            .map_or(fallback, |planned| planned.min(4.0 * fallback));
        let (min, max) = view
            .intervals
            .unwrap_or((terms.plan.settings.min_interval, terms.plan.settings.max_interval));
        let backoff = subject.host.map_or(terms.plan.settings.host, |host| host.limits()).backoff;
        let earlier = i32::from(view.status.failures()) - 1;
        let wait = match gone {
            true => interval.max(backoff) * two_to(earlier.min(8)),
            false => (interval / 8.0).max(backoff) * two_to(earlier.min(5)),
        };
        now + within(wait, min, max)
    }
}
