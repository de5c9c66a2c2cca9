//! Taking one crawl: `decide` and `claim`, and the steps that `next` shares with them.
//!
//! A crawl needs its host's slot, its source's due state and a share of the budget, taken in that
//! order. The first two can be given back exactly, so nothing is lost when a later step fails.

use super::Dispatcher;
use super::counters::Count;
use super::learn::HeldSource;
use super::schedule::Hold;
use crate::engine::limits::hosts::{Host, HostEntry, Obstacle};
use crate::engine::limits::wait_lists::WaitList;
use crate::engine::plan::prices::Plan;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::{DueState, Phase};
use crate::engine::store::row::Status;
use crate::engine::store::table::Row;
use crate::engine::types::decision::{Decision, Reason, Wait};
use crate::engine::types::lease::{Lease, Origin};
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};
use crate::math::lesser;

/// The share of one crawl's budget over which sources that wait for it are staggered. It is lost if none is urgent.
const MOST_STAGGER: f64 = 0.005;

/// A source whose host slot and due state are taken, but whose crawl is not paid for yet.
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
        self.decide_with(source, now, |obstacle, now| self.ask_again_at(obstacle, now))
    }

    /// The same, with the time at which the wait ends if nothing changes.
    pub fn decide_by_this_plan(&self, source: SourceId, now: f64) -> Result<Decision> {
        self.decide_with(source, now, |obstacle, _| obstacle.until)
    }

    #[inline(always)]
    fn decide_with(
        &self,
        source: SourceId,
        now: f64,
        until: impl Fn(Obstacle, EngineTime) -> EngineTime,
    ) -> Result<Decision> {
        let row = self.row(source.slot());
        let (state, host) = look_up(row, source)?;
        let now = self.clock.read(now)?;
        Ok(match self.obstacle(row, state, host, now.time) {
            Ok(()) => Decision::Crawl(()),
            Err(obstacle) => Decision::Wait(Wait {
                until: now.for_caller(until(obstacle, now.time)),
                reason: obstacle.reason,
            }),
        })
    }

    #[inline(always)]
    fn ask_again_at(&self, obstacle: Obstacle, now: EngineTime) -> EngineTime {
        match obstacle.reason {
            Reason::NotDue | Reason::Retry | Reason::Budget => {
                lesser(obstacle.until, self.recheck.latest(now))
            }
            _ => obstacle.until,
        }
    }

    #[inline(always)]
    fn obstacle(
        &self,
        row: Row<'_>,
        state: DueState,
        host: u32,
        now: EngineTime,
    ) -> Result<(), Obstacle> {
        let wait = |until: EngineTime, reason: Reason| Err(Obstacle { until, reason });
        let (phase, time) = (state.phase(), state.time());
        match phase {
            Phase::Waiting if time > now => return wait(time, Reason::NotDue),
            Phase::Retry | Phase::Pinned | Phase::Deadline if time > now => {
                let blocked = self.hosts.get(host).map(|host| host.closed_until(false));
                return match (row.status().failures(), blocked) {
                    (0, _) => wait(time, Reason::NotDue),
                    (_, Some(until)) if phase == Phase::Retry && until >= time => {
                        wait(until, Reason::HostBlocked)
                    }
                    _ => wait(time, Reason::Retry),
                };
            }
            Phase::Leased if time > now => return wait(time, Reason::Leased),
            Phase::Held | Phase::Free => return wait(now, Reason::Leased),
            Phase::Paused => return wait(EngineTime::NEVER, Reason::Paused),
            _ => {}
        }
        match self
            .hosts
            .get(host)
            .map_or(Ok(()), |host| host.check(now, WaitList::of(phase).is_urgent()))
        {
            // An expired lease still holds the slot that its source needs.
            Err(busy) if busy.reason == Reason::HostBusy && phase == Phase::Leased => {}
            Err(busy) if busy.reason == Reason::HostBusy => {
                return wait(busy.until.max(now + self.budget.spacing()), busy.reason);
            }
            other => other?,
        }
        if self.network.ready_at() > now {
            wait(self.network.ready_at(), Reason::NetworkDown)
        } else if self.budget.ready_at() > now {
            wait(self.turn_at_budget(state), Reason::Budget)
        } else {
            Ok(())
        }
    }

    /// When a source that waits for the budget is to ask again. The more urgent are told a hair
    /// sooner, so that a caller's own queue serves them in the order that `next` would.
    #[inline(never)]
    fn turn_at_budget(&self, state: DueState) -> EngineTime {
        let (ready, spacing) = (self.budget.ready_at(), self.budget.spacing());
        let behind = match state.phase() {
            Phase::Waiting | Phase::Retry => {
                1.0 / (1.0 + (1.0 + (ready - state.time()).max(0.0) / spacing).ln())
            }
            _ => 0.0,
        };
        ready + spacing * MOST_STAGGER * behind
    }

    /// See [`Engine::claim`](crate::Engine::claim).
    pub fn claim(&self, source: SourceId, now: f64) -> Result<Decision<Lease>> {
        let row = self.row(source.slot());
        look_up(row, source)?;
        let (reading, plan) = (self.clock.advance_to_present(now)?, self.plans.current());
        let now = reading.time;
        let mut repairs = Repairs::new(&self.queue);
        loop {
            let (state, host) = look_up(row, source)?;
            if let Err(obstacle) = self.obstacle(row, state, host, now) {
                if obstacle.reason == Reason::Budget {
                    self.budget.note_shortage();
                }
                let until = reading.for_caller(self.ask_again_at(obstacle, now));
                return Ok(Decision::Wait(Wait { until, reason: obstacle.reason }));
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

    /// See [`Engine::reclaim`](crate::Engine::reclaim).
    pub fn reclaim(&self, source: SourceId, now: f64) -> Result<Lease> {
        let (row, plan) = (self.row(source.slot()), self.plans.current());
        let (now, mut repairs) = (self.clock.advance(now)?.time, Repairs::new(&self.queue));
        loop {
            let (state, host) = look_up(row, source)?;
            let (host, leased) =
                (self.hosts.get(host), state.then(Phase::Leased, plan.expiry(now)));
            if state.is(Phase::Leased) && state.time() <= now {
                self.expire(&plan, row, state, now, &mut repairs);
            } else if matches!(state.phase(), Phase::Leased | Phase::Held | Phase::Free) {
                return Err(Error::Busy("the source"));
            } else if host.is_some_and(|host| !host.enter_anyway(now)) {
                return Err(Error::Busy("the host"));
            } else if repairs.swap(row, state, leased) {
                if state.is(Phase::New) && state.round() > self.hosts.round() {
                    self.hosts.set_round(state.round());
                }
                self.spend(1, now);
                self.counters.add(Count::Crawls, 1);
                return Ok(lease_of(row, leased, now, Origin::NONE));
            } else {
                host.inspect(|host| host.step_out());
            }
        }
    }

    /// Takes a source's host slot and due state; `None` if another thread changed the due state first.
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
            Some(host) => host.enter(now, WaitList::of(before.phase()).is_urgent())?,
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
        let (paid, unpaid) = reserved.split_at(self.spend(reserved.len(), now));
        for (lease, &Reserved { row, state, origin, .. }) in leases.iter_mut().zip(paid) {
            *lease = lease_of(row, state, now, origin);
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

    /// Takes up to `want` crawls from the budget, or one probe while the network is down.
    #[inline(always)]
    fn spend(&self, want: usize, now: EngineTime) -> usize {
        let taken = self.budget.take(self.network.take(want, now, self.budget.spacing()), now);
        if self.network.is_down() {
            self.budget.excuse_overflow();
        }
        taken
    }

    /// Takes back a lease that has run out.
    pub(crate) fn expire(
        &self,
        plan: &Plan,
        row: Row<'_>,
        lease: DueState,
        now: EngineTime,
        repairs: &mut Repairs<'_>,
    ) {
        let Some(hold) = Hold::take(row, lease) else { return };
        let pricing = self.pricing(plan);
        let mut held = HeldSource::blank(self, &pricing);
        held.load(row.source().unwrap_or_default(), row, &self.hosts);
        self.counters.add(Count::Expired, 1);
        let started = lease.time() - plan.settings.lease;
        let at_once = self.interrupted(plan, &mut held, started, now) && !held.copy.last.is_none();
        self.leave(held.host, now, repairs);
        self.hand_back(
            &pricing,
            (row, hold),
            &held.copy,
            at_once.then_some(lease.time()),
            now,
            repairs,
        );
    }
}

/// The lease of a source that has just been given the leased `state`.
#[inline(always)]
fn lease_of(row: Row<'_>, state: DueState, started: EngineTime, origin: Origin) -> Lease {
    let status = row.status();
    // A source that is being removed keeps the generation that it had.
    let source =
        SourceId::new(row.slot, status.generation().wrapping_sub(u32::from(!status.live())));
    if status.has(Status::URGENT) {
        let _ = row.edit(source, |status| status.with(Status::URGENT, false));
    }
    let (key, state, signals) = (row.key(), state.unlisted().0, status.signals());
    Lease { key, source, state, started, signals, origin }
}

/// A source's due state and host. The generation is read last: if it still matches, they are this source's.
#[inline(always)]
fn look_up(row: Row<'_>, source: SourceId) -> Result<(DueState, u32)> {
    let (state, host) = (row.due_state(), row.host());
    if row.status().is(source) { Ok((state, host)) } else { Err(Error::StaleSource) }
}
