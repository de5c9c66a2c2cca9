//! The immutable plan that the hot path reads, and how a new one is published.

use super::Engine;
use super::settings::Settings;
use crate::belief::Belief;
use crate::objective::Penalty;
use crate::policy::{Candidate, Market, Policy};
use crate::sync::{Ordering::SeqCst, write_then_read};
use std::sync::Arc;

/// Refreshes in the time it takes to crawl everything once, and the fewest crawls between two.
const EPOCHS: f64 = 16.0;

#[derive(Clone)]
pub(super) struct Plan {
    pub settings: Settings,
    pub penalty: Penalty,
    pub policy: Arc<dyn Policy>,
    /// Whether the policy gives values, so that the price can follow what is coming due.
    pub paced: bool,
    pub use_signals: bool,
    /// The seed, scrambled.
    pub salt: u64,
    pub learned: Vec<f32>,
    /// `None` until the first solve.
    pub prices: Option<Prices>,
    pub version: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Prices {
    /// The price at which demand meets the budget in the long run.
    pub steady: f64,
    /// The price at which the crawls due before `until` meet it.
    pub near: f64,
    pub until: f64,
    pub calibration: f64,
    /// The number of sources that was solved for.
    pub sources: f64,
}

impl Plan {
    /// A plan without prices. It calls the policy, which may panic.
    pub fn new(settings: Settings, penalty: Penalty, policy: Arc<dyn Policy>) -> Self {
        let paced = policy
            .value(&penalty, &Candidate::new(1.0, Belief::exactly(1.0), false), 1.0)
            .is_some();
        let use_signals = settings.use_signals && policy.uses_signals();
        Self {
            settings,
            penalty,
            policy,
            paced,
            use_signals,
            salt: crate::math::mix(settings.seed),
            learned: Vec::new(),
            prices: None,
            version: 0,
        }
    }

    /// The time in which the budget could crawl `sources` once each, if they allow it.
    #[inline]
    pub fn mean_gap(&self, sources: f64) -> f64 {
        (sources.max(1.0) / self.settings.budget).max(self.settings.min_interval)
    }

    #[inline]
    pub fn epoch(&self, sources: f64) -> f64 {
        self.settings
            .epoch
            .unwrap_or_else(|| (self.mean_gap(sources) / EPOCHS).max(EPOCHS / self.settings.budget))
    }

    #[inline]
    pub fn market(&self, price: f64) -> Market<'_> {
        Market {
            price,
            penalty: &self.penalty,
            calibration: self.prices.map_or(1.0, |prices| prices.calibration),
        }
    }
}

impl Engine {
    /// Makes `plan` the one that the hot path reads. The caller holds the refresh lock.
    ///
    /// Old plans wait in `retired` until no reader holds them, so that the hot path never frees
    /// memory or runs a plugin's destructor. A stalled reader keeps one plan alive, no more.
    pub(super) fn publish(
        &self,
        mut plan: Plan,
        now: f64,
        retired: &mut Vec<Arc<Plan>>,
    ) -> Arc<Plan> {
        plan.version = self.plan_version.load(SeqCst) + 1;
        self.limiter.set(plan.settings.budget, plan.settings.burst(), now);
        self.set_quiet_limit(&plan);
        let plan = Arc::new(plan);
        retired.push(self.plan.swap(plan.clone()));
        retired.retain(|old| Arc::strong_count(old) > 1);
        // A thread that schedules a source checks this afterwards. Either it sees the new
        // version and schedules again, or the refresh that follows sees its word.
        self.plan_version.store(plan.version, SeqCst);
        write_then_read();
        plan
    }

    pub(super) fn set_quiet_limit(&self, plan: &Plan) {
        self.clock.set_quiet_limit((4.0 * plan.epoch(self.planned_sources(plan))).max(86_400.0));
    }

    /// The number of sources that `plan` assumes.
    #[inline]
    pub(super) fn planned_sources(&self, plan: &Plan) -> f64 {
        plan.prices.map_or_else(|| self.len() as f64, |prices| prices.sources)
    }
}
