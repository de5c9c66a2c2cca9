//! What a caller may choose about an engine.

use crate::error::{Result, intervals, require};
use crate::math::greater;
use crate::model::ChangeModel;
use crate::objective::Penalty;
use crate::policy::Policy;
use crate::solve::{check_floor, check_threads};
use std::sync::Arc;

/// Refreshes in the time it takes to crawl everything once, and the fewest crawls between two.
/// Fewer react later to a sweep of edits; more cost CPU and gain little.
const EPOCHS: f64 = 16.0;

/// An engine's settings. Times are in seconds. All of them can change under load.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Crawls per second (R), from 1e-12 to 1e12.
    pub budget: f64,
    /// Crawls that may run ahead of the budget, at least 1. Default: one second of it.
    pub burst: Option<f64>,
    /// Every source gets at least `floor` × budget / sources (the paper's ε). Default 0.
    pub floor: f64,
    /// The least time between crawls of a source that sets none itself. Default 0.
    pub min_interval: f64,
    /// The greatest such time, as far as the budget allows. Default: infinite.
    pub max_interval: f64,
    /// How long a crawl may go unreported before it is handed out again. Default 600.
    pub lease: f64,
    /// The time between refreshes. Default: that of sources / 16 crawls, and of at least 16. The
    /// default is up to 8 times shorter while one source's change often tells of others'.
    pub epoch: Option<f64>,
    /// The limits of hosts that have none of their own.
    pub host: HostLimits,
    /// The longest that errors make a host wait. Default one hour.
    pub max_backoff: f64,
    /// The longest that Retry-After or a block makes a host wait. Default one week.
    pub max_block: f64,
    /// Whether to heed signals. Default true.
    pub use_signals: bool,
    /// Fixes every random choice. Default 0.
    pub seed: u64,
    /// The threads that a refresh may use, the caller's included. Default 1.
    pub threads: usize,
}

/// How gently to treat a host. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct HostLimits {
    /// The least time between the starts of two crawls. Default 1.
    pub gap: f64,
    /// The most crawls leased at once, at least 1. Default 1.
    pub max_in_flight: u16,
    /// The first wait after errors; it doubles while they go on. Default 30.
    pub backoff: f64,
}

impl Default for HostLimits {
    fn default() -> Self {
        Self { gap: 1.0, max_in_flight: 1, backoff: 30.0 }
    }
}

fn duration(name: &'static str, seconds: f64) -> Result<()> {
    require((0.0..=1e11).contains(&seconds), name, seconds, "from 0 to 1e11 seconds")
}

impl HostLimits {
    /// The default limits, with this gap and number in flight.
    pub fn new(gap: f64, max_in_flight: u16) -> Self {
        Self { gap, max_in_flight, ..Self::default() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        duration("gap", self.gap)?;
        duration("backoff", self.backoff)?;
        require(self.max_in_flight > 0, "max_in_flight", 0.0, "at least 1")
    }
}

impl Settings {
    /// The defaults, for `budget` crawls per second.
    pub fn new(budget: f64) -> Self {
        Self {
            budget,
            burst: None,
            floor: 0.0,
            min_interval: 0.0,
            max_interval: f64::INFINITY,
            lease: 600.0,
            epoch: None,
            host: HostLimits::default(),
            max_backoff: 3600.0,
            max_block: 7.0 * 86_400.0,
            use_signals: true,
            seed: 0,
            threads: 1,
        }
    }

    /// The time in which the budget could crawl `sources` once each, if they allow it.
    #[inline]
    pub(crate) fn mean_gap(&self, sources: f64) -> f64 {
        greater(greater(sources, 1.0) / self.budget, self.min_interval)
    }

    /// The time between refreshes.
    #[inline]
    pub(crate) fn epoch_for(&self, sources: f64) -> f64 {
        self.hastened_epoch(sources, 1.0)
    }

    /// The same, with the default shortened by a factor of `haste`.
    #[inline]
    pub(crate) fn hastened_epoch(&self, sources: f64, haste: f64) -> f64 {
        self.epoch.unwrap_or_else(|| {
            greater(self.mean_gap(sources) / (EPOCHS * haste), EPOCHS / self.budget)
        })
    }

    pub(crate) fn burst(&self) -> f64 {
        self.burst.unwrap_or(self.budget.max(1.0))
    }

    pub(crate) fn check(&self) -> Result<()> {
        require(
            (1e-12..=1e12).contains(&self.budget),
            "budget",
            self.budget,
            "from 1e-12 to 1e12 crawls a second",
        )?;
        require((1.0..=1e12).contains(&self.burst()), "burst", self.burst(), "from 1 to 1e12")?;
        check_floor(self.floor)?;
        intervals(self.min_interval, self.max_interval)?;
        for (name, seconds) in [("lease", self.lease), ("epoch", self.epoch.unwrap_or(1.0))] {
            require((1e-9..=1e11).contains(&seconds), name, seconds, "from 1e-9 to 1e11 seconds")?;
        }
        duration("min_interval", self.min_interval)?;
        duration("max_backoff", self.max_backoff)?;
        duration("max_block", self.max_block)?;
        check_threads(self.threads)?;
        self.host.check()
    }
}

/// A choice of objective, model and policy. Whatever is left out stays as it is, or as it was
/// saved; in a new engine it is `harmonic`, `pooled` and `index`.
#[derive(Clone, Default)]
pub struct Plugins {
    pub(crate) penalty: Option<Penalty>,
    pub(crate) model: Option<Arc<dyn ChangeModel>>,
    pub(crate) policy: Option<Arc<dyn Policy>>,
}

impl std::fmt::Debug for Plugins {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Plugins")
            .field("objective", &self.penalty.as_ref().map(Penalty::name))
            .field("model", &self.model.as_ref().map(|model| model.name()))
            .field("policy", &self.policy.as_ref().map(|policy| policy.name()))
            .finish()
    }
}

impl Plugins {
    /// No choice made.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn objective_or_default(&self) -> Result<Penalty> {
        self.penalty.clone().map_or_else(|| Penalty::named("harmonic"), Ok)
    }

    pub(crate) fn policy_or_default(&self) -> Arc<dyn Policy> {
        self.policy.clone().unwrap_or_else(|| Arc::new(crate::policy::Index))
    }

    /// Chooses the objective.
    #[must_use]
    pub fn objective(self, penalty: Penalty) -> Self {
        Self { penalty: Some(penalty), ..self }
    }

    /// Chooses the model. A running engine cannot change its model.
    #[must_use]
    pub fn model(self, model: Arc<dyn ChangeModel>) -> Self {
        Self { model: Some(model), ..self }
    }

    /// Chooses the policy.
    #[must_use]
    pub fn policy(self, policy: Arc<dyn Policy>) -> Self {
        Self { policy: Some(policy), ..self }
    }
}
