//! The truth of a replay: what each copy has missed, and what that costs. Schedulers never see it.

use super::{OnCrawl, Trace, Window};
use crate::error::{Result, filled, require};
use crate::files::Crawl;
use crate::objective::{Harmonic, Objective};

/// How a replay went. Costs are time averages per source.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Score {
    /// Crawls made.
    pub crawls: u64,
    /// Those of them that went wrong.
    pub failed: u64,
    /// Crawls that found a change.
    pub changed: u64,
    /// The cost under the harmonic penalty.
    pub harmonic: f64,
    /// The cost under the binary penalty.
    pub binary: f64,
}

#[derive(Clone, Copy)]
struct Held {
    pending: u64,
    /// The time of the last change or crawl, and of the last change.
    since: f64,
    modified: f64,
    /// Whether its staleness counts.
    scored: bool,
}

pub(super) struct World<'a> {
    importance: &'a [f64],
    changes: &'a [(f64, u32)],
    copies: Vec<Held>,
    /// The number of copies whose staleness counts.
    scored: usize,
    window: Window,
    score: Score,
    on_crawl: OnCrawl<'a>,
}

impl<'a> World<'a> {
    pub fn new(trace: &'a Trace, window: Window, on_crawl: OnCrawl<'a>) -> Result<Self> {
        require(
            window.start <= window.score_from && window.score_from < window.end,
            "end",
            window.end,
            "after the start and any warm-up",
        )?;
        let copies = filled(
            Held { pending: 0, since: window.start, modified: window.start, scored: true },
            trace.sources.len(),
        )?;
        Ok(Self {
            importance: &trace.sources.importance,
            changes: window.cut(&trace.changes),
            scored: copies.len(),
            copies,
            window,
            score: Score::default(),
            on_crawl,
        })
    }

    /// Leaves a page that never works out of the cost, since no scheduler could keep it fresh.
    pub fn write_off(&mut self, source: u32) {
        self.scored -= usize::from(std::mem::take(&mut self.copies[source as usize].scored));
    }

    /// Counts a crawl that brought nothing back.
    pub fn fail(&mut self) {
        self.score.crawls += 1;
        self.score.failed += 1;
    }

    /// Charges a source for the time up to `time`.
    fn charge(&mut self, source: usize, time: f64) -> &mut Held {
        let copy = &mut self.copies[source];
        let share = (time - copy.since.max(self.window.score_from))
            / (self.window.end - self.window.score_from);
        if copy.scored && copy.pending > 0 && share > 0.0 {
            let weight = self.importance[source] / self.scored as f64 * share;
            self.score.harmonic += weight * Harmonic.penalty(copy.pending);
            self.score.binary += weight;
        }
        copy.since = time;
        copy
    }

    /// Lets every change at or before `time` happen.
    fn advance(&mut self, time: f64) {
        while let Some((&(at, source), rest)) =
            self.changes.split_first().filter(|(change, _)| change.0 <= time)
        {
            let copy = self.charge(source as usize, at);
            (copy.pending, copy.modified) = (copy.pending + 1, at);
            self.changes = rest;
        }
    }

    /// Crawls a source. Returns whether it had changed, and when it last did.
    pub fn crawl(&mut self, source: u32, time: f64) -> Result<(bool, f64)> {
        self.advance(time);
        let copy = self.charge(source as usize, time);
        let (changed, modified) = (std::mem::take(&mut copy.pending) > 0, copy.modified);
        self.score.crawls += 1;
        self.score.changed += u64::from(changed);
        (self.on_crawl)(Crawl { time, source, changed })?;
        Ok((changed, modified))
    }

    pub fn finish(mut self) -> Score {
        self.advance(self.window.end);
        for source in 0..self.copies.len() {
            self.charge(source, self.window.end);
        }
        self.score
    }
}
