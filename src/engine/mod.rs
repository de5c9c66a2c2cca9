//! The scheduler that a crawler links in. It has no clock, thread or I/O of its own.
//!
//! Each folder imports only from those before it: `types`, `store`, `limits`, `queue`, `plan`,
//! `crawl`, `registry`, `refresh`, `snapshot`. The files beside them hold the public calls of
//! [`Engine`]. `docs/architecture.md` has a glossary, and follows one crawl and one refresh.

mod crawl;
mod crawling;
mod limits;
#[cfg(all(test, recrawl_loom))]
mod loom_models;
mod plan;
mod planning;
mod queue;
mod refresh;
mod refresher;
mod registry;
mod saving;
mod snapshot;
mod sources;
mod store;
mod types;
mod watching;

pub use refresher::Refresher;
pub use types::decision::{Batch, Decision, Reason, Wait};
pub use types::explanation::Explanation;
pub use types::groups::Groups;
pub use types::lease::Lease;
pub use types::outcome::{Outcome, Report};
pub use types::settings::{HostLimits, Plugins, Settings};
pub use types::source::{Source, SourceId};
pub use types::stats::Stats;

use crate::error::{Result, contain, require};
use crate::model::Pooled;
use crate::sync::ArcSwap;
use crawl::Dispatcher;
use limits::clock::Clock;
use plan::prices::Plan;
use refresh::{RefreshProgress, Replanner};
use registry::{Editor, Registry};
use std::sync::Arc;
use store::table::MOST_SOURCES;

/// Decides which source to crawl when. Share one among all threads.
///
/// Every call takes `now`, in seconds on any clock that the caller keeps to; Unix time suits
/// snapshots and Last-Modified. The [crate's front page](crate) walks through the loop.
pub struct Engine {
    dispatcher: Box<Dispatcher>,
    registry: Registry,
    replanner: Replanner,
}

impl Engine {
    /// The most sources, and the most hosts, that one engine holds: 2³⁰.
    pub const MAX_SOURCES: usize = MOST_SOURCES;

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
        let model = plugins.model.unwrap_or_else(|| Arc::new(Pooled));
        let dispatcher = Dispatcher::new(model, plan, Clock::starting(now))?;
        let replanner = Replanner::new(&dispatcher, RefreshProgress::default())?;
        Ok(Self { dispatcher, registry: Registry::new(), replanner })
    }

    /// Readies the calling thread for the lock-free calls. Its first one otherwise allocates a small
    /// record and takes the dynamic loader's lock, so it can wait for a `dlopen` on another thread.
    pub fn prepare_thread() {
        drop(ArcSwap::new(Arc::new(())).load());
    }

    /// The number of sources.
    pub fn len(&self) -> usize {
        self.dispatcher.table().len()
    }

    /// Whether there are no sources.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The settings in force.
    pub fn settings(&self) -> Settings {
        self.dispatcher.plans().current().settings
    }

    /// The names of the objective, the model and the policy in force.
    pub fn plugin_names(&self) -> [String; 3] {
        let plan = self.dispatcher.plans().current();
        [plan.penalty.name(), self.dispatcher.plans().model().name(), plan.policy.name()]
            .map(String::from)
    }

    /// The latest `now` that the engine has been given; after a restore, about when it was saved.
    pub fn time(&self) -> f64 {
        let latest = self.dispatcher.clock().latest();
        latest.for_caller(latest.time)
    }

    fn editor(&self) -> Editor<'_> {
        self.registry.edit(&self.dispatcher)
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
