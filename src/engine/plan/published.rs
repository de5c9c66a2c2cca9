//! The plan in force, and the model that it was learned with.

use super::prices::Plan;
use crate::engine::store::arena::Column;
use crate::error::{Result, contain, require};
use crate::model::{Cells, ChangeModel, Layout};
use crate::sync::Ordering::SeqCst;
use crate::sync::{ArcSwap, AtomicU64, write_then_read};
use std::sync::Arc;

pub(crate) struct Plans {
    model: Arc<dyn ChangeModel>,
    layout: Layout,
    /// See [`ChangeModel::alerts`] and [`ChangeModel::pools_lone_hosts`].
    pub alerts: bool,
    pub pools_lone_hosts: bool,
    /// One row: the model's shared state.
    shared: Column,
    current: ArcSwap<Plan>,
    version: AtomicU64,
}

impl Plans {
    pub fn new(model: Arc<dyn ChangeModel>, plan: Plan) -> Result<Self> {
        let (layout, alerts, pools_lone_hosts) =
            contain(|| Ok((model.layout(), model.alerts(), model.pools_lone_hosts())))?;
        for (name, words, most, expected) in [
            ("source_words", layout.source_words, Layout::MOST.source_words, "at most 16"),
            ("host_words", layout.host_words, Layout::MOST.host_words, "at most 64"),
            ("shared_words", layout.shared_words, Layout::MOST.shared_words, "at most 4096"),
            ("group_words", layout.group_words, Layout::MOST.group_words, "at most 64"),
        ] {
            require(words <= most, name, words as f64, expected)?;
        }

        let shared = Column::new(layout.shared_words);
        shared.reserve(1)?;
        Ok(Self {
            model,
            layout,
            alerts,
            pools_lone_hosts,
            shared,
            current: ArcSwap::new(Arc::new(plan)),
            version: AtomicU64::new(0),
        })
    }

    #[inline(always)]
    pub fn model(&self) -> &dyn ChangeModel {
        &*self.model
    }

    #[inline(always)]
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The model's state for all sources together.
    #[inline(always)]
    pub fn shared(&self) -> Cells<'_> {
        Cells(self.shared.row(0))
    }

    /// The plan in force, for the length of one call on the hot path.
    #[inline(always)]
    pub fn current(&self) -> impl std::ops::Deref<Target = Arc<Plan>> + use<> {
        self.current.load()
    }

    /// The plan in force, for longer work.
    pub fn current_owned(&self) -> Arc<Plan> {
        self.current.load_full()
    }

    /// Whether a newer plan than `plan` has been published.
    #[inline(always)]
    pub fn is_outdated(&self, plan: &Plan) -> bool {
        self.version.load(SeqCst) > plan.version
    }

    /// Makes `plan` the one that the hot path reads. The caller holds the refresh lock.
    pub fn publish(&self, mut plan: Plan, retired: &mut Retired) -> Arc<Plan> {
        plan.version = self.version.load(SeqCst) + 1;
        let plan = Arc::new(plan);
        retired.keep(self.current.swap(plan.clone()));
        // A thread that schedules a source checks this afterwards. Either it sees the new
        // version and schedules again, or the refresh that follows sees its due state.
        self.version.store(plan.version, SeqCst);
        write_then_read();
        plan
    }
}

/// Old plans and agendas wait here until no reader holds them, so that the hot path never frees
/// memory or runs a plugin's destructor. A stalled reader keeps one of each alive, no more.
#[derive(Default)]
pub(crate) struct Retired(Vec<Arc<dyn Send + Sync>>);
impl Retired {
    pub fn keep(&mut self, old: Arc<dyn Send + Sync>) {
        self.0.push(old);
        self.0.retain(|old| Arc::strong_count(old) > 1);
    }
}
