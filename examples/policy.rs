//! A custom policy: evenly spaced crawls, at a rate that follows the square root of importance.

use recrawl::policy::{Candidate, Index, Market};
use recrawl::{Penalty, Planner, Policy, Problem};
use std::sync::Arc;

struct SquareRoot;

impl Policy for SquareRoot {
    fn name(&self) -> &str {
        "square-root"
    }

    fn demand(&self, market: &Market<'_>, source: &Candidate) -> f64 {
        (source.importance / market.price).sqrt()
    }

    fn wait(&self, _: &Candidate, rate: f64, _: f64) -> f64 {
        1.0 / rate
    }

    fn cost(&self, penalty: &Penalty, source: &Candidate, rate: f64) -> f64 {
        penalty.even_cost(source.belief.mean(), false, rate)
    }

    fn uses_signals(&self) -> bool {
        false
    }
}

fn main() -> recrawl::Result<()> {
    let (problem, harmonic) =
        (Problem::new(&[100.0, 10.0, 1.0], &[0.1, 2.0, 0.5]), Penalty::named("harmonic")?);
    // An engine takes the same policy through `Plugins::policy`.
    for policy in [Arc::new(SquareRoot) as Arc<dyn Policy>, Arc::new(Index)] {
        let planner = Planner::new(3.0)?.policy(policy.clone());
        let (rates, _) = planner.plan(&problem)?;
        println!(
            "{:12} crawls a day: {rates:.2?}, cost {:.2}",
            policy.name(),
            planner.cost(&problem, &rates, &harmonic)?
        );
    }
    Ok(())
}
