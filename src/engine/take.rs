//! Handing out crawls: `decide`, `claim` and `next`.
//!
//! A crawl needs its host's slot, its source's word and a share of the budget, taken in that
//! order. The first two can be given back exactly, so nothing is lost when a later step fails.

use super::Engine;
use super::host::{Closed, Entry};
use super::plan::Plan;
use super::queue::{BEAM, Lane, Repairs};
use super::row::Status;
use super::source::SourceId;
use super::stats::Count;
use super::word::{State, Word, not_before, time_of, urgency};
use crate::error::{Error, Result};
use smallvec::SmallVec;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The most sources that one call of `next` looks at without handing them out.
const MOST_PASSED: usize = 1024;

/// The right to crawl one source once. Give it back with [`Engine::report`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lease {
    pub(crate) key: u64,
    pub(crate) source: SourceId,
    /// The source's word while the lease lasts.
    pub(crate) word: u64,
    pub(crate) started: f64,
    /// The signals that this crawl answers.
    pub(crate) signals: u16,
}

impl Lease {
    /// The key of the source to crawl.
    pub fn key(&self) -> u64 {
        self.key
    }

    /// The source to crawl.
    pub fn source(&self) -> SourceId {
        self.source
    }
}

/// Why a source is not to be crawled now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// A crawl is not yet worth its price, or the least interval has not passed.
    NotDue,
    /// Its last crawl failed.
    Retry,
    /// It is being crawled.
    Leased,
    /// The caller paused it.
    Paused,
    /// Its host was crawled too recently.
    HostGap,
    /// Its host has as many crawls in flight as it allows.
    HostBusy,
    /// Its host is blocked, or backing off after errors.
    HostBlocked,
    /// The budget is spent for now.
    Budget,
}

/// An answer of "not now".
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Wait {
    /// When to ask again; infinite if nothing is planned. A signal or a refresh can move it.
    pub until: f64,
    /// What stands in the way first.
    pub reason: Reason,
}

/// Whether to crawl now. From [`Engine::claim`], a yes carries the lease.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decision<T = ()> {
    /// Crawl now.
    Crawl(T),
    /// Do not.
    Wait(Wait),
}

/// What [`Engine::next`] handed out.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// How many leases were written, from the start of the slice.
    pub count: usize,
    /// When to call again; infinite if nothing is planned. Reports, signals, new sources and
    /// refreshes can bring a crawl forward, so call again after those too.
    pub next_at: f64,
}

/// How callers of `next` take turns. Only fairness and speed depend on it.
#[derive(Default)]
pub(super) struct Turns {
    /// Alternates between the lanes while both have work.
    pub lane: AtomicU32,
    searching: AtomicU32,
    /// Counts down the calls since two last overlapped.
    crowded: AtomicU32,
    hand: AtomicU32,
}

impl Turns {
    /// Enters a search. If others have been searching too, says which part of the queue to try first.
    fn enter(&self) -> Option<u32> {
        let crowded =
            if self.searching.fetch_add(1, Relaxed) > 0 { 16 } else { self.crowded.load(Relaxed) };
        (crowded > 0).then(|| {
            self.crowded.store(crowded - 1, Relaxed);
            self.hand.fetch_add(1, Relaxed)
        })
    }
}

/// A source whose host slot and word are taken, but whose crawl is not paid for yet.
#[derive(Clone, Copy)]
struct Seized {
    slot: u32,
    host: u32,
    entry: Entry,
    before: Word,
    word: Word,
}

impl Engine {
    /// Says whether a source should be crawled now, without taking the crawl.
    ///
    /// Wait-free. It changes nothing, so two threads can both hear yes: [`claim`](Self::claim) settles that.
    #[inline]
    pub fn decide(&self, source: SourceId, now: f64) -> Result<Decision> {
        let (word, host) = self.look_up(source)?;
        let now = self.clock.read(now)?;
        Ok(match self.obstacle(source.slot(), word, host, now.time) {
            Ok(()) => Decision::Crawl(()),
            Err(closed) => {
                Decision::Wait(Wait { until: now.for_caller(closed.until), reason: closed.reason })
            }
        })
    }

    /// The generation is read last: if it still matches, the rest belongs to this source.
    #[inline(always)]
    fn look_up(&self, source: SourceId) -> Result<(Word, u32)> {
        let (word, host) = (self.queue.word(source.slot()), self.rows.host(source.slot()));
        if self.rows.status(source.slot()).is(source) {
            Ok((word, host))
        } else {
            Err(Error::StaleSource)
        }
    }

