//! Total demand at a price, and the rates that spend one budget.

use super::problem::{Problem, Subset, all_within};
use super::search::{Found, Point, Start, search};
use crate::belief::Belief;
use crate::error::Result;
use crate::math::{mix, within};
use crate::objective::Columns;
use crate::parallel;
use crate::policy::{self, Candidate, Market, Policy};
use crate::vector::vectorised;

/// Sources that one thread takes at a time. Sums are added in this order whatever the threads.
pub(super) const JOB: usize = 1 << 16;
/// Sources handed to the policy at a time: few enough to stay in the first-level cache.
const BLOCK: usize = 512;
/// How near to the budget a plan comes, as a share of it.
const TOLERANCE: f64 = 4e-10;
/// A large plan that is this near after three passes is topped up, and not searched further.
const NEAR: f64 = 1e-6;
/// No source's demand is taken to be higher, so that sums stay finite.
const MOST: f64 = 1e290;

#[derive(Clone, Copy)]
pub(super) struct Demand<'a> {
    pub problem: Problem<'a>,
    pub policy: &'a dyn Policy,
    pub market: Market<'a>,
    /// The least rate of any source.
    pub floor: f64,
    pub threads: usize,
    /// Hosts whose sources are left out; empty for none.
    pub skip: &'a [bool],
}

/// How a budget was spent.
pub(super) struct Spent {
    pub price: f64,
    pub total: f64,
    pub overcommitted: bool,
}

