//! The paper's UniformCrawl.

use super::{Candidate, Market, Policy};

/// Crawls every source at random at the same rate.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uniform;

impl Policy for Uniform {
    fn name(&self) -> &str {
        "uniform"
    }

    fn demand(&self, market: &Market<'_>, _: &Candidate) -> f64 {
        market.price.recip()
    }

    fn uses_signals(&self) -> bool {
        false
    }
}
