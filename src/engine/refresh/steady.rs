//! The long-run price.

use super::scan::sample;
use crate::engine::crawl::Dispatcher;
use crate::engine::plan::forecast::SourceForecast;
use crate::engine::plan::prices::Plan;
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::types::time::EngineTime;
use crate::error::{Result, push, with_room};
use crate::math::within;
use crate::solve::search::{Start, search};
use crate::solve::{Planner, Problem};

/// The share of the budget that is priced even when maximum intervals ask for all of it.
const LEAST_FREE_SHARE: f64 = 0.01;
/// The plan counts on a source until it has failed so many times in a row; most are back by then.
const FAILURES_PLANNED_FOR: u8 = 3;

pub(super) struct Steady {
    pub price: f64,
    pub calibration: f64,
    /// Empty for a plan with values, whose auction prices the hosts.
    pub host_prices: Vec<(u32, f64)>,
    pub sample: SolvedSample,
    pub staleness: f64,
    pub overcommitted: bool,
}

/// A policy without values is solved over all sources at one refresh in this many, and between them
/// on a fixed sample of one source in as many. Below `LEAST_SAMPLED` sources that would be too few.
const SAMPLE_STRIDE: u32 = 64;
const LEAST_SAMPLED: f64 = 1024.0 * SAMPLE_STRIDE as f64;

/// The share of the budget that the sample got in the last solve over all sources, and their number.
/// Solving it for that share cancels its luck of the draw.
#[derive(Clone, Copy, Default)]
pub(crate) struct SolvedSample {
    pub share: f64,
    pub sources: f64,
}

impl SolvedSample {
    pub(super) fn still_serves(&self, sources: f64, refreshes: u64) -> bool {
        self.share > 0.0
            && sources >= LEAST_SAMPLED
            && (sources / self.sources - 1.0).abs() < 0.01
            && !refreshes.is_multiple_of(SAMPLE_STRIDE.into())
    }
}

/// Every source that the plan governs, at its estimated rate.
#[derive(Default)]
struct Estimates {
    importance: Vec<f64>,
    change_rate: Vec<f64>,
    notified: Vec<bool>,
    /// Empty until a source has a limit.
    intervals: Vec<[f64; 2]>,
    host: Vec<u32>,
    host_limit: Vec<f64>,
    /// The places of those that are in the sample.
    sampled: Vec<u32>,
}

impl Estimates {
    fn problem(&self) -> Problem<'_> {
        let mut problem =
            Problem::new(&self.importance, &self.change_rate).notified(&self.notified);
        if !self.intervals.is_empty() {
            problem = problem.intervals(&self.intervals);
        }
        if self.host_limit.iter().any(|limit| limit.is_finite()) {
            problem.hosts(&self.host, &self.host_limit)
        } else {
            problem
        }
    }
}

/// Whether the plan says when this source is crawled, now or after its first fetch.
fn governed(copy: &RowCopy) -> bool {
    copy.status.live()
        && !copy.status.has(Status::PAUSED)
        && (copy.status.failures() < FAILURES_PLANNED_FOR || copy.setback.is_pardoned())
}

/// A planner for this `share` of the budget.
fn planner(plan: &Plan, share: f64) -> Result<Planner> {
    let settings = &plan.settings;
    Ok(Planner::with(settings.budget * share, plan.penalty.clone(), plan.policy.clone())?
        .floor(settings.floor)
        .threads(settings.threads))
}

/// With an `earlier` sample, a policy without values is solved on those sources alone.
pub(super) fn steady_price(
    dispatcher: &Dispatcher,
    plan: &Plan,
    committed: f64,
    earlier: Option<SolvedSample>,
    now: EngineTime,
) -> Result<Steady> {
    if plan.has_values {
        return steady_from_sample(dispatcher, plan, committed, now);
    }
    let estimates = estimates(dispatcher, plan, earlier.is_some(), now)?;
    let planner = planner(plan, earlier.map_or(1.0, |sample| sample.share))?;
    let (rates, solved) = planner.plan(&estimates.problem())?;
    let priced = (0..).zip(solved.host_prices).filter(|(_, price)| *price > 0.0);
    let mut host_prices = Vec::new();
    priced.into_iter().try_for_each(|priced| push(&mut host_prices, priced))?;
    let sampled: f64 = estimates.sampled.iter().map(|&place| rates[place as usize]).sum();
    let sample = earlier.unwrap_or(SolvedSample {
        share: sampled / plan.settings.budget,
        sources: dispatcher.table().len() as f64,
    });
    Ok(Steady {
        price: solved.price,
        calibration: solved.calibration,
        host_prices,
        staleness: planner.cost(&estimates.problem(), &rates, &plan.penalty)?,
        overcommitted: (earlier.is_none() && solved.overcommitted)
            || committed > plan.settings.budget,
        sample,
    })
}

