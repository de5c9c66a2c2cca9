//! Learning, solving and publishing a new plan, beside the hot path.
//!
//! The [`Replanner`] owns what one refresh passes to the next, under the refresh lock.
//!
//! 1. The model learns from all sources.
//! 2. `steady` finds the price at which demand meets the budget in the long run.
//! 3. For a policy with values, `auction` finds the price at which the crawls of the `candidates`
//!    meet it up to the horizon. That follows backlogs, bursts and blocked hosts, which the first cannot.
//! 4. The plan is published. Until here a failure leaves the old one serving.
//! 5. `reschedule` moves due times to the new plan, and lists the near ones on a new agenda.

mod auction;
mod batch;
mod bidder;
mod candidates;
mod census;
mod far_times;
pub mod history;
mod marks;
mod newcomers;
mod population;
mod reschedule;
mod scan;
mod solve;
mod sort;
pub mod steady;
mod survey;

use crate::engine::crawl::Dispatcher;
use crate::engine::plan::prices::{Plan, Prices};
use crate::engine::plan::published::Retired;
use crate::engine::registry::Registry;
use crate::engine::types::settings::{Plugins, Settings};
use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::error::{Result, contain, push};
use census::take_census;
use history::{RefreshHistory, RefreshReport, update_history};
use newcomers::reorder_first_fetches;
use parking_lot::Mutex;
use population::learn;
use reschedule::{Scope, reschedule};
use solve::{Situation, demand_steps, solve};
use std::sync::Arc;

/// What one refresh passes on to the next.
struct Pacing {
    history: RefreshHistory,
    retired: Retired,
    /// The hosts that have prices of their own.
    priced_hosts: Vec<(u32, f64)>,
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
    pub fn new(
        dispatcher: &Dispatcher,
        RefreshProgress { history, report, refresh_at }: RefreshProgress,
    ) -> Result<Self> {
        let mut priced_hosts = Vec::new();
        for number in 0..dispatcher.hosts().count() {
            if let Some(host) = dispatcher.hosts().get(number).filter(|host| host.price() > 0.0) {
                push(&mut priced_hosts, (number, host.price()))?;
            }
        }
        Ok(Self {
            pacing: Mutex::new(Pacing { history, retired: Retired::default(), priced_hosts }),
            last_report: Mutex::new(report),
            refresh_at: AtomicEngineTime::new(refresh_at),
        })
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
        self.refresh_at
            .set(now + dispatcher.plans().current().epoch(dispatcher.table().len() as f64));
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
        let mut prices =
            Prices { haste: pacing.history.haste(), ..Prices::starting_at(steady, sources, now) };
        (plan.prices, plan.learned) = (Some(prices), old.learned.clone());
        let (before, epoch) = (self.last_report(), plan.epoch(sources));
        let (mut history, (budget_used, lost_to_burst)) =
            update_history(dispatcher, pacing.history, &old, epoch, &before, now);

        let upset = dispatcher.take_upset();
        if dispatcher.table().groups().is_in_use() {
            registry.edit(dispatcher).regroup(before.refreshes)?;
        }
        let census = take_census(dispatcher, &plan)?;
        let alerted_hosts;
        (plan.learned, alerted_hosts) =
            learn(dispatcher, &plan, history.alerts_from(before.refreshes), now)?;
        let situation = Situation {
            now,
            refreshes: before.refreshes,
            reconfigured,
            upset,
            committed: census.committed,
            alerted_hosts: &alerted_hosts,
            any_host_is_priced: !pacing.priced_hosts.is_empty(),
        };
        let mut solution =
            solve(dispatcher, &plan, &mut history, &situation).inspect_err(|_| {
                // Host and shared state have moved on with the model, so what it learned must be kept.
                dispatcher.publish(
                    Plan { learned: plan.learned.clone(), ..Plan::clone(&old) },
                    &mut pacing.retired,
                );
            })?;
        let (steady, mut host_prices) = (&mut solution.steady, Vec::new());
        (prices.steady, prices.near, prices.calibration) =
            (steady.price, steady.price, steady.calibration);
        prices.overcommitted = steady.overcommitted;
        std::mem::swap(
            &mut host_prices,
            solution
                .cleared
                .as_mut()
                .map_or(&mut steady.host_prices, |cleared| &mut cleared.host_prices),
        );
        if let Some(cleared) = &solution.cleared {
            (prices.near, prices.until, prices.full_hosts) =
                (cleared.price, cleared.until, cleared.full_hosts);
        }
        plan.prices = Some(prices);

        price_hosts(dispatcher, &mut pacing.priced_hosts, host_prices);
        let plan = install(dispatcher, registry, plan, &old.settings, &mut pacing.retired);
        pacing.history = history;
        reorder_first_fetches(dispatcher, now)?;
        let surveys = solution.cleared.as_mut().map(|cleared| std::mem::take(&mut cleared.surveys));
        let scope =
            Scope::new(dispatcher, &solution, &situation, &pacing.priced_hosts, history.unspent)?;
        let backlog = reschedule(
            dispatcher,
            &plan,
            &scope,
            surveys.unwrap_or_default(),
            now,
            &mut pacing.retired,
        )?;
        *self.last_report.lock() = RefreshReport {
            refreshes: before.refreshes.wrapping_add(1),
            time: now,
            budget_used,
            backlog,
            expected_staleness: solution.steady.staleness,
            overcommitted: prices.overcommitted,
            lost_to_burst,
            sources_backing_off: census.sources_backing_off,
            hosts_backing_off: census.hosts_backing_off,
            idle_allowance: history.idle_allowance(epoch, plan.settings.budget),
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
        let period = period.max(plan.settings.epoch_for(sources));
        contain(|| demand_steps(dispatcher, &plan, (period, reach), now, each))
    }
}

/// Gives the hosts that filled up their prices, and takes them from those that had one before.
fn price_hosts(dispatcher: &Dispatcher, priced: &mut Vec<(u32, f64)>, prices: Vec<(u32, f64)>) {
    let old = priced.iter().map(|&(number, _)| (number, 0.0));
    for (number, price) in old.chain(prices.iter().copied()) {
        dispatcher.hosts().get(number).inspect(|host| host.set_price(price));
    }
    *priced = prices;
}

/// Publishes a solved plan, with its default host limits.
fn install(
    dispatcher: &Dispatcher,
    registry: &Registry,
    plan: Plan,
    old: &Settings,
    retired: &mut Retired,
) -> Arc<Plan> {
    if plan.settings.host == old.host {
        return dispatcher.publish(plan, retired);
    }
    let editor = registry.edit(dispatcher);
    editor.set_default_limits(&plan.settings.host);
    dispatcher.publish(plan, retired)
}