    #[inline(always)]
    fn obstacle(&self, slot: u32, word: Word, host: u32, now: f64) -> Result<(), Closed> {
        let closed = |until: f64, reason: Reason| Err(Closed { until, reason });
        match word.state() {
            State::Waiting if word.time() > now => return closed(word.time(), Reason::NotDue),
            State::Pinned if word.time() > now => {
                return closed(
                    word.time(),
                    if self.rows.status(slot).failures() > 0 {
                        Reason::Retry
                    } else {
                        Reason::NotDue
                    },
                );
            }
            State::Leased if word.time() > now => return closed(word.time(), Reason::Leased),
            State::Held | State::Free => return closed(now, Reason::Leased),
            State::Paused => return closed(f64::INFINITY, Reason::Paused),
            _ => {}
        }
        match self.hosts.get(host).map_or(Ok(()), |host| host.check(now)) {
            // An expired lease still holds the slot that its source needs.
            Err(busy) if busy.reason == Reason::HostBusy && word.state() == State::Leased => {}
            Err(busy) if busy.reason == Reason::HostBusy => {
                return closed(busy.until.max(now + self.limiter.spacing()), busy.reason);
            }
            other => other?,
        }
        if self.limiter.ready_at() > now {
            closed(self.limiter.ready_at(), Reason::Budget)
        } else {
            Ok(())
        }
    }

    /// Takes the crawl of one source if it is due: its budget, its host's slot and its lease.
    ///
    /// Lock-free. For crawlers that keep a queue of their own.
    pub fn claim(&self, source: SourceId, now: f64) -> Result<Decision<Lease>> {
        self.look_up(source)?;
        let (moment, plan) = (self.clock.advance(now)?, self.plan.load());
        let (slot, now) = (source.slot(), moment.time);
        let mut repairs = Repairs::new(&self.queue);
        loop {
            let (word, host) = self.look_up(source)?;
            if let Err(closed) = self.obstacle(slot, word, host, now) {
                return Ok(Decision::Wait(Wait {
                    until: moment.for_caller(closed.until),
                    reason: closed.reason,
                }));
            }
            let mut lease = [Lease::default()];
            if word.state() == State::Leased {
                self.expire(&plan, slot, word, now, &mut repairs);
            } else if let Ok(Some(seized)) = self.seize(&plan, slot, word, now, &mut repairs)
                && self.pay(&[seized], now, &mut lease, &mut repairs) == 1
            {
                return Ok(Decision::Crawl(lease[0]));
            }
        }
    }

    /// Fills `leases` with crawls that are due, as far as the budget and the hosts allow.
    ///
    /// When more is due than that, roughly the most valuable come first. Lock-free, and the work
    /// of one call is bounded by the length of `leases`.
    pub fn next(&self, now: f64, leases: &mut [Lease]) -> Result<Batch> {
        let moment = self.clock.advance(now)?;
        let (plan, now) = (self.plan.load(), moment.time);
        let mut hand = self.turns.enter();
        let (mut count, mut passed) = (0, 0);
        while passed < MOST_PASSED + leases.len() {
            let mut want = self.limiter.available(now).min(leases.len() - count).min(BEAM);
            let (lane, least) =
                match (self.queue.top(Lane::Due) >= urgency(now), self.queue.top(Lane::New) > 0) {
                    _ if want == 0 => break,
                    (false, false) => break,
                    (true, false) => (Lane::Due, urgency(now)),
                    (false, true) => (Lane::New, 1),
                    (true, true) => {
                        want = want.div_ceil(2);
                        if self.turns.lane.fetch_add(1, Relaxed).is_multiple_of(2) {
                            (Lane::Due, urgency(now))
                        } else {
                            (Lane::New, 1)
                        }
                    }
                };
            // Where hosts turn sources away, look at more of them at a time.
            let slots = self.queue.best(lane, least, want.max(passed), hand.take());
            let (taken, seen) =
                self.take_some(&plan, &slots, now, &mut leases[count..count + want]);
            count += taken;
            passed += if seen == 0 { 8 } else { seen - taken };
        }
        self.turns.searching.fetch_sub(1, Relaxed);
        let due =
            if self.queue.top(Lane::New) > 0 { now } else { time_of(self.queue.top(Lane::Due)) };
        Ok(Batch { count, next_at: moment.for_caller(due.max(self.limiter.ready_at()).max(now)) })
    }

