//! Learning, solving and publishing a new plan, beside the hot path.
//!
//! The [`Replanner`] owns what one refresh passes to the next, under the refresh lock.
//!
//! 1. The model learns from all sources.
//! 2. `steady` finds the price at which demand meets the budget in the long run.
//! 3. For a policy with values, `auction` finds the price at which the crawls of the next two
//!    epochs meet it. That follows backlogs, bursts and blocked hosts, which the first cannot.
//! 4. The plan is published. Until here a failure leaves the old one serving.
//! 5. `reschedule` moves due times to the new plan, and lists the near ones on a new agenda.

mod auction;
mod batch;
mod census;
pub mod history;
mod newcomers;
mod population;
mod reschedule;
mod scan;
mod steady;

use crate::engine::crawl::Dispatcher;
use crate::engine::plan::prices::{Plan, Prices};
use crate::engine::plan::published::Retired;
use crate::engine::registry::Registry;
use crate::engine::types::settings::{Plugins, Settings};
use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::error::{Error, Result, contain};
use crate::model::MOST_LEARNED;
use auction::run_auction;
use census::take_census;
use history::{RefreshHistory, RefreshReport, update_history};
use newcomers::reorder_first_fetches;
use parking_lot::Mutex;
use reschedule::reschedule;
use std::sync::Arc;
use steady::{steady_price, steady_steps};

/// What one refresh passes on to the next.
#[derive(Default)]
struct Pacing {
    history: RefreshHistory,
    retired: Retired,
}

/// Makes new plans, one at a time.
pub(crate) struct Replanner {
    pacing: Mutex<Pacing>,
    /// Locked only to copy it, so that reading it never waits for a refresh.
    last_report: Mutex<RefreshReport>,
    refresh_at: AtomicEngineTime,
}

/// All that a snapshot keeps of the refreshes so far.
#[derive(Clone, Default)]
pub(crate) struct RefreshProgress {
    pub history: RefreshHistory,
    pub report: RefreshReport,
    pub refresh_at: EngineTime,
}

impl Replanner {
    pub fn new(RefreshProgress { history, report, refresh_at }: RefreshProgress) -> Self {
        Self {
            pacing: Mutex::new(Pacing { history, retired: Retired::default() }),
            last_report: Mutex::new(report),
            refresh_at: AtomicEngineTime::new(refresh_at),
        }
    }

    /// Runs `work` while no refresh can.
    pub fn paused<T>(&self, work: impl FnOnce(&RefreshProgress) -> T) -> T {
        let pacing = self.pacing.lock();
        work(&RefreshProgress {
            history: pacing.history,
            report: self.last_report(),
            refresh_at: self.refresh_at.get(),
        })
    }

    pub fn last_report(&self) -> RefreshReport {
        self.last_report.lock().clone()
    }

    /// See [`Engine::set_budget`](crate::Engine::set_budget).
    pub fn set_budget(&self, dispatcher: &Dispatcher, budget: f64, now: EngineTime) -> Result<()> {
        let mut pacing = self.pacing.lock();
        let mut plan = Plan::clone(&dispatcher.plans().current());
        plan.settings.budget = budget;
        plan.settings.check()?;
        dispatcher.publish(plan, &mut pacing.retired);
        self.refresh_at.set(now);
        Ok(())
    }

    /// When a refresh is next due.
    pub fn due_at(&self, dispatcher: &Dispatcher) -> EngineTime {
        let (solved_for, sources) = (
            dispatcher.plans().current().prices.map_or(0.0, |prices| prices.sources),
            dispatcher.table().len() as f64,
        );
        let moved = (sources - solved_for).abs() > solved_for / 4.0
            && self.last_report.lock().error.is_none();
        if moved {
            self.refresh_at.get().min(dispatcher.clock().latest().time)
        } else if dispatcher.is_upset() {
            self.refresh_at.get().min(
                self.last_report
                    .lock()
                    .idle_too_long_at(dispatcher)
                    .max(dispatcher.clock().latest().time),
            )
        } else {
            self.refresh_at.get()
        }
    }

    /// Refreshes, under new settings and plugins if `change` gives any.
    pub fn refresh(
        &self,
        dispatcher: &Dispatcher,
        registry: &Registry,
        change: Option<(Settings, Plugins)>,
        now: EngineTime,
    ) -> Result<()> {
        let mut pacing = self.pacing.lock();
        let now = now.max(dispatcher.clock().latest().time);
        let result =
            contain(|| self.solve_and_publish(dispatcher, &mut pacing, registry, change, now));
        if let Err(error) = &result {
            self.last_report.lock().error = Some(error.to_string());
        }
        self.refresh_at.set(
            now + dispatcher.plans().current().settings.epoch_for(dispatcher.table().len() as f64),
        );
        result
    }

