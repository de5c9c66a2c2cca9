//! A plan is refused, or else keeps to the budget and to every limit.
#![no_main]

use arbitrary::Arbitrary;
use recrawl::{Penalty, Planner, Problem, policy};
use std::sync::LazyLock;

static PENALTIES: LazyLock<[Penalty; 5]> = LazyLock::new(|| {
    ["harmonic", "binary", "log", "power:0.3", "power:1"].map(|name| Penalty::named(name).unwrap())
});

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Number {
    Any(f64),
    Small(u8),
    Power(i8),
}

impl Number {
    fn get(self) -> f64 {
        match self {
            Self::Any(number) => number,
            Self::Small(number) => number.into(),
            Self::Power(exponent) => 1.3f64.powi(exponent.into()),
        }
    }
}

#[derive(Arbitrary, Debug)]
struct Input {
    choice: u8,
    budget: Number,
    floor: Option<u8>,
    limits: Option<[Number; 3]>,
    with_intervals: bool,
    sources: Vec<Source>,
}

/// Importance, change rate, notified, host and intervals.
type Source = (Number, Number, bool, u8, Option<[Number; 2]>);

libfuzzer_sys::fuzz_target!(|input: Input| {
    let (sources, budget) = (&input.sources[..input.sources.len().min(12)], input.budget.get());
    let (importance, change_rate): (Vec<f64>, Vec<f64>) =
        sources.iter().map(|source| (source.0.get(), source.1.get())).unzip();
    let (notified, host): (Vec<bool>, Vec<u32>) =
        sources.iter().map(|source| (source.2, u32::from(source.3 % 3))).unzip();
    let intervals: Vec<[f64; 2]> = sources
        .iter()
        .map(|source| {
            source
                .4
                .filter(|_| input.with_intervals)
                .map_or([0.0, f64::INFINITY], |pair| pair.map(Number::get))
        })
        .collect();
    let limits = input.limits.map_or([f64::INFINITY; 3], |limits| limits.map(Number::get));
    let mut problem = Problem::new(&importance, &change_rate).notified(&notified);
    problem = if input.with_intervals { problem.intervals(&intervals) } else { problem };
    problem = if input.limits.is_some() { problem.hosts(&host, &limits) } else { problem };

    let Ok(planner) = Planner::new(budget) else { return };
    let name = ["index", "lambda", "lambda-approx", "uniform", "change-rate"]
        [usize::from(input.choice % 5)];
    let penalty = &PENALTIES[usize::from(input.choice / 5 % 5)];
    let planner = planner
        .policy(policy::named(name).unwrap())
        .objective(penalty.clone())
        .floor(input.floor.map_or(0.0, |floor| f64::from(floor) / 255.0));
    let (rates, plan) = match planner.plan(&problem) {
        Ok(planned) => planned,
        Err(error) => return assert!(matches!(error, recrawl::Error::Item { .. }), "{error}"),
    };
    let within = |amount: f64, limit: f64| amount <= limit * (1.0 + 1e-8) + 1e-300;
    assert!(
        rates.iter().all(|rate| rate.is_finite() && *rate >= 0.0) && plan.price > 0.0,
        "{rates:?}"
    );
    assert!(
        within(rates.iter().sum(), budget) && within(plan.spent, rates.iter().sum()),
        "{rates:?} {plan:?}"
    );
    for (number, limit) in (0..).zip(limits) {
        assert!(
            within(
                rates
                    .iter()
                    .zip(&host)
                    .filter(|source| *source.1 == number)
                    .map(|source| source.0)
                    .sum(),
                limit
            ),
            "{rates:?}"
        );
    }
    for (&rate, [min, max]) in rates.iter().zip(&intervals) {
        assert!(
            within(rate, min.abs().recip())
                && (plan.overcommitted || within(max.recip().min(1e290), rate)),
            "{rates:?}"
        );
    }
    assert!(planner.cost(&problem, &rates, penalty).unwrap() >= 0.0);
});
