//! What a store holds. These types, in postcard's encoding, are format 1: only add variants at the
//! end of an enum, and change nothing else without a new version and a migration.

use crate::error::{Error, Result};
use crate::{HostLimits, Outcome, Settings};
use serde::{Deserialize, Serialize};

/// Names a URL in the store, and is its source's key in the engine. None is used twice.
pub(crate) type PageId = u64;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Row {
    pub url: String,
    /// If this is only a former URL, the row that took its place.
    pub moved_to: Option<PageId>,
    pub intervals: Option<(f64, f64)>,
    pub data: Vec<u8>,
    pub seen: Seen,
}

/// What fetches and sitemaps have shown of a page.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Seen {
    /// The ETag and Last-Modified.
    pub validators: [Option<Box<str>>; 2],
    /// The last digest, and the one before that.
    pub digests: [Option<u64>; 2],
    /// The last `lastmod` from a sitemap.
    pub modified: Option<f64>,
    /// The time of the last line of a log that was reported.
    pub logged: Option<f64>,
    /// Permanent redirects since the last content.
    pub moves: u8,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct NewSource {
    pub id: PageId,
    pub host: u64,
    pub groups: Vec<u64>,
    pub importance: f64,
    pub intervals: Option<(f64, f64)>,
    pub change_rate: Option<f64>,
}

/// One entry of the journal, which is stored with its time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Event {
    Added(Vec<NewSource>),
    Removed(PageId),
    Regrouped(PageId, Vec<u64>),
    Importance(PageId, f64),
    Intervals(PageId, (f64, f64)),
    Signalled(PageId),
    Expedited(PageId),
    Noted(PageId, Box<Seen>),
    Leased(PageId),
    /// The end of a lease, with the page's Last-Modified.
    Reported(PageId, #[serde(with = "StoredOutcome")] Outcome, Option<f64>),
    /// A fetch that had no lease, with its time.
    Recorded(PageId, #[serde(with = "StoredOutcome")] Outcome, f64),
    /// A host, and the time until which it is left alone.
    Blocked(u64, f64),
    CrawlDelay(u64, Option<f64>),
    Configured(Box<Terms>),
    Refreshed,
    /// The end of a fetch list's window, and when the list was asked for.
    Listed(f64, f64),
    /// The heir, and the page that it takes after.
    Inherited(PageId, PageId),
}

/// The caller's settings, and the window of its fetch lists while it asks for those.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Terms {
    #[serde(with = "StoredSettings")]
    pub settings: Settings,
    pub window: Option<f64>,
}

/// What stands beside the snapshot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    pub terms: Terms,
    /// Each lease that is out, when it runs out, and whether it is on a fetch list.
    pub leases: Vec<([u64; 5], f64, bool)>,
    pub crawl_delays: Vec<(u64, f64)>,
    /// When the last fetch list was asked for, and the end of its window.
    pub listed: Option<(f64, f64)>,
}

impl Checkpoint {
    /// That of a new store.
    pub fn first(settings: Settings) -> Self {
        let terms = Terms { settings, window: None };
        Self { terms, leases: Vec::new(), crawl_delays: Vec::new(), listed: None }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Outcome")]
enum StoredOutcome {
    Changed,
    Unchanged,
    First,
    Digest(u64),
    Failed,
    RateLimited(f64),
    Gone,
    Unused,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Settings")]
struct StoredSettings {
    budget: f64,
    burst: Option<f64>,
    floor: f64,
    min_interval: f64,
    max_interval: f64,
    lease: f64,
    epoch: Option<f64>,
    #[serde(with = "StoredLimits")]
    host: HostLimits,
    max_backoff: f64,
    max_block: f64,
    use_signals: bool,
    seed: u64,
    threads: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "HostLimits")]
struct StoredLimits {
    gap: f64,
    max_in_flight: u16,
    backoff: f64,
}

/// Appends the bytes of a record.
pub(crate) fn encode(record: &impl Serialize, bytes: &mut Vec<u8>) -> Result<()> {
    postcard::to_io(record, bytes).map(drop).map_err(|_| Error::OutOfMemory)
}

/// Reads a record from the front of `bytes`, and moves them past it.
pub(crate) fn decode<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T> {
    let (record, rest) = postcard::take_from_bytes(bytes)
        .map_err(|_| Error::Damaged("a record in the store cannot be read"))?;
    *bytes = rest;
    Ok(record)
}
