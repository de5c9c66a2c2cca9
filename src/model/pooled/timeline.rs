//! When each host was busy: the evidence that siblings give.
//!
//! The recent past is cut into 16 bins, narrow near the present and ever wider behind. For each, a
//! host counts the changes that its crawls found and those that were expected. A crawl covers
//! several bins, and what it found is shared among them by how busy they already seem.
//!
//! | a host's words | hold | written by |
//! | --- | --- | --- |
//! | 0 to 5 | its [`Outlook`] | a refresh |
//! | 6 and 7 | its tallies of signals | crawls |
//! | 8 to 23 | changes found, then expected, by bin | crawls |

use super::kernel::{clamp, halve, unhalve};
use crate::belief::{dot, lanes, sum};
use crate::math::{pack, unpack};
use crate::model::Cells;
use bytemuck::{Pod, Zeroable};

const BINS: usize = 16;
pub(super) const HOST_WORDS: usize = 24;
pub(super) const SIGNAL_TALLIES: usize = 6;
const COUNTS: usize = 8;

/// In mean gaps: the least width of a bin, how far back the recent past reaches, and the whole.
const NARROWEST: f32 = 0.02;
const RECENT: f32 = 0.25;
const FURTHEST: f32 = 8.0;

/// One number for each bin.
pub(super) type Overlap = [f32; BINS];

/// The bins, in no order, with times from the last refresh. The newest has no end.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Bins {
    start: Overlap,
    end: Overlap,
    /// The changes that it takes to move a host's estimate for each bin, and what it is without any.
    strength: Overlap,
    usual: Overlap,
}

/// A bin that is emptied for reuse, and the one that takes over its counts, if any.
#[derive(Clone, Copy)]
pub(super) struct Merge {
    freed: usize,
    heir: Option<usize>,
}

impl Bins {
    /// How much of each bin lies within the `length` before `end`.
    #[inline(always)]
    pub fn overlap(&self, end: f32, length: f32) -> Overlap {
        let start = end - length;
        let (earlier, later) = (
            |a: f32, b: f32| if a < b { a } else { b },
            |a: f32, b: f32| if a > b { a } else { b },
        );
        lanes(|bin| later(earlier(self.end[bin], end) - later(self.start[bin], start), 0.0))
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
        let mut order: [usize; BINS] = std::array::from_fn(|bin| bin);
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
        self.strength = lanes(|bin| {
            stiffness
                * clamp((self.end[bin].min(0.0) - self.start[bin]) / mean_gap, 0.06, 1e3).powf(0.75)
        });
    }

    /// Sets how busy hosts were in general, from [`Counts::vote`]s.
    pub fn set_usual(&mut self, votes: &Counts) {
        self.usual = lanes(|bin| {
            (self.strength[bin] + votes.found[bin]) / (self.strength[bin] + votes.expected[bin])
        });
    }

    /// How the age over `overlap` would move if strengths rose by a factor of e.
    pub fn stiffening(&self, overlap: &Overlap, outlook: &Outlook, counts: &Counts) -> f32 {
        let pull: Overlap = lanes(|bin| {
            self.strength[bin] / (self.strength[bin] + counts.expected[bin])
                * (self.usual[bin] - 1.0 - outlook.excess[bin])
        });
        dot(overlap, &pull)
    }
}

/// What the last refresh made of a host. Zeros are an ordinary host without signals.
#[derive(Clone, Copy)]
pub(super) struct Outlook {
    /// How much busier than usual it was in each bin: its factor, less 1.
    pub excess: Overlap,
    /// The square root of the factor that is expected from now on.
    pub heat: f32,
    /// 0 unless it sends signals.
    pub recall: f32,
    /// Per source and unit.
    pub false_rate: f32,
}

