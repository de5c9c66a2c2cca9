//! What an engine says about one source.

use super::decision::Decision;

/// What an engine knows about one source.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// Its key.
    pub key: u64,
    /// Its importance, to six digits.
    pub importance: f64,
    /// Its host's key.
    pub host: Option<u64>,
    /// Its estimated changes per second.
    pub change_rate: f64,
    /// The seconds between crawls that the plan has in mind.
    pub interval: f64,
    /// When it was last crawled with success.
    pub last_crawl: Option<f64>,
    /// Signals since then.
    pub signals: u32,
    /// Crawls in a row that have failed.
    pub failures: u32,
    /// Whether it is to be crawled now, or why it waits, and until when if the plan stays as it is.
    pub decision: Decision,
    /// When its own wait after failures ends; `None` if it has none, or they were not its fault.
    pub retry_at: Option<f64>,
    /// The failures that count against its host since that last answered.
    pub host_failures: u32,
    /// Until when its host is blocked or backing off, if it is.
    pub host_closed_until: Option<f64>,
    /// The seconds between crawls of its host: more than its limits say if refusals have slowed it.
    pub host_gap: f64,
    /// As in [`Stats`](crate::Stats): above 0, crawls wait because the burst is too small.
    pub lost_to_burst: f64,
    /// By kind, how many times likelier a change since its last crawl is for what its group has shown.
    /// Well above 1, that group has made it urgent.
    pub group_factors: [f64; 4],
}
