//! When each group was busy, and how busy it is as a rule.
//!
//! A group counts changes found and expected in the same bins as a host does, in one cache line. Its
//! factors are worked out from those whenever they are needed, so a finding counts at once. A source's
//! factors multiply, from its host through its groups in order. Each group is measured against those
//! before it as they stand now, so one sweep is not counted at every level.

use super::learned::{GROUP_SCORES, GroupKind, Learned, tally};
use super::timeline::{BINS, Merge, dot};
use crate::math::within;
use crate::model::{Cells, Context, GROUP_KINDS};
use crate::vector::fold;
use fearless_simd::{Simd, f32x16, prelude::*, u32x16};

pub(super) const GROUP_WORDS: usize = BINS / 2;

/// A count is kept in 16 bits: those of an `f32` from the 12th up, counted from 2⁻¹⁶.
const SHIFT: u32 = 12;
const ZERO: u32 = (127 - 16) << 23;

/// A large group is a mix of smaller ones, and swings less than they do. So its stiffness grows with the
/// root of its expected changes. Without this, a few quiet crawls make a whole section look asleep.
const STIFFNESS_BY_SIZE: f32 = 0.3;

/// Changes found and expected, by bin.
#[derive(Clone, Copy)]
struct Counts<S: Simd> {
    found: f32x16<S>,
    expected: f32x16<S>,
}

impl<S: Simd> Counts<S> {
    #[inline(always)]
    fn read(simd: S, cells: Cells<'_>) -> Self {
        let pairs: [u32; BINS] = bytemuck::cast(cells.read::<GROUP_WORDS>(0).map(u64::to_le));
        let pairs = u32x16::load_array(simd, pairs.map(u32::from_le));
        Self {
            found: (((pairs & 0xffff) << SHIFT) + ZERO).bitcast(),
            expected: (((pairs >> 16) << SHIFT) + ZERO).bitcast(),
        }
    }

    /// Rounds at random, by `chance`, so that many small findings add up.
    #[inline(always)]
    fn write(self, cells: Cells<'_>, chance: u32) {
        let noise =
            (u32x16::from_fn(self.found.simd, |bin| (bin as u32).wrapping_mul(0x9e37_79b9))
                + chance)
                >> (32 - SHIFT);
        let (least, most) = (f32::from_bits(ZERO), f32::from_bits(ZERO + (0xfffe << SHIFT)));
        let found = (self.found.max_precise(least).min(most).to_bits() + noise - ZERO) >> SHIFT;
        let expected =
            (self.expected.max_precise(least).min(most).to_bits() + noise - ZERO) >> SHIFT;
        let words: [u64; GROUP_WORDS] = bytemuck::cast((*(expected << 16 | found)).map(u32::to_le));
        cells.write(0, &words.map(u64::from_le));
    }
}

/// One group, as the model sees it now.
struct Group<S: Simd> {
    counts: Counts<S>,
    /// The changes that it takes to move each bin's factor, and what its estimate is divided by.
    strength: f32x16<S>,
    weight: f32x16<S>,
    /// How much busier it is as a rule, and how that moves in logarithms with its kind's likeness.
    lasting: f32,
    slope: f32,
    /// How much busier it was in each bin.
    factor: f32x16<S>,
}

impl<S: Simd> Group<S> {
    /// `wider` is how much busier the host and the earlier kinds of group were in each bin.
    #[inline(always)]
    fn read(simd: S, learned: &Learned, kind: usize, cells: Cells<'_>, wider: f32x16<S>) -> Self {
        let (counts, GroupKind { stiffness, likeness }) =
            (Counts::read(simd, cells), learned.groups[kind]);
        let expected = counts.expected * wider;
        let (all_found, all_expected) =
            (fold(counts.found).reduce_sum(), fold(expected).reduce_sum());
        let (above, below) = (likeness + all_found, likeness + all_expected);
        let strength = learned.bins.strength(simd)
            * ((stiffness + STIFFNESS_BY_SIZE * all_expected.sqrt()) / learned.stiffness);
        let weight = strength * (below / above) + expected;
        Self {
            counts,
            strength,
            weight,
            lasting: above / below,
            slope: likeness / above - likeness / below,
            factor: (strength + counts.found) / weight,
        }
    }
}

