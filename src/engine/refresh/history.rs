//! What the caller has been doing between refreshes, and what the last one found.

use crate::engine::crawl::Dispatcher;
use crate::engine::crawl::counters::Count;
use crate::engine::plan::prices::Plan;
use crate::engine::types::time::EngineTime;
use crate::math::two_to;

#[derive(Clone, Copy, Default)]
pub(crate) struct RefreshHistory {
    /// The time between refreshes, as the caller has been making them.
    pub period: f64,
    /// Crawls that the budget allowed lately and were not made; negative if a burst is being used up.
    pub unspent: f64,
    /// Crawls handed out up to the last refresh.
    pub crawls: u64,
    /// The steady price at which every source was last rescheduled.
    pub swept_price: f64,
    /// How many refreshes in a row have come before their epoch was over.
    pub early: u32,
}

/// Once hosts have closed or opened, a refresh is due early if this share of an epoch's budget has
/// idled. Each early one in a row allows four times as much, so they at most double the work.
const IDLE_ALLOWANCE: f64 = 1.0 / 16.0;

/// The share of unspent budget that is carried from one refresh to the next.
const UNSPENT_KEPT: f64 = 0.8;
/// A refresh sooner than an epoch over this says nothing of the caller's habit, and after such a
/// change of settings the habit counts as so many epochs at most.
const PERIOD_RANGE: f64 = 64.0;

impl RefreshHistory {
    /// The seconds of budget that may idle before an early refresh.
    pub fn idle_allowance(&self, epoch: f64, budget: f64) -> f64 {
        (epoch * IDLE_ALLOWANCE).max(2.0 / budget) * two_to(2 * self.early.min(16) as i32)
    }
}

/// What the last refresh found.
#[derive(Clone, Debug, Default)]
pub(crate) struct RefreshReport {
    pub refreshes: u64,
    pub time: EngineTime,
    pub budget_used: f64,
    pub backlog: u64,
    pub expected_staleness: f64,
    pub overcommitted: bool,
    pub lost_to_burst: f64,
    pub sources_backing_off: u64,
    pub hosts_backing_off: u64,
    /// Crawls handed out up to then.
    pub crawls: u64,
    /// See [`RefreshHistory::idle_allowance`].
    pub idle_allowance: f64,
    pub error: Option<String>,
}

impl RefreshReport {
    /// When more than the allowance will have idled, if no more crawls go out.
    pub fn idle_too_long_at(&self, dispatcher: &Dispatcher) -> EngineTime {
        if self.error.is_some() {
            return EngineTime::NEVER;
        }
        let made = dispatcher.counters().total(Count::Crawls).wrapping_sub(self.crawls);
        self.time + made as f64 * dispatcher.budget().spacing() + self.idle_allowance
    }
}

/// Brings the history up to `now`. Also returns the shares of the budget that were used, and lost to the burst.
pub(super) fn update_history(
    dispatcher: &Dispatcher,
    history: RefreshHistory,
    old: &Plan,
    epoch: f64,
    before: &RefreshReport,
    now: EngineTime,
) -> (RefreshHistory, (f64, f64)) {
    let (elapsed, crawls) = (now - before.time, dispatcher.counters().total(Count::Crawls));
    if before.refreshes == 0 {
        return (RefreshHistory { period: epoch, unspent: 0.0, crawls, ..history }, (0.0, 0.0));
    } else if elapsed < epoch / PERIOD_RANGE {
        return (
            RefreshHistory {
                period: history.period.max(epoch).min(PERIOD_RANGE * epoch),
                crawls,
                ..history
            },
            (before.budget_used, before.lost_to_burst),
        );
    }
    // One long pause is an outage; several are a habit.
    let period = elapsed.min(2.0 * history.period).max(epoch);
    let (allowed, made) =
        (old.settings.budget * elapsed, crawls.wrapping_sub(history.crawls) as f64);
    let most = old.settings.budget * period;
    // Unspent budget fades, or the backlog that it builds would never go.
    let unspent = (history.unspent.min(UNSPENT_KEPT * history.unspent) + allowed - made)
        .min(most)
        .max(-most.min(old.settings.burst()));
    let early = if now < before.time + epoch { history.early.saturating_add(1) } else { 0 };
    let lost = (dispatcher.budget().take_loss() / elapsed).clamp(0.0, 1.0);
    (RefreshHistory { period, unspent, crawls, early, ..history }, (made / allowed, lost))
}
