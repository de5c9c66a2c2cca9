//! What the caller has been doing between refreshes, and what the last one found.

use crate::engine::crawl::Dispatcher;
use crate::engine::crawl::counters::Count;
use crate::engine::plan::prices::Plan;
use crate::engine::types::time::EngineTime;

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
    pub error: Option<String>,
}

/// Brings the period and the unspent up to `now`. Also returns the share of the budget that was used.
pub(super) fn update_history(
    dispatcher: &Dispatcher,
    history: RefreshHistory,
    old: &Plan,
    epoch: f64,
    before: &RefreshReport,
    now: EngineTime,
) -> (RefreshHistory, f64) {
    let (elapsed, crawls) =
        (now - before.time, dispatcher.counters().totals()[Count::Crawls as usize]);
    if before.refreshes == 0 {
        return (RefreshHistory { period: epoch, unspent: 0.0, crawls, ..history }, 0.0);
    } else if elapsed < epoch / 64.0 {
        return (
            RefreshHistory {
                period: history.period.max(epoch).min(64.0 * epoch),
                crawls,
                ..history
            },
            before.budget_used,
        );
    }
    // One long pause is an outage; several are a habit.
    let period = elapsed.min(2.0 * history.period).max(epoch);
    let (allowed, made) =
        (old.settings.budget * elapsed, crawls.wrapping_sub(history.crawls) as f64);
    let most = old.settings.budget * period;
    // Unspent budget fades, or the backlog that it builds would never go.
    let unspent = (history.unspent.min(0.8 * history.unspent) + allowed - made)
        .min(most)
        .max(-most.min(old.settings.burst()));
    (RefreshHistory { period, unspent, crawls, ..history }, made / allowed)
}
