//! Keeping a source's due state true to its row and to the plan.

use super::Dispatcher;
use super::counters::Count;
use crate::engine::plan::forecast::{Appointment, Pricing};
use crate::engine::plan::prices::Plan;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::{DueState, FirstFetchRank, Phase, not_before};
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::store::table::Row;
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::error::Result;
use crate::sync::Ordering::SeqCst;
use crate::sync::fence;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The right to write a source's row.
#[derive(Clone, Copy)]
pub(crate) struct Hold {
    /// The due state that the queue's hints may still show, and the one that stands now.
    pub before: DueState,
    pub held: DueState,
}

impl Hold {
    /// Sets a due state to held if it is still `before`. The hints are put right on release.
    #[inline(always)]
    pub fn take(row: Row<'_>, before: DueState) -> Option<Self> {
        let held = before.then_idle(Phase::Held);
        row.swap(before, held).then_some(Self { before, held })
    }

    /// The due state from which the next one follows: pinned to a time, or left to the plan.
    #[inline(always)]
    pub fn pinned(self, time: Option<EngineTime>) -> DueState {
        time.map_or(self.held, |time| self.held.then(Phase::Pinned, time))
    }
}

impl Dispatcher {
    /// Runs plugins on the hot path. A panic is counted, and gives `None`.
    #[inline(always)]
    pub(crate) fn run_plugin<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        catch_unwind(AssertUnwindSafe(work))
            .inspect_err(|_| self.counters.add(Count::PluginPanics, 1))
            .ok()
    }

    /// The due state that should follow `old`.
    fn next_state(
        &self,
        pricing: &Pricing<'_>,
        copy: &RowCopy,
        old: DueState,
        now: EngineTime,
    ) -> DueState {
        pricing.fixed_state(copy, old, now).unwrap_or_else(|| {
            let due = self.run_plugin(|| pricing.forecast(copy, now).due());
            pricing.waiting_state(copy, old, due)
        })
    }

    /// Brings a source's due state in line with its row, after a change to the row.
    ///
    /// The due state always moves on, so a thread that read the row before the change loses its
    /// compare-and-swap. If the source is leased or held, whoever hands it back looks at the row.
    /// With `only_sooner`, a due time is kept if it is the earlier.
    pub(crate) fn reschedule_one(
        &self,
        row: Row<'_>,
        now: EngineTime,
        mut only_sooner: bool,
        repairs: &mut Repairs<'_>,
    ) {
        loop {
            let (plan, old) = (self.plans.current(), row.due_state());
            if matches!(old.phase(), Phase::Free | Phase::Leased | Phase::Held) {
                return;
            }
            let copy = row.copy();
            let mut new = self.next_state(&self.pricing(&plan), &copy, old, now);
            let keeps_its_time =
                old.phase().is_deferred() || (old.phase().is_planned() && new.time() >= old.time());
            if only_sooner && keeps_its_time && new.phase().is_planned() {
                new = old.then_like(old);
            }
            if repairs.swap(row, old, new) {
                if !self.plans.is_outdated(&plan) {
                    return;
                }
                only_sooner = false;
            }
        }
    }

    /// Changes a source's status, and schedules it again.
    pub fn amend(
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

    /// Gives up a source that this thread holds, and schedules it from `view`: at `pinned` if that
    /// is given, otherwise by the plan.
    pub(crate) fn hand_back(
        &self,
        pricing: &Pricing<'_>,
        (row, hold): (Row<'_>, Hold),
        copy: &RowCopy,
        pinned: Option<EngineTime>,
        now: EngineTime,
        repairs: &mut Repairs<'_>,
    ) {
        let state = self.next_state(pricing, copy, hold.pinned(pinned), now);
        row.release(state);
        fence(SeqCst);
        self.released(pricing.plan, (row, hold), copy.status, state, now, repairs);
    }

    /// Follows the release of a source, and a fence, with the `state` for this `status` and `plan`.
    #[inline(always)]
    pub(crate) fn released(
        &self,
        plan: &Plan,
        (row, hold): (Row<'_>, Hold),
        status: Status,
        state: DueState,
        now: EngineTime,
        repairs: &mut Repairs<'_>,
    ) {
        repairs.moved(row, hold.before, state);
        // Whoever changed the row or the plan meanwhile saw the source held, and left it to us.
        if row.status() != status || self.plans.is_outdated(plan) {
            self.reschedule_one(row, now, false, repairs);
        }
    }
}

impl Pricing<'_> {
    /// The due state that should follow `old`, for the states that need no plugin.
    #[inline(always)]
    pub fn fixed_state(&self, copy: &RowCopy, old: DueState, now: EngineTime) -> Option<DueState> {
        Some(if !copy.status.live() {
            old.then_idle(Phase::Free)
        } else if copy.status.has(Status::PAUSED) {
            old.then_idle(Phase::Paused)
        } else if copy.status.has(Status::URGENT) {
            old.then(Phase::Expedited, if old.is(Phase::Expedited) { old.time() } else { now })
        } else if old.is(Phase::Pinned) {
            old.then_like(old)
        } else if copy.last.is_none() && copy.unpardoned().is_none() {
            self.first_fetch_state(copy, old, now)
        } else {
            return None;
        })
    }

    /// The state that should follow `old`, for a source that was never fetched.
    fn first_fetch_state(&self, copy: &RowCopy, old: DueState, now: EngineTime) -> DueState {
        let (importance, failed) = (copy.importance, copy.status.failures() > 0);
        let soonest = copy.setback.time() + self.intervals(copy.intervals).0;
        match old.phase() {
            Phase::NewDeferred => old.then_like(old),
            Phase::New => old.then_new(FirstFetchRank { round: old.round(), importance }),
            _ if failed && soonest > now => old.then(Phase::Retry, not_before(soonest)),
            // It has had its turn, and lost it through no fault of its own.
            _ if copy.status.has(Status::INTERRUPTED) && !failed => {
                old.then_new(FirstFetchRank { round: self.hosts.round(), importance })
            }
            _ => old.then_new(self.hosts.take_turn(copy.host, importance)),
        }
    }

    /// The due state that should follow `old`, given the time that the plugins gave unless they failed.
    #[inline(always)]
    pub fn waiting_state(
        &self,
        copy: &RowCopy,
        old: DueState,
        due: Option<Appointment>,
    ) -> DueState {
        let tried = if copy.status.failures() > 0 { copy.setback.time() } else { copy.last };
        due.map_or_else(
            || old.then(Phase::Waiting, tried + self.mean_gap()),
            |due| old.then(due.phase, due.time),
        )
    }
}
