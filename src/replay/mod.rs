//! Running schedulers against change histories in virtual time. Not part of the library's stable API.

mod drive;
mod faults;
mod reenact;
mod rivals;
mod score;
mod signals;
mod synth;

pub use drive::{Replay, Sharing};
pub use faults::Faults;
pub use reenact::Reenactment;
pub use rivals::Rival;
pub use score::Score;
pub use signals::Signals;
pub use synth::{Shape, poisson_changes, synth};

use crate::files::SourceList;

/// The most crawls, changes or signals that one replay or synthetic trace may hold.
pub const MAX_EVENTS: f64 = 2e9;

/// Sources, and when each changed.
#[derive(Default)]
pub struct Trace {
    /// The sources.
    pub sources: SourceList,
    /// Each change's time and source, in time order.
    pub changes: Vec<(f64, u32)>,
}

/// The stretch of a trace that is replayed, in Unix seconds.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    /// When every source is fresh.
    pub start: f64,
    /// When the replay ends.
    pub end: f64,
    /// When the cost begins to count; later than `start` to leave out a warm-up.
    pub score_from: f64,
}

impl Window {
    /// A window that is scored from its start.
    pub fn new(start: f64, end: f64) -> Self {
        Self { start, end, score_from: start }
    }

    /// The events within the window. One at its very start is already in the fresh copy.
    fn cut(self, events: &[(f64, u32)]) -> &[(f64, u32)] {
        let events = &events[events.partition_point(|event| event.0 <= self.start)..];
        &events[..events.partition_point(|event| event.0 < self.end)]
    }
}

/// Hears of each crawl in time order. An error ends the replay.
pub type OnCrawl<'a> = &'a mut dyn FnMut(crate::files::Crawl) -> std::io::Result<()>;

/// Runs `work` on every item with at most `threads` threads, and keeps their order.
pub fn in_parallel<I: Sync, T: Send>(
    threads: usize,
    items: &[I],
    work: impl Fn(&I) -> T + Sync,
) -> crate::Result<Vec<T>> {
    crate::parallel::map(threads, items.iter(), |item| Ok(work(item)))
}

fn check_events(what: &'static str, count: f64) -> crate::Result<()> {
    if count <= MAX_EVENTS {
        Ok(())
    } else {
        Err(crate::Error::Limit { what, limit: MAX_EVENTS as u64 })
    }
}