/// How much busier than its own rate says a source's groups made it.
#[derive(Clone, Copy)]
pub(super) struct Influence<S: Simd> {
    pub by_bin: f32x16<S>,
    pub lasting: f32,
}

impl<S: Simd> Influence<S> {
    /// `None` for a source without groups.
    #[inline(always)]
    pub fn of(simd: S, learned: &Learned, context: &Context<'_>, host: f32x16<S>) -> Option<Self> {
        if !context.has_groups() {
            return None;
        }
        let mut all = Self { by_bin: f32x16::splat(simd, 1.0), lasting: 1.0 };
        for kind in 0..GROUP_KINDS {
            if let Some(cells) = context.group(kind) {
                let group = Group::read(simd, learned, kind, cells, host * all.by_bin);
                (all.by_bin, all.lasting) =
                    (all.by_bin * group.factor, all.lasting * group.lasting);
            }
        }
        Some(Self {
            by_bin: all.by_bin.max_precise(1e-3).min(1e4),
            lasting: within(all.lasting, 1e-2, 1e2),
        })
    }
}

/// One crawl, as a group hears of it.
pub(super) struct Finding<S: Simd> {
    /// The part of the crawl's chance of a change that lies in each bin.
    pub share: f32x16<S>,
    /// The same if no host or group had been busier than usual.
    pub plain_share: f32x16<S>,
    /// How much busier the host was in each bin.
    pub host: f32x16<S>,
    pub found: f32,
    pub expected: f32,
    /// The effective age of the copy, in mean gaps.
    pub age: f32,
    /// Whether it goes into the shared tallies.
    pub sampled: bool,
    pub chance: u32,
}

/// Tells a source's groups what a crawl of it found.
#[inline(always)]
pub(super) fn teach<S: Simd>(learned: &Learned, context: &Context<'_>, finding: &Finding<S>) {
    let Finding { share, found, expected, .. } = *finding;
    let mut wider = finding.host;
    for kind in 0..GROUP_KINDS {
        let Some(cells) = context.group(kind) else { continue };
        let group = Group::read(share.simd, learned, kind, cells, wider);
        wider *= group.factor;
        let (pull, evidence) = (group.strength / group.weight, group.strength + group.counts.found);
        if finding.sampled {
            // How the log-likelihood would move if each of the kind's two settings rose by a factor of e.
            let stiffening = dot(share, group.strength / evidence - pull * group.lasting.recip());
            let levelling = dot(share, pull) * group.slope / group.lasting;
            for (setting, slope) in [stiffening, levelling].into_iter().enumerate() {
                let score = within((found - expected) * slope, -4.0, 4.0);
                tally(context.shared, GROUP_SCORES + 2 * kind + setting, score, score * score);
            }
        }
        context.alert_group(
            kind,
            f64::from(finding.age * (found - expected) * dot(share, share / evidence)),
        );
        let Counts { found: all_found, expected: all_expected } = group.counts;
        Counts {
            found: all_found + share * found,
            expected: all_expected + finding.plain_share * expected,
        }
        .write(cells, finding.chance);
    }
}

/// Follows a turn of the bins.
#[inline(always)]
pub(super) fn merge<S: Simd>(simd: S, cells: Cells<'_>, merge: Merge) {
    let Counts { found, expected } = Counts::read(simd, cells);
    let [found, expected] = [*found, *expected].map(|counts| merge.apply(counts));
    Counts { found: f32x16::load_array(simd, found), expected: f32x16::load_array(simd, expected) }
        .write(cells, 1 << 31);
}
