//! The default policy.

use super::{Candidate, Market, Policy, demand_of_one};
use crate::objective::{Columns, Penalty};

/// Crawls a source when a crawl has become worth the price.
///
/// A crawl at age τ is worth μ·[τ·c(τ) − ∫c], where c is the expected penalty since the last one.
/// For Poisson changes at known rates no policy does better on the same average budget.
#[derive(Clone, Copy, Debug, Default)]
pub struct Index;

impl Policy for Index {
    fn name(&self) -> &str {
        "index"
    }

    fn demand(&self, market: &Market<'_>, source: &Candidate) -> f64 {
        if source.notified {
            demand_of_one(self, market, source)
        } else if source.importance > 0.0 {
            market.penalty.age_at_value(&source.belief, market.price / source.importance).recip()
        } else {
            0.0
        }
    }

    fn demands(&self, market: &Market<'_>, sources: Columns<'_>, rates: &mut [f64]) {
        market.penalty.even_rates(market.price, sources, rates);
    }

    fn wait(&self, source: &Candidate, rate: f64, draw: f64) -> f64 {
        // A floor or a limit can ask for a fraction of a signal: round it at random.
        if source.notified { (source.belief.mean() / rate + draw).floor() } else { rate.recip() }
    }

    fn cost(&self, penalty: &Penalty, source: &Candidate, rate: f64) -> f64 {
        penalty.even_cost(source.belief.mean(), source.notified, rate)
    }

    fn value(&self, penalty: &Penalty, source: &Candidate, waited: f64) -> Option<f64> {
        let value = match source.notified {
            true => penalty.value_at_signals(source.belief.mean(), waited),
            false => penalty.value_at_age(&source.belief, waited),
        };
        Some(source.importance * value)
    }
}
