//! The hard budget: at most burst + rate × T crawls in any stretch T.
//!
//! It is the generic cell rate algorithm. One cell holds the time at which all crawls so far are
//! paid for, and a crawl may run ahead of that by less than the burst.

use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::sync::AtomicF64;
use crossbeam_utils::CachePadded;

pub(crate) struct Budget {
    spent: CachePadded<Spent>,
    /// Seconds per crawl.
    spacing: AtomicF64,
    burst: AtomicF64,
    /// The seconds by which crawls may run ahead: those of one less than the burst.
    lead: AtomicF64,
}

struct Spent {
    paid_at: AtomicEngineTime,
    /// The seconds of budget that last went unused because the burst could not hold them.
    overflow: AtomicF64,
    /// The sum of those overflows after which a crawl had to wait: a larger burst would have allowed it.
    lost_to_burst: AtomicF64,
}

/// What a snapshot keeps of the budget, besides the settings.
#[derive(Clone, Copy, Default)]
pub(crate) struct BudgetState {
    pub paid_at: EngineTime,
    pub overflow: f64,
    pub lost_to_burst: f64,
}

impl Budget {
    pub fn new(rate: f64, burst: f64, state: BudgetState) -> Self {
        Self {
            spent: CachePadded::new(Spent {
                paid_at: AtomicEngineTime::new(state.paid_at),
                overflow: AtomicF64::new(state.overflow),
                lost_to_burst: AtomicF64::new(state.lost_to_burst),
            }),
            spacing: AtomicF64::new(rate.recip()),
            burst: AtomicF64::new(burst),
            lead: AtomicF64::new((burst - 1.0) * rate.recip()),
        }
    }

    pub fn state(&self) -> BudgetState {
        BudgetState {
            paid_at: self.paid_at(),
            overflow: self.spent.overflow.get(),
            lost_to_burst: self.spent.lost_to_burst.get(),
        }
    }

    /// Changes the limits. Crawls that are not paid for yet stay owed, as far as the new burst holds them.
    ///
    /// `now` must be the latest time: an older one would forgive the crawls made since.
    pub fn set(&self, rate: f64, burst: f64, now: EngineTime) {
        let (old, new) = (self.spacing.get(), rate.recip());
        if old == new && burst == self.burst.get() {
            return;
        }
        // Room that a larger burst adds has to be earned.
        let (added, lead) = (burst - self.burst.get(), (burst - 1.0) * new);
        // A thread that comes between these steps finds the shorter of the two leads.
        self.lead.set(lead.min(self.lead.get()));
        self.spent.paid_at.update(|paid_at| {
            Some(now + (((paid_at - now) / old).max(0.0) + added).clamp(0.0, burst) * new)
        });
        self.spacing.set(new);
        self.burst.set(burst);
        self.lead.set(lead);
    }

    /// Seconds per crawl.
    #[inline]
    pub fn spacing(&self) -> f64 {
        self.spacing.get()
    }

    pub fn paid_at(&self) -> EngineTime {
        self.spent.paid_at.get()
    }

    /// When the next crawl is allowed.
    #[inline]
    pub fn ready_at(&self) -> EngineTime {
        self.ready(self.paid_at())
    }

    #[inline]
    fn ready(&self, paid_at: EngineTime) -> EngineTime {
        paid_at - self.lead.get()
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
        self.allowed(self.paid_at(), now)
    }

    /// How many crawls can go now and still leave one for `time`.
    pub fn spare_before(&self, time: EngineTime, now: EngineTime) -> usize {
        ((time - self.ready(self.paid_at().max(now))) / self.spacing.get()) as usize
    }

    /// Notes that a crawl is due and has to wait for the budget.
    #[inline]
    pub fn note_shortage(&self) {
        let overflow = self.spent.overflow.get();
        if overflow > 0.0
            && self.spent.overflow.update(|current| (current == overflow).then_some(0.0))
        {
            self.spent.lost_to_burst.update(|lost| Some(lost + overflow));
        }
    }

    /// Notes that the last overflow had another cause than the burst.
    pub fn excuse_overflow(&self) {
        self.spent.overflow.set(0.0);
    }

    /// The seconds of budget that were lost to the burst since the last call.
    pub fn take_loss(&self) -> f64 {
        let lost = self.spent.lost_to_burst.get();
        self.spent.lost_to_burst.update(|now_lost| Some(now_lost - lost));
        lost
    }

    /// Takes up to `want` crawls, and says how many. A refusal writes nothing.
    #[inline]
    pub fn take(&self, want: usize, now: EngineTime) -> usize {
        let (mut taken, mut overflow) = (0, 0.0);
        self.spent.paid_at.update(|paid_at| {
            overflow = now - paid_at;
            taken = self.allowed(paid_at, now).min(want);
            let (from, cost) = (paid_at.max(now), taken as f64 * self.spacing.get());
            // Rounding must never make a crawl cheaper.
            (taken > 0).then(|| from.at_least_after(cost))
        });
        // Less than one crawl's worth is the ordinary unevenness of due times.
        if taken > 0 && overflow > 0.0 {
            self.spent.overflow.set(if overflow > self.spacing.get() { overflow } else { 0.0 });
        }
        taken
    }
}

#[cfg(all(test, not(recrawl_loom)))]
mod tests {
    use super::*;

    fn at(seconds: f64) -> EngineTime {
        EngineTime::from_seconds(seconds)
    }

    #[test]
    fn it_allows_the_burst_and_then_the_rate() {
        let budget = Budget::new(2.0, 5.0, BudgetState::default());
        assert_eq!(
            [0.0, 0.4, 0.5, 2.0, 100.0].map(|now| budget.take(99, at(now))),
            [5, 0, 1, 3, 5]
        );
        assert_eq!((budget.ready_at(), budget.spare_before(at(102.0), at(101.0))), (at(100.5), 3));
        budget.note_shortage();
        assert_eq!([budget.take_loss(), budget.take_loss()], [95.5, 0.0]);
    }

    #[test]
    fn new_limits_forgive_nothing_and_grant_nothing() {
        for (rate, burst) in [(0.5, 5.0), (50.0, 5.0), (2.0, 500.0), (2.0, 1.0)] {
            let budget = Budget::new(2.0, 5.0, BudgetState::default());
            assert_eq!(budget.take(5, at(10.0)), 5);
            budget.set(rate, burst, at(10.0));
            assert_eq!(
                [0.99, 1.01].map(|crawls| budget.available(at(10.0 + crawls / rate))),
                [0, 1]
            );
        }
    }
}
