//! What a crawler says about a crawl.

use super::lease::Lease;
use crate::error::{Result, require};

/// How a crawl ended.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Outcome {
    /// The content differs from the last successful crawl's.
    Changed,
    /// It does not.
    Unchanged,
    /// It was fetched, with nothing to compare it with. A source's first crawl always counts as this.
    First,
    /// It was fetched and has this digest: the engine compares it with the last.
    Digest(u64),
    /// The fetch failed. Nothing is learned, and the source is retried soon.
    Failed,
    /// The host refused for being asked too often. It is left alone for this many seconds
    /// (Retry-After), and for no less than its back-off.
    RateLimited(f64),
    /// The source does not exist. It is retried ever more rarely.
    Gone,
    /// No fetch was made. The source is due again at once; the budget and the host's gap stay spent.
    Unused,
}

/// One crawl's result, for [`Engine::report_all`](crate::Engine::report_all).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The crawl.
    pub lease: Lease,
    /// How it ended.
    pub outcome: Outcome,
    /// When the source says that it last changed, on the clock of `now`.
    pub last_modified: Option<f64>,
}

impl Report {
    /// A report without a Last-Modified time.
    pub fn new(lease: Lease, outcome: Outcome) -> Self {
        Self { lease, outcome, last_modified: None }
    }

    /// Adds the Last-Modified time. One that cannot be true is ignored.
    #[must_use]
    pub fn last_modified(self, time: f64) -> Self {
        Self { last_modified: Some(time), ..self }
    }

    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        if let Outcome::RateLimited(seconds) = self.outcome {
            require(seconds >= 0.0, "retry_after", seconds, "0 or more seconds")?;
        }
        require(!self.last_modified.is_some_and(f64::is_nan), "last_modified", f64::NAN, "a time")
    }
}
