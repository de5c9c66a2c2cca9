//! What the caller has been doing between refreshes, and what the last one found.

use super::auction::Cleared;
use super::steady::SolvedSample;
use crate::engine::crawl::Dispatcher;
use crate::engine::crawl::counters::Count;
use crate::engine::plan::prices::Plan;
use crate::engine::types::time::EngineTime;
use crate::math::two_to;

#[derive(Clone, Copy)]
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
    /// How many times the need a refresh takes of the sources that are nearest to due.
    pub reach: f64,
    /// The share of crawls lately that went to sources which only an alert brought forward.
    pub alerted_share: f64,
    /// The rise, in mean gaps, at which a host's or a group's sources are looked at.
    pub alert_level: f64,
    pub sample: SolvedSample,
}

impl Default for RefreshHistory {
    fn default() -> Self {
        Self {
            period: 0.0,
            unspent: 0.0,
            crawls: 0,
            swept_price: 0.0,
            early: 0,
            reach: 2.0 * LEAST_REACH,
            alerted_share: 0.0,
            alert_level: LEAST_ALERT,
            sample: SolvedSample::default(),
        }
    }
}

/// The reach grows while more than this share of the need is being missed, and shrinks otherwise.
/// Those that are missed are barely worth the price, and are caught soon, so they cost very little.
const TOLERATED_MISS: f64 = 0.25;
const LEAST_REACH: f64 = 1.15;
/// Past this, misses lie scattered among all sources, and a wider reach would read most of them to
/// find a few. Only bids that run out take it further.
const MOST_REACH: f64 = 2.0;
/// Alerts count from a rise of about one default epoch. The bar goes up while they call in many sources
/// of which less than `LEAST_YIELD` are clear wins, as when they are only noise.
const LEAST_ALERT: f64 = 0.06;
const LEAST_YIELD: f64 = 0.003;
/// Refreshes come twice as often for each so much of the crawls that are such wins, up to `MOST_HASTE`
/// times. Beyond that, looking for alerted sources would cost more CPU than the crawls do.
const SHARE_A_DOUBLING: f64 = 0.002;
const MOST_HASTE: f64 = 8.0;
/// That share is a mean over about so many default epochs, since sweeps come at random.
const EPOCHS_REMEMBERED: f64 = 32.0;

/// Once hosts have closed or opened, a refresh is due early if this share of an epoch's budget has
/// idled. Each early one in a row allows four times as much, so they at most double the work.
const IDLE_ALLOWANCE: f64 = 1.0 / 16.0;

/// The share of unspent budget that is carried from one refresh to the next.
const UNSPENT_KEPT: f64 = 0.8;
/// A refresh sooner than an epoch over this says nothing of the caller's habit, and after such a
/// change of settings the habit counts as so many epochs at most.
const PERIOD_RANGE: f64 = 64.0;

impl RefreshHistory {
    pub fn haste(&self) -> f64 {
        (self.alerted_share / SHARE_A_DOUBLING).floor().exp2().clamp(1.0, MOST_HASTE)
    }

    /// The rise from which alerts count at this `refresh`. Finding their sources takes a pass over all, so
    /// while they are mostly noise they are left to add up for a few refreshes.
    pub fn alerts_from(&self, refresh: u64) -> f64 {
        if self.alert_level < 1.5 * LEAST_ALERT || refresh.is_multiple_of(4) {
            self.alert_level
        } else {
            f64::INFINITY
        }
    }

    /// Takes in how well the candidates of an auction were chosen. Where sources `signal`, the news comes
    /// that way, and alerts mostly follow the trust in those signals, which is no reason for haste.
    pub(super) fn learn_from(&mut self, cleared: &Cleared, need: f64, signal: bool) {
        let asked =
            cleared.surveys.iter().map(|survey| survey.alerted).sum::<f64>() / need.max(1.0);
        let wasteful = asked > 0.25 && cleared.alerted < LEAST_YIELD * asked;
        self.alert_level =
            (self.alert_level * if wasteful { 1.5 } else { 0.95 }).clamp(LEAST_ALERT, 1.0);
        let growth =
            if cleared.short { 4.0 } else { (1.0 + cleared.missed - TOLERATED_MISS).min(2.0) };
        let most = if cleared.short { 1e6 } else { (0.9 * self.reach).max(MOST_REACH) };
        self.reach = (self.reach * growth).clamp(LEAST_REACH, most);
        let won = if signal { 0.0 } else { cleared.alerted.min(1.0) };
        self.alerted_share += (won - self.alerted_share) / (EPOCHS_REMEMBERED * self.haste());
    }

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
    let period = if elapsed > 1.01 * old.epoch(dispatcher.table().len() as f64) {
        elapsed.min(2.0 * history.period).max(epoch)
    } else {
        epoch
    };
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
