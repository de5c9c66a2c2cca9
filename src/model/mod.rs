//! How sources change, learned from what crawls find.

mod cells;
mod known;
mod mle;
mod pooled;
mod view;

pub use cells::Cells;
pub use known::Known;
pub use mle::Mle;
pub use pooled::Pooled;
pub(crate) use view::{Ageing, GROUP_KINDS, GroupStore};
pub use view::{Context, Forecast, Interval, Layout, Observation, Population};

use crate::error::{Error, Result};
use std::sync::Arc;

/// The most numbers that a model may learn.
pub(crate) const MOST_LEARNED: usize = 1 << 20;

/// Learns how each source changes.
///
/// A model holds no state of its own. The engine stores it, in five places, and so saves, restores
/// and moves it for every model alike:
///
/// | state | size | written by |
/// | --- | --- | --- |
/// | per source | [`Layout::source_words`] | `start`, `observe` |
/// | per host | [`Layout::host_words`] | `observe`, `learn` |
/// | per group | [`Layout::group_words`] | `observe`, `learn` |
/// | shared | [`Layout::shared_words`] | `observe`, `learn` |
/// | learned | any, up to 2²⁰ numbers | `learn` |
///
/// All of it starts as zeros. `observe` and `forecast` run on the hot path, on many threads: they
/// should not block or allocate, and must accept any bits as state. Times are in seconds.
pub trait ChangeModel: Send + Sync {
    /// Names the meaning of the state: a snapshot opens only under a model of the same name.
    fn name(&self) -> &str;

    /// How much state the engine keeps.
    fn layout(&self) -> Layout;

    /// Prepares a new source, whose caller may have guessed its changes per second.
    fn start(&self, context: &Context<'_>, state: &mut [u64], hint: Option<f64>) {
        let _ = (context, state, hint);
    }

    /// Takes in what one crawl found.
    fn observe(&self, context: &Context<'_>, state: &mut [u64], seen: &Observation);

    /// Says how a source changes, given the time and signals since its last crawl.
    fn forecast(&self, context: &Context<'_>, state: &[u64], since: &Interval) -> Forecast;

    /// Learns from all sources together, at each refresh. The answer becomes [`Context::learned`].
    fn learn(&self, population: &dyn Population) -> Result<Vec<f32>> {
        let _ = population;
        Ok(Vec::new())
    }

    /// Promises that only a source's own crawls and signals change its forecast by much, unless the model
    /// calls [`Context::alert_group`] or [`Population::alert_host`]. A refresh then looks only at sources that
    /// are near due or were alerted, and at a slow round of the rest. Otherwise it reads every source.
    fn alerts(&self) -> bool {
        false
    }

    /// Whether a host with one source, and no signals, may use the state that sources without a host
    /// share. It then takes no memory for state of its own.
    fn pools_lone_hosts(&self) -> bool {
        false
    }

    /// Adjusts the state of a host that was moved here from another engine.
    fn adopt_host(&self, host: Cells<'_>) {
        let _ = host;
    }
}

/// The built-in model called `pooled`, `known`, `mle`, or `mle:SECONDS` for one with a window.
pub fn named(name: &str) -> Result<Arc<dyn ChangeModel>> {
    Ok(match (name, name.strip_prefix("mle:").and_then(|window| window.parse().ok())) {
        ("pooled", _) => Arc::new(Pooled),
        ("known", _) => Arc::new(Known),
        ("mle", _) => Arc::new(Mle::new()),
        (_, Some(window)) => Arc::new(Mle::with_window(window)?),
        _ => {
            return Err(Error::UnknownName(format!(
                "no built-in model {name:?}: use pooled, mle, mle:SECONDS or known"
            )));
        }
    })
}