impl Demand<'_> {
    pub fn candidate(&self, index: usize) -> Candidate {
        let notified = self.problem.notified.is_some_and(|notified| notified[index]);
        Candidate::new(
            self.problem.importance[index],
            Belief::exactly(self.problem.change_rate[index]),
            notified,
        )
    }

    /// The same demand from some of the sources.
    pub fn of<'b>(&'b self, subset: &'b Subset) -> Demand<'b> {
        Demand { problem: subset.problem(), skip: &[], ..*self }
    }

    /// Fills in the rates of at most `BLOCK` sources from `start`, and returns their sum.
    fn block(&self, price: f64, start: usize, rates: &mut [f64]) -> Result<f64> {
        let (problem, rows) = (&self.problem, start..start + rates.len());
        let notified =
            problem.notified.map_or(&[false; BLOCK][..rates.len()], |column| &column[rows.clone()]);
        let columns = Columns::new(
            &problem.importance[rows.clone()],
            &problem.change_rate[rows.clone()],
            notified,
        );
        self.policy.demands(&Market { price, ..self.market }, columns, rates);
        let bad_demand = || policy::bad_demand(self.policy);
        // The limits below would hide a bad rate from the sum's own check.
        if (problem.intervals.is_some() || !self.skip.is_empty())
            && !all_within(rates, f64::INFINITY)
        {
            return Err(bad_demand());
        }
        let mut floor = self.floor;
        if let Some(intervals) = problem.intervals {
            for (rate, [min, max]) in rates.iter_mut().zip(&intervals[rows.clone()]) {
                *rate = within(*rate, max.recip().max(floor), min.abs().recip());
            }
            floor = 0.0;
        }
        if let Some(hosts) = problem.host.filter(|_| !self.skip.is_empty()) {
            for (rate, &host) in rates.iter_mut().zip(&hosts[rows]) {
                *rate = if self.skip[host as usize] { 0.0 } else { rate.max(floor) };
            }
            floor = 0.0;
        }
        Some(bound_and_sum(rates, floor)).filter(|sum| !sum.is_nan()).ok_or_else(bad_demand)
    }

    /// Totals the demand without writing the rates. With `check` it checks the input on the way.
    fn total(&self, price: f64, check: bool) -> Result<f64> {
        let len = self.problem.len();
        let parts = parallel::map(self.threads, (0..len).step_by(JOB), |job| {
            let mut rates = [0.0; BLOCK];
            (job..len.min(job + JOB)).step_by(BLOCK).try_fold(0.0, |total, start| {
                let count = BLOCK.min(len - start);
                if check {
                    self.problem.check_rows(start..start + count)?;
                }
                Ok(total + self.block(price, start, &mut rates[..count])?)
            })
        })?;
        Ok(parts.iter().sum())
    }

    /// Runs `each` on every block of `rates` with the index of its first source, and adds up the answers.
    fn sweep(
        &self,
        rates: &mut [f64],
        each: impl Fn(usize, &mut [f64]) -> Result<f64> + Sync,
    ) -> Result<f64> {
        let parts =
            parallel::map(self.threads, rates.chunks_mut(JOB).enumerate(), |(job, rates)| {
                rates
                    .chunks_mut(BLOCK)
                    .enumerate()
                    .map(|(block, rates)| each(job * JOB + block * BLOCK, rates))
                    .sum::<Result<f64>>()
            })?;
        Ok(parts.iter().fold(0.0, |total, part| total + part))
    }

    /// Writes the rates at `price`, and returns their sum.
    pub fn write(&self, price: f64, rates: &mut [f64]) -> Result<f64> {
        self.sweep(rates, |start, rates| self.block(price, start, rates))
    }

    /// Solves a sample of a large problem, so that the whole needs only a few passes.
    fn start(&self, budget: f64) -> Result<Start> {
        let len = self.problem.len();
        let count = (len / 16).min(JOB) / 8 * 8;
        if count < 256 || !self.skip.is_empty() {
            return Ok(Start::at(self.market.price));
        }
        // One cache line's worth from each of many equal stretches, at a random place within it.
        let stride = len / (count / 8);
        let row =
            |i: usize| (i / 8 * stride + mix(i as u64 / 8) as usize % (stride - 7) + i % 8) as u32;
        let subset = Subset::new(&self.problem, &(0..count).map(row).collect::<Vec<u32>>())?;
        let sample = self.of(&subset);
        let share = budget * (count as f64 / len as f64);
        let Ok(Found::Met(at)) =
            search(share, Start::at(self.market.price), 1e-4, |price| sample.total(price, true))
        else {
            return Ok(Start::at(self.market.price));
        };
        let slope =
            (sample.total(at.price * 1.01, false)? / sample.total(at.price / 1.01, false)?).ln()
                / (2.0 * 1.01f64.ln());
        Ok(Start { price: at.price, slope })
    }

    /// Writes the best rates that `budget` buys.
    pub fn spend(&self, budget: f64, rates: &mut [f64]) -> Result<Spent> {
        let (mut passes, mut last) = (0, f64::NAN);
        let found = search(budget, self.start(budget)?, TOLERANCE, |price| {
            passes += 1;
            let off = |total: f64, share: f64| (total - budget).abs() > share * budget;
            // A pass that is unlikely to be the last need not write.
            if passes == 1 || (passes == 2 && off(last, NEAR)) {
                last = self.total(price, passes == 1)?;
                if off(last, TOLERANCE) {
                    return Ok(last);
                }
            }
            let total = self.write(price, rates)?;
            let near =
                passes >= 3 && rates.len() > JOB && off(total, TOLERANCE) && !off(total, NEAR);
            Ok(if near && self.top_up(price, total - budget, budget, rates)? {
                budget
            } else {
                total
            })
        })?;
        let spent =
            |total: f64, overcommitted: bool| Spent { price: found.price(), total, overcommitted };
        Ok(match found {
            Found::Met(at) => spent(at.demand, false),
            Found::Spare(at) => spent(self.write(at.price, rates)?, false),
            Found::Short(at) => spent(
                self.blend(Point { price: f64::INFINITY, demand: 0.0 }, at, budget, rates)?,
                true,
            ),
            Found::Jump { cheap, dear } => spent(self.blend(dear, cheap, budget, rates)?, false),
        })
    }

    /// Takes a tiny `excess` off the rates at `price`, by giving the first few sources a price a hair
    /// away. Where demand comes in steps, a search would need many more passes. Returns whether it did.
    fn top_up(&self, price: f64, mut excess: f64, budget: f64, rates: &mut [f64]) -> Result<bool> {
        let (price, blocks) = (price * (1.0 + 32.0 * excess / budget), rates.len() / BLOCK / 4);
        for (block, rates) in rates.as_chunks_mut::<BLOCK>().0.iter_mut().take(blocks).enumerate() {
            let mut new = [0.0; BLOCK];
            let saved = bound_and_sum(rates, 0.0) - self.block(price, block * BLOCK, &mut new)?;
            if saved / excess >= 1.0 {
                rates
                    .iter_mut()
                    .zip(new)
                    .for_each(|(rate, new)| *rate += (new - *rate) * (excess / saved));
                return Ok(true);
            }
            (*rates, excess) = (new, excess - saved);
        }
        Ok(false)
    }

    /// Goes from the rates at one price toward those at a lower one, until the budget is spent.
    fn blend(&self, dear: Point, cheap: Point, budget: f64, rates: &mut [f64]) -> Result<f64> {
        // The ratio of these two can be too small for a number to hold, so it is never formed.
        let (left, jump) = (budget - dear.demand, cheap.demand - dear.demand);
        self.sweep(rates, |start, rates| {
            let mut least = [0.0; BLOCK];
            if dear.price.is_finite() {
                self.block(dear.price, start, &mut least[..rates.len()])?;
            }
            self.block(cheap.price, start, rates)?;
            rates
                .iter_mut()
                .zip(least)
                .for_each(|(rate, least)| *rate = least + (*rate - least) / jump * left);
            Ok(bound_and_sum(rates, 0.0))
        })
    }

    /// The mean of the sources' votes on the calibration.
    pub fn vote(&self, rates: &[f64]) -> Option<f64> {
        let (mut votes, mut weights) = (0.0, 0.0);
        for (index, &rate) in rates.iter().enumerate() {
            let source = self.candidate(index);
            if let Some(vote) = self.policy.calibrate(self.market.penalty, &source, rate) {
                votes += source.importance * vote;
                weights += source.importance;
            }
        }
        Some(votes / weights).filter(|vote| vote.is_normal() && *vote > 0.0)
    }
}

/// Holds each rate between `floor` and `MOST`, and adds them in an order that no instruction set
/// changes. The sum is NaN if a rate was NaN or negative.
fn bound_and_sum(rates: &mut [f64], floor: f64) -> f64 {
    vectorised!(_simd => {
        let mut sums = [0.0; 16];
        let (runs, rest) = rates.as_chunks_mut::<16>();
        for run in runs {
            bound_and_add(run, floor, &mut sums);
        }
        bound_and_add(rest, floor, &mut sums);
        sums.iter().sum()
    })
}

#[inline(always)]
fn bound_and_add(rates: &mut [f64], floor: f64, sums: &mut [f64; 16]) {
    for (rate, sum) in rates.iter_mut().zip(sums) {
        // All ones is a NaN.
        let poison = if *rate >= 0.0 { 0 } else { u64::MAX };
        *rate = within(*rate, floor, MOST);
        *sum += f64::from_bits(rate.to_bits() | poison);
    }
}
