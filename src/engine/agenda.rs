//! The crawls that a refresh has planned, in order, so that handing one out needs no search.
//!
//! A *listed* word is left out of the queue's tree, and found through its entry here. Any other
//! change to the word ends the listing, and puts the source back in the tree. The word is still
//! the truth: an entry whose word is not listed is passed over.
//!
//! The one exception is a lease from `next`, which stays listed since nearly all are reported in
//! time. A second cursor follows the first, and unlists the few that are about to run out.
//!
//! ```text
//! | audited: the tree knows all | drawn: leases may be listed | listed, the most urgent first |
//! ```
//! A refresh publishes an agenda, then lists each word, then reads the cursor; `next` moves the
//! cursor and then reads the words that it passed. So one of them sees a word that was listed too late.

use super::host::Hosts;
use super::queue::{BEAM, Found, Lane, Queue, Ranked};
use super::repairs::Repairs;
use super::word::{time_of, urgency};
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicU64, write_then_read};
use crossbeam_utils::CachePadded;

/// The most entries that one look goes over.
const WINDOW: usize = 4 * BEAM;

pub(super) struct Entry {
    /// That of the source's due time; once drawn, that of the time at which it was.
    urgency: AtomicU64,
    pub slot: u32,
    host: u32,
}

impl Entry {
    pub fn new(slot: u32, host: u32, due: f64) -> Self {
        Self { urgency: AtomicU64::new(urgency(due)), slot, host }
    }

    #[inline(always)]
    fn ranked(&self) -> Ranked {
        Ranked { urgency: self.urgency.load(Relaxed), index: self.slot }
    }

    #[inline(always)]
    fn stands(&self, queue: &Queue) -> bool {
        queue.table.row(self.slot).word().is_listed()
    }
}

pub(super) struct Agenda {
    entries: Vec<Entry>,
    drawn: CachePadded<AtomicU64>,
    audited: AtomicU64,
}

impl Agenda {
    pub fn new(mut entries: Vec<Entry>) -> Self {
        entries.sort_unstable_by_key(|entry| entry.ranked().order());
        Self { entries, drawn: CachePadded::new(AtomicU64::new(0)), audited: AtomicU64::new(0) }
    }

    /// The entries from `start` to `end`, as far as there are any.
    #[inline]
    fn between(&self, start: u64, end: u64) -> &[Entry] {
        self.entries.get(start as usize..self.entries.len().min(end as usize)).unwrap_or_default()
    }

    /// Whether the entry for this slot and time has been drawn.
    #[inline]
    pub fn has_passed(&self, slot: u32, due: f64) -> bool {
        let own = Ranked { urgency: urgency(due), index: slot };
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
        now: f64,
        want: usize,
        hand: Option<u32>,
        found: &mut Found,
    ) -> &[Entry] {
        loop {
            let start = self.drawn.load(SeqCst);
            let rest = self.between(start, start + WINDOW as u64);
            let mut drawn = &rest[..gather(queue, hosts, rest, urgency(now), want, found)];
            let least = found.get(want - 1).map_or(urgency(now), |last| last.urgency);
            if queue.top(Lane::Due) >= least {
                merge(found, &queue.best(Lane::Due, least, want, hand), want);
                if let Some(last) = found.get(want - 1) {
                    drawn = &drawn
                        [..drawn.partition_point(|entry| entry.ranked().order() <= last.order())];
                }
            }
            let end = start + drawn.len() as u64;
            if drawn.is_empty() || self.drawn.compare_exchange(start, end, SeqCst, SeqCst).is_ok() {
                write_then_read();
                drawn.iter().for_each(|entry| entry.urgency.store(urgency(now), Relaxed));
                return drawn;
            }
        }
    }

    /// Unlists the leases that could run out by `time`, looking at `most` entries.
    ///
    /// Returns a time before which no lease that is still listed runs out.
    pub fn audit(&self, queue: &Queue, lease: f64, time: f64, most: usize) -> f64 {
        let start = self.audited.load(SeqCst);
        let (drawn, mut count) = (self.between(start, self.drawn.load(SeqCst)), 0);
        let expiry = |entry: &Entry| time_of(entry.ranked().urgency) + lease;
        for entry in drawn.iter().take(most) {
            if entry.stands(queue) {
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
        drawn.get(count).map_or(f64::INFINITY, expiry)
    }
}

/// Sets `found` to the first `want` entries that stand and have the `least` urgency. Returns how many it went over.
#[inline]
fn gather(
    queue: &Queue,
    hosts: &Hosts,
    entries: &[Entry],
    least: u64,
    want: usize,
    found: &mut Found,
) -> usize {
    let due = || entries.iter().take_while(|entry| entry.ranked().urgency >= least);
    // One more, since the caller will ask when the next is due.
    for entry in due().take(want + 1) {
        queue.table.row(entry.slot).prefetch();
        hosts.home(entry.host).prefetch_host();
    }
    found.clear();
    let mut count = 0;
    for entry in due() {
        if found.len() == want {
            break;
        } else if entry.stands(queue) {
            found.push(entry.ranked());
        }
        count += 1;
    }
    count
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
