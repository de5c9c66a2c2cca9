//! The scheduler that a crawler links in. It has no clock, thread or I/O of its own.

mod crawl;
mod crawling;
mod limits;
#[cfg(all(test, recrawl_loom))]
mod loom_models;
mod plan;
mod queue;
mod refresh;
mod refresher;
mod registry;
mod snapshot;
mod sources;
mod store;
mod types;
mod watching;

pub use refresher::Refresher;
pub use types::decision::{Batch, Decision, Reason, Wait};
pub use types::explanation::Explanation;
pub use types::lease::Lease;
pub(crate) use types::lease::Origin;
pub use types::outcome::{Outcome, Report};
pub use types::settings::{HostLimits, Plugins, Settings};
pub use types::source::{Source, SourceId};
pub use types::stats::Stats;

use crate::error::{Result, contain, require};
use crate::model::{ChangeModel, Layout, Pooled};
use crate::sync::Ordering::{Acquire, Relaxed};
use crate::sync::{ArcSwap, AtomicF64, AtomicU64};
use crawl::counters::Counters;
use crawl::next::Turns;
use crossbeam_utils::CachePadded;
use limits::budget::Budget;
use limits::clock::Clock;
use limits::hosts::Hosts;
use parking_lot::{Mutex, RwLock};
use plan::prices::Plan;
use queue::agenda::Agenda;
use queue::tree::Queue;
use refresh::{Pacing, RefreshReport};
use registry::key_index::KeyIndex;
use registry::slots::Registry;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use store::arena::Column;
use store::table::{Row, Table};

/// Decides which source to crawl when. Share one among all threads.
///
/// Every call takes `now`, in seconds on any clock that the caller keeps to; Unix time suits
/// snapshots and Last-Modified. The [crate's front page](crate) walks through the loop.
pub struct Engine {
    model: Arc<dyn ChangeModel>,
    layout: Layout,
    plan: ArcSwap<Plan>,
    plan_version: AtomicU64,

    queue: Queue,
    agenda: ArcSwap<Agenda>,
    hosts: Hosts,
    /// One row: the model's shared state.
    shared: Column,
    clock: Clock,
    budget: Budget,
    turns: CachePadded<Turns>,
    counters: Counters,
    slot_count: AtomicU32,
    host_count: AtomicU32,
    live: AtomicUsize,
    /// In engine time.
    refresh_at: AtomicF64,

    // Locks are taken in this order, and never on the hot path.
    pacing: Mutex<Pacing>,
    registry: Mutex<Registry>,
    keys: RwLock<KeyIndex>,
    last_report: Mutex<RefreshReport>,
}

impl Engine {
    /// The most sources, and the most hosts, that one engine holds: 2³⁰.
    pub const MAX_SOURCES: usize = 1 << 30;

    /// An engine with the harmonic objective, the pooled model and the index policy.
    pub fn new(settings: Settings, now: f64) -> Result<Self> {
        Self::with_plugins(settings, Plugins::new(), now)
    }

    /// An engine with other plugins.
    pub fn with_plugins(settings: Settings, plugins: Plugins, now: f64) -> Result<Self> {
        settings.check()?;
        require(now.abs() <= 1e12, "now", now, "a time in seconds, from -1e12 to 1e12")?;
        let plan = contain(|| {
            Ok(Plan::new(settings, plugins.objective_or_default()?, plugins.policy_or_default()))
        })?;
        Self::assemble(
            plugins.model.unwrap_or_else(|| Arc::new(Pooled)),
            plan,
            Clock::starting(now),
        )
    }

    /// An engine without sources.
    fn assemble(model: Arc<dyn ChangeModel>, plan: Plan, clock: Clock) -> Result<Self> {
        crate::vector::detect();
        let layout = contain(|| Ok(model.layout()))?;
        for (name, words, most, expected) in [
            ("source_words", layout.source_words, Layout::MOST.source_words, "at most 16"),
            ("host_words", layout.host_words, Layout::MOST.host_words, "at most 64"),
            ("shared_words", layout.shared_words, Layout::MOST.shared_words, "at most 4096"),
        ] {
            require(words <= most, name, words as f64, expected)?;
        }
        let engine = Self {
            model,
            layout,
            budget: Budget::new(plan.settings.budget, plan.settings.burst(), 0.0),
            plan: ArcSwap::new(Arc::new(plan)),
            plan_version: AtomicU64::new(0),
            queue: Queue::new(Table::new(layout.source_words)),
            agenda: ArcSwap::new(Arc::new(Agenda::new(Vec::new(), 1)?)),
            hosts: Hosts::new(layout.host_words),
            shared: Column::new(layout.shared_words),
            clock,
            turns: CachePadded::default(),
            counters: Counters::default(),
            slot_count: AtomicU32::new(0),
            host_count: AtomicU32::new(1),
            live: AtomicUsize::new(0),
            refresh_at: AtomicF64::new(0.0),
            pacing: Mutex::default(),
            registry: Mutex::new(Registry::new()),
            keys: RwLock::new(KeyIndex::new()),
            last_report: Mutex::default(),
        };
        engine.queue.reserve(1)?;
        engine.hosts.reserve(1)?;
        engine.shared.reserve(1)?;
        engine.set_quiet_limit(&engine.plan.load());
        Ok(engine)
    }

    /// The number of sources.
    pub fn len(&self) -> usize {
        self.live.load(Relaxed)
    }

    /// Whether there are no sources.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The settings in force.
    pub fn settings(&self) -> Settings {
        self.plan.load().settings
    }

    /// The names of the objective, the model and the policy in force.
    pub fn plugin_names(&self) -> [String; 3] {
        let plan = self.plan.load();
        [plan.penalty.name(), self.model.name(), plan.policy.name()].map(String::from)
    }

    /// The latest `now` that the engine has been given; after a restore, about when it was saved.
    pub fn time(&self) -> f64 {
        let latest = self.clock.latest();
        latest.for_caller(latest.time)
    }

    #[inline(always)]
    fn row(&self, slot: u32) -> Row<'_> {
        self.queue.table.row(slot)
    }

    /// Slots in use or freed.
    fn slots(&self) -> u32 {
        self.slot_count.load(Acquire)
    }

    /// Host numbers in use, with 0.
    fn host_numbers(&self) -> u32 {
        self.host_count.load(Acquire)
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Engine")
            .field("sources", &self.len())
            .field("settings", &self.settings())
            .finish_non_exhaustive()
    }
}
