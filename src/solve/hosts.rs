//! Host limits: a host that would pass its limit is held there, at a price of its own.

use super::Plan;
use super::demand::Demand;
use super::problem::Subset;
use crate::error::{Result, filled, with_room};

/// Solves, holds every host that is over its limit, and solves the rest again with what is left.
///
/// Holding a host only lowers the price for the others, so a held host never comes free again.
pub(super) fn solve(demand: &Demand<'_>, budget: f64, rates: &mut [f64]) -> Result<Plan> {
    let limits = demand.problem.host_limit;
    let mut spent = demand.spend(budget, rates)?;
    let mut held = filled(false, limits.len())?;
    let mut left = budget;
    loop {
        let mut any = false;
        for ((total, limit), held) in totals(demand, rates)?.iter().zip(limits).zip(&mut held) {
            if total > limit {
                (*held, any, left) = (true, true, (left - limit).max(0.0));
            }
        }
        if !any {
            break;
        }
        let mut rest = Demand { skip: &held, ..*demand };
        rest.market.price = spent.price;
        spent = rest.spend(left, rates)?;
    }
    let mut plan = Plan {
        price: spent.price,
        spent: spent.total,
        host_prices: filled(0.0, limits.len())?,
        overcommitted: spent.overcommitted,
        calibration: demand.market.calibration,
    };
    if let Some(hosts) = demand.problem.host.filter(|_| held.contains(&true)) {
        solve_held(demand, hosts, &held, rates, &mut plan)?;
    }
    Ok(plan)
}

/// Spends each held host's limit on its own sources.
fn solve_held(
    demand: &Demand<'_>,
    hosts: &[u32],
    held: &[bool],
    rates: &mut [f64],
    plan: &mut Plan,
) -> Result<()> {
    let all = || (0..hosts.len() as u32).filter(|&row| held[hosts[row as usize] as usize]);
    let mut rows = with_room(all().count())?;
    rows.extend(all());
    rows.sort_unstable_by_key(|&row| (hosts[row as usize], row));
    let mut near = plan.price;
    for rows in rows.chunk_by(|&a, &b| hosts[a as usize] == hosts[b as usize]) {
        let host = hosts[rows[0] as usize] as usize;
        let subset = Subset::new(&demand.problem, rows)?;
        let mut own = demand.of(&subset);
        own.market.price = near;
        let mut own_rates = filled(0.0, rows.len())?;
        let spent = own.spend(demand.problem.host_limit[host], &mut own_rates)?;
        rows.iter().zip(own_rates).for_each(|(&row, rate)| rates[row as usize] = rate);
        near = spent.price;
        plan.host_prices[host] = spent.price;
        plan.spent += spent.total;
        plan.overcommitted |= spent.overcommitted;
    }
    Ok(())
}

fn totals(demand: &Demand<'_>, rates: &[f64]) -> Result<Vec<f64>> {
    let mut totals = filled(0.0, demand.problem.host_limit.len())?;
    for (&host, rate) in demand.problem.host.unwrap_or_default().iter().zip(rates) {
        totals[host as usize] += rate;
    }
    Ok(totals)
}

/// Total demand at `price`, with every host cut to its limit.
pub(super) fn limited_total(demand: &Demand<'_>, price: f64, rates: &mut [f64]) -> Result<f64> {
    let total = demand.write(price, rates)?;
    if demand.problem.host.is_none() {
        return Ok(total);
    }
    Ok(totals(demand, rates)?
        .iter()
        .zip(demand.problem.host_limit)
        .map(|(total, limit)| total.min(*limit))
        .sum())
}
