//! Handing out the most urgent crawls in batches.

use super::Dispatcher;
use super::claim::Reserved;
use super::turns::Turn;
use crate::engine::plan::prices::Plan;
use crate::engine::queue::agenda::{Agenda, Entry};
use crate::engine::queue::repairs::Repairs;
use crate::engine::queue::tree::{BEAM, QueueKind, Ranked};
use crate::engine::store::due_state::{Phase, time_of, urgency};
use crate::engine::types::decision::Batch;
use crate::engine::types::lease::Lease;
use crate::engine::types::time::EngineTime;
use crate::error::Result;
use arrayvec::ArrayVec;

/// The most sources that one call of `next` looks at without handing them out. It bounds a call to
/// under a millisecond; with far fewer, getting past a blocked host would take many more calls.
const MOST_PASSED: usize = 1024;

/// The same for entries of the agenda whose sources have moved on, which cost a quarter as much.
const MOST_STALE: usize = 2 * MOST_PASSED;

/// How many sources were leased and looked at, and how many of the leased were listed.
struct Taken {
    taken: usize,
    seen: usize,
    listed: usize,
}

impl Dispatcher {
    /// See [`Engine::next`](crate::Engine::next).
    pub fn next(&self, now: f64, leases: &mut [Lease]) -> Result<Batch> {
        let reading = self.clock.advance_to_present(now)?;
        let (plan, agenda, now) = (self.plans.current(), self.agenda.load(), reading.time);
        let (lease, most) = (plan.settings.lease, MOST_PASSED + leases.len());
        agenda.audit(&self.queue, lease, now, most);
        let mut hand = self.turns.enter();
        let (mut count, mut passed, mut found) = (0, 0, ArrayVec::new());
        let mut kept_until = now;
        let mut stale = 0;
        while passed < most && stale < MOST_STALE {
            let room = self
                .budget
                .available(now)
                .min(self.network.available(now))
                .min(leases.len() - count)
                .min(BEAM);
            let (kind, want) = match self.whose_turn(&plan, &agenda, room, now) {
                Turn::Serve(kind, want) => (kind, want),
                Turn::KeepUntil(opening) => {
                    kept_until = opening;
                    break;
                }
                Turn::Idle => break,
            };
            // Where hosts turn sources away, look at more of them at a time.
            let wide = want.max(passed).min(BEAM);
            let drawn = match kind {
                QueueKind::Due => {
                    agenda.draw((&self.queue, &self.hosts), now, wide, hand.take(), &mut found)
                }
                _ => {
                    let least = if kind == QueueKind::New { 1 } else { urgency(now) };
                    found = self.queue.best(kind, least, wide, hand.take());
                    &[]
                }
            };
            if 2 * drawn.len() < found.len() {
                found.iter().for_each(|source| self.row(source.index).prefetch());
                found.iter().for_each(|source| {
                    self.hosts.host_row(self.row(source.index).host()).prefetch_host()
                });
            }
            let mut repairs = Repairs::new(&self.queue);
            let Taken { taken, seen, listed } =
                self.take_some(&plan, &found, now, &mut leases[count..count + want], &mut repairs);
            if listed < drawn.len() {
                self.unlist_rest(drawn, plan.expiry(now), &mut repairs);
            }
            (count, stale) = (count + taken, stale + drawn.len().saturating_sub(seen));
            passed += if seen == 0 { 8 } else { seen - taken };
        }
        self.turns.leave();

        let ready = self.budget.ready_at().max(self.network.ready_at()).max(kept_until);
        let due = self.first_due(&agenda);
        if due <= now && self.budget.ready_at() > now {
            self.budget.note_shortage();
        }
        let expiry = agenda.audit(&self.queue, lease, due.max(ready), most);
        let due = due.min(expiry).min(time_of(self.queue.top(QueueKind::Due)));
        Ok(Batch { count, next_at: reading.for_caller(due.max(ready)) })
    }

    /// Moves the `drawn` sources to the tree, except those just leased until `expiry`.
    fn unlist_rest(&self, drawn: &[Entry], expiry: EngineTime, repairs: &mut Repairs<'_>) {
        for row in drawn.iter().map(|entry| self.row(entry.slot)) {
            repairs.unlist(row, Phase::Waiting);
            // A lease drawn from the last agenda runs out sooner than this one's audit expects.
            if row.due_state().urgency() > urgency(expiry) {
                repairs.unlist(row, Phase::Leased);
            }
        }
    }

    /// When the first source is due, or is to be looked at again.
    fn first_due(&self, agenda: &Agenda) -> EngineTime {
        if self.queue.top(QueueKind::New) > 0 {
            return EngineTime::LONG_AGO;
        }
        time_of(
            QueueKind::ALL
                .into_iter()
                .map(|kind| self.queue.top(kind))
                .fold(agenda.top(&self.queue), u64::max),
        )
    }

    /// Leases what it can of `found`.
    fn take_some(
        &self,
        plan: &Plan,
        found: &[Ranked],
        now: EngineTime,
        leases: &mut [Lease],
        repairs: &mut Repairs<'_>,
    ) -> Taken {
        let mut reserved: ArrayVec<Reserved<'_>, BEAM> = ArrayVec::new();
        let (mut seen, mut listed, least, expiry) = (0, 0, urgency(now), plan.expiry(now));
        for source in found {
            if reserved.len() == leases.len() {
                break;
            }
            let row = self.row(source.index);
            let state = row.due_state();
            seen += 1;
            match state.phase() {
                Phase::Free | Phase::Held | Phase::Paused => {}
                phase if phase != Phase::New && state.urgency() < least => {}
                Phase::Leased => self.expire(plan, row, state, now, repairs),
                Phase::NewDeferred if self.requeue_if_behind(row, state, now, repairs) => {}
                phase => {
                    if phase == Phase::New && state.round() > self.hosts.round() {
                        self.hosts.set_round(state.round());
                    }
                    let lease = state.then(Phase::Leased, expiry);
                    // One from the tree may have been listed since, but its entry is not this call's.
                    let stays = state.is_listed() && source.origin.is_drawn();
                    let lease = if stays { lease.listed() } else { lease };
                    match self.reserve(row, state, lease, now, repairs) {
                        Ok(Some(mut taken)) => {
                            taken.origin = source.origin;
                            listed += usize::from(stays);
                            reserved.push(taken);
                        }
                        Ok(None) => {}
                        Err(closed) => self.defer(row, state, closed, now, repairs),
                    }
                }
            }
        }
        Taken { taken: self.pay(&reserved, now, leases, repairs), seen, listed }
    }
}
