//! The hot path: deciding, handing out leases, expiring them, and taking in reports and signals.
//!
//! The [`Dispatcher`] owns the store, the limits, the queue and the plan. Any thread may call it,
//! and no call takes a lock or allocates. A crawl is handed out only when its source, its host and
//! the budget all allow it, and each lease ends exactly once.

pub mod claim;
pub mod counters;
pub mod learn;
pub mod next;
mod record;
pub mod report;
pub mod schedule;

use crate::engine::limits::budget::Budget;
use crate::engine::limits::clock::Clock;
use crate::engine::limits::hosts::Hosts;
use crate::engine::plan::forecast::Pricing;
use crate::engine::plan::prices::Plan;
use crate::engine::plan::published::{Plans, Retired};
use crate::engine::queue::agenda::Agenda;
use crate::engine::queue::tree::Queue;
use crate::engine::store::table::{Row, Table};
use crate::engine::types::time::EngineTime;
use crate::error::Result;
use crate::model::ChangeModel;
use crate::sync::ArcSwap;
use counters::Counters;
use crossbeam_utils::CachePadded;
use next::Turns;
use std::sync::Arc;

/// Hands out crawls and takes in their results.
pub(crate) struct Dispatcher {
    plans: Plans,
    queue: Queue,
    agenda: ArcSwap<Agenda>,
    hosts: Hosts,
    clock: Clock,
    budget: Budget,
    turns: CachePadded<Turns>,
    counters: Counters,
}

impl Dispatcher {
    /// One without sources.
    pub fn new(model: Arc<dyn ChangeModel>, plan: Plan, clock: Clock) -> Result<Self> {
        crate::vector::detect();
        let budget = Budget::new(plan.settings.budget, plan.settings.burst(), EngineTime::START);
        let plans = Plans::new(model, plan)?;
        let dispatcher = Self {
            queue: Queue::new(Table::new(plans.layout().source_words)),
            agenda: ArcSwap::new(Arc::new(Agenda::new(Vec::new(), 1)?)),
            hosts: Hosts::new(plans.layout().host_words),
            plans,
            clock,
            budget,
            turns: CachePadded::default(),
            counters: Counters::default(),
        };
        dispatcher.queue.reserve(1)?;
        dispatcher.hosts.reserve(1)?;
        dispatcher.set_quiet_limit(&dispatcher.plans.current());
        Ok(dispatcher)
    }

    /// Takes up the clock and the spent budget of a snapshot.
    pub fn resume(&mut self, clock: Clock, paid_at: EngineTime) {
        let plan = self.plans.current_owned();
        self.clock = clock;
        self.budget = Budget::new(plan.settings.budget, plan.settings.burst(), paid_at);
        self.set_quiet_limit(&plan);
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
    pub fn turns(&self) -> &Turns {
        &self.turns
    }

    #[inline(always)]
    pub fn row(&self, slot: u32) -> Row<'_> {
        self.queue.table.row(slot)
    }

    #[inline]
    pub fn pricing<'a>(&'a self, plan: &'a Plan) -> Pricing<'a> {
        Pricing::new(&self.plans, plan, &self.hosts, self.table().len())
    }

    /// Puts `plan` and its budget in force. The caller holds the refresh lock.
    pub fn publish(&self, plan: Plan, now: EngineTime, retired: &mut Retired) -> Arc<Plan> {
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
