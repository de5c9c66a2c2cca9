//! Feeding back what happened: `report` and `signal`.

use super::Engine;
use super::clock::Moment;
use super::plan::Plan;
use super::queue::{BEAM, Repairs};
use super::row::{Status, View};
use super::source::SourceId;
use super::stats::{Count, Tally};
use super::take::Lease;
use super::word::{State, Word, not_before};
use crate::error::{Error, Result, require};
use crate::math::{two_to, within};
use crate::model::Observation;

/// How a crawl ended.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Outcome {
    /// The content differs from the last successful crawl's.
    Changed,
    /// It does not.
    Unchanged,
    /// It was fetched, with nothing to compare it with. A source's first crawl always counts as this.
    First,
    /// It was fetched and has this digest: the engine compares it with the last.
    Digest(u64),
    /// The fetch failed. Nothing is learned, and the source is retried soon.
    Failed,
    /// The host refused for being asked too often. It is left alone for this many seconds
    /// (Retry-After), and for no less than its back-off.
    RateLimited(f64),
    /// The source does not exist. It is retried ever more rarely.
    Gone,
    /// No fetch was made. The source is due again at once; the budget and the host's gap stay spent.
    Unused,
}

/// One crawl's result, for [`Engine::report_all`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The crawl.
    pub lease: Lease,
    /// How it ended.
    pub outcome: Outcome,
    /// When the source says that it last changed, on the clock of `now`.
    pub last_modified: Option<f64>,
}

impl Report {
    /// A report without a Last-Modified time.
    pub fn new(lease: Lease, outcome: Outcome) -> Self {
        Self { lease, outcome, last_modified: None }
    }

    /// Adds the Last-Modified time. One that cannot be true is ignored.
    #[must_use]
    pub fn last_modified(self, time: f64) -> Self {
        Self { last_modified: Some(time), ..self }
    }

    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        if let Outcome::RateLimited(seconds) = self.outcome {
            require(seconds >= 0.0, "retry_after", seconds, "0 or more seconds")?;
        }
        require(!self.last_modified.is_some_and(f64::is_nan), "last_modified", f64::NAN, "a time")
    }
}

/// A successful crawl, in engine time.
pub(super) struct Fetch {
    pub time: f64,
    /// `None` if there was nothing to compare with.
    pub changed: Option<bool>,
    pub signals: u16,
    pub modified_ago: Option<f64>,
}

impl Engine {
    /// Ends a lease, learns from its outcome and schedules the source again. Lock-free.
    ///
    /// # Errors
    /// [`Error::StaleLease`] if the lease was reported before, or expired and was taken back;
    /// [`Error::StaleSource`] if the source was removed meanwhile, which still frees its host's slot.
    pub fn report(&self, lease: Lease, outcome: Outcome, now: f64) -> Result<()> {
        self.submit(&Report::new(lease, outcome), now)
    }

    /// [`report`](Self::report), with room for a Last-Modified time.
    pub fn submit(&self, report: &Report, now: f64) -> Result<()> {
        report.check()?;
        let now = self.clock.advance(now)?;
        let count = self.apply(&self.plan.load(), report, now, &mut Repairs::new(&self.queue))?;
        self.counters.add(count, 1);
        Ok(())
    }

    /// Reports many crawls, faster than one by one. Returns how many were not stale.
    ///
    /// If any report holds a bad number, none is applied.
    pub fn report_all(&self, reports: &[Report], now: f64) -> Result<usize> {
        reports
            .iter()
            .enumerate()
            .try_for_each(|(index, report)| report.check().map_err(|error| error.at(index)))?;
        let (now, plan) = (self.clock.advance(now)?, self.plan.load());
        let (mut tally, mut accepted) = (Tally::default(), 0);
        let mut repairs = Repairs::new(&self.queue);
        for reports in reports.chunks(BEAM) {
            for slot in reports.iter().map(|report| report.lease.source.slot()) {
                self.rows.prefetch(slot);
                self.queue.prefetch(slot);
            }
            for (index, report) in reports.iter().enumerate() {
                // Hosts are fetched a few reports ahead of their use.
                for ahead in reports
                    .iter()
                    .skip(if index == 0 { 1 } else { index + 2 })
                    .take(if index == 0 { 2 } else { 1 })
                {
                    let host = self.rows.host(ahead.lease.source.slot());
                    self.hosts.prefetch(host);
                    self.hosts.prefetch_model(host, 3);
                }
                if let Ok(count) = self.apply(&plan, report, now, &mut repairs) {
                    tally[count as usize] += 1;
                    accepted += 1;
                }
            }
        }
        self.counters.add_all(&tally);
        Ok(accepted)
    }

