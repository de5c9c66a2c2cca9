//! Properties of plans on random problems.

use crate::helpers::*;
use crate::printed;
use rand::RngExt;
use recrawl::objective::Columns;
use recrawl::{Penalty, Planner, Policy, Problem, policy};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Debug)]
struct Case {
    importance: Vec<f64>,
    change_rate: Vec<f64>,
    notified: Vec<bool>,
    budget: f64,
}

impl Case {
    /// From no sources to 40, with zeros and ties, and rates from 1e-12 to 1e12 in every third.
    fn draw(seed: u64) -> Self {
        let random = &mut random(seed);
        let (count, decades) =
            ([0, 1, 2, 7, 40][seed as usize % 5], [0.5f64, 2.0, 12.0][seed as usize % 3]);
        let mut column = |decades: f64| -> Vec<f64> {
            (0..count)
                .map(|_| {
                    [0.0, 1.0, 1.0]
                        .get(random.random_range(0..12))
                        .copied()
                        .unwrap_or_else(|| spread(random, decades))
                })
                .collect()
        };
        let (importance, change_rate) = (column(decades.min(3.0)), column(decades));
        let share = [0.0, 0.3, 0.3, 1.0][seed as usize % 4];
        Self {
            importance,
            change_rate,
            notified: (0..count).map(|_| random.random::<f64>() < share).collect(),
            budget: spread(random, decades) * 3.0,
        }
    }

    fn problem(&self) -> Problem<'_> {
        Problem::new(&self.importance, &self.change_rate).notified(&self.notified)
    }

    /// The most that can be spent to any effect.
    fn useful(&self) -> f64 {
        let matters = |&i: &usize| self.importance[i] > 0.0 && self.change_rate[i] > 0.0;
        (0..self.notified.len())
            .filter(matters)
            .map(|i| if self.notified[i] { self.change_rate[i] } else { f64::INFINITY })
            .sum()
    }
}

fn optimal_planners() -> Vec<(&'static str, Penalty)> {
    let penalties = ["harmonic", "binary", "log", "power:0.5", "power:1"]
        .map(|name| Penalty::named(name).unwrap());
    ["lambda", "index"]
        .into_iter()
        .flat_map(|policy| penalties.clone().map(|penalty| (policy, penalty)))
        .collect()
}

fn planner(budget: f64, policy: &str, penalty: &Penalty) -> Planner {
    Planner::new(budget).unwrap().policy(policy::named(policy).unwrap()).objective(penalty.clone())
}

#[test]
fn the_budget_is_spent_unless_there_is_some_to_spare() {
    let mut spare = 0;
    for (policy, penalty) in optimal_planners()
        .into_iter()
        .chain([("lambda-approx", Penalty::named("harmonic").unwrap())])
    {
        for case in (0..300)
            .map(Case::draw)
            .filter(|case| policy != "lambda-approx" || case.useful().is_infinite())
        {
            let (rates, plan) =
                planner(case.budget, policy, &penalty).plan(&case.problem()).unwrap();
            println!("{policy} {penalty:?} {case:?}");
            assert_close(rates.iter().sum(), case.budget.min(case.useful()), 1e-9);
            assert_close(plan.spent, case.budget.min(case.useful()), 1e-9);
            assert!((0..rates.len()).all(|i| rates[i] >= 0.0
                && (!case.notified[i] || rates[i] <= case.change_rate[i] * (1.0 + 1e-12))));
            spare += usize::from(case.useful() < case.budget);
        }
    }
    assert!(spare > 100);
}

#[test]
fn no_small_transfer_lowers_the_cost() {
    for (policy, penalty) in optimal_planners() {
        for case in (0..120).map(Case::draw) {
            let planner = planner(case.budget, policy, &penalty);
            let rates = planner.plan(&case.problem()).unwrap().0;
            let count = rates.len().min(8);
            for (from, to) in (0..count)
                .flat_map(|from| (0..count).map(move |to| (from, to)))
                .filter(|pair| pair.0 != pair.1)
            {
                // Only the two sources' own costs are compared, so that the others' cannot drown them.
                let pair = Case {
                    importance: vec![case.importance[from], case.importance[to]],
                    change_rate: vec![case.change_rate[from], case.change_rate[to]],
                    notified: vec![case.notified[from], case.notified[to]],
                    budget: 0.0,
                };
                let cost = |moved: f64| {
                    planner
                        .cost(&pair.problem(), &[rates[from] - moved, rates[to] + moved], &penalty)
                        .unwrap()
                };
                let moved =
                    0.02 * if rates[to] > 0.0 { rates[from].min(rates[to]) } else { rates[from] };
                assert!(
                    cost(moved) >= cost(0.0) * (1.0 - 1e-7),
                    "{policy} {penalty:?} {pair:?}: {} < {}",
                    cost(moved),
                    cost(0.0)
                );
            }
        }
    }
}

#[test]
fn rescaling_importance_or_time_changes_nothing() {
    for (policy, penalty) in optimal_planners() {
        for case in (0..90).map(Case::draw) {
            let rates = planner(case.budget, policy, &penalty).plan(&case.problem()).unwrap().0;
            for (weight, pace) in [(1e-150, 1.0), (7e180, 1.0), (1.0, 1.0 / DAY), (3.0, 1e9)] {
                let times = |column: &[f64], factor: f64| {
                    column.iter().map(|value| value * factor).collect()
                };
                let scaled = Case {
                    importance: times(&case.importance, weight),
                    change_rate: times(&case.change_rate, pace),
                    ..case.clone()
                };
                let again = planner(case.budget * pace, policy, &penalty)
                    .plan(&scaled.problem())
                    .unwrap()
                    .0;
                for (rate, again) in rates.iter().zip(again) {
                    // A bounded penalty has sources at the edge of being given up, whose rate is the remainder.
                    let slack = if penalty.name() == "binary" {
                        1e-3 * rate + 1e-6 * case.budget
                    } else {
                        1e-7 * rate + 1e-9 * case.budget
                    };
                    assert!(
                        (again / pace - rate).abs() <= slack,
                        "{policy} {penalty:?} {case:?}: {rate} became {}",
                        again / pace
                    );
                }
            }
        }
    }
}

