//! Taking one crawl: `decide` and `claim`, and the steps that `next` shares with them.
//!
//! A crawl needs its host's slot, its source's word and a share of the budget, taken in that
//! order. The first two can be given back exactly, so nothing is lost when a later step fails.

use super::Dispatcher;
use super::counters::Count;
use super::schedule::Hold;
use crate::engine::limits::hosts::{Host, HostEntry, Obstacle};
use crate::engine::plan::prices::Plan;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::{DueState, Phase, after, not_before};
use crate::engine::store::row::Status;
use crate::engine::store::table::Row;
use crate::engine::types::decision::{Decision, Reason, Wait};
use crate::engine::types::lease::{Lease, Origin};
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};

/// A source whose host slot and word are taken, but whose crawl is not paid for yet.
#[derive(Clone, Copy)]
pub(crate) struct Reserved<'a> {
    row: Row<'a>,
    host: Option<Host<'a>>,
    entry: HostEntry,
    before: DueState,
    state: DueState,
    pub origin: Origin,
}

impl Dispatcher {
    /// See [`Engine::decide`](crate::Engine::decide).
    #[inline]
    pub fn decide(&self, source: SourceId, now: f64) -> Result<Decision> {
        let row = self.row(source.slot());
        let (state, host) = look_up(row, source)?;
        let now = self.clock.read(now)?;
        Ok(match self.obstacle(row, state, host, now.time) {
            Ok(()) => Decision::Crawl(()),
            Err(closed) => {
                Decision::Wait(Wait { until: now.for_caller(closed.until), reason: closed.reason })
            }
        })
    }

    #[inline(always)]
    fn obstacle(
        &self,
        row: Row<'_>,
        state: DueState,
        host: u32,
        now: EngineTime,
    ) -> Result<(), Obstacle> {
        let closed = |until: EngineTime, reason: Reason| Err(Obstacle { until, reason });
        match state.phase() {
            Phase::Waiting if state.time() > now => return closed(state.time(), Reason::NotDue),
            Phase::Pinned if state.time() > now => {
                return closed(
                    state.time(),
                    if row.status().failures() > 0 { Reason::Retry } else { Reason::NotDue },
                );
            }
            Phase::Leased if state.time() > now => return closed(state.time(), Reason::Leased),
            Phase::Held | Phase::Free => return closed(now, Reason::Leased),
            Phase::Paused => return closed(EngineTime::NEVER, Reason::Paused),
            _ => {}
        }
        match self.hosts.get(host).map_or(Ok(()), |host| host.check(now)) {
            // An expired lease still holds the slot that its source needs.
            Err(busy) if busy.reason == Reason::HostBusy && state.phase() == Phase::Leased => {}
            Err(busy) if busy.reason == Reason::HostBusy => {
                return closed(busy.until.max(now + self.budget.spacing()), busy.reason);
            }
            other => other?,
        }
        if self.budget.ready_at() > now {
            closed(self.budget.ready_at(), Reason::Budget)
        } else {
            Ok(())
        }
    }

    /// See [`Engine::claim`](crate::Engine::claim).
    pub fn claim(&self, source: SourceId, now: f64) -> Result<Decision<Lease>> {
        let row = self.row(source.slot());
        look_up(row, source)?;
        let (reading, plan) = (self.clock.advance(now)?, self.plans.current());
        let now = reading.time;
        let mut repairs = Repairs::new(&self.queue);
        loop {
            let (state, host) = look_up(row, source)?;
            if let Err(closed) = self.obstacle(row, state, host, now) {
                return Ok(Decision::Wait(Wait {
                    until: reading.for_caller(closed.until),
                    reason: closed.reason,
                }));
            }
            let mut lease = [Lease::default()];
            if state.phase() == Phase::Leased {
                self.expire(&plan, row, state, now, &mut repairs);
            } else if let Ok(Some(reserved)) = self.reserve(
                row,
                state,
                state.then(Phase::Leased, plan.expiry(now)),
                now,
                &mut repairs,
            ) && self.pay(&[reserved], now, &mut lease, &mut repairs) == 1
            {
                return Ok(Decision::Crawl(lease[0]));
            }
        }
    }

