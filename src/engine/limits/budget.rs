//! The hard budget: at most burst + rate × T crawls in any stretch T.
//!
//! It is the generic cell rate algorithm. One cell holds the time at which all crawls so far are
//! paid for, and a crawl may run ahead of that by less than the burst.

use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::sync::AtomicF64;
use crossbeam_utils::CachePadded;

pub(crate) struct Budget {
    paid_at: CachePadded<AtomicEngineTime>,
    /// Seconds per crawl.
    spacing: AtomicF64,
    burst: AtomicF64,
}

impl Budget {
    pub fn new(rate: f64, burst: f64, paid_at: EngineTime) -> Self {
        Self {
            paid_at: CachePadded::new(AtomicEngineTime::new(paid_at)),
            spacing: AtomicF64::new(rate.recip()),
            burst: AtomicF64::new(burst),
        }
    }

    /// Changes the limits. Crawls that are not paid for yet stay owed, as far as the new burst holds them.
    pub fn set(&self, rate: f64, burst: f64, now: EngineTime) {
        let (old, new) = (self.spacing.get(), rate.recip());
        if old == new && burst == self.burst.get() {
            return;
        }
        // Room that a larger burst adds has to be earned.
        let added = burst - self.burst.get();
        self.spacing.set(new);
        self.burst.set(burst);
        self.paid_at.update(|paid_at| {
            Some(now + (((paid_at - now) / old).max(0.0) + added).clamp(0.0, burst) * new)
        });
    }

    /// Seconds per crawl.
    #[inline]
    pub fn spacing(&self) -> f64 {
        self.spacing.get()
    }

    pub fn paid_at(&self) -> EngineTime {
        self.paid_at.get()
    }

    /// When the next crawl is allowed.
    #[inline]
    pub fn ready_at(&self) -> EngineTime {
        self.ready(self.paid_at.get())
    }

    #[inline]
    fn ready(&self, paid_at: EngineTime) -> EngineTime {
        paid_at - (self.burst.get() - 1.0) * self.spacing.get()
    }

    #[inline]
    fn allowed(&self, paid_at: EngineTime, now: EngineTime) -> usize {
        let ready = self.ready(paid_at);
        if ready > now {
            0
        } else {
            ((now - ready) / self.spacing.get() + 1.0).min(self.burst.get()) as usize
        }
    }

    /// How many crawls are allowed now.
    #[inline]
    pub fn available(&self, now: EngineTime) -> usize {
        self.allowed(self.paid_at.get(), now)
    }

    /// Takes up to `want` crawls, and says how many. A refusal writes nothing.
    #[inline]
    pub fn take(&self, want: usize, now: EngineTime) -> usize {
        let mut taken = 0;
        self.paid_at.update(|paid_at| {
            taken = self.allowed(paid_at, now).min(want);
            let (from, cost) = (paid_at.max(now), taken as f64 * self.spacing.get());
            // Rounding must never make a crawl cheaper.
            (taken > 0).then(|| from.at_least_after(cost))
        });
        taken
    }
}
