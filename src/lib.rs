//! Decides which page a crawler should fetch again, and when.
//!
//! Give an [`Engine`] your sources, their importance and a crawl budget. It learns how they change
//! and keeps your copies as fresh as that budget allows. It fetches nothing and reads no clock: your
//! loop asks what to crawl, and says what it found.
//!
//! ```
//! use recrawl::{Engine, Lease, Outcome, Settings, Source};
//! # let fetch = |key: u64, now: f64| if key == 0 { now as u64 / 30 } else { 0 };
//!
//! // Times are seconds, and rates are per second.
//! let mut now = 0.0;
//! let engine = Engine::new(Settings::new(0.5), now)?;
//! for key in 0..100 {
//!     engine.add(Source::new(key).importance(1.0).host(key % 10), now)?;
//! }
//!
//! let mut leases = [Lease::default(); 16];
//! while now < 3600.0 {
//!     // Learn and solve again. A `Refresher` does this in the background.
//!     if engine.next_refresh() <= now {
//!         engine.refresh(now)?;
//!     }
//!     let batch = engine.next(now, &mut leases)?;
//!     for &lease in &leases[..batch.count] {
//!         let digest = fetch(lease.key(), now);
//!         engine.report(lease, Outcome::Digest(digest), now)?;
//!     }
//!     if batch.count == 0 {
//!         // A real crawler sleeps until then.
//!         now = batch.next_at.min(engine.next_refresh());
//!     }
//! }
//! assert!(engine.stats().crawls <= 1801);
//! # Ok::<(), recrawl::Error>(())
//! ```
//!
//! | to | see |
//! | --- | --- |
//! | work with URLs and HTTP responses, in a store that survives a crash | `Frontier`, with the `frontier` feature |
//! | keep your own queue, and only ask "crawl now?" | [`Engine::claim`], [`Engine::decide`] |
//! | survive a restart | [`Engine::save`], [`Engine::restore`] |
//! | plan offline for known rates | [`Planner`] |
//! | change what staleness costs, how rates are learned, or how crawls are timed | [`Objective`], [`ChangeModel`], [`Policy`] |
//! | share one budget among processes | [`fleet`] |
//!
//! With `default-features = false` the crate leaves out the `recrawl` command and all that it needs.

mod belief;
mod engine;
mod error;
#[cfg(not(fuzzing))]
mod ffi;
#[cfg(fuzzing)]
#[allow(missing_docs, clippy::missing_safety_doc)]
pub mod ffi;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod files;
pub mod fleet;
mod frame;
#[cfg(feature = "frontier")]
pub mod frontier;
mod math;
pub mod model;
pub mod objective;
mod parallel;
pub mod policy;
mod rates;
mod replace;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod replay;
mod solve;
mod sync;
mod threads;
#[cfg(feature = "frontier")]
#[doc(hidden)]
pub mod units;
mod url_keys;
mod vector;

pub use belief::Belief;
pub use engine::{
    Batch, Decision, Engine, Explanation, Groups, HostLimits, Lease, Outcome, Plugins, Reason,
    Refresher, Report, Settings, Source, SourceId, Stats, Wait,
};
pub use error::{Error, Result};
#[cfg(feature = "frontier")]
pub use frontier::Frontier;
pub use model::ChangeModel;
pub use objective::{Objective, Penalty};
pub use policy::Policy;
pub use rates::{Visits, estimate_rates};
pub use solve::{Plan, Planner, Problem};
pub use url_keys::UrlKeys;

/// Compiles and runs the Rust samples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/embedding.md")]
#[doc = include_str!("../docs/plugins.md")]
#[doc = include_str!("../docs/snapshots.md")]
#[doc = include_str!("../docs/scaling.md")]
struct Manual;