    /// Takes a source's host slot and word; `None` if another thread changed the word first.
    #[inline(always)]
    pub(super) fn reserve<'a>(
        &'a self,
        row: Row<'a>,
        before: DueState,
        state: DueState,
        now: EngineTime,
        repairs: &mut Repairs<'_>,
    ) -> Result<Option<Reserved<'a>>, Obstacle> {
        let host = self.hosts.get(row.host());
        let entry = match host {
            Some(host) => host.enter(now)?,
            None => HostEntry::default(),
        };
        if repairs.swap(row, before, state) {
            return Ok(Some(Reserved { row, host, entry, before, state, origin: Origin::NONE }));
        }
        host.inspect(|host| host.withdraw(entry));
        Ok(None)
    }

    /// Pays for as many as the budget allows and writes their leases. The rest are put back.
    #[inline]
    pub(super) fn pay(
        &self,
        reserved: &[Reserved<'_>],
        now: EngineTime,
        leases: &mut [Lease],
        repairs: &mut Repairs<'_>,
    ) -> usize {
        let (paid, unpaid) = reserved.split_at(self.budget.take(reserved.len(), now));
        for (lease, &Reserved { row, state, origin, .. }) in leases.iter_mut().zip(paid) {
            let status = row.status();
            // A source that is being removed keeps the generation that it had.
            let source = SourceId::new(
                row.slot,
                status.generation().wrapping_sub(u32::from(!status.live())),
            );
            if status.has(Status::URGENT) {
                let _ = row.edit(source, |status| status.with(Status::URGENT, false));
            }
            *lease = Lease {
                key: row.key(),
                source,
                state: state.unlisted().0,
                started: now,
                signals: status.signals(),
                origin,
            };
        }
        for &Reserved { row, host, entry, before, state, .. } in unpaid {
            if repairs.supersede(row, state, state.then_like(before)) {
                host.inspect(|host| host.withdraw(entry));
                self.reschedule_one(row, now, true, repairs);
            }
        }
        self.counters.add(Count::Crawls, paid.len() as u64);
        paid.len()
    }

    /// Moves a source that its host turned away into that host's line.
    pub(crate) fn defer(
        &self,
        row: Row<'_>,
        state: DueState,
        closed: Obstacle,
        now: EngineTime,
        repairs: &mut Repairs<'_>,
    ) {
        let Some(host) = self.hosts.get(row.host()) else { return };
        // One in eight goes to the back, so that no crowd can gather at the front.
        let front = (state.phase() == Phase::Deferred && !state.version().is_multiple_of(8))
            || row.status().has(Status::URGENT);
        let mut place = host.join_wait_list(closed, now, front, self.budget.spacing());
        if state.phase() == Phase::Deferred {
            // A backlog made it this late, and will again: the host should not stand idle for that.
            place = place - (now - state.time());
        }
        repairs.swap(row, state, state.then(Phase::Deferred, not_before(place).max(after(now))));
    }

    /// Takes back a lease that has run out. Its source is due again at once.
    pub(crate) fn expire(
        &self,
        plan: &Plan,
        row: Row<'_>,
        lease: DueState,
        now: EngineTime,
        repairs: &mut Repairs<'_>,
    ) {
        if let Some(hold) = Hold::take(row, lease) {
            let copy = row.copy();
            self.hosts.get(copy.host).inspect(|host| host.leave());
            self.counters.add(Count::Expired, 1);
            self.hand_back(
                &self.pricing(plan),
                (row, hold),
                &copy,
                (!copy.last.is_none()).then_some(lease.time()),
                now,
                repairs,
            );
        }
    }
}

/// A source's word and host. The generation is read last: if it still matches, they are this source's.
#[inline(always)]
fn look_up(row: Row<'_>, source: SourceId) -> Result<(DueState, u32)> {
    let (state, host) = (row.due_state(), row.host());
    if row.status().is(source) { Ok((state, host)) } else { Err(Error::StaleSource) }
}
