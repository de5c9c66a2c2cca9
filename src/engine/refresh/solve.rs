//! Finding both prices, from as few sources as will do.

use super::auction::{Cleared, run_auction};
use super::candidates::Candidates;
use super::census::committed_rate;
use super::history::RefreshHistory;
use super::marks::Marks;
use super::steady::{Steady, steady_price, steady_steps};
use crate::engine::crawl::Dispatcher;
use crate::engine::crawl::counters::Count;
use crate::engine::plan::prices::Plan;
use crate::engine::types::time::EngineTime;
use crate::error::Result;

/// The horizon, in times between refreshes. Past 1 it keeps crawls planned while a refresh is late
/// or under way; each source is priced that many times for each crawl.
pub(super) const HORIZON: f64 = 1.25;
/// The slow round visits every source once in so many mean gaps. A faster one costs CPU and gains
/// no freshness; a slower one leaves due times on an old prior.
const GAPS_A_ROUND: f64 = 2.0;
/// All sources get new times when the steady price has moved by this share since they last did.
/// Short of that, the slow round keeps up. Without values there is no near price to make up for it.
const PRICE_DRIFT: f64 = 0.5;
const PRICE_DRIFT_WITHOUT_VALUES: f64 = 0.1;

/// Up to so many signals a crawl are only the odd ping.
const FEW_SIGNALS: f64 = 0.05;

pub(super) struct Solution {
    pub steady: Steady,
    /// `None` for a policy without values.
    pub cleared: Option<Cleared>,
    pub candidates: Candidates,
    /// Whether every source is to get a new time.
    pub everything: bool,
}

/// What a solve starts from, besides the plan.
pub(super) struct Situation<'a> {
    pub now: EngineTime,
    /// How many refreshes have been.
    pub refreshes: u64,
    pub reconfigured: bool,
    /// Whether hosts have closed or opened since the last one.
    pub upset: bool,
    /// The crawls per second that maximum intervals ask for.
    pub committed: f64,
    pub alerted_hosts: &'a Marks,
    pub any_host_is_priced: bool,
}

pub(super) fn solve(
    dispatcher: &Dispatcher,
    plan: &Plan,
    history: &mut RefreshHistory,
    situation: &Situation<'_>,
) -> Result<Solution> {
    let Situation { now, refreshes, reconfigured, committed, .. } = *situation;
    let (sources, alerts) = (dispatcher.table().len() as f64, dispatcher.plans().alerts);
    let may_sample = alerts
        && !reconfigured
        && !situation.any_host_is_priced
        && history.sample.still_serves(sources, refreshes);
    let steady =
        steady_price(dispatcher, plan, committed, may_sample.then_some(history.sample), now)?;
    history.sample = steady.sample;
    let drift = if plan.has_values { PRICE_DRIFT } else { PRICE_DRIFT_WITHOUT_VALUES };
    let everything = reconfigured
        || (steady.price / history.swept_price - 1.0).abs() > drift
        || (!plan.has_values
            && (!alerts || situation.any_host_is_priced || !steady.host_prices.is_empty()));
    if everything {
        history.swept_price = steady.price;
    }

    let until = if plan.has_values { now + HORIZON * history.period } else { now };
    let need = plan.settings.budget * (until - now) + history.unspent;
    let round = (refreshes, GAPS_A_ROUND * plan.settings.mean_gap(sources) / history.period);
    let mut candidates = Candidates::choose(
        dispatcher,
        (situation.alerted_hosts, history.alerts_from(refreshes)),
        (history.reach * need, until),
        round,
    )?;
    if everything || !alerts {
        candidates = Candidates::everyone();
    }
    if !plan.has_values {
        return Ok(Solution { steady, cleared: None, candidates, everything });
    }
    let auction = |candidates: &Candidates| {
        run_auction(
            dispatcher,
            (plan, candidates),
            (steady.price, everything),
            (now, until),
            need,
            None,
        )
    };
    let mut cleared = auction(&candidates)?;
    if !candidates.is_everyone() {
        let total = |count: Count| dispatcher.counters().total(count) as f64;
        history.learn_from(
            &cleared,
            need,
            total(Count::Signals) > FEW_SIGNALS * total(Count::Crawls),
        );
        if cleared.short {
            candidates = Candidates::everyone();
            cleared = auction(&candidates)?;
        }
    }
    Ok(Solution { steady, cleared: Some(cleared), candidates, everything })
}

/// Demand in crawls per second at falling prices, up to about `reach` times the budget in all.
pub(super) fn demand_steps(
    dispatcher: &Dispatcher,
    plan: &Plan,
    (period, reach): (f64, f64),
    now: EngineTime,
    each: &mut dyn FnMut(f64, f64),
) -> Result<()> {
    if !plan.has_values {
        return steady_steps(dispatcher, plan, now, each);
    }
    // Shards of every release must sum up the same stretch, or their summaries would not add up.
    let horizon = 2.0 * period;
    let committed = committed_rate(dispatcher, plan, 0..dispatcher.table().slots());
    let lowest = steady_price(dispatcher, plan, committed, None, now)?.price / reach.powi(2);
    let need = reach * plan.settings.budget * horizon;
    run_auction(
        dispatcher,
        (plan, &Candidates::everyone()),
        (lowest, false),
        (now, now + horizon),
        need,
        Some(&mut |price, crawls| each(price, crawls / horizon)),
    )
    .map(drop)
}
