//! The paper's LambdaCrawlApprox.

use super::{Candidate, Lambda, Market, Policy};
use crate::objective::Penalty;

/// Crawls polled sources at random in proportion to importance alone (Proposition 10).
///
/// Notified sources are treated as by [`Lambda`], and the budget is split between the two kinds
/// where the cost is least.
#[derive(Clone, Copy, Debug, Default)]
pub struct LambdaApprox;

impl Policy for LambdaApprox {
    fn name(&self) -> &str {
        "lambda-approx"
    }

    fn demand(&self, market: &Market<'_>, source: &Candidate) -> f64 {
        if source.notified {
            Lambda.demand(market, source)
        } else {
            market.calibration * source.importance / market.price
        }
    }

    /// At the best split, one more crawl shared among the polled sources saves exactly the price.
    fn calibrate(&self, penalty: &Penalty, source: &Candidate, rate: f64) -> Option<f64> {
        (!source.notified).then(|| rate * penalty.random_value(source.belief.mean(), rate))
    }

    fn calibrates(&self) -> bool {
        true
    }
}
