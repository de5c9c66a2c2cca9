//! The hot path: deciding, handing out leases, expiring them, and taking in reports and signals.
//!
//! The [`Dispatcher`] owns the store, the limits, the queue and the plan. Any thread may call it,
//! and no call takes a lock or allocates. A crawl is handed out only when its source, its host and
//! the budget all allow it, and each lease ends exactly once.

pub mod claim;
pub mod counters;
mod defer;
mod fail;
pub mod learn;
pub mod next;
pub mod recheck;
mod record;
pub mod report;
pub mod schedule;
pub mod turns;

use crate::engine::limits::budget::{Budget, BudgetState};
use crate::engine::limits::clock::Clock;
use crate::engine::limits::hosts::Hosts;
use crate::engine::limits::network::{Network, NetworkState};
use crate::engine::plan::forecast::Pricing;
use crate::engine::plan::prices::Plan;
use crate::engine::plan::published::{Plans, Retired};
use crate::engine::queue::agenda::Agenda;
use crate::engine::queue::tree::Queue;
use crate::engine::store::table::{Row, Table};
use crate::error::Result;
use crate::model::ChangeModel;
use crate::sync::ArcSwap;
use crate::sync::Ordering::Relaxed;
use counters::Counters;
use crossbeam_utils::CachePadded;
use recheck::Recheck;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use turns::{Turns, TurnsState};

/// Hands out crawls and takes in their results.
pub(crate) struct Dispatcher {
    plans: Plans,
    queue: Queue,
    agenda: ArcSwap<Agenda>,
    hosts: Hosts,
    clock: Clock,
    budget: Budget,
    network: Network,
    recheck: Recheck,
    /// Whether hosts have closed or opened since the last refresh, so that its plan may waste budget.
    upset: AtomicBool,
    turns: CachePadded<Turns>,
    counters: Counters,
}

/// What a snapshot keeps of a dispatcher, besides its plan, sources and hosts.
pub(crate) struct DispatcherState {
    pub clock: [f64; 6],
    pub budget: BudgetState,
    pub network: NetworkState,
    pub turns: TurnsState,
    pub recheck: [f64; 4],
    pub round: u32,
    pub upset: bool,
}

impl Dispatcher {
    /// One without sources. It is boxed, since copies of it would fill a small thread's stack.
    pub fn new(model: Arc<dyn ChangeModel>, plan: Plan, clock: Clock) -> Result<Box<Self>> {
        crate::vector::detect();
        let budget =
            Budget::new(plan.settings.budget, plan.settings.burst(), BudgetState::default());
        let plans = Plans::new(model, plan)?;
        let dispatcher = Box::new(Self {
            queue: Queue::new(Table::new(plans.layout())),
            agenda: ArcSwap::new(Arc::new(Agenda::new(Vec::new()))),
            hosts: Hosts::new(plans.layout().host_words),
            plans,
            clock,
            budget,
            network: Network::new(NetworkState::default()),
            recheck: Recheck::new(Recheck::UNPLANNED),
            upset: AtomicBool::new(false),
            turns: CachePadded::new(Turns::new(TurnsState::default())),
            counters: Counters::default(),
        });
        dispatcher.queue.reserve(1)?;
        dispatcher.hosts.reserve(1)?;
        dispatcher.set_quiet_limit(&dispatcher.plans.current());
        Ok(dispatcher)
    }

    pub fn state(&self) -> DispatcherState {
        DispatcherState {
            budget: self.budget.state(),
            clock: self.clock.state(),
            network: self.network.state(),
            turns: self.turns.state(),
            recheck: self.recheck.state(),
            round: self.hosts.round(),
            upset: self.is_upset(),
        }
    }

    /// The inverse of [`state`](Self::state).
    pub fn resume(&mut self, state: DispatcherState) {
        let plan = self.plans.current_owned();
        self.clock = Clock::new(state.clock);
        self.budget = Budget::new(plan.settings.budget, plan.settings.burst(), state.budget);
        self.network = Network::new(state.network);
        *self.turns = Turns::new(state.turns);
        self.recheck = Recheck::new(state.recheck);
        self.hosts.set_round(state.round);
        self.upset.store(state.upset, Relaxed);
        self.set_quiet_limit(&plan);
    }

    pub fn note_upset(&self) {
        self.upset.store(true, Relaxed);
    }

    pub fn is_upset(&self) -> bool {
        self.upset.load(Relaxed)
    }

    /// Called by a refresh before it looks at any host.
    pub fn take_upset(&self) -> bool {
        self.upset.swap(false, Relaxed)
    }

    #[inline(always)]
    pub fn plans(&self) -> &Plans {
        &self.plans
    }

    #[inline(always)]
    pub fn queue(&self) -> &Queue {
        &self.queue
    }

    #[inline(always)]
    pub fn table(&self) -> &Table {
        &self.queue.table
    }

    #[inline(always)]
    pub fn hosts(&self) -> &Hosts {
        &self.hosts
    }

    #[inline(always)]
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    #[inline(always)]
    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    #[inline(always)]
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    #[inline(always)]
    pub fn network(&self) -> &Network {
        &self.network
    }

    #[inline(always)]
    pub fn row(&self, slot: u32) -> Row<'_> {
        self.queue.table.row(slot)
    }

    #[inline]
    pub fn pricing<'a>(&'a self, plan: &'a Plan) -> Pricing<'a> {
        Pricing::new(&self.plans, plan, &self.hosts, self.table())
    }

    /// Puts `plan` and its budget in force. The caller holds the refresh lock.
    pub fn publish(&self, plan: Plan, retired: &mut Retired) -> Arc<Plan> {
        // The caller may have waited for that lock, or solved for a long time, while crawls went on.
        let now = self.clock.latest().time;
        if plan.settings.budget * self.budget.spacing() < 0.5 {
            self.recheck.budget_cut(now);
        }
        if let Some(prices) = plan.prices {
            self.recheck.planned(prices.solved_at, self.pricing(&plan).epoch);
        }
        self.budget.set(plan.settings.budget, plan.settings.burst(), now);
        self.set_quiet_limit(&plan);
        self.plans.publish(plan, retired)
    }

    /// Puts a new agenda in force. The caller holds the refresh lock.
    pub fn publish_agenda(&self, agenda: Arc<Agenda>, retired: &mut Retired) {
        retired.keep(self.agenda.swap(agenda));
    }

    /// A crawler that makes no call for a day, and for four epochs, has stopped or its clock has jumped.
    fn set_quiet_limit(&self, plan: &Plan) {
        self.clock.set_quiet_limit((4.0 * self.pricing(plan).epoch).max(86_400.0));
    }
}
