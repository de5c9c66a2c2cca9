//! Plans under floors, intervals and host limits.

use crate::helpers::*;
use rand::RngExt;
use recrawl::{Error, Penalty, Planner, Policy, Problem, policy};
use std::sync::Arc;

#[test]
fn a_tiny_budget_is_kept_under_a_huge_floor() {
    let problem = Problem::new(&[1.0; 2], &[1.0; 2]).intervals(&[[0.0, 1e-160], [0.0, 3e-160]]);
    assert_close(
        Planner::new(1.7e-158).unwrap().plan(&problem).unwrap().0.iter().sum(),
        1.7e-158,
        1e-9,
    );
}

#[test]
fn intervals_bound_the_rates_and_the_budget_wins() {
    let (importance, change_rate) = ([100.0, 1.0, 0.0], [1.0; 3]);
    let intervals = [[2.0, f64::INFINITY], [0.0, f64::INFINITY], [0.0, 10.0]];
    let (rates, plan) = Planner::new(1.0)
        .unwrap()
        .plan(&Problem::new(&importance, &change_rate).intervals(&intervals))
        .unwrap();
    rates
        .iter()
        .zip([0.5, 0.4, 0.1])
        .for_each(|(&rate, expected)| assert_close(rate, expected, 1e-8));
    assert!(!plan.overcommitted);

    let (rates, plan) = Planner::new(1.0)
        .unwrap()
        .plan(&Problem::new(&importance, &change_rate).intervals(&[[0.0, 1.0]; 3]))
        .unwrap();
    rates.iter().for_each(|&rate| assert_close(rate, 1.0 / 3.0, 1e-8));
    assert!(plan.overcommitted);
}

#[test]
fn plans_under_host_limits_match_brute_force() {
    const STEPS: usize = 48;
    let (harmonic, mut binding) = (Penalty::named("harmonic").unwrap(), 0);
    for seed in 0..24 {
        let random = &mut random(seed);
        let [importance, change_rate] = [(); 2].map(|()| [(); 4].map(|()| spread(random, 0.7)));
        let (notified, budget) = ([false, seed % 2 == 0, false, false], 2.0);
        let (host, step) = ([0, 0, 1, 2], budget / STEPS as f64);
        let limits = [
            step * random.random_range(6..30) as f64,
            step * random.random_range(4..20) as f64,
            f64::INFINITY,
        ];
        let (planner, problem) = (
            Planner::new(budget)
                .unwrap()
                .policy(policy::named(["lambda", "index"][seed as usize / 12]).unwrap()),
            Problem::new(&importance, &change_rate).notified(&notified).hosts(&host, &limits),
        );
        let cost = |rates: &[f64]| planner.cost(&problem, rates, &harmonic).unwrap();
        let allowed = |rates: &[f64]| {
            rates[0] + rates[1] <= limits[0] + 1e-9
                && rates[2] <= limits[1] + 1e-9
                && rates.iter().all(|&rate| rate > 0.0)
        };
        // Every point of a grid, then of ever finer grids around the best.
        let (mut best, mut reach, mut step) = ([step; 4], STEPS as i32 / 2, 2.0 * step);
        best[3] = budget - 3.0 * best[0];
        for _ in 0..40 {
            let around = |at: usize| (-reach..=reach).map(move |i| best[at] + f64::from(i) * step);
            let points = around(0).flat_map(|a| {
                around(1).flat_map(move |b| around(2).map(move |c| [a, b, c, budget - a - b - c]))
            });
            let lowest = points
                .filter(|rates| allowed(rates))
                .map(|rates| (cost(&rates), rates))
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap()
                .1;
            (best, reach, step) = (lowest, 3, step * 0.7);
        }
        let (rates, plan) = planner.plan(&problem).unwrap();
        assert!(allowed(&rates) && cost(&rates) <= cost(&best) * (1.0 + 1e-7));
        assert_close(cost(&rates), cost(&best), 1e-4);
        assert!(plan.host_prices.iter().all(|&price| price == 0.0 || price >= plan.price));
        binding += plan.host_prices.iter().filter(|&&price| price > 0.0).count();
    }
    assert!(binding > 15);
}

/// Demands the importance over the price, except from sources that never change.
struct Faulty(f64);

impl Policy for Faulty {
    fn demand(&self, market: &policy::Market<'_>, source: &policy::Candidate) -> f64 {
        if source.belief.mean() > 0.0 { source.importance / market.price } else { self.0 }
    }
}

#[test]
fn no_floor_or_interval_hides_a_demand_that_makes_no_sense() {
    for (fault, place) in
        [f64::NAN, -1.0, 0.0].into_iter().flat_map(|fault| [(fault, 3), (fault, 33)])
    {
        let mut change_rate = [1.0; 35];
        change_rate[place] = 0.0;
        let planner = Planner::new(5.0).unwrap().policy(Arc::new(Faulty(fault))).floor(0.5);
        let plain = Problem::new(&[1.0; 35], &change_rate);
        for problem in [plain, plain.intervals(&[[0.0, 100.0]; 35])] {
            assert_eq!(matches!(planner.plan(&problem), Err(Error::Plugin(_))), fault != 0.0);
        }
    }
}

#[test]
fn a_starved_source_costs_infinity_however_little_it_matters() {
    let problem = Problem::new(&[5e-324, 1.0, 1.0], &[1.0; 3]);
    let harmonic = Penalty::named("harmonic").unwrap();
    let cost = Planner::new(2.0).unwrap().cost(&problem, &[0.0, 1.0, 1.0], &harmonic);
    assert_eq!(cost.unwrap(), f64::INFINITY);
}