    /// Leases what it can of `slots`. Returns how many it took, and how many it looked at.
    fn take_some(
        &self,
        plan: &Plan,
        slots: &[u32],
        now: f64,
        leases: &mut [Lease],
    ) -> (usize, usize) {
        slots.iter().for_each(|&slot| self.rows.prefetch(slot));
        slots.iter().for_each(|&slot| self.hosts.prefetch(self.rows.host(slot)));
        let mut repairs = Repairs::new(&self.queue);
        let mut seized: SmallVec<[Seized; BEAM]> = SmallVec::new();
        let mut seen = 0;
        for &slot in slots {
            if seized.len() == leases.len() {
                break;
            }
            seen += 1;
            let word = self.queue.word(slot);
            match word.state() {
                State::Free | State::Held | State::Paused => {}
                state if state != State::New && word.time() > now => {}
                State::Leased => self.expire(plan, slot, word, now, &mut repairs),
                _ => match self.seize(plan, slot, word, now, &mut repairs) {
                    Ok(source) => seized.extend(source),
                    Err(closed) => self.defer(slot, word, closed, now, &mut repairs),
                },
            }
        }
        (self.pay(&seized, now, leases, &mut repairs), seen)
    }

    /// Takes a source's host slot and word; `None` if another thread changed the word first.
    #[inline]
    fn seize(
        &self,
        plan: &Plan,
        slot: u32,
        before: Word,
        now: f64,
        repairs: &mut Repairs<'_>,
    ) -> Result<Option<Seized>, Closed> {
        let index = self.rows.host(slot);
        let host = self.hosts.get(index);
        let entry = host.map_or(Ok(Entry::default()), |host| host.enter(now))?;
        let word =
            before.then(State::Leased, not_before(now + plan.settings.lease).max(after(now)));
        if repairs.swap(slot, before, word) {
            return Ok(Some(Seized { slot, host: index, entry, before, word }));
        }
        host.inspect(|host| host.withdraw(entry));
        Ok(None)
    }

    /// Pays for as many as the budget allows and writes their leases. The rest are put back.
    #[inline]
    fn pay(
        &self,
        seized: &[Seized],
        now: f64,
        leases: &mut [Lease],
        repairs: &mut Repairs<'_>,
    ) -> usize {
        let (paid, unpaid) = seized.split_at(self.limiter.take(seized.len(), now));
        for (lease, &Seized { slot, word, .. }) in leases.iter_mut().zip(paid) {
            let status = self.rows.status(slot);
            // A source that is being removed keeps the generation that it had.
            let source =
                SourceId::new(slot, status.generation().wrapping_sub(u32::from(!status.live())));
            if status.has(Status::URGENT) {
                let _ = self.rows.edit(source, |status| status.with(Status::URGENT, false));
            }
            *lease = Lease {
                key: self.rows.key(slot),
                source,
                word: word.0,
                started: now,
                signals: status.signals(),
            };
        }
        for source in unpaid {
            if repairs.swap(source.slot, source.word, source.word.then_like(source.before)) {
                self.hosts.get(source.host).inspect(|host| host.withdraw(source.entry));
                self.settle(source.slot, now, true, repairs);
            }
        }
        self.counters.add(Count::Crawls, paid.len() as u64);
        paid.len()
    }

    /// Moves a source that its host turned away into that host's line.
    pub(super) fn defer(
        &self,
        slot: u32,
        word: Word,
        closed: Closed,
        now: f64,
        repairs: &mut Repairs<'_>,
    ) {
        let Some(host) = self.hosts.get(self.rows.host(slot)) else { return };
        // One in eight goes to the back, so that no crowd can gather at the front.
        let front = (word.state() == State::Deferred && !word.turn().is_multiple_of(8))
            || self.rows.status(slot).has(Status::URGENT);
        let mut place = host.line_up(closed, now, front, self.limiter.spacing());
        if word.state() == State::Deferred {
            // A backlog made it this late, and will again: the host should not stand idle for that.
            place -= now - word.time();
        }
        repairs.swap(slot, word, word.then(State::Deferred, not_before(place).max(after(now))));
    }

    /// Takes back a lease that has run out. Its source is due again at once.
    pub(super) fn expire(
        &self,
        plan: &Plan,
        slot: u32,
        lease: Word,
        now: f64,
        repairs: &mut Repairs<'_>,
    ) {
        let held = lease.then_idle(State::Held);
        if self.queue.swap(slot, lease, held) {
            let view = self.rows.view(slot);
            self.hosts.get(view.host).inspect(|host| host.leave());
            self.counters.add(Count::Expired, 1);
            self.hand_back(
                plan,
                (slot, held),
                &view,
                (!view.last.is_nan()).then_some(lease.time()),
                now,
                repairs,
            );
        }
    }
}

/// A time that a word can tell from `now`.
#[inline]
fn after(now: f64) -> f64 {
    not_before(not_before(now + 1e-12))
}
