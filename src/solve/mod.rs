//! Plans for known change rates: the one price at which demand meets the budget.

mod demand;
mod hosts;
mod problem;
pub(crate) mod search;

pub use problem::Problem;

use crate::error::{Result, contain, filled, non_negative, require};
use crate::objective::Penalty;
use crate::parallel;
use crate::policy::{Market, Policy};
use demand::Demand;
use std::sync::Arc;

/// The most threads that a planner or an engine may be given.
const MAX_THREADS: usize = 1024;

/// Finds the best crawl rates for sources whose change rates are known.
///
/// ```
/// use recrawl::{Planner, Problem};
///
/// // Rates may be in any one unit of time: here, per day.
/// let problem = Problem::new(&[10.0, 1.0, 1.0], &[0.5, 0.5, 4.0]);
/// let (rates, plan) = Planner::new(3.0)?.plan(&problem)?;
/// assert!((plan.spent - 3.0).abs() < 1e-8 && rates[0] > rates[1]);
/// # Ok::<(), recrawl::Error>(())
/// ```
#[derive(Clone)]
pub struct Planner {
    budget: f64,
    penalty: Penalty,
    policy: Arc<dyn Policy>,
    floor: f64,
    threads: usize,
}

impl std::fmt::Debug for Planner {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Planner")
            .field("budget", &self.budget)
            .field("objective", &self.penalty.name())
            .field("policy", &self.policy.name())
            .field("floor", &self.floor)
            .field("threads", &self.threads)
            .finish()
    }
}

/// What a plan comes to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The price of a crawl (λ). With budget to spare it is all but 0. Among more than 65,536
    /// sources, a few may be given one that differs by up to 4e-5 of it, to meet the budget sooner.
    pub price: f64,
    /// The sum of the crawl rates: the budget to within 1e-9, unless there is budget to spare.
    pub spent: f64,
    /// Each host's own price where its limit binds, otherwise 0.
    pub host_prices: Vec<f64>,
    /// Whether floors and maximum intervals were scaled down to fit the budget or a host's limit.
    pub overcommitted: bool,
    pub(crate) calibration: f64,
}

pub(crate) fn check_floor(floor: f64) -> Result<()> {
    require((0.0..=1.0).contains(&floor), "floor", floor, "from 0 to 1")
}

pub(crate) fn check_threads(threads: usize) -> Result<()> {
    require((1..=MAX_THREADS).contains(&threads), "threads", threads as f64, "from 1 to 1024")
}

impl Planner {
    /// A planner for `budget` crawls per unit of time, with the `index` policy, the harmonic
    /// objective and one thread.
    pub fn new(budget: f64) -> Result<Self> {
        Self::with(budget, Penalty::named("harmonic")?, Arc::new(crate::policy::Index))
    }

    pub(crate) fn with(budget: f64, penalty: Penalty, policy: Arc<dyn Policy>) -> Result<Self> {
        non_negative("budget", budget)?;
        Ok(Self { budget, penalty, policy, floor: 0.0, threads: 1 })
    }

    /// Sets the objective.
    #[must_use]
    pub fn objective(self, penalty: Penalty) -> Self {
        Self { penalty, ..self }
    }

    /// Sets the policy.
    #[must_use]
    pub fn policy(self, policy: Arc<dyn Policy>) -> Self {
        Self { policy, ..self }
    }

    /// Gives every source at least `floor` × budget / sources (the paper's ε, from 0 to 1).
    #[must_use]
    pub fn floor(self, floor: f64) -> Self {
        Self { floor, ..self }
    }

    /// Allows this many threads, the caller's included. The result does not depend on it.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Returns each source's crawl rate, and the totals.
    pub fn plan(&self, problem: &Problem<'_>) -> Result<(Vec<f64>, Plan)> {
        let mut rates = filled(0.0, problem.len())?;
        let plan = self.plan_into(problem, &mut rates)?;
        Ok((rates, plan))
    }

    /// As [`plan`](Self::plan), into the caller's array. Bad input leaves the array untouched.
    pub fn plan_into(&self, problem: &Problem<'_>, rates: &mut [f64]) -> Result<Plan> {
        check_floor(self.floor)?;
        check_threads(self.threads)?;
        problem.check_shape(rates.len())?;
        contain(|| {
            let mut demand = self.demand(problem);
            let mut plan = hosts::solve(&demand, self.budget, rates)?;
            for _ in 0..if self.policy.calibrates() { 200 } else { 0 } {
                match demand.vote(rates) {
                    Some(vote) if (vote / demand.market.calibration - 1.0).abs() > 1e-8 => {
                        demand.market.calibration = vote
                    }
                    _ => break,
                }
                plan = hosts::solve(&demand, self.budget, rates)?;
            }
            Ok(plan)
        })
    }

    /// The expected cost per source of crawling at `rates` with this planner's policy, as
    /// `penalty` counts it. Infinite if a source that changes and matters is never crawled and
    /// the penalty has no bound.
    pub fn cost(&self, problem: &Problem<'_>, rates: &[f64], penalty: &Penalty) -> Result<f64> {
        check_threads(self.threads)?;
        problem.check_shape(rates.len())?;
        let demand = contain(|| Ok(self.demand(problem)))?;
        let parts =
            parallel::map(self.threads, rates.chunks(demand::JOB).enumerate(), |(job, rates)| {
                let start = job * demand::JOB;
                problem.check_rows(start..start + rates.len())?;
                let mut total = 0.0;
                for (index, &rate) in (start..).zip(rates) {
                    non_negative("crawl_rate", rate).map_err(|error| error.at(index))?;
                    let source = demand.candidate(index);
                    if source.importance > 0.0 {
                        // A tiny importance could round to 0 if divided, and the cost be infinite.
                        let cost = self.policy.cost(penalty, &source, rate);
                        total += source.importance * (cost / problem.len() as f64);
                    }
                }
                Ok(total)
            })?;
        Ok(parts.iter().fold(0.0, |total, part| total + part))
    }

    /// Total demand at each of `prices`, with every host held to its limit.
    pub(crate) fn demand_curve(
        &self,
        problem: &Problem<'_>,
        calibration: f64,
        prices: &[f64],
    ) -> Result<Vec<f64>> {
        let mut demand = self.demand(problem);
        demand.market.calibration = calibration;
        let mut rates = filled(0.0, problem.len())?;
        prices.iter().map(|&price| hosts::limited_total(&demand, price, &mut rates)).collect()
    }

    fn demand<'a>(&'a self, problem: &Problem<'a>) -> Demand<'a> {
        let mut problem = *problem;
        if !self.policy.uses_signals() {
            problem.notified = None;
        }
        let floor = self.floor * self.budget / problem.len().max(1) as f64;
        Demand {
            problem,
            policy: &*self.policy,
            market: Market::new(1.0, &self.penalty),
            floor,
            threads: self.threads,
            skip: &[],
        }
    }
}
