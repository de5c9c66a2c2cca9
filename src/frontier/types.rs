//! What a frontier's caller passes in and gets back.

use super::web::sitemap::SitemapEntry;
use crate::{Explanation, Plugins, Settings};

/// How to open a [`Frontier`](crate::Frontier). The default opens a store that exists, as it was left.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The engine's settings, which the store keeps. They are needed to make a store.
    pub settings: Option<Settings>,
    /// The objective, model and policy. A store keeps its model for good.
    pub plugins: Plugins,
    /// Whether a return to the last digest but one is no change, as with one page behind two servers.
    pub ignore_flapping: bool,
    /// This shard's number from 0, and the number of shards. It then takes only the URLs of its own hosts.
    pub shard: Option<(u32, u32)>,
    /// Where to share one budget with other shards. That budget then replaces the one in `settings`.
    #[cfg(feature = "redis")]
    pub fleet: Option<crate::fleet::RedisSettings>,
    /// The time to go by in place of the system's clock; see [`set_time`](crate::Frontier::set_time).
    pub now: Option<f64>,
}

impl Options {
    /// The defaults, for `budget` crawls per second.
    pub fn new(budget: f64) -> Self {
        Settings::new(budget).into()
    }
}

impl From<Settings> for Options {
    fn from(settings: Settings) -> Self {
        Self { settings: Some(settings), ..Self::default() }
    }
}

/// A URL to add. What is given here also replaces what a known URL had, but for the hints.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Page<'a> {
    /// An `http` or `https` URL.
    pub url: &'a str,
    /// How much its freshness matters; only ratios count. Default 1.
    pub importance: Option<f64>,
    /// Its own least and greatest seconds between crawls.
    pub intervals: Option<(f64, f64)>,
    /// A hint at its importance, should it be new and have none.
    pub importance_hint: Option<f64>,
    /// A hint at its changes per second, should it be new.
    pub change_rate: Option<f64>,
    /// When its site says that it last changed. A newer time than before is a signal.
    pub modified: Option<f64>,
    /// Up to 1 MiB of your own, which comes back with each crawl.
    pub data: Option<&'a [u8]>,
}

impl<'a> Page<'a> {
    /// A URL with nothing else given.
    pub fn new(url: &'a str) -> Self {
        Self { url, ..Self::default() }
    }

    /// A sitemap's entry, whose priority and rate are hints.
    pub fn listed(entry: &'a SitemapEntry) -> Self {
        let (change_rate, modified) = (entry.change_rate, entry.modified);
        Self { importance_hint: entry.importance(), change_rate, modified, ..Self::new(&entry.url) }
    }

    /// Sets the importance.
    #[must_use]
    pub fn importance(self, importance: f64) -> Self {
        Self { importance: Some(importance), ..self }
    }

    /// Sets the least and greatest seconds between crawls.
    #[must_use]
    pub fn intervals(self, min: f64, max: f64) -> Self {
        Self { intervals: Some((min, max)), ..self }
    }
}

impl<'a, T: AsRef<str> + ?Sized> From<&'a T> for Page<'a> {
    fn from(url: &'a T) -> Self {
        Self::new(url.as_ref())
    }
}

/// What came of the URLs that were added.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Added {
    /// Those that were new.
    pub new: usize,
    /// Those that were known.
    pub known: usize,
    /// Those known ones that were signalled, for a newer time of modification.
    pub signalled: usize,
    /// Those that were left out, since they belong to other shards.
    pub foreign: usize,
}

/// A URL to fetch, and then to [report](crate::Frontier::report).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Crawl {
    /// The URL.
    pub url: String,
    /// Fetch no sooner than this, in Unix seconds.
    pub at: f64,
    /// The value for If-None-Match.
    pub etag: Option<String>,
    /// The value for If-Modified-Since.
    pub last_modified: Option<String>,
    /// What was added with the URL.
    pub data: Vec<u8>,
}

/// What a report found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The page was fetched, with nothing to compare it with.
    First,
    /// It has changed.
    Changed,
    /// It has not.
    Unchanged,
    /// It has this URL for good, which takes its place and is due at once. If that URL belongs to
    /// another shard, it is for you to add there.
    Moved(String),
    /// It points at this URL for now. The old one stays, and where it points counts as its content.
    Redirected(String),
    /// The host asked to be left alone, and will be.
    RateLimited,
    /// The page does not exist. It is tried ever more rarely.
    Gone,
    /// The fetch failed, and will be tried again.
    Failed,
    /// The frontier does not hold this URL, as after a removal.
    Unknown,
    /// A later fetch of it was reported before.
    Outdated,
}

impl Verdict {
    /// Whether there is content that the caller has not seen: a first fetch, or a change.
    pub fn is_new(&self) -> bool {
        matches!(self, Self::First | Self::Changed)
    }

    /// The variant's name in lower case, such as `rate_limited`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::First => "first",
            Self::Changed => "changed",
            Self::Unchanged => "unchanged",
            Self::Moved(_) => "moved",
            Self::Redirected(_) => "redirected",
            Self::RateLimited => "rate_limited",
            Self::Gone => "gone",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
            Self::Outdated => "outdated",
        }
    }
}

/// What a frontier knows about one URL.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PageInfo {
    /// The URL that it has now, after any permanent redirects.
    pub url: String,
    /// Its last ETag.
    pub etag: Option<String>,
    /// Its last Last-Modified.
    pub last_modified: Option<String>,
    /// What the engine knows, and why it waits.
    pub explanation: Explanation,
}