    fn solve_and_publish(
        &self,
        dispatcher: &Dispatcher,
        pacing: &mut Pacing,
        registry: &Registry,
        change: Option<(Settings, Plugins)>,
        now: EngineTime,
    ) -> Result<()> {
        let old = dispatcher.plans().current_owned();
        let reconfigured = change.is_some();
        let (settings, plugins) = change.unwrap_or((old.settings, Plugins::new()));
        let mut plan = Plan::new(
            settings,
            plugins.penalty.unwrap_or_else(|| old.penalty.clone()),
            plugins.policy.unwrap_or_else(|| old.policy.clone()),
        );
        let sources = dispatcher.table().len() as f64;
        let steady = old.prices.map_or(1.0, |prices| prices.steady);
        let mut prices = Prices::starting_at(steady, sources, now);
        (plan.prices, plan.learned) = (Some(prices), old.learned.clone());
        let before = self.last_report.lock().clone();
        let (mut history, (budget_used, lost_to_burst)) = update_history(
            dispatcher,
            pacing.history,
            &old,
            plan.settings.epoch_for(sources),
            &before,
            now,
        );

        dispatcher.clear_upset();
        let census = take_census(dispatcher, &plan)?;
        let learned = dispatcher.plans().model().learn(&population::Everyone {
            dispatcher,
            plan: &plan,
            now,
        })?;
        if learned.len() > MOST_LEARNED {
            return Err(Error::Limit { what: "learned numbers", limit: MOST_LEARNED as u64 });
        }
        plan.learned = learned;
        let solved = solve(dispatcher, &plan, &history, census.committed, now);
        let (steady, cleared) = solved.inspect_err(|_| {
            // Host and shared state have moved on with the model, so what it learned must be kept.
            dispatcher.publish(
                Plan { learned: plan.learned.clone(), ..Plan::clone(&old) },
                &mut pacing.retired,
            );
        })?;
        (prices.steady, prices.near, prices.calibration) =
            (steady.price, steady.price, steady.calibration);
        if let Some(cleared) = &cleared {
            (prices.near, prices.until) = (cleared.price, cleared.until);
        }
        prices.overcommitted = steady.overcommitted;
        prices.full_hosts = cleared.as_ref().is_some_and(|cleared| cleared.full_hosts);
        plan.prices = Some(prices);

        let everything = reconfigured || (steady.price / history.swept_price - 1.0).abs() > 0.5;
        if everything {
            history.swept_price = steady.price;
        }
        let host_prices =
            cleared.as_ref().map_or(&steady.host_prices, |cleared| &cleared.host_prices);
        let plan =
            install(dispatcher, registry, plan, &old.settings, host_prices, &mut pacing.retired);
        pacing.history = history;
        reorder_first_fetches(dispatcher, now)?;
        let chosen = cleared.as_ref().filter(|_| !everything).map(|cleared| &cleared.chosen[..]);
        let backlog = reschedule(
            dispatcher,
            &plan,
            reschedule::Scope {
                chosen,
                round: before.refreshes,
                reconfigured,
                unspent: history.unspent,
            },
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
            lost_to_burst,
            sources_backing_off: census.sources_backing_off,
            hosts_backing_off: census.hosts_backing_off,
            idle_allowance: history
                .idle_allowance(plan.settings.epoch_for(sources), plan.settings.budget),
            crawls: history.crawls,
            error: None,
        };
        Ok(())
    }

    /// Demand in crawls per second at falling prices, up to about `reach` times `budget` in all:
    /// pairs of a price and the demand that sets in at it.
    pub fn demand_steps(
        &self,
        dispatcher: &Dispatcher,
        budget: f64,
        reach: f64,
        now: EngineTime,
        each: &mut dyn FnMut(f64, f64),
    ) -> Result<()> {
        let pacing = self.pacing.lock();
        let mut plan = Plan::clone(&dispatcher.plans().current());
        // The caller's habit of refreshing counts only at the budget under which it was seen.
        let period = if (budget / plan.settings.budget - 1.0).abs() < 0.5 {
            pacing.history.period
        } else {
            0.0
        };
        plan.settings.budget = budget;
        let sources = dispatcher.table().len() as f64;
        let prices = plan.prices.unwrap_or(Prices::starting_at(1.0, sources, now));
        plan.prices = Some(Prices { sources, ..prices });
        contain(|| {
            if !plan.has_values {
                return steady_steps(dispatcher, &plan, now, each);
            }
            let horizon = 2.0 * period.max(plan.settings.epoch_for(sources));
            let committed = take_census(dispatcher, &plan)?.committed;
            let lowest = steady_price(dispatcher, &plan, committed, now)?.price / reach.powi(2);
            run_auction(
                dispatcher,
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
}

fn solve(
    dispatcher: &Dispatcher,
    plan: &Plan,
    history: &RefreshHistory,
    committed: f64,
    now: EngineTime,
) -> Result<(steady::Steady, Option<auction::Cleared>)> {
    let steady = steady_price(dispatcher, plan, committed, now)?;
    let horizon = 2.0 * history.period;
    let need = plan.settings.budget * horizon + history.unspent;
    let cleared = plan.has_values.then(|| {
        run_auction(dispatcher, plan, steady.price, now, now + horizon, need, &mut |_, _| {})
    });
    Ok((steady, cleared.transpose()?))
}

/// Publishes a solved plan, with its host prices and default host limits.
fn install(
    dispatcher: &Dispatcher,
    registry: &Registry,
    plan: Plan,
    old: &Settings,
    host_prices: &[f64],
    retired: &mut Retired,
) -> Arc<Plan> {
    for (number, &price) in (0..).zip(host_prices) {
        dispatcher.hosts().get(number).inspect(|host| {
            host.set_price(price);
            host.wait_lists().dissolve();
        });
    }
    if plan.settings.host == old.host {
        return dispatcher.publish(plan, retired);
    }
    let editor = registry.edit(dispatcher);
    editor.set_default_limits(&plan.settings.host);
    dispatcher.publish(plan, retired)
}