#[test]
fn one_price_search_agrees_with_the_algorithms_as_printed() {
    let harmonic = Penalty::named("harmonic").unwrap();
    for seed in 0..40 {
        let random = &mut random(seed);
        let mut draw = |count: usize| -> Vec<printed::Source> {
            (0..count).map(|_| (spread(random, 1.5), spread(random, 1.5))).collect()
        };
        let (polled, notified) = (draw(1 + seed as usize), draw(seed as usize % 9));
        let (importance, change_rate) = polled.iter().chain(&notified).copied().unzip();
        let flags = (0..polled.len() + notified.len()).map(|i| i >= polled.len()).collect();
        let case =
            Case { importance, change_rate, notified: flags, budget: 5.0 * spread(random, 1.0) };

        let planner = planner(case.budget, "lambda", &harmonic);
        let rates = planner.plan(&case.problem()).unwrap().0;
        let (their_rates, chances, cost) = printed::mixed(case.budget, &polled, &notified, 1e-12);
        assert_close(
            planner.cost(&case.problem(), &rates, &harmonic).unwrap() * rates.len() as f64,
            cost,
            1e-6,
        );
        let theirs = their_rates
            .into_iter()
            .chain(chances.iter().zip(&notified).map(|(chance, source)| chance * source.1));
        rates.iter().zip(theirs).for_each(|(&ours, theirs)| assert_close(ours, theirs, 1e-4));
    }
}

#[test]
fn the_result_does_not_depend_on_the_threads() {
    let random = &mut random(3);
    let mut column = || (0..300_001).map(|_| spread(random, 2.0)).collect();
    let case = Case {
        importance: column(),
        change_rate: column(),
        notified: (0..300_001).map(|i| i % 8 == 0).collect(),
        budget: 6e4,
    };
    for policy in ["lambda", "index"] {
        let plan = |threads| {
            planner(case.budget, policy, &Penalty::named("harmonic").unwrap())
                .threads(threads)
                .plan(&case.problem())
                .unwrap()
        };
        let one = plan(1);
        assert!(one == plan(2) && one == plan(5));
        assert_close(one.0.iter().sum(), case.budget, 1e-9);
    }
}

/// `index`, counting the demands that it is asked for.
struct Counted(AtomicUsize);

impl Policy for Counted {
    fn demand(&self, market: &policy::Market<'_>, source: &policy::Candidate) -> f64 {
        self.0.fetch_add(1, Relaxed);
        policy::Index.demand(market, source)
    }
}

#[test]
fn steps_in_demand_do_not_make_a_large_plan_take_many_passes() {
    let penalty = Penalty::named("harmonic").unwrap();
    for seed in 0..4 {
        let random = &mut random(seed);
        let mut column = || (0..400_000).map(|_| spread(random, 1.0)).collect();
        let notified = (0..400_000).map(|i| i % 8 == 0).collect();
        let case = Case { importance: column(), change_rate: column(), notified, budget: 1e5 };
        let counted = Arc::new(Counted(AtomicUsize::new(0)));
        let (rates, plan) = Planner::new(case.budget)
            .unwrap()
            .policy(counted.clone())
            .plan(&case.problem())
            .unwrap();
        assert!(counted.0.load(Relaxed) < 6 * rates.len(), "{seed}: {:?}", counted.0);
        assert_close(rates.iter().sum(), case.budget, 1e-9);
        let [most, least] = [1.0 - 4e-5, 1.0 + 4e-5].map(|factor| {
            let mut bound = vec![0.0; rates.len()];
            penalty.even_rates(
                plan.price * factor,
                Columns::new(&case.importance, &case.change_rate, &case.notified),
                &mut bound,
            );
            bound
        });
        assert!((0..rates.len()).all(|i| (least[i]..=most[i]).contains(&rates[i])));
    }
}

#[test]
fn extremes_work_and_nonsense_is_refused_by_name() {
    let values = [0.0, 1e-300, 1.0, 1e300];
    let (importance, change_rate): (Vec<f64>, Vec<f64>) =
        values.iter().flat_map(|&mu| values.map(|delta| (mu, delta))).unzip();
    for (policy, penalty) in optimal_planners() {
        let rates = planner(2.0, policy, &penalty)
            .plan(&Problem::new(&importance, &change_rate))
            .unwrap()
            .0;
        assert!(rates.iter().all(|rate| rate.is_finite()));
        assert_close(rates.iter().sum(), 2.0, 1e-9);
    }
    for bad in [f64::NAN, -1.0, f64::INFINITY] {
        let mut rates = [7.0; 2];
        let mut refusal = |problem| {
            Planner::new(1.0).unwrap().plan_into(&problem, &mut rates).unwrap_err().to_string()
        };
        let column = [1.0, bad];
        assert!(
            refusal(Problem::new(&column, &[1.0; 2])).starts_with("item 1: importance must be")
        );
        assert!(
            refusal(Problem::new(&[1.0; 2], &column)).starts_with("item 1: change_rate must be")
        );
        assert!(refusal(Problem::new(&[1.0; 2], &[1.0])).contains("length of change_rate"));
        assert_eq!(rates, [7.0; 2]);
    }
}