    fn apply(
        &self,
        plan: &Plan,
        report: &Report,
        moment: Moment,
        repairs: &mut Repairs<'_>,
    ) -> Result<Count> {
        let (lease, now) = (&report.lease, moment.time);
        let (slot, word) = (lease.source.slot(), Word(lease.word));
        let held = word.then_idle(State::Held);
        let generations_on =
            self.rows.status(slot).generation().wrapping_sub(lease.source.generation());
        let sound =
            word.state() == State::Leased && generations_on <= 1 && lease.started.is_finite();
        if !sound || !self.queue.swap(slot, word, held) {
            return Err(if self.rows.status(slot).is(lease.source) {
                Error::StaleLease
            } else {
                Error::StaleSource
            });
        }
        let mut view = self.rows.view(slot);
        let host = self.hosts.get(view.host);
        let started = within(lease.started, 0.0, now);
        let (took, mut retry) = ((now - started).min(plan.settings.lease), None);
        let count = match report.outcome {
            Outcome::Unused => {
                retry = (!view.last.is_nan()).then_some(now);
                Count::Unused
            }
            Outcome::RateLimited(seconds) => {
                let until = now + seconds.min(plan.settings.max_block);
                host.inspect(|host| host.failed(slot, true, now, &plan.settings));
                host.inspect(|host| host.block(until));
                // Without a host to hold it back, the source itself waits.
                retry = Some(if host.is_some() {
                    now
                } else {
                    until.max(self.fail(plan, lease, &mut view, false, now))
                });
                Count::RateLimited
            }
            Outcome::Failed => {
                host.inspect(|host| host.failed(slot, false, now, &plan.settings));
                retry = Some(self.fail(plan, lease, &mut view, false, now));
                Count::Failed
            }
            Outcome::Gone => {
                host.inspect(|host| host.answered(took));
                retry = Some(self.fail(plan, lease, &mut view, true, now));
                Count::Gone
            }
            _ => {
                host.inspect(|host| host.answered(took));
                let modified_ago =
                    report.last_modified.map(|time| moment.for_caller(started) - time);
                let fetch =
                    Fetch { time: started, changed: None, signals: lease.signals, modified_ago };
                self.succeed(plan, lease.source, &mut view, report.outcome, fetch)
            }
        };
        host.inspect(|host| host.leave());
        self.hand_back(
            plan,
            (slot, held),
            &view,
            retry.map(|time| if time > now { not_before(time) } else { time }),
            now,
            repairs,
        );
        if view.status.is(lease.source) { Ok(count) } else { Err(Error::StaleSource) }
    }

    /// Takes in a successful crawl of a source that this thread holds.
    #[inline]
    pub(super) fn succeed(
        &self,
        plan: &Plan,
        source: SourceId,
        view: &mut View,
        outcome: Outcome,
        mut fetch: Fetch,
    ) -> Count {
        let (slot, had) = (source.slot(), view.status.has(Status::HAS_DIGEST));
        let (changed, has_digest) = match outcome {
            Outcome::Changed => (Some(true), false),
            Outcome::Unchanged => (Some(false), had),
            Outcome::Digest(digest) => {
                let changed = self.rows.digest(slot, view.status).map(|last| last != digest);
                self.rows.write_digest(slot, digest);
                (changed, true)
            }
            _ => (None, false),
        };
        fetch.changed = changed.filter(|_| !view.last.is_nan());
        self.learn(plan, slot, view, &fetch);
        self.rows.write_learned(slot, view);
        let settled = |status: Status| {
            status
                .with_signals(status.signals().saturating_sub(fetch.signals))
                .with_failures(0)
                .with(Status::HAS_DIGEST, has_digest)
        };
        if settled(view.status) != view.status {
            self.restate(source, view, settled);
        }
        fetch
            .changed
            .map_or(Count::First, |changed| if changed { Count::Changed } else { Count::Unchanged })
    }

    /// Changes the status, and reads the row again: others may have edited it too.
    fn restate(&self, source: SourceId, view: &mut View, change: impl Fn(Status) -> Status) {
        let _ = self.rows.edit(source, change);
        *view = self.rows.view(source.slot());
    }

    #[inline]
    fn learn(&self, plan: &Plan, slot: u32, view: &mut View, fetch: &Fetch) {
        if let Some(changed) = fetch.changed {
            // A change over a long gap says little either way, so only calm needs to be doubted.
            let trusted = changed && !view.status.has(Status::NOTIFIED);
            let length = if trusted {
                (fetch.time - view.last).max(0.0)
            } else {
                self.clock.witnessed(view.last, fetch.time)
            };
            let interval = Self::interval(plan, view.status, fetch.signals, fetch.time, length);
            let seen = Observation { interval, changed, modified_ago: fetch.modified_ago };
            let context = self.context(plan, view.host);
            if self.guarded(|| self.model.observe(&context, view.model_mut(), &seen)).is_none() {
                view.model_mut().copy_from_slice(self.rows.view(slot).model());
            }
        }
        view.last = fetch.time.max(view.last);
    }

    /// Counts a failure, and says when to try again.
    ///
    /// Waits double from an eighth of the source's interval up to four times it; for a source
    /// that is gone, from the whole of it up to 256 times. The interval counts as four mean gaps at most.
    #[cold]
    fn fail(&self, plan: &Plan, lease: &Lease, view: &mut View, gone: bool, now: f64) -> f64 {
        self.restate(lease.source, view, |status| {
            status.with_failures(status.failures().saturating_add(1))
        });
        let fallback = plan.mean_gap(self.planned_sources(plan));
        let interval = self
            .guarded(|| self.outlook(plan, view, now).interval())
            .map_or(fallback, |planned| planned.min(4.0 * fallback));
        let (min, max) =
            view.intervals.unwrap_or((plan.settings.min_interval, plan.settings.max_interval));
        let backoff =
            self.hosts.get(view.host).map_or(plan.settings.host, |host| host.limits()).backoff;
        let earlier = i32::from(view.status.failures()) - 1;
        let wait = match gone {
            true => interval.max(backoff) * two_to(earlier.min(8)),
            false => (interval / 8.0).max(backoff) * two_to(earlier.min(5)),
        };
        now + within(wait, min, max)
    }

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
    pub(super) fn amend(
        &self,
        source: SourceId,
        now: f64,
        only_sooner: bool,
        change: impl Fn(Status) -> Status,
    ) -> Result<()> {
        let now = self.clock.advance(now)?.time;
        self.rows.edit(source, change)?;
        self.settle(source.slot(), now, only_sooner, &mut Repairs::new(&self.queue));
        Ok(())
    }
}
