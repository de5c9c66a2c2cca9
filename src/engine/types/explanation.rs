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
    /// Whether it is to be crawled now, or until when and why it waits.
    pub decision: Decision,
}
