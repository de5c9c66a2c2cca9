//! The paper's LambdaCrawl.

use super::{Candidate, Market, Policy, demand_of_one};
use crate::objective::Columns;

/// The best crawls at random times: Algorithms 1 to 3, or BinaryLambdaCrawl under the binary objective.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lambda;

impl Policy for Lambda {
    fn name(&self) -> &str {
        "lambda"
    }

    fn demand(&self, market: &Market<'_>, source: &Candidate) -> f64 {
        demand_of_one(self, market, source)
    }

    fn demands(&self, market: &Market<'_>, sources: Columns<'_>, rates: &mut [f64]) {
        market.penalty.random_rates(market.price, sources, rates);
    }
}
