//! The engine's calls that change its plan.

use super::Engine;
use super::types::settings::{Plugins, Settings};
use crate::error::{Error, Result};

impl Engine {
    /// Learns from all that was reported, solves for new prices and swaps the plan in.
    ///
    /// The hot path goes on meanwhile. Run it when [`next_refresh`](Self::next_refresh) says, or
    /// leave it to a [`Refresher`](crate::Refresher). On an error the old plan keeps serving.
    pub fn refresh(&self, now: f64) -> Result<()> {
        self.replan(None, now)
    }

    /// Refreshes under new settings, and with the objective and policy in `plugins` if it names any.
    ///
    /// On an error nothing changes.
    pub fn reconfigure(&self, settings: Settings, plugins: Plugins, now: f64) -> Result<()> {
        settings.check()?;
        if plugins
            .model
            .as_ref()
            .is_some_and(|model| model.name() != self.dispatcher.plans().model().name())
        {
            return Err(Error::Incompatible("a running engine cannot change its model".into()));
        }
        self.replan(Some((settings, plugins)), now)
    }

    /// Changes the budget at once, without solving. A refresh is due afterwards.
    pub fn set_budget(&self, budget: f64, now: f64) -> Result<()> {
        let now = self.dispatcher.clock().advance(now)?.time;
        self.replanner.set_budget(&self.dispatcher, budget, now)
    }

    /// When a refresh is next due: an epoch after the last, or at once if the number of sources
    /// has since changed by a quarter. It comes sooner when hosts have closed or opened and the
    /// budget idles, so ask again after each batch.
    pub fn next_refresh(&self) -> f64 {
        self.dispatcher.clock().latest().for_caller(self.replanner.due_at(&self.dispatcher))
    }

    fn replan(&self, change: Option<(Settings, Plugins)>, now: f64) -> Result<()> {
        let now = self.dispatcher.clock().advance_to_present(now)?.time;
        self.replanner.refresh(&self.dispatcher, &self.registry, change, now)
    }

    /// Demand in crawls per second at falling prices, up to about `reach` times `budget` in all:
    /// pairs of a price and the demand that sets in at it.
    pub(crate) fn demand_steps(
        &self,
        budget: f64,
        reach: f64,
        now: f64,
        each: &mut dyn FnMut(f64, f64),
    ) -> Result<()> {
        let now = self.dispatcher.clock().advance(now)?.time;
        self.replanner.demand_steps(&self.dispatcher, budget, reach, now, each)
    }
}
