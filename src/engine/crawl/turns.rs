//! Who goes first: which queue `next` serves.
//!
//! Expedited sources come first, then those at their maximum interval. The rest of the budget goes in
//! turns to first fetches and to the plan, whose sources that have waited for their hosts lead.

use super::Dispatcher;
use crate::engine::plan::prices::Plan;
use crate::engine::queue::agenda::Agenda;
use crate::engine::queue::tree::QueueKind;
use crate::engine::store::due_state::{time_of, urgency};
use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::sync::Ordering::Relaxed;
use std::sync::atomic::AtomicU32;

/// When maximum intervals ask for more than the budget, one turn in this many still goes to the rest.
const TURNS_FOR_THE_REST: u32 = 10;
/// The share of the budget that may be lost by keeping a crawl for a full host that is about to
/// open. With none, a host whose gap is five crawls long can lose a sixth of its turns.
const MOST_LOST_BY_WAITING: f64 = 0.04;
/// Callers are dealt different parts of the queue for so many calls after two last overlapped.
const CROWDED_CALLS: u32 = 16;

/// How queues and callers take turns. Only fairness and speed depend on it.
pub(crate) struct Turns {
    /// How often each [`Contest`] has been held.
    contests: [AtomicU32; 3],
    /// Until when the budget is being kept for a full host.
    kept_until: AtomicEngineTime,
    /// When the budget that was lost in that way is within its share again.
    loss_repaid_at: AtomicEngineTime,
    searching: AtomicU32,
    crowded: AtomicU32,
    hand: AtomicU32,
}

/// What a snapshot keeps of the turns, so that the same queue goes next.
#[derive(Clone, Copy, Default)]
pub(crate) struct TurnsState {
    pub contests: [u32; 3],
    pub kept_until: EngineTime,
    pub loss_repaid_at: EngineTime,
}

/// Two kinds of work that are both ready.
#[derive(Clone, Copy)]
enum Contest {
    PlanOrFirstFetch,
    NewOrDeferred,
    DeadlineOrRest,
}

impl Turns {
    pub fn new(state: TurnsState) -> Self {
        Self {
            contests: state.contests.map(AtomicU32::new),
            kept_until: AtomicEngineTime::new(state.kept_until),
            loss_repaid_at: AtomicEngineTime::new(state.loss_repaid_at),
            searching: AtomicU32::new(0),
            crowded: AtomicU32::new(0),
            hand: AtomicU32::new(0),
        }
    }

    pub fn state(&self) -> TurnsState {
        TurnsState {
            contests: self.contests.each_ref().map(|count| count.load(Relaxed)),
            kept_until: self.kept_until.get(),
            loss_repaid_at: self.loss_repaid_at.get(),
        }
    }

    /// Enters a search. If others have been searching too, says which part of the queue to try first.
    pub(super) fn enter(&self) -> Option<u32> {
        let overlaps = self.searching.fetch_add(1, Relaxed) > 0;
        let crowded = if overlaps { CROWDED_CALLS } else { self.crowded.load(Relaxed) };
        (crowded > 0).then(|| {
            self.crowded.store(crowded - 1, Relaxed);
            self.hand.fetch_add(1, Relaxed)
        })
    }

    pub(super) fn leave(&self) {
        self.searching.fetch_sub(1, Relaxed);
    }

    /// True one time in `period`.
    fn wins(&self, contest: Contest, period: u32) -> bool {
        self.contests[contest as usize].fetch_add(1, Relaxed).is_multiple_of(period)
    }

    /// Says whether `lost` seconds of budget may go in waiting from `now` for a host that opens at `opening`.
    fn may_keep(&self, opening: EngineTime, lost: f64, spacing: f64, now: EngineTime) -> bool {
        if opening <= self.kept_until.get() {
            return true;
        }
        // No more than the loss of one crawl is saved up.
        let repaid = self.loss_repaid_at.get().max(now - spacing / MOST_LOST_BY_WAITING)
            + lost / MOST_LOST_BY_WAITING;
        if repaid <= now {
            self.loss_repaid_at.set(repaid);
            self.kept_until.set(opening);
        }
        repaid <= now
    }
}

/// What `next` is to do.
pub(super) enum Turn {
    /// Take up to so many from this queue.
    Serve(QueueKind, usize),
    /// Hand out nothing before this time.
    KeepUntil(EngineTime),
    Idle,
}

impl Dispatcher {
    /// Whose turn it is, when there is `room` for so many crawls.
    pub(super) fn whose_turn(
        &self,
        plan: &Plan,
        agenda: &Agenda,
        room: usize,
        now: EngineTime,
    ) -> Turn {
        let least = urgency(now);
        let ready = |kind: QueueKind| self.queue.top(kind) >= least;
        if room == 0 {
            return Turn::Idle;
        } else if ready(QueueKind::Expedited) {
            return Turn::Serve(QueueKind::Expedited, room);
        }
        let (deadline, overcommitted) =
            (ready(QueueKind::Deadline), plan.prices.is_some_and(|prices| prices.overcommitted));
        let room = if deadline && overcommitted { 1 } else { room };
        if deadline
            && !(overcommitted && self.turns.wins(Contest::DeadlineOrRest, TURNS_FOR_THE_REST))
        {
            return Turn::Serve(QueueKind::Deadline, room);
        }
        let planned = match ready(QueueKind::Deferred) {
            true => Some(QueueKind::Deferred),
            false => (ready(QueueKind::Due) || agenda.top(&self.queue) >= least)
                .then_some(QueueKind::Due),
        };
        let (new, deferred) = (self.queue.top(QueueKind::New) > 0, ready(QueueKind::NewDeferred));
        let (kind, room) = match (planned, new || deferred) {
            (None, false) if deadline => return Turn::Serve(QueueKind::Deadline, room),
            (None, false) => return Turn::Idle,
            (Some(kind), false) => (kind, room),
            (Some(kind), true) if self.turns.wins(Contest::PlanOrFirstFetch, 2) => {
                (kind, room.div_ceil(2))
            }
            (_, true) => {
                let from_new = new && (!deferred || self.turns.wins(Contest::NewOrDeferred, 2));
                let shared = planned.is_some() || (new && deferred);
                (
                    if from_new { QueueKind::New } else { QueueKind::NewDeferred },
                    if shared { room.div_ceil(2) } else { room },
                )
            }
        };
        if matches!(kind, QueueKind::Due | QueueKind::New)
            && plan.prices.is_some_and(|prices| prices.full_hosts)
        {
            self.yield_to_full_host(kind, room, now)
        } else {
            Turn::Serve(kind, room)
        }
    }

    /// Leaves enough of the budget for the next host that opens with a source waiting.
    fn yield_to_full_host(&self, kind: QueueKind, room: usize, now: EngineTime) -> Turn {
        let opening = time_of(
            self.queue.top(QueueKind::Deferred).max(self.queue.top(QueueKind::NewDeferred)),
        );
        let spare = self.budget.spare_before(opening, now);
        let lost = (opening - self.budget.paid_at().max(now)).max(0.0);
        if opening <= now || spare > 0 {
            Turn::Serve(kind, if opening <= now { room } else { room.min(spare) })
        } else if self.turns.may_keep(opening, lost, self.budget.spacing(), now) {
            Turn::KeepUntil(opening)
        } else {
            Turn::Serve(kind, room)
        }
    }
}
