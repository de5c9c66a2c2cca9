//! Learning, solving and publishing a new plan, beside the hot path.
//!
//! 1. The model learns from all sources.
//! 2. `steady` finds the price at which demand meets the budget in the long run.
//! 3. For a policy with values, `market` finds the price at which the crawls of the next two
//!    epochs meet it. That follows backlogs, bursts and blocked hosts, which the first cannot.
//! 4. The plan is published. Until here a failure leaves the old one serving.
//! 5. `reschedule` moves due times to the new plan, and lists the near ones on a new agenda.

mod auction;
mod batch;
mod population;
mod reschedule;
mod steady;

use crate::engine::Engine;
use crate::engine::crawl::counters::Count;
use crate::engine::plan::prices::{Plan, Prices, Retired};
use crate::engine::types::settings::{Plugins, Settings};
use crate::error::{Error, Result, contain};
use crate::model::MOST_LEARNED;
use std::ops::Range;
use std::sync::Arc;

/// Slots that one thread takes at a time.
const JOB: u32 = 1 << 14;

/// What one refresh passes on to the next.
#[derive(Default)]
pub(crate) struct Pacing {
    pub history: RefreshHistory,
    retired: Retired,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct RefreshHistory {
    /// The time between refreshes, as the caller has been making them.
    pub period: f64,
    /// Crawls that the budget allowed lately and were not made; negative if a burst is being used up.
    pub unspent: f64,
    /// Crawls handed out up to the last refresh.
    pub crawls: u64,
    /// The steady price at which every source was last rescheduled.
    pub swept_price: f64,
}

impl Engine {
    /// Learns from all that was reported, solves for new prices and swaps the plan in.
    ///
    /// The hot path goes on meanwhile. Auction it when [`next_refresh`](Self::next_refresh) says, or
    /// leave it to a [`Refresher`](crate::Refresher). On an error the old plan keeps serving.
    pub fn refresh(&self, now: f64) -> Result<()> {
        self.refresh_with(None, self.clock.advance(now)?.time)
    }

    /// Refreshes under new settings, and with the objective and policy in `plugins` if it names any.
    ///
    /// On an error nothing changes.
    pub fn reconfigure(&self, settings: Settings, plugins: Plugins, now: f64) -> Result<()> {
        settings.check()?;
        if plugins.model.as_ref().is_some_and(|model| model.name() != self.model.name()) {
            return Err(Error::Incompatible("a running engine cannot change its model".into()));
        }
        self.refresh_with(Some((settings, plugins)), self.clock.advance(now)?.time)
    }

    /// Changes the budget at once, without solving. A refresh is due afterwards.
    pub fn set_budget(&self, budget: f64, now: f64) -> Result<()> {
        let now = self.clock.advance(now)?.time;
        let mut pacing = self.pacing.lock();
        let mut plan = Plan::clone(&self.plan.load());
        plan.settings.budget = budget;
        plan.settings.check()?;
        self.publish(plan, now, &mut pacing.retired);
        self.refresh_at.set(now);
        Ok(())
    }

    /// When a refresh is next due: an epoch after the last, or at once if the number of sources
    /// has since changed by a quarter.
    pub fn next_refresh(&self) -> f64 {
        self.clock.latest().for_caller(self.refresh_time())
    }

    pub(super) fn refresh_time(&self) -> f64 {
        let (solved_for, sources) =
            (self.plan.load().prices.map_or(0.0, |prices| prices.sources), self.len() as f64);
        let moved = (sources - solved_for).abs() > solved_for / 4.0
            && self.last_report.lock().error.is_none();
        if moved {
            self.refresh_at.get().min(self.clock.latest().time)
        } else {
            self.refresh_at.get()
        }
    }

    pub(super) fn refresh_with(&self, change: Option<(Settings, Plugins)>, now: f64) -> Result<()> {
        let mut pacing = self.pacing.lock();
        let now = now.max(self.last_report.lock().time);
        let result = contain(|| self.solve_and_publish(&mut pacing, change, now));
        if let Err(error) = &result {
            self.last_report.lock().error = Some(error.to_string());
        }
        self.refresh_at.set(now + self.plan.load().settings.epoch_for(self.len() as f64));
        result
    }

