//! Stale or fresh, and nothing in between.

use super::{Columns, Objective};

/// C(n) = 1 for any n above 0. It gives up on sources that change too fast to keep fresh.
#[derive(Clone, Copy, Debug, Default)]
pub struct Binary;

impl Objective for Binary {
    fn penalty(&self, missed: u64) -> f64 {
        missed.min(1) as f64
    }

    fn name(&self) -> &str {
        "binary"
    }

    fn random_rates(&self, price: f64, sources: Columns<'_>, rates: &mut [f64]) -> bool {
        sources.fill(rates, |importance, rate, notified| {
            match (importance / price).min(f64::MAX) {
                worth if worth <= rate => 0.0,
                _ if notified => rate,
                worth => (worth.sqrt() * rate.sqrt() - rate).max(0.0),
            }
        });
        true
    }
}
