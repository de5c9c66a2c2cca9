//! When a source is worth a crawl, at a given price.

mod change_rate;
mod index;
mod lambda;
mod lambda_approx;
mod uniform;

pub use change_rate::ChangeRate;
pub use index::Index;
pub use lambda::Lambda;
pub use lambda_approx::LambdaApprox;
pub use uniform::Uniform;

use crate::belief::Belief;
use crate::error::{Error, Result};
use crate::objective::{Columns, Penalty};
use std::sync::Arc;

/// Turns the price of a crawl into crawls. Only [`demand`](Self::demand) is required.
///
/// A policy keeps no state of its own, and its methods run on the hot path: they should not block
/// or allocate. No answer can break the budget. A demand that is NaN or negative fails a solve;
/// on the hot path, such an answer or a panic makes the source wait the mean gap.
pub trait Policy: Send + Sync {
    /// Crawls per unit of time that `source` buys. It must not rise with the price.
    fn demand(&self, market: &Market<'_>, source: &Candidate) -> f64;

    /// The name that a snapshot records.
    fn name(&self) -> &str {
        "custom"
    }

    /// [`demand`](Self::demand) for many sources at once.
    fn demands(&self, market: &Market<'_>, sources: Columns<'_>, rates: &mut [f64]) {
        sources.fill(rates, |importance, change_rate, notified| {
            self.demand(market, &Candidate::new(importance, Belief::exactly(change_rate), notified))
        });
    }

    /// How long after a crawl the next one comes, for a source that gets `rate` crawls on average:
    /// a time for a polled source, a number of signals (rounded up) for a notified one.
    ///
    /// `draw` is uniform in (0, 1) and stays the same until the source is crawled. By default
    /// crawls come at random: as a Poisson process, or with one probability on every signal.
    fn wait(&self, source: &Candidate, rate: f64, draw: f64) -> f64 {
        if source.notified {
            draw.ln() / (-(rate / source.belief.mean()).min(1.0)).ln_1p()
        } else {
            -draw.ln() / rate
        }
    }

    /// The mean penalty of a source that gets `rate` crawls, timed as [`wait`](Self::wait) does.
    fn cost(&self, penalty: &Penalty, source: &Candidate, rate: f64) -> f64 {
        penalty.random_cost(source.belief.mean(), source.notified, rate)
    }

    /// The highest price at which `source` would be crawled after `waited`, in the unit of
    /// [`wait`](Self::wait). Answer for every source or for none.
    ///
    /// With it the engine serves the most valuable sources first and fits the price to what is
    /// coming due. Without it the price is the long-run one, and beliefs are cut to their mean.
    fn value(&self, penalty: &Penalty, source: &Candidate, waited: f64) -> Option<f64> {
        let _ = (penalty, source, waited);
        None
    }

    /// Whether to tell notified sources apart. If not, all sources count as polled.
    fn uses_signals(&self) -> bool {
        true
    }

    /// A source's vote on [`Market::calibration`], given the rate that it got.
    ///
    /// The solver repeats until the calibration is the mean vote, weighted by importance.
    fn calibrate(&self, penalty: &Penalty, source: &Candidate, rate: f64) -> Option<f64> {
        let _ = (penalty, source, rate);
        None
    }

    /// Whether [`calibrate`](Self::calibrate) needs to be asked at all.
    fn calibrates(&self) -> bool {
        false
    }
}

/// The terms on which sources buy crawls.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Market<'a> {
    /// The price of one crawl (λ), in importance × penalty × time.
    pub price: f64,
    /// What missed changes cost.
    pub penalty: &'a Penalty,
    /// One number for the whole population, 1 unless the policy [calibrates](Policy::calibrate).
    pub calibration: f64,
}

impl<'a> Market<'a> {
    /// A market with a calibration of 1.
    pub fn new(price: f64, penalty: &'a Penalty) -> Self {
        Self { price, penalty, calibration: 1.0 }
    }
}

/// A source as a policy sees it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Candidate {
    /// Its importance (μ).
    pub importance: f64,
    /// What is believed about its change rate (Δ).
    pub belief: Belief,
    /// Whether it signals every change.
    pub notified: bool,
}

impl Candidate {
    /// Describes a source.
    #[inline]
    pub fn new(importance: f64, belief: Belief, notified: bool) -> Self {
        Self { importance, belief, notified }
    }
}

/// The built-in policy called `index`, `lambda`, `lambda-approx`, `uniform` or `change-rate`.
pub fn named(name: &str) -> Result<Arc<dyn Policy>> {
    Ok(match name {
        "index" => Arc::new(Index),
        "lambda" => Arc::new(Lambda),
        "lambda-approx" => Arc::new(LambdaApprox),
        "uniform" => Arc::new(Uniform),
        "change-rate" => Arc::new(ChangeRate),
        _ => {
            let known = "index, lambda, lambda-approx, uniform or change-rate";
            return Err(Error::UnknownName(format!("no built-in policy {name:?}: use {known}")));
        }
    })
}

pub(crate) fn bad_demand(policy: &dyn Policy) -> Error {
    Error::Plugin(format!("policy {:?} demands a rate that is NaN or negative", policy.name()))
}

/// One source's demand, from a policy that overrides [`Policy::demands`].
#[inline(never)]
fn demand_of_one(policy: &impl Policy, market: &Market<'_>, source: &Candidate) -> f64 {
    let mut rate = [0.0];
    policy.demands(
        market,
        Columns::new(&[source.importance], &[source.belief.mean()], &[source.notified]),
        &mut rate,
    );
    rate[0]
}
