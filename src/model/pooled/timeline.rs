//! When each host was busy: the evidence that siblings give.
//!
//! The recent past is cut into 16 bins, narrow near the present and ever wider behind. For each, a
//! host counts the changes that its crawls found and those that were expected. A crawl covers
//! several bins, and what it found is shared among them by how busy they already seem.
//!
//! | a host's words | hold | written by |
//! | --- | --- | --- |
//! | 0 to 5 | its [`Verdict`] | a refresh |
//! | 6 and 7 | its tallies of signals | crawls |
//! | 8 to 23 | changes found, then expected, by bin | crawls |

use crate::math::{pack, unpack, within};
use crate::model::Cells;
use crate::vector::fold;
use bytemuck::{Pod, Zeroable};
use fearless_simd::{Simd, f32x16, prelude::*, u16x16};
use std::array::from_fn;

pub(super) const BINS: usize = 16;
pub(super) const HOST_WORDS: usize = 24;
pub(super) const SIGNAL_TALLIES: usize = 6;
const COUNTS: usize = 8;

/// In mean gaps: the least width of a bin, how far back the recent past reaches, and the whole.
const NARROWEST: f32 = 0.02;
const RECENT: f32 = 0.25;
const FURTHEST: f32 = 8.0;

/// One number for each bin.
type ByBin = [f32; BINS];

/// The bins, in no order, with times from the last refresh. The newest has no end.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Bins {
    start: ByBin,
    end: ByBin,
    /// The changes that it takes to move a host's estimate for each bin, and what it is without any.
    strength: ByBin,
    usual: ByBin,
}

/// A bin that is emptied for reuse, and the one that takes over its counts, if any.
#[derive(Clone, Copy)]
pub(super) struct Merge {
    freed: usize,
    heir: Option<usize>,
}

impl Merge {
    pub fn apply(self, mut counts: ByBin) -> ByBin {
        let moved = std::mem::take(&mut counts[self.freed]);
        self.heir.inspect(|&heir| counts[heir] += moved);
        counts
    }
}

impl Bins {
    #[inline(always)]
    pub fn strength<S: Simd>(&self, simd: S) -> f32x16<S> {
        load(simd, self.strength)
    }

    /// How much of each bin lies within the `length` before `end`.
    #[inline(always)]
    pub fn overlap<S: Simd>(&self, simd: S, end: f32, length: f32) -> f32x16<S> {
        (load(simd, self.end).min(end) - load(simd, self.start).max(end - length)).max(0.0)
    }

    /// Moves the origin on by `elapsed`, and multiplies all times by `scale`.
    pub fn shift(&mut self, elapsed: f32, scale: f32) {
        for time in self.start.iter_mut().chain(&mut self.end).filter(|time| **time < f32::MAX) {
            *time = (*time - elapsed) * scale;
        }
    }

    /// Closes the newest bin if it is wide enough, and opens another in place of the least useful.
    pub fn turn(&mut self, mean_gap: f32) -> Option<Merge> {
        if let Some(open) = self.end.iter().position(|&end| end == f32::MAX) {
            if -self.start[open] < NARROWEST * mean_gap {
                return None;
            }
            self.end[open] = 0.0;
        }
        let mut order: [usize; BINS] = from_fn(|bin| bin);
        order.sort_by(|&a, &b| self.start[a].total_cmp(&self.start[b]));
        let spent = (0..BINS)
            .find(|&bin| self.end[bin] <= self.start[bin] || -self.end[bin] > FURTHEST * mean_gap);
        let blur = |&at: &usize| {
            (self.end[order[at + 1]] - self.start[order[at]])
                / (0.25 * mean_gap - self.end[order[at + 1]])
        };
        let at = (0..BINS - 1).min_by(|a, b| blur(a).total_cmp(&blur(b))).unwrap_or(0);
        let merge = spent.map_or(Merge { freed: order[at + 1], heir: Some(order[at]) }, |freed| {
            Merge { freed, heir: None }
        });
        merge.heir.inspect(|&heir| self.end[heir] = self.end[merge.freed]);
        (self.start[merge.freed], self.end[merge.freed]) = (0.0, f32::MAX);
        Some(merge)
    }

    /// A wide bin averages over many spells, so it takes more evidence to move.
    pub fn set_strength(&mut self, stiffness: f32, mean_gap: f32) {
        self.strength = from_fn(|bin| {
            stiffness
                * within((self.end[bin].min(0.0) - self.start[bin]) / mean_gap, 0.06, 1e3)
                    .powf(0.75)
        });
    }

    /// Sets how busy hosts were in general, from [`Counts::vote`]s.
    pub fn set_usual(&mut self, votes: &Counts) {
        self.usual = from_fn(|bin| {
            (self.strength[bin] + votes.found[bin]) / (self.strength[bin] + votes.expected[bin])
        });
    }

