//! The crawls that a refresh has planned, in order, so that handing one out needs no search.
//!
//! A *listed* due state is left out of the queue's tree, and found through its entry here. Any other
//! change to the due state ends the listing, and puts the source back in the tree. The due state is still
//! the truth: an entry whose due state is not listed is passed over.
//!
//! The one exception is a lease from `next`, which stays listed since nearly all are reported in
//! time. A second cursor follows the first, and unlists the few that are about to run out.
//!
//! ```text
//! | audited: the tree knows all | drawn: leases may be listed | listed, the most urgent first |
//! ```
//! A refresh publishes an agenda, then lists each due state, then reads the cursor; `next` moves the
//! cursor and then reads the due states that it passed. So one of them sees a due state that was listed too late.

use super::repairs::Repairs;
use super::tree::{BEAM, Found, Queue, QueueKind, Ranked};
use crate::engine::limits::hosts::Hosts;
use crate::engine::store::due_state::{time_of, urgency};
use crate::engine::types::lease::Origin;
use crate::engine::types::time::EngineTime;
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicU64, write_then_read};
use crossbeam_utils::CachePadded;
use std::sync::atomic::AtomicU32;

/// The most entries that one look goes over: enough to fill a batch though most are stale.
const WINDOW: usize = 4 * BEAM;

/// In place of an entry's host, once its lease has been reported.
const REPORTED: u32 = u32::MAX;

pub(crate) struct Entry {
    /// That of the source's due time; once drawn, that of the time at which it was.
    urgency: AtomicU64,
    pub slot: u32,
    /// Its host, to fetch early; `REPORTED` once its lease has been, which spares the audit a cold read.
    host: AtomicU32,
}

impl Entry {
    pub fn new(slot: u32, host: u32, urgency: u64) -> Self {
        Self { urgency: AtomicU64::new(urgency), slot, host: AtomicU32::new(host) }
    }

    #[inline(always)]
    fn ranked(&self) -> Ranked {
        Ranked { urgency: self.urgency.load(Relaxed), index: self.slot, origin: Origin::NONE }
    }

    #[inline(always)]
    fn stands(&self, queue: &Queue) -> bool {
        queue.table.row(self.slot).due_state().is_listed()
    }

    #[inline(always)]
    fn prefetch(&self, queue: &Queue, hosts: &Hosts) {
        queue.table.row(self.slot).prefetch();
        hosts.host_row(self.host.load(Relaxed)).prefetch_host();
    }
}

pub(crate) struct Agenda {
    entries: Vec<Entry>,
    drawn: CachePadded<AtomicU64>,
    audited: AtomicU64,
}

impl Agenda {
    /// The entries must be in order: the most urgent first, and among equals by slot.
    pub fn new(entries: Vec<Entry>) -> Self {
        Self { entries, drawn: CachePadded::new(AtomicU64::new(0)), audited: AtomicU64::new(0) }
    }

    /// The entries from `start` to `end`, as far as there are any.
    #[inline]
    fn between(&self, start: u64, end: u64) -> &[Entry] {
        self.entries.get(start as usize..self.entries.len().min(end as usize)).unwrap_or_default()
    }

    /// Whether the entry for this slot and time has been drawn.
    #[inline]
    pub fn has_passed(&self, slot: u32, due: EngineTime) -> bool {
        let own = Ranked { urgency: urgency(due), index: slot, origin: Origin::NONE };
        let first = self.entries.get(self.drawn.load(SeqCst) as usize);
        first.is_none_or(|first| own.order() < first.ranked().order())
    }

    /// No listed source is more urgent than this.
    #[inline]
    pub fn top(&self, queue: &Queue) -> u64 {
        let start = self.drawn.load(SeqCst);
        let mut rest = self.between(start, start + WINDOW as u64).iter().enumerate();
        rest.find(|(index, entry)| entry.stands(queue) || index + 1 == WINDOW)
            .map_or(0, |(_, entry)| entry.ranked().urgency)
    }

