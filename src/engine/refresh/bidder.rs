//! What one source's crawls before the horizon would be worth.
//!
//! It bids for the j-th crawl at the value of the longest wait that leaves room for j.

use crate::engine::plan::forecast::SourceForecast;
use crate::engine::plan::prices::Plan;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};
use crate::math::{greater, lesser};

/// A source bids for so many crawls one by one, and then for an eighth more at a time, up to the most.
const SINGLE_BIDS: f64 = 16.0;
const MOST_CRAWLS: f64 = 1e6;

/// The time between crawls, and what a source will have waited at each, in the unit of its value.
#[derive(Clone, Copy)]
struct Spacing {
    interval: f64,
    waited: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Bidder<'a> {
    plan: &'a Plan,
    forecast: &'a SourceForecast<'a>,
    /// The signals and the seconds to come before the horizon.
    signals: f64,
    horizon: f64,
    /// What is waited grows by `drift` in that time, and by a `step` with each signal.
    drift: f64,
    step: f64,
    /// With a single crawl, at the horizon.
    single: Spacing,
}

impl<'a> Bidder<'a> {
    #[inline(always)]
    pub fn new(
        plan: &'a Plan,
        forecast: &'a SourceForecast<'a>,
        signals: f64,
        until: EngineTime,
    ) -> Self {
        let (horizon, ageing) = (greater(until - forecast.now, 0.0), &forecast.ageing);
        let (drift, step) = match forecast.source.notified {
            true => (0.0, 1.0),
            false => (ageing.pace * horizon, ageing.age_per_signal),
        };
        let waited = forecast.waited + drift + signals * step;
        let single = Spacing { interval: until - forecast.last, waited };
        Self { plan, forecast, signals, horizon, drift, step, single }
    }

    /// Whether its least interval is over by the horizon.
    #[inline(always)]
    pub fn may_be_crawled(&self) -> bool {
        self.single.interval >= self.forecast.min
    }

    /// The value of a single crawl.
    #[inline(always)]
    pub fn first_value(&self) -> Result<f64> {
        self.value(self.single)
    }

    /// Whether a second crawl could be worth the `least` value. Until it levels off, a value falls
    /// at least in proportion to the wait, so most sources need no second look.
    #[inline(always)]
    pub fn may_bid_again(&self, first_value: f64, least: f64) -> bool {
        let Spacing { interval, waited } = self.spacing(2.0);
        let too_low = first_value * waited < least * self.single.waited;
        first_value >= least && !(too_low && interval < self.forecast.max)
    }

    /// Gives `bid` each value down to the `least`, with its number of crawls, up to the `need`.
    #[inline(never)]
    pub fn bid_again(
        self,
        least: f64,
        need: f64,
        bid: &mut dyn FnMut(f64, f64) -> Result<()>,
    ) -> Result<()> {
        let mut made = 1.0;
        while made < lesser(need, MOST_CRAWLS) {
            let crawls = if made < SINGLE_BIDS { 1.0 } else { (2.0 * made / SINGLE_BIDS).floor() };
            let spacing = self.spacing(made + (crawls + 1.0) / 2.0);
            let value = self.value(spacing)?;
            if spacing.interval < self.forecast.min || value < least {
                break;
            }
            bid(value, crawls)?;
            made += crawls;
        }
        Ok(())
    }

    /// The widest that leaves room for `crawls`, which is more than one.
    #[inline(always)]
    fn spacing(&self, crawls: f64) -> Spacing {
        let Self { forecast, signals, single, .. } = *self;
        let mut between = self.drift / (crawls - 1.0);
        if signals > 0.0 {
            let pending = if forecast.source.notified { forecast.waited } else { 0.0 };
            between +=
                lesser(signals / (crawls - 1.0), (signals + pending) / crawls).floor() * self.step;
        }
        Spacing {
            interval: lesser(single.interval / crawls, self.horizon / (crawls - 1.0)),
            waited: lesser(single.waited / crawls, between),
        }
    }

    #[inline(always)]
    fn value(&self, Spacing { interval, waited }: Spacing) -> Result<f64> {
        let value =
            if interval >= self.forecast.max { f64::INFINITY } else { self.forecast.value(waited) };
        if value.is_nan() { Err(bad_value(self.plan)) } else { Ok(value) }
    }
}

#[cold]
fn bad_value(plan: &Plan) -> Error {
    Error::Plugin(format!("policy {:?} gives a value that is NaN", plan.policy.name()))
}
