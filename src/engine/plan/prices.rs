//! The immutable plan that the hot path reads, and how a new one is published.

use crate::belief::Belief;
use crate::engine::store::due_state::{after, not_before};
use crate::engine::types::settings::Settings;
use crate::engine::types::time::EngineTime;
use crate::math::{greater, within};
use crate::objective::Penalty;
use crate::policy::{Candidate, Market, Policy};
use std::sync::Arc;

#[derive(Clone)]
pub(crate) struct Plan {
    pub settings: Settings,
    pub penalty: Penalty,
    pub policy: Arc<dyn Policy>,
    /// Whether the policy gives values, so that the price can follow what is coming due.
    pub has_values: bool,
    pub use_signals: bool,
    /// The seed, scrambled.
    pub salt: u64,
    pub learned: Vec<f32>,
    /// `None` until the first solve.
    pub prices: Option<Prices>,
    pub version: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Prices {
    /// The price at which demand meets the budget in the long run.
    pub steady: f64,
    /// The price at which the crawls due before `until` meet it.
    pub near: f64,
    pub until: EngineTime,
    pub calibration: f64,
    /// The number of sources that was solved for.
    pub sources: f64,
    pub solved_at: EngineTime,
    /// How many times more often than by default refreshes come, while news is paying off.
    pub haste: f64,
    /// Whether maximum intervals and the floor ask for more than the budget.
    pub overcommitted: bool,
    /// Whether any host has more demand than its limits allow.
    pub full_hosts: bool,
}

impl Prices {
    /// The price that times a source which was passed over. At a lower one than the near price, it
    /// would be looked at again at every refresh until it got there.
    #[inline(always)]
    pub fn far(&self) -> f64 {
        if self.overcommitted {
            self.steady
        } else {
            within(self.near, self.steady, 4.0 * self.steady)
        }
    }

    /// What a solve starts from.
    pub fn starting_at(price: f64, sources: f64, now: EngineTime) -> Self {
        Self {
            steady: price,
            near: price,
            until: now,
            calibration: 1.0,
            sources,
            solved_at: now,
            haste: 1.0,
            overcommitted: false,
            full_hosts: false,
        }
    }
}

impl Plan {
    /// A plan without prices. It calls the policy, which may panic.
    pub fn new(settings: Settings, penalty: Penalty, policy: Arc<dyn Policy>) -> Self {
        let has_values = policy
            .value(&penalty, &Candidate::new(1.0, Belief::exactly(1.0), false), 1.0)
            .is_some();
        let use_signals = settings.use_signals && policy.uses_signals();
        Self {
            settings,
            penalty,
            policy,
            has_values,
            use_signals,
            salt: crate::math::mix(settings.seed),
            learned: Vec::new(),
            prices: None,
            version: 0,
        }
    }

    /// The time between refreshes.
    #[inline]
    pub fn epoch(&self, sources: f64) -> f64 {
        self.settings.hastened_epoch(sources, self.prices.map_or(1.0, |prices| prices.haste))
    }

    /// When a lease that starts `now` runs out.
    #[inline]
    pub fn expiry(&self, now: EngineTime) -> EngineTime {
        greater(not_before(now + self.settings.lease), after(now))
    }

    /// The horizon, up to which the near price holds; `now` if there are no prices yet.
    #[inline]
    pub fn until(&self, now: EngineTime) -> EngineTime {
        self.prices.map_or(now, |prices| prices.until)
    }

    #[inline]
    pub fn solved_at(&self) -> EngineTime {
        self.prices.map_or(EngineTime::START, |prices| prices.solved_at)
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
