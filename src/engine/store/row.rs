//! A source's row: with the default model, one cache line.
//!
//! | word | holds | written by |
//! | --- | --- | --- |
//! | 0 | [`Status`] | anyone, by compare-and-swap |
//! | 1 | importance and host | the holder of the registry lock |
//! | 2 | the time of the last successful crawl, or NaN | the thread that holds the source's due state |
//! | 3 | the key | the holder of the registry lock |
//! | 4… | the model's state | the thread that holds the source's due state |
//!
//! Readers take no lock. They read the source's due state first, and what they make of the row counts
//! only if a compare-and-swap then finds that state unchanged.

use super::setback::Setback;
use super::table::{NEAR_WORDS, ROW_WORDS, Row};
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};
use crate::math::{narrow, widen};
use crate::model::{GROUP_KINDS, Layout};
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::write_then_read;

/// The words before the model's.
const OWN_WORDS: usize = ROW_WORDS - NEAR_WORDS;

/// `| 32 bits: generation | 16: signals | 1: interrupted | 7: failures | 8: flags |`. An odd generation is live.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Status(pub u64);

impl Status {
    pub const NOTIFIED: u64 = 1;
    pub const PAUSED: u64 = 2;
    pub const URGENT: u64 = 4;
    pub const HAS_DIGEST: u64 = 8;
    pub const HAS_INTERVALS: u64 = 16;
    /// A lease has run out or come back unused since the last success.
    pub const INTERRUPTED: u64 = 0x8000;
    pub const MOST_FAILURES: u8 = 0x7f;
    /// Three bits that count edits to the rest of the row.
    const EDITS: u64 = 0xe0;

    /// The status of the next source in this slot, or of the slot once this source is removed.
    pub fn successor(self) -> Self {
        Self(u64::from(self.generation().wrapping_add(1)) << 32)
    }

    #[inline]
    pub fn generation(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline]
    pub fn live(self) -> bool {
        self.generation() % 2 == 1
    }

    #[inline]
    pub fn is(self, source: SourceId) -> bool {
        self.live() && self.generation() == source.generation()
    }

    #[inline]
    pub fn has(self, flag: u64) -> bool {
        self.0 & flag != 0
    }

    #[inline]
    pub fn with(self, flag: u64, on: bool) -> Self {
        Self(if on { self.0 | flag } else { self.0 & !flag })
    }

    pub fn edited(self) -> Self {
        Self(self.0 & !Self::EDITS | self.0.wrapping_add(0x20) & Self::EDITS)
    }

    /// Signals since the start of the last successful crawl.
    #[inline]
    pub fn signals(self) -> u16 {
        (self.0 >> 16) as u16
    }

    #[inline]
    pub fn with_signals(self, signals: u16) -> Self {
        Self(self.0 & !0xffff_0000 | u64::from(signals) << 16)
    }

    /// Crawls in a row that have failed.
    #[inline]
    pub fn failures(self) -> u8 {
        (self.0 >> 8) as u8 & Self::MOST_FAILURES
    }

    #[inline]
    pub fn with_failures(self, failures: u8) -> Self {
        Self(self.0 & !0x7f00 | u64::from(failures.min(Self::MOST_FAILURES)) << 8)
    }
}

/// A copy of one row.
#[derive(Clone, Copy)]
pub(crate) struct RowCopy {
    pub status: Status,
    pub importance: f64,
    pub host: u32,
    /// NaN before the first fetch.
    pub last: EngineTime,
    pub key: u64,
    pub intervals: Option<(f64, f64)>,
    /// It means something only while the status has failures.
    pub setback: Setback,
    /// By kind, the numbers of its groups that have state, or 0.
    pub groups: [u32; GROUP_KINDS],
    words: [u64; Layout::MOST.source_words],
    len: u8,
}

impl RowCopy {
    /// A row with all of the model's state at 0.
    pub fn blank(status: Status, model_words: usize) -> Self {
        Self {
            status,
            importance: 0.0,
            host: 0,
            last: EngineTime::NONE,
            key: 0,
            intervals: None,
            setback: Setback::default(),
            groups: [0; _],
            words: [0; _],
            len: model_words as u8,
        }
    }

    /// The source's setback, if it is backing off.
    #[inline(always)]
    pub fn unpardoned(&self) -> Option<Setback> {
        (self.status.failures() > 0 && !self.setback.is_pardoned()).then_some(self.setback)
    }

    #[inline]
    pub fn model(&self) -> &[u64] {
        &self.words[..usize::from(self.len).min(Layout::MOST.source_words)]
    }

    #[inline]
    pub fn model_mut(&mut self) -> &mut [u64] {
        &mut self.words[..usize::from(self.len).min(Layout::MOST.source_words)]
    }
}

