//! Rates that the caller knows.

use super::{ChangeModel, Context, Forecast, Interval, Layout, Observation};
use crate::belief::Belief;

/// Takes each source's rate hint as the truth, and learns nothing.
///
/// A source without a hint is taken to change once in the time it takes to crawl them all.
#[derive(Clone, Copy, Debug, Default)]
pub struct Known;

impl ChangeModel for Known {
    fn name(&self) -> &str {
        "known"
    }

    fn alerts(&self) -> bool {
        true
    }

    fn layout(&self) -> Layout {
        Layout::new(1, 0, 0)
    }

    fn start(&self, _: &Context<'_>, state: &mut [u64], hint: Option<f64>) {
        state.fill(hint.unwrap_or(-1.0).to_bits());
    }

    fn observe(&self, _: &Context<'_>, _: &mut [u64], _: &Observation) {}

    fn forecast(&self, context: &Context<'_>, state: &[u64], since: &Interval) -> Forecast {
        let hint = state.first().map(|&bits| f64::from_bits(bits)).filter(|&rate| rate >= 0.0);
        Forecast::new(Belief::exactly(hint.unwrap_or(context.mean_gap.recip())), since)
    }
}