impl Outlook {
    #[inline(always)]
    pub fn read(host: Cells<'_>) -> Self {
        let [a, b, c, d, heat, trust] = host.read(0);
        let excess: [u16; BINS] = bytemuck::cast([a, b, c, d].map(u64::to_le));
        let (recall, false_rate) = unpack(trust);
        Self {
            excess: lanes(|bin| unhalve(u16::from_le(excess[bin]))),
            heat: 1.0 + unpack(heat).0,
            recall,
            false_rate,
        }
    }

    pub fn write(&self, host: Cells<'_>) {
        let [a, b, c, d] =
            bytemuck::cast::<_, [u64; 4]>(self.excess.map(|excess| halve(excess).to_le()))
                .map(u64::from_le);
        host.write(
            0,
            &[a, b, c, d, pack(self.heat - 1.0, 0.0), pack(self.recall, self.false_rate)],
        );
    }
}

/// A host's changes by bin.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    found: Overlap,
    expected: Overlap,
}

impl Counts {
    #[inline(always)]
    pub fn read(host: Cells<'_>) -> Self {
        let bits: [u32; 2 * BINS] = bytemuck::cast(host.read::<BINS>(COUNTS).map(u64::to_le));
        Self {
            found: lanes(|bin| f32::from_bits(u32::from_le(bits[bin]))),
            expected: lanes(|bin| f32::from_bits(u32::from_le(bits[BINS + bin]))),
        }
    }

    #[inline(always)]
    pub fn write(&self, host: Cells<'_>) {
        let words: [u64; BINS] = bytemuck::cast(
            [self.found, self.expected].map(|counts| counts.map(|count| count.to_bits().to_le())),
        );
        host.write(COUNTS, &words.map(u64::from_le));
    }

    /// Adds one crawl, which `found` and `expected` these changes per unit of weighted age.
    #[inline(always)]
    pub fn add(&mut self, overlap: &Overlap, outlook: &Outlook, found: f32, expected: f32) {
        self.found =
            lanes(|bin| self.found[bin] + found * overlap[bin] * (1.0 + outlook.excess[bin]));
        self.expected = lanes(|bin| self.expected[bin] + expected * overlap[bin]);
    }

    pub fn merge(&mut self, merge: Option<Merge>) {
        for counts in [&mut self.found, &mut self.expected] {
            *counts = lanes(|bin| clamp(counts[bin], 0.0, 1e9));
            if let Some(Merge { freed, heir }) = merge {
                let moved = std::mem::take(&mut counts[freed]);
                heir.inspect(|&heir| counts[heir] += moved);
            }
        }
    }

    /// Adds a host's say on how busy hosts were in general. No host counts for more than one.
    pub fn vote(&mut self, host: &Self, bins: &Bins) {
        let weight: Overlap =
            lanes(|bin| bins.strength[bin] / (bins.strength[bin] + host.expected[bin]));
        self.found = lanes(|bin| self.found[bin] + weight[bin] * host.found[bin]);
        self.expected = lanes(|bin| self.expected[bin] + weight[bin] * host.expected[bin]);
    }

    /// The host's excess by bin, and its heat: between its recent factor and its lasting one.
    pub fn judge(&self, bins: &Bins, stiffness: f32, mean_gap: f32) -> (Overlap, f32) {
        let factor = |bin: usize| {
            (bins.strength[bin] * bins.usual[bin] + self.found[bin])
                / (bins.strength[bin] + self.expected[bin])
        };
        let excess: Overlap = lanes(|bin| clamp(factor(bin), 0.02, 1e3) - 1.0);
        let recent =
            1.0 + dot(&bins.overlap(0.0, RECENT * mean_gap), &excess) / (RECENT * mean_gap);
        let lasting = (stiffness + sum(&self.found)) / (stiffness + sum(&self.expected));
        (excess, clamp((recent * lasting).sqrt().sqrt(), 0.1, 10.0))
    }
}

/// Clears all of a host's state that depends on bins.
pub(super) fn forget(host: Cells<'_>) {
    Counts::default().write(host);
    Outlook { excess: [0.0; BINS], heat: 1.0, ..Outlook::read(host) }.write(host);
}
