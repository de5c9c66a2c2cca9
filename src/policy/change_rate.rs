//! The paper's ChangeRateCrawl.

use super::{Candidate, Market, Policy};

/// Crawls every source at random, in proportion to its change rate.
#[derive(Clone, Copy, Debug, Default)]
pub struct ChangeRate;

impl Policy for ChangeRate {
    fn name(&self) -> &str {
        "change-rate"
    }

    fn demand(&self, market: &Market<'_>, source: &Candidate) -> f64 {
        source.belief.mean() / market.price
    }

    fn uses_signals(&self) -> bool {
        false
    }
}