    fn solve_and_publish(
        &self,
        pacing: &mut Pacing,
        change: Option<(Settings, Plugins)>,
        now: f64,
    ) -> Result<()> {
        let old = self.plan.load_full();
        let reconfigured = change.is_some();
        let (settings, plugins) = change.unwrap_or((old.settings, Plugins::new()));
        let mut plan = Plan::new(
            settings,
            plugins.penalty.unwrap_or_else(|| old.penalty.clone()),
            plugins.policy.unwrap_or_else(|| old.policy.clone()),
        );
        let sources = self.len() as f64;
        let steady = old.prices.map_or(1.0, |prices| prices.steady);
        let mut prices = Prices { steady, near: steady, until: now, calibration: 1.0, sources };
        (plan.prices, plan.learned) = (Some(prices), old.learned.clone());
        let before = self.last_report.lock().clone();
        let (mut history, budget_used) = self.update_history(
            pacing.history,
            &old,
            plan.settings.epoch_for(sources),
            &before,
            now,
        );

        let learned = self.model.learn(&population::Everyone { engine: self, plan: &plan, now })?;
        if learned.len() > MOST_LEARNED {
            return Err(Error::Limit { what: "learned numbers", limit: MOST_LEARNED as u64 });
        }
        plan.learned = learned;
        let solved = self.solve(&plan, &history, now);
        let (steady, market) = solved.inspect_err(|_| {
            // Host and shared state have moved on with the model, so what it learned must be kept.
            self.publish(
                Plan { learned: plan.learned.clone(), ..Plan::clone(&old) },
                now,
                &mut pacing.retired,
            );
        })?;
        (prices.steady, prices.near, prices.calibration) =
            (steady.price, steady.price, steady.calibration);
        if let Some(market) = &market {
            (prices.near, prices.until) = (market.price, market.until);
        }
        plan.prices = Some(prices);

        let everything = reconfigured || (steady.price / history.swept_price - 1.0).abs() > 0.5;
        if everything {
            history.swept_price = steady.price;
        }
        let host_prices = market.as_ref().map_or(&steady.host_prices, |market| &market.host_prices);
        let plan = self.install(plan, &old.settings, host_prices, now, &mut pacing.retired);
        pacing.history = history;
        let chosen = market.as_ref().filter(|_| !everything).map(|market| &market.chosen[..]);
        let backlog = self.reschedule(
            &plan,
            reschedule::Scope { chosen, round: before.refreshes, reconfigured },
            now,
            &mut pacing.retired,
        )?;
        let RefreshReport { refreshes, .. } = before;
        *self.last_report.lock() = RefreshReport {
            refreshes: refreshes.wrapping_add(1),
            time: now,
            budget_used,
            backlog,
            expected_staleness: steady.staleness,
            overcommitted: steady.overcommitted,
            error: None,
        };
        Ok(())
    }

    fn solve(
        &self,
        plan: &Plan,
        history: &RefreshHistory,
        now: f64,
    ) -> Result<(steady::Steady, Option<auction::Cleared>)> {
        let steady = self.steady(plan, now)?;
        let horizon = 2.0 * history.period;
        let need = plan.settings.budget * horizon + history.unspent;
        let market = plan.paced.then(|| {
            self.run_auction(plan, steady.price, now, now + horizon, need, &mut |_, _| {})
        });
        Ok((steady, market.transpose()?))
    }

