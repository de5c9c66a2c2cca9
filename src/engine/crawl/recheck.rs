//! How long a caller with its own queue may wait before it asks about a source again.
//!
//! A refresh can bring any source forward, and nothing tells such a caller. So it is never sent
//! away past the next refresh.

use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::math::{greater, lesser};
use crate::sync::AtomicF64;

/// While a refresh is overdue, callers come back after this share of an epoch, or as long again as it has been.
const OVERDUE_STEP: f64 = 1.0 / 16.0;
/// After a cut in the budget, waits grow from the old epoch by this share of the time since. A night at
/// a tiny budget would otherwise send callers away for years.
const GROWTH_AFTER_CUT: f64 = 1.0 / 8.0;

pub(crate) struct Recheck {
    next_refresh: AtomicEngineTime,
    epoch: AtomicF64,
    cut_at: AtomicEngineTime,
    epoch_before_cut: AtomicF64,
}

impl Recheck {
    /// The state before the first refresh, when there is no plan that could change.
    pub const UNPLANNED: [f64; 4] = [f64::INFINITY, f64::INFINITY, 0.0, f64::INFINITY];

    /// The inverse of [`state`](Self::state).
    pub fn new([next_refresh, epoch, cut_at, epoch_before_cut]: [f64; 4]) -> Self {
        let time = |seconds| AtomicEngineTime::new(EngineTime::from_seconds(seconds));
        Self {
            next_refresh: time(next_refresh),
            epoch: AtomicF64::new(epoch),
            cut_at: time(cut_at),
            epoch_before_cut: AtomicF64::new(epoch_before_cut),
        }
    }

    pub fn state(&self) -> [f64; 4] {
        [
            self.next_refresh.get().seconds(),
            self.epoch.get(),
            self.cut_at.get().seconds(),
            self.epoch_before_cut.get(),
        ]
    }

    /// Notes a plan that was solved at `solved_at`.
    pub fn planned(&self, solved_at: EngineTime, epoch: f64) {
        self.next_refresh.set(solved_at + epoch);
        self.epoch.set(epoch);
    }

    /// Notes that the budget is about to fall.
    pub fn budget_cut(&self, now: EngineTime) {
        self.epoch_before_cut.set(self.wait_after_cut(now).min(self.epoch.get()));
        self.cut_at.set(now);
    }

    #[inline(always)]
    fn wait_after_cut(&self, now: EngineTime) -> f64 {
        self.epoch_before_cut.get() + greater(now - self.cut_at.get(), 0.0) * GROWTH_AFTER_CUT
    }

    /// The latest time to ask again.
    #[inline(always)]
    pub fn latest(&self, now: EngineTime) -> EngineTime {
        let refresh = self.next_refresh.get();
        let refresh = if refresh > now {
            refresh
        } else {
            now.at_least_after(greater(self.epoch.get() * OVERDUE_STEP, now - refresh))
        };
        lesser(refresh, now.at_least_after(self.wait_after_cut(now)))
    }
}