impl Row<'_> {
    #[inline(always)]
    pub fn status(self) -> Status {
        Status(self.cells[0].load(SeqCst))
    }

    /// The handle of the source that is here, if there is one.
    pub fn source(self) -> Option<SourceId> {
        let status = self.status();
        status.live().then(|| SourceId::new(self.slot, status.generation()))
    }

    #[inline(always)]
    pub fn host(self) -> u32 {
        self.cells[1].load(Acquire) as u32
    }

    #[inline(always)]
    pub fn key(self) -> u64 {
        self.cells[3].load(Acquire)
    }

    /// Changes the status if the row holds `source`.
    #[inline]
    pub fn edit(self, source: SourceId, change: impl Fn(Status) -> Status) -> Result<()> {
        let step = |bits: u64| Status(bits).is(source).then(|| change(Status(bits)).0);
        self.cells[0].fetch_update(SeqCst, SeqCst, step).map_err(|_| Error::StaleSource)?;
        write_then_read();
        Ok(())
    }

    #[inline(always)]
    pub fn copy(self) -> RowCopy {
        let mut copy = RowCopy::blank(Status(0), self.table.model_words);
        self.read(&mut copy);
        copy
    }

    /// Reads into a view of any row of the same table.
    ///
    /// Acquire and release on the row's words: a reader that sees any new one also sees that the
    /// source's due state has moved on.
    #[inline(always)]
    pub fn read(self, copy: &mut RowCopy) {
        copy.status = self.status();
        let identity = self.cells[1].load(Acquire);
        (copy.importance, copy.host) = (widen((identity >> 32) as u32), identity as u32);
        (copy.last, copy.key) = (EngineTime::from_bits(self.cells[2].load(Acquire)), self.key());
        for index in 0..NEAR_WORDS {
            copy.words[index] = self.cells[OWN_WORDS + index].load(Acquire);
        }
        if usize::from(copy.len) > NEAR_WORDS {
            let far = copy.words[NEAR_WORDS..].iter_mut().zip(self.table.far_words.row(self.slot));
            far.for_each(|(word, cell)| *word = cell.load(Acquire));
        }
        if self.table.groups().is_in_use() {
            copy.groups = self.table.groups().numbers(self.slot);
        }
        if copy.status.failures() > 0 {
            copy.setback = Setback(self.table.setbacks.head::<1>(self.slot)[0].load(Acquire));
        }
        copy.intervals = copy.status.has(Status::HAS_INTERVALS).then(|| {
            let both = self.table.intervals.head::<1>(self.slot)[0].load(Acquire);
            (widen(both as u32), widen((both >> 32) as u32))
        });
    }

    /// Writes the last crawl and the model's state.
    #[inline(always)]
    pub fn write_learned(self, copy: &RowCopy) {
        self.cells[2].store(copy.last.to_bits(), Release);
        for index in 0..NEAR_WORDS {
            self.cells[OWN_WORDS + index].store(copy.words[index], Release);
        }
        if usize::from(copy.len) > NEAR_WORDS {
            let far = self.table.far_words.row(self.slot).iter().zip(&copy.words[NEAR_WORDS..]);
            far.for_each(|(cell, &word)| cell.store(word, Release));
        }
    }

    /// Writes the key, importance, host and intervals, and the setback of a source that is arriving.
    pub fn write_given(self, copy: &RowCopy) {
        self.cells[1]
            .store(u64::from(narrow(copy.importance)) << 32 | u64::from(copy.host), Release);
        self.cells[3].store(copy.key, Release);
        if let Some((min, max)) = copy.intervals {
            // The least is rounded up and the greatest down, unless they would cross.
            let min = narrow(min) + u32::from(widen(narrow(min)) < min);
            let both = u64::from(min) | u64::from(narrow(max).max(min).max(1)) << 32;
            self.table.intervals.head::<1>(self.slot)[0].store(both, Release);
            self.table.any_intervals.store(true, Relaxed);
        }
        if copy.status.failures() > 0 && !self.status().live() {
            self.write_setback(copy.setback);
        }
    }

    /// Whether any source in this slot has had intervals of its own. It does not read the row.
    #[inline]
    pub fn has_had_intervals(self) -> bool {
        self.table.intervals.head::<1>(self.slot)[0].load(Relaxed) != 0
    }

    /// Only the thread that holds the source may call it.
    pub fn write_setback(self, setback: Setback) {
        self.table.setbacks.head::<1>(self.slot)[0].store(setback.0, Release);
    }

    /// Pardons the source, unless it has failed again since `setback` was read.
    pub fn pardon(self, setback: Setback) {
        let cell = &self.table.setbacks.head::<1>(self.slot)[0];
        let _ = cell.compare_exchange(setback.0, setback.pardoned().0, Release, Relaxed);
    }

    /// Sets the status of a slot that holds no source.
    pub fn write_status(self, status: Status) {
        self.cells[0].store(status.0, SeqCst);
    }

    /// The content digest of the last successful crawl, if `status` says that there is one.
    #[inline]
    pub fn digest(self, status: Status) -> Option<u64> {
        status
            .has(Status::HAS_DIGEST)
            .then(|| self.table.digests.head::<1>(self.slot)[0].load(Acquire))
    }

    #[inline]
    pub fn write_digest(self, digest: u64) {
        self.table.digests.head::<1>(self.slot)[0].store(digest, Release);
    }

    #[inline]
    pub fn prefetch_digest(self) {
        crate::math::prefetch(self.table.digests.head::<1>(self.slot));
    }
}