    /// Brings the period and the unspent up to `now`. Also returns the share of the budget that was used.
    fn update_history(
        &self,
        history: RefreshHistory,
        old: &Plan,
        epoch: f64,
        before: &RefreshReport,
        now: f64,
    ) -> (RefreshHistory, f64) {
        let (elapsed, crawls) = (now - before.time, self.counters.totals()[Count::Crawls as usize]);
        if before.refreshes == 0 {
            return (RefreshHistory { period: epoch, unspent: 0.0, crawls, ..history }, 0.0);
        } else if elapsed < epoch / 64.0 {
            return (
                RefreshHistory {
                    period: history.period.max(epoch).min(64.0 * epoch),
                    crawls,
                    ..history
                },
                before.budget_used,
            );
        }
        // One long pause is an outage; several are a habit.
        let period = elapsed.min(2.0 * history.period).max(epoch);
        let (allowed, made) =
            (old.settings.budget * elapsed, crawls.wrapping_sub(history.crawls) as f64);
        let most = old.settings.budget * period;
        // Unspent budget fades, or the backlog that it builds would never go.
        let unspent = (history.unspent.min(0.8 * history.unspent) + allowed - made)
            .min(most)
            .max(-most.min(old.settings.burst()));
        (RefreshHistory { period, unspent, crawls, ..history }, made / allowed)
    }

    /// Publishes a solved plan, with its host prices and default host limits.
    fn install(
        &self,
        plan: Plan,
        old: &Settings,
        host_prices: &[f64],
        now: f64,
        retired: &mut Retired,
    ) -> Arc<Plan> {
        for (number, &price) in (0..).zip(host_prices) {
            self.hosts.get(number).inspect(|host| host.reprice(price));
        }
        if plan.settings.host == old.host {
            return self.publish(plan, now, retired);
        }
        let registry = self.registry.lock();
        for (number, _) in (0..).zip(&registry.hosts).filter(|(_, record)| !record.own_limits) {
            self.hosts.get(number).inspect(|host| host.set_limits(&plan.settings.host));
        }
        self.publish(plan, now, retired)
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
        let now = self.clock.advance(now)?.time;
        let pacing = self.pacing.lock();
        let mut plan = Plan::clone(&self.plan.load());
        // The caller's habit of refreshing counts only at the budget under which it was seen.
        let period = if (budget / plan.settings.budget - 1.0).abs() < 0.5 {
            pacing.history.period
        } else {
            0.0
        };
        plan.settings.budget = budget;
        let sources = self.len() as f64;
        let prices = plan.prices.unwrap_or(Prices {
            steady: 1.0,
            near: 1.0,
            until: now,
            calibration: 1.0,
            sources,
        });
        plan.prices = Some(Prices { sources, ..prices });
        contain(|| {
            if !plan.paced {
                return self.steady_steps(&plan, now, each);
            }
            let horizon = 2.0 * period.max(plan.settings.epoch_for(sources));
            let lowest = self.steady(&plan, now)?.price / reach.powi(2);
            self.run_auction(
                &plan,
                lowest,
                now,
                now + horizon,
                reach * budget * horizon,
                &mut |price, crawls| each(price, crawls / horizon),
            )
            .map(drop)
        })
    }

    /// All slots, in runs of `JOB`.
    fn jobs(&self) -> impl ExactSizeIterator<Item = Range<u32>> + Send + use<> {
        let slots = self.slots();
        (0..slots).step_by(JOB as usize).map(move |start| start..slots.min(start + JOB))
    }
}

/// About one slot in `stride` from `slots`, in an order that no pattern of adding lines up with.
pub(super) fn sample(slots: Range<u32>, stride: u32, salt: u64) -> impl Iterator<Item = u32> {
    let end = slots.end;
    let offset = move |start: u32| {
        if stride == 1 {
            0
        } else {
            (crate::math::mix(u64::from(start) ^ salt) % u64::from(stride)) as u32
        }
    };
    slots
        .step_by(stride as usize)
        .map(move |start| start + offset(start))
        .filter(move |&slot| slot < end)
}

/// What the last refresh found.
#[derive(Clone, Debug, Default)]
pub(crate) struct RefreshReport {
    pub refreshes: u64,
    /// In engine time.
    pub time: f64,
    pub budget_used: f64,
    pub backlog: u64,
    pub expected_staleness: f64,
    pub overcommitted: bool,
    pub error: Option<String>,
}