fn estimates(
    dispatcher: &Dispatcher,
    plan: &Plan,
    sample_only: bool,
    now: EngineTime,
) -> Result<Estimates> {
    // Slots first: a host that a counted slot names is then almost surely counted too.
    let (slots, hosts) =
        (dispatcher.table().slots(), if sample_only { 1 } else { dispatcher.hosts().count() });
    let stride = if sample_only { SAMPLE_STRIDE } else { 1 };
    let (room, mut in_sample) =
        (slots.div_ceil(stride) as usize, sample(0..slots, SAMPLE_STRIDE, 0).peekable());
    let mut all = Estimates {
        importance: with_room(room)?,
        change_rate: with_room(room)?,
        notified: with_room(room)?,
        host: with_room(room)?,
        ..Estimates::default()
    };
    let pricing = dispatcher.pricing(plan);
    for slot in sample(0..slots, stride, 0) {
        let (copy, sampled) = (dispatcher.row(slot).copy(), in_sample.next_if_eq(&slot).is_some());
        if !governed(&copy) {
            continue;
        } else if sampled {
            push(&mut all.sampled, all.importance.len() as u32)?;
        }
        let forecast = pricing.forecast(&copy, now);
        if forecast.min > 0.0 || forecast.max.is_finite() || !all.intervals.is_empty() {
            all.intervals.try_reserve_exact(room - all.intervals.len())?;
            all.intervals.resize(all.importance.len(), [0.0, f64::INFINITY]);
            all.intervals.push([forecast.min, forecast.max]);
        }
        all.importance.push(forecast.source.importance);
        all.change_rate.push(forecast.source.belief.mean());
        all.notified.push(forecast.source.notified);
        all.host.push(if copy.host < hosts { copy.host } else { 0 });
    }
    all.host_limit = with_room(hosts as usize)?;
    all.host_limit.extend((0..hosts).map(|number| {
        dispatcher.hosts().get(number).map_or(f64::INFINITY, |host| host.rate_limit())
    }));
    Ok(all)
}

/// In a plan with values this price only places crawls that later refreshes will place again, so a
/// sample and a loose tolerance serve.
fn steady_from_sample(
    dispatcher: &Dispatcher,
    plan: &Plan,
    committed: f64,
    now: EngineTime,
) -> Result<Steady> {
    let stride = (dispatcher.table().slots() / (256 + dispatcher.table().slots() / 1024)).max(1);
    let pricing = dispatcher.pricing(plan);
    let mut forecasts: Vec<SourceForecast<'_>> = Vec::new();
    for copy in sample(0..dispatcher.table().slots(), stride, 0)
        .map(|slot| dispatcher.row(slot).copy())
        .filter(governed)
    {
        push(&mut forecasts, pricing.forecast(&copy, now))?;
    }
    let rate = |forecast: &SourceForecast<'_>, price: f64| match forecast
        .demand(price.max(forecast.host_price()))
    {
        rate if rate.is_nan() => Err(crate::policy::bad_demand(&*plan.policy)),
        rate => Ok(within(rate, forecast.max.recip(), forecast.min.recip()).min(1e100)),
    };
    let start = Start::at(plan.prices.map_or(1.0, |prices| prices.steady));
    // What maximum intervals take is known exactly, and one short one in the sample would count `stride` times.
    let budget = (plan.settings.budget - committed).max(plan.settings.budget * LEAST_FREE_SHARE)
        / f64::from(stride);
    let found = search(budget, start, 0.02, |price| {
        forecasts
            .iter()
            .map(|forecast| Ok((rate(forecast, price)? - forecast.max.recip()).max(0.0)))
            .sum()
    })?;
    let mut staleness = 0.0;
    for forecast in forecasts.iter().filter(|forecast| forecast.source.importance > 0.0) {
        let cost =
            plan.policy.cost(&plan.penalty, &forecast.source, rate(forecast, found.price())?);
        staleness += forecast.source.importance / forecasts.len() as f64 * cost;
    }
    let overcommitted = committed > plan.settings.budget;
    Ok(Steady {
        price: found.price(),
        calibration: 1.0,
        host_prices: Vec::new(),
        sample: SolvedSample::default(),
        staleness,
        overcommitted,
    })
}

/// Long-run demand at prices around the one that meets the budget.
pub(super) fn steady_steps(
    dispatcher: &Dispatcher,
    plan: &Plan,
    now: EngineTime,
    each: &mut dyn FnMut(f64, f64),
) -> Result<()> {
    let (estimates, planner) = (estimates(dispatcher, plan, false, now)?, planner(plan, 1.0)?);
    let solved = planner.plan(&estimates.problem())?.1;
    let prices: Vec<f64> =
        (-24..=24).map(|step| solved.price * (-f64::from(step) / 4.0).exp2()).collect();
    let mut above = 0.0;
    for (&price, total) in prices.iter().zip(planner.demand_curve(
        &estimates.problem(),
        solved.calibration,
        &prices,
    )?) {
        // What sets in between two prices is put halfway.
        each(price * 0.125f64.exp2(), (total - above).max(0.0));
        above = total.max(above);
    }
    Ok(())
}
