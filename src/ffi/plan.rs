//! Plans on plain arrays.

use super::boundary::{Result, call, invalid, need, recrawl_result};
use super::growable::{Growable, Out, init, read};
use super::plugins::recrawl_plugins;
use super::pointers::{array, array_mut};
use crate::model::Mle;
use crate::{Penalty, Planner, Problem};

/// Sources with known change rates, in any one unit of time. Start from recrawl_problem_init.
/// The arrays are only borrowed during a call.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_problem {
    /// sizeof this struct.
    pub size: usize,
    /// The number of sources, and the length of each array about them.
    pub count: usize,
    /// Each source's importance.
    pub importance: *const f64,
    /// Each source's changes per unit of time.
    pub change_rate: *const f64,
    /// 1 for each source that signals every change, else 0. May be NULL.
    pub notified: *const u8,
    /// Two numbers a source: its least and greatest mean time between crawls. May be NULL.
    pub intervals: *const f64,
    /// Each source's host, as an index into host_limit. May be NULL.
    pub host: *const u32,
    /// The most crawls per unit of time that each host takes; INFINITY for no limit.
    pub host_limit: *const f64,
    /// The length of host_limit.
    pub hosts: usize,
    /// The threads to use, the caller's included. The result does not depend on it. Default 1.
    pub threads: usize,
    /// Crawls per unit of time.
    pub budget: f64,
    /// Every source gets at least floor * budget / count; from 0 to 1. Default 0.
    pub floor: f64,
}

/// What a plan comes to.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_plan_totals {
    /// sizeof this struct.
    pub size: usize,
    /// The price of a crawl; all but 0 with budget to spare.
    pub price: f64,
    /// The sum of the rates: the budget to within 1e-9, unless there is budget to spare.
    pub spent: f64,
    /// 1 if floors and maximum intervals were scaled down to fit.
    pub overcommitted: u64,
}

// SAFETY: repr(C), the size first, and numbers and raw pointers only.
unsafe impl Growable for recrawl_problem {
    fn defaults() -> Self {
        Self { threads: 1, ..super::growable::zeroed() }
    }
}

// SAFETY: repr(C), the size first, and numbers only.
unsafe impl Growable for recrawl_plan_totals {}

impl recrawl_problem {
    unsafe fn into_rust<'a>(
        self,
        plugins: Option<&recrawl_plugins>,
    ) -> Result<(Planner, Problem<'a>)> {
        let plugins = recrawl_plugins::chosen(plugins);
        let planner = Planner::with(
            self.budget,
            plugins.objective_or_default()?,
            plugins.policy_or_default(),
        )?
        .floor(self.floor)
        .threads(self.threads);
        // SAFETY: the caller vouches for the arrays' lengths.
        unsafe {
            let mut problem = Problem::new(
                array(self.importance, self.count, "importance")?,
                array(self.change_rate, self.count, "change_rate")?,
            );
            if !self.notified.is_null() {
                let flags = bytemuck::checked::try_cast_slice(array(
                    self.notified,
                    self.count,
                    "notified",
                )?);
                problem = problem
                    .notified(flags.map_err(|_| invalid("notified", "must hold only 0 and 1"))?);
            }
            if !self.intervals.is_null() {
                problem = problem.intervals(array(self.intervals.cast(), self.count, "intervals")?);
            }
            if !self.host.is_null() {
                problem = problem.hosts(
                    array(self.host, self.count, "host")?,
                    array(self.host_limit, self.hosts, "host_limit")?,
                );
            }
            Ok((planner, problem))
        }
    }
}

/// Fills in a problem without sources. `size` is sizeof *problem.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_problem_init(
    problem: *mut recrawl_problem,
    size: usize,
    budget: f64,
) -> recrawl_result {
    // SAFETY: the header's contract.
    unsafe { init(problem, size, recrawl_problem { budget, ..recrawl_problem::defaults() }) }
}

/// Writes each source's best crawl rate to `rates`, under the objective and policy in `plugins`
/// (NULL for harmonic and index). `host_prices` is NULL or has room for problem->hosts prices,
/// which are 0 where a limit does not bind. `totals` is NULL or has its size set. If a plugin
/// fails, or memory runs out, `rates` may have been partly written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_plan(
    problem: *const recrawl_problem,
    plugins: Option<&recrawl_plugins>,
    rates: *mut f64,
    host_prices: *mut f64,
    totals: *mut recrawl_plan_totals,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let given = read(problem, "problem")?;
        let (planner, problem) = given.into_rust(plugins)?;
        let host_prices = array_mut(
            host_prices,
            if host_prices.is_null() { 0 } else { given.hosts },
            "host_prices",
        )?;
        let totals = (!totals.is_null()).then(|| Out::new(totals, "totals")).transpose()?;
        let plan = planner.plan_into(&problem, array_mut(rates, given.count, "rates")?)?;
        host_prices.iter_mut().zip(plan.host_prices).for_each(|(out, price)| *out = price);
        if let Some(totals) = totals {
            totals.write(recrawl_plan_totals {
                size: 0,
                price: plan.price,
                spent: plan.spent,
                overcommitted: plan.overcommitted.into(),
            });
        }
        Ok(())
    })
}

/// The expected cost per source of crawling at `rates` with the policy in `plugins`, as the
/// objective in `plugins` counts it. It may be INFINITY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_plan_cost(
    problem: *const recrawl_problem,
    plugins: Option<&recrawl_plugins>,
    rates: *const f64,
    cost: Option<&mut f64>,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let (given, penalty): (_, Penalty) =
            (read(problem, "problem")?, recrawl_plugins::chosen(plugins).objective_or_default()?);
        let (planner, problem) = given.into_rust(plugins)?;
        *need(cost, "cost")? =
            planner.cost(&problem, array(rates, given.count, "rates")?, &penalty)?;
        Ok(())
    })
}

/// The paper's estimate of a polled source's changes per second, from the lengths of the `count`
/// gaps in which it changed and the total length of those in which it did not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_estimate(
    changed_gaps: *const f64,
    count: usize,
    unchanged_total: f64,
    change_rate: Option<&mut f64>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        *need(change_rate, "change_rate")? = Mle::polled_rate(
            unsafe { array(changed_gaps, count, "changed_gaps") }?,
            unchanged_total,
        )?;
        Ok(())
    })
}