    /// How the age over `overlap` would move if strengths rose by a factor of e.
    #[inline(always)]
    pub fn stiffening<S: Simd>(
        &self,
        overlap: f32x16<S>,
        excess: f32x16<S>,
        counts: &Counts,
    ) -> f32 {
        let (simd, strength) = (overlap.simd, load(overlap.simd, self.strength));
        let pull = strength / (strength + load(simd, counts.expected))
            * (load(simd, self.usual) - 1.0 - excess);
        dot(overlap, pull)
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, numbers: ByBin) -> f32x16<S> {
    f32x16::load_array(simd, numbers)
}

#[inline(always)]
pub(super) fn dot<S: Simd>(a: f32x16<S>, b: f32x16<S>) -> f32 {
    fold(a * b).reduce_sum()
}

/// What the last refresh made of a host. Zeros are an ordinary host without signals.
#[derive(Clone, Copy)]
pub(super) struct Verdict {
    /// How much busier than usual it was in each bin: its factor less 1, in 16 bits.
    pub excess: [u16; BINS],
    /// The square root of the factor that is expected from now on.
    pub heat: f32,
    /// 0 unless it sends signals.
    pub recall: f32,
    /// Per source and unit.
    pub false_rate: f32,
}

impl Verdict {
    #[inline(always)]
    pub fn read(host: Cells<'_>) -> Self {
        let words = host.0.first_chunk::<SIGNAL_TALLIES>();
        let [a, b, c, d, heat, trust] = words.map_or([0; _], |words| Cells(words).read(0));
        let (recall, false_rate) = unpack(trust);
        Self {
            excess: bytemuck::cast::<_, [u16; BINS]>([a, b, c, d].map(u64::to_le))
                .map(u16::from_le),
            heat: 1.0 + unpack(heat).0,
            recall,
            false_rate,
        }
    }

    #[inline(always)]
    pub fn excess<S: Simd>(&self, simd: S) -> f32x16<S> {
        let (low, high) = u16x16::load_array(simd, self.excess).widen();
        (low.combine(high) << 16).bitcast()
    }

    pub fn write(&self, host: Cells<'_>) {
        let [a, b, c, d] =
            bytemuck::cast::<_, [u64; 4]>(self.excess.map(u16::to_le)).map(u64::from_le);
        host.write(
            0,
            &[a, b, c, d, pack(self.heat - 1.0, 0.0), pack(self.recall, self.false_rate)],
        );
    }
}

/// A host's changes by bin.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    found: ByBin,
    expected: ByBin,
}

impl Counts {
    #[inline(always)]
    pub fn read(host: Cells<'_>) -> Self {
        let bits: [u32; 2 * BINS] = bytemuck::cast(host.read::<BINS>(COUNTS).map(u64::to_le));
        Self {
            found: from_fn(|bin| f32::from_bits(u32::from_le(bits[bin]))),
            expected: from_fn(|bin| f32::from_bits(u32::from_le(bits[BINS + bin]))),
        }
    }

    #[inline(always)]
    pub fn write(&self, host: Cells<'_>) {
        let words: [u64; BINS] = bytemuck::cast(
            [self.found, self.expected].map(|counts| counts.map(|count| count.to_bits().to_le())),
        );
        host.write(COUNTS, &words.map(u64::from_le));
    }

    pub fn merge(&mut self, merge: Option<Merge>) {
        for counts in [&mut self.found, &mut self.expected] {
            *counts = from_fn(|bin| within(counts[bin], 0.0, 1e9));
            merge.inspect(|merge| *counts = merge.apply(*counts));
        }
    }

    /// Adds a host's say on how busy hosts were in general. No host counts for more than one.
    pub fn vote(&mut self, host: &Self, bins: &Bins) {
        let weight: ByBin =
            from_fn(|bin| bins.strength[bin] / (bins.strength[bin] + host.expected[bin]));
        self.found = from_fn(|bin| self.found[bin] + weight[bin] * host.found[bin]);
        self.expected = from_fn(|bin| self.expected[bin] + weight[bin] * host.expected[bin]);
    }

    /// The host's excess by bin, and its heat: between its recent factor and its lasting one.
    #[inline(always)]
    pub fn judge<S: Simd>(
        &self,
        simd: S,
        bins: &Bins,
        stiffness: f32,
        mean_gap: f32,
    ) -> (ByBin, f32) {
        let (found, expected) = (load(simd, self.found), load(simd, self.expected));
        let strength = load(simd, bins.strength);
        let factor = (strength * load(simd, bins.usual) + found) / (strength + expected);
        let excess = factor.max_precise(0.02).min(1e3) - 1.0;
        let recent =
            1.0 + dot(bins.overlap(simd, 0.0, RECENT * mean_gap), excess) / (RECENT * mean_gap);
        let lasting =
            (stiffness + fold(found).reduce_sum()) / (stiffness + fold(expected).reduce_sum());
        (*excess, within((recent * lasting).sqrt().sqrt(), 0.1, 10.0))
    }
}

/// Counts the changes that one crawl `found` and `expected`, by bin.
#[inline(always)]
pub(super) fn count<S: Simd>(host: Cells<'_>, found: f32x16<S>, expected: f32x16<S>) {
    host.add_numbers(COUNTS, found);
    host.add_numbers(COUNTS + BINS / 2, expected);
}

/// Clears all of a host's state that depends on bins.
pub(super) fn forget(host: Cells<'_>) {
    Counts::default().write(host);
    Verdict { excess: [0; BINS], heat: 1.0, ..Verdict::read(host) }.write(host);
}
