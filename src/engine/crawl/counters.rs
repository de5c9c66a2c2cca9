//! Counts of crawls and of how they ended.

use crate::math::mix;
use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;
use crossbeam_utils::CachePadded;

#[derive(Clone, Copy)]
pub(crate) enum Count {
    Crawls,
    Changed,
    Unchanged,
    First,
    Failed,
    RateLimited,
    Gone,
    Unused,
    Expired,
    Signals,
    PluginPanics,
}

pub(crate) const COUNTS: usize = Count::PluginPanics as usize + 1;
pub(crate) type Tally = [u64; COUNTS];

/// Several copies of each count, so that threads seldom write the same cache line.
#[derive(Default)]
pub(crate) struct Counters([CachePadded<[AtomicU64; COUNTS]>; 16]);

impl Counters {
    /// Threads are told apart by where their stacks lie: thread-local storage may allocate.
    #[inline]
    fn own(&self) -> &[AtomicU64; COUNTS] {
        let mark = 0u8;
        &self.0[mix((std::ptr::from_ref(&mark).addr() >> 16) as u64) as usize % self.0.len()]
    }

    #[inline]
    pub fn add(&self, count: Count, amount: u64) {
        if amount > 0 {
            self.own()[count as usize].fetch_add(amount, Relaxed);
        }
    }

    pub fn add_all(&self, tally: &Tally) {
        for (counter, &amount) in self.own().iter().zip(tally).filter(|(_, amount)| **amount > 0) {
            counter.fetch_add(amount, Relaxed);
        }
    }

    pub fn total(&self, count: Count) -> u64 {
        self.sum(count as usize)
    }

    pub fn totals(&self) -> Tally {
        std::array::from_fn(|count| self.sum(count))
    }

    fn sum(&self, count: usize) -> u64 {
        self.0.iter().fold(0, |total: u64, own| total.wrapping_add(own[count].load(Relaxed)))
    }
}
