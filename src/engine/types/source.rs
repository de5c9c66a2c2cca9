//! Sources as the caller describes and names them.

use crate::error::{Result, intervals, non_negative};

/// Names a source in one engine, and in engines restored from it.
///
/// It carries a generation: once the source is removed, the handle is refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SourceId(u64);

impl SourceId {
    pub(crate) fn new(slot: u32, generation: u32) -> Self {
        Self(u64::from(generation) << 32 | u64::from(slot))
    }

    #[inline]
    pub(crate) fn slot(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    pub(crate) fn generation(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// The handle as a number, never 0 for a real source.
    pub fn to_bits(self) -> u64 {
        self.0
    }

    /// The inverse of [`to_bits`](Self::to_bits). Any number is safe to try.
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

/// A source to add. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Source {
    /// The caller's name for it, such as a hash of the URL or a row number.
    pub key: u64,
    /// How much its freshness matters (μ); only ratios count. Default 1.
    pub importance: f64,
    /// The key of the host whose limits it shares. Default: none, and no limits.
    pub host: Option<u64>,
    /// Whether every change will be [signalled](crate::Engine::signal). Default false.
    pub notified: bool,
    /// A guess at its changes per second (Δ), such as a sitemap's changefreq.
    pub change_rate: Option<f64>,
    /// When the caller's copy was fetched. Default: there is none, and a first fetch is due.
    pub last_crawl: Option<f64>,
    /// Its own least and greatest time between crawls, in place of the engine's.
    pub intervals: Option<(f64, f64)>,
}

impl Source {
    /// A polled source of importance 1.
    pub fn new(key: u64) -> Self {
        Self {
            key,
            importance: 1.0,
            host: None,
            notified: false,
            change_rate: None,
            last_crawl: None,
            intervals: None,
        }
    }

    /// Sets the importance.
    #[must_use]
    pub fn importance(self, importance: f64) -> Self {
        Self { importance, ..self }
    }

    /// Sets the host.
    #[must_use]
    pub fn host(self, host: u64) -> Self {
        Self { host: Some(host), ..self }
    }

    /// Says whether every change will be signalled.
    #[must_use]
    pub fn notified(self, notified: bool) -> Self {
        Self { notified, ..self }
    }

    /// Guesses the changes per second.
    #[must_use]
    pub fn change_rate(self, change_rate: f64) -> Self {
        Self { change_rate: Some(change_rate), ..self }
    }

    /// Says when the caller's copy was fetched.
    #[must_use]
    pub fn last_crawl(self, time: f64) -> Self {
        Self { last_crawl: Some(time), ..self }
    }

    /// Sets the least and greatest time between crawls.
    #[must_use]
    pub fn intervals(self, min: f64, max: f64) -> Self {
        Self { intervals: Some((min, max)), ..self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        non_negative("importance", self.importance)?;
        non_negative("change_rate", self.change_rate.unwrap_or(0.0))?;
        self.intervals.map_or(Ok(()), |(min, max)| intervals(min, max))
    }
}
