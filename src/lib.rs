//! x

mod belief;
mod engine;
mod error;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod files;
pub mod fleet;
mod frame;
mod math;
pub mod model;
pub mod objective;
mod parallel;
pub mod policy;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod replay;
mod replace;
mod solve;
mod sync;

pub use belief::Belief;
pub use engine::{
    Batch, Decision, Engine, Explanation, HostLimits, Lease, Outcome, Plugins, Reason, Refresher, Report, Settings, Source, SourceId, Stats, Wait,
};
pub use error::{Error, Result};
pub use model::ChangeModel;
pub use objective::{Objective, Penalty};
pub use policy::Policy;
pub use solve::{Plan, Planner, Problem};

pub(crate) fn tune(name: &str, default: f64) -> f64 {
    static ALL: std::sync::OnceLock<Vec<(String, f64)>> = std::sync::OnceLock::new();
    ALL.get_or_init(|| std::env::vars().filter_map(|(k, v)| Some((k.strip_prefix("T_")?.to_string(), v.parse().ok()?))).collect()).iter().find(|x| x.0 == name).map_or(default, |x| x.1)
}