    /// Sets `found` to the `want` most urgent sources that are due, listed or in the tree.
    ///
    /// Returns the entries that the caller now answers for: it must unlist any that it does not lease.
    pub fn draw(
        &self,
        (queue, hosts): (&Queue, &Hosts),
        now: EngineTime,
        want: usize,
        hand: Option<u32>,
        found: &mut Found,
    ) -> &[Entry] {
        loop {
            let start = self.drawn.load(SeqCst);
            let rest = self.between(start, start + WINDOW as u64);
            // One more than is wanted, since the caller will ask when the next is due.
            let fetch = |entries: &[Entry]| {
                let due = entries
                    .iter()
                    .take(want + 1)
                    .take_while(|entry| entry.ranked().urgency >= urgency(now));
                due.for_each(|entry| entry.prefetch(queue, hosts));
            };
            // Among other threads it draws first and looks later, so that two do not fetch the same sources.
            let crowded = hand.is_some();
            if !crowded {
                fetch(rest);
            }
            let stands = |entry: &Entry| crowded || entry.stands(queue);
            let mut drawn = &rest[..gather((rest, start), urgency(now), want, stands, found)];
            let least = found.get(want - 1).map_or(urgency(now), |last| last.urgency);
            if queue.top(QueueKind::Due) >= least {
                merge(found, &queue.best(QueueKind::Due, least, want, hand), want);
                if let Some(last) = found.get(want - 1) {
                    drawn = &drawn
                        [..drawn.partition_point(|entry| entry.ranked().order() <= last.order())];
                }
            }
            let end = start + drawn.len() as u64;
            if drawn.is_empty() || self.drawn.compare_exchange(start, end, SeqCst, SeqCst).is_ok() {
                write_then_read();
                drawn.iter().for_each(|entry| entry.urgency.store(urgency(now), Relaxed));
                if crowded {
                    fetch(drawn);
                }
                return drawn;
            }
        }
    }

    /// Notes that a listed lease has ended. The caller took this agenda first, and holds the source.
    #[inline(always)]
    pub fn reported(&self, origin: Origin, slot: u32) {
        if let Some(entry) = self.entries.get(origin.0 as usize).filter(|entry| entry.slot == slot)
        {
            entry.host.store(REPORTED, Relaxed);
        }
    }

    /// Unlists the leases that could run out by `time`, looking at `most` entries.
    ///
    /// Returns a time before which no lease that is still listed runs out.
    pub fn audit(&self, queue: &Queue, lease: f64, time: EngineTime, most: usize) -> EngineTime {
        let start = self.audited.load(SeqCst);
        let (drawn, mut count) = (self.between(start, self.drawn.load(SeqCst)), 0);
        let expiry = |entry: &Entry| time_of(entry.ranked().urgency) + lease;
        for entry in drawn.iter().take(most) {
            if entry.host.load(Relaxed) != REPORTED && entry.stands(queue) {
                if expiry(entry) > time {
                    break;
                }
                Repairs::new(queue).uncover(queue.table.row(entry.slot));
            }
            count += 1;
        }
        if count > 0 {
            self.audited.fetch_max(start + count as u64, SeqCst);
        }
        drawn.get(count).map_or(EngineTime::NEVER, expiry)
    }
}

/// Sets `found` to the first `want` entries that stand and have the `least` urgency. Returns how many it went over.
#[inline(always)]
fn gather(
    (entries, start): (&[Entry], u64),
    least: u64,
    want: usize,
    stands: impl Fn(&Entry) -> bool,
    found: &mut Found,
) -> usize {
    found.clear();
    for (count, entry) in entries.iter().enumerate() {
        let source = Ranked { origin: Origin(start as u32 + count as u32), ..entry.ranked() };
        if found.len() == want || source.urgency < least {
            return count;
        } else if stands(entry) {
            found.push(source);
        }
    }
    entries.len()
}

/// Puts `others` among `found` in order, and keeps the first `want`.
fn merge(found: &mut Found, others: &[Ranked], want: usize) {
    for &other in others {
        let place = found.partition_point(|source| source.order() < other.order());
        if place < want {
            found.truncate(want - 1);
            found.insert(place, other);
        }
    }
}
