//! What is learned about all sources together, and the tallies that it is learned from.

use super::timeline::Bins;
use crate::math::{pack, two_to, unpack, within};
use crate::model::{Cells, Context, GROUP_KINDS};
use crate::vector::{Lanes, Rates, vectorised};
use bytemuck::{Pod, Zeroable};

/// The rates run from 2⁻¹³ to 2⁶ changes per unit.
pub(super) const LOWEST_OCTAVE: i32 = -13;
pub(super) const LOWEST_RATE: f32 = 1.0 / (1 << -LOWEST_OCTAVE) as f32;

/// Eight recent pasts at each of six levels of activity.
pub(super) const SITUATIONS: usize = 48;

/// The shared words are pairs of sums: changes found and expected in each situation, then these three.
pub(super) const FORGETTING_SCORE: usize = SITUATIONS;
pub(super) const STIFFNESS_SCORE: usize = SITUATIONS + 1;
pub(super) const VISIBLE: usize = SITUATIONS + 2;
/// Then come two for each kind of group.
pub(super) const GROUP_SCORES: usize = SITUATIONS + 3;
pub(super) const SHARED_WORDS: usize = GROUP_SCORES + 2 * GROUP_KINDS;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Learned {
    prior: Lanes,
    /// The mean rate under the prior, over the lowest.
    pub prior_moment: f32,
    pub bins: Bins,
    /// The square root of how much more a source changes in each situation than its rate says.
    pub burst_root: [f32; SITUATIONS],
    /// Units of time in a second: a power of two.
    per_second: f32,
    /// The time of the last refresh, as the sum of a number and what that was rounded by.
    origin: [f32; 2],
    pub mean_gap: f32,
    /// How often a rate is drawn afresh, per unit.
    pub forgetting: f32,
    /// The changes per mean gap that it takes to show that a host was busier or quieter than usual.
    pub stiffness: f32,
    /// The population's recall, and false signals per unit.
    pub recall: f32,
    pub false_rate: f32,
    /// The changes lately that no true signal would have hidden, and all changes, of sources that signal.
    pub visible: [f32; 2],
    /// The share of crawls that go into the shared tallies, so that threads seldom meet there.
    pub sampled: f32,
    /// The time since forgetting and stiffness last moved.
    pub untuned: f32,
    pub situation_sums: [[f32; 2]; SITUATIONS],
    pub groups: [GroupKind; GROUP_KINDS],
}

/// The prior before anything is seen: wide, around a change in every few mean gaps.
pub(super) fn first_prior() -> Lanes {
    normalised(std::array::from_fn(|k| {
        (-(k as f32 + LOWEST_OCTAVE as f32 + 2.0).powi(2) / 14.0).exp2()
    }))
}

fn normalised(weights: Lanes) -> Lanes {
    let total: f32 = weights.iter().sum();
    weights.map(|weight| weight / total)
}

impl Learned {
    #[inline(always)]
    pub fn published<'a>(context: &Context<'a>) -> Option<&'a Self> {
        bytemuck::try_from_bytes(bytemuck::cast_slice(context.learned)).ok()
    }

    /// What was learned; before the first refresh, first guesses that are kept in `room`.
    #[inline]
    pub fn of<'a>(context: &Context<'a>, now: f64, room: &'a mut Option<Self>) -> &'a Self {
        Self::published(context).unwrap_or_else(|| room.insert(Self::first(context.mean_gap, now)))
    }

    #[cold]
    fn first(mean_gap: f64, now: f64) -> Self {
        let mut first = Self {
            burst_root: [1.0; SITUATIONS],
            stiffness: 16.0,
            recall: 0.5,
            false_rate: 0.2,
            visible: [1.0; 2],
            groups: [GroupKind::FIRST; GROUP_KINDS],
            ..Self::zeroed()
        };
        first.set_exponent(Self::exponent_for(mean_gap));
        first.set_prior(first_prior());
        first.set_origin(now);
        first.mean_gap = first.span(mean_gap);
        first.forgetting = 0.02 / first.mean_gap;
        first
    }

    #[inline(always)]
    pub fn prior(&self) -> &Lanes {
        &self.prior
    }

    pub fn set_prior(&mut self, weights: Lanes) {
        self.prior = normalised(weights);
        self.prior_moment = vectorised!(simd => Rates::load(simd, &self.prior).moment());
    }

    pub fn exponent_for(mean_gap: f64) -> i32 {
        within(mean_gap.log2().round(), -100.0, 100.0) as i32
    }

    /// The unit of time is 2 to this many seconds.
    #[inline(always)]
    pub fn exponent(&self) -> i32 {
        127 - (self.per_second.to_bits() >> 23 & 0xff) as i32
    }

    pub fn set_exponent(&mut self, exponent: i32) {
        self.per_second = two_to(-exponent) as f32;
    }

    /// The unit of time, in seconds.
    #[inline(always)]
    pub fn unit(&self) -> f64 {
        two_to(self.exponent())
    }

    /// A rate per unit, per second.
    #[inline(always)]
    pub fn per_second(&self, rate: f32) -> f64 {
        f64::from(rate) * f64::from(self.per_second)
    }

    /// A duration in seconds, in units.
    #[inline(always)]
    pub fn span(&self, seconds: f64) -> f32 {
        within(seconds * f64::from(self.per_second), 0.0, 1e12) as f32
    }

    /// A time in seconds, in units from the last refresh.
    #[inline(always)]
    pub fn moment(&self, time: f64) -> f32 {
        let [high, low] = self.origin.map(f64::from);
        ((time - (high + low)) * f64::from(self.per_second)) as f32
    }

    pub fn set_origin(&mut self, mut time: f64) {
        for part in &mut self.origin {
            *part = time as f32;
            time -= f64::from(*part);
        }
    }
}

/// Adds to a pair of sums.
#[inline(always)]
pub(super) fn tally(cells: Cells<'_>, word: usize, first: f32, second: f32) {
    let sums = unpack(cells.get(word));
    cells.set(word, pack(sums.0 + first, sums.1 + second));
}

/// Empties a pair of sums. If they are not numbers, they count as nothing.
pub(super) fn collect(cells: Cells<'_>, word: usize) -> (f32, f32) {
    let sums = unpack(cells.get(word));
    cells.set(word, 0);
    if (sums.0 + sums.1).is_finite() { sums } else { (0.0, 0.0) }
}

/// What has been learned about one kind of group.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct GroupKind {
    /// The changes per mean gap that it takes to show that a group was busier or quieter for a while.
    pub stiffness: f32,
    /// The changes that it takes to show that a group is busier or quieter for good.
    pub likeness: f32,
}

impl GroupKind {
    /// Between a group whose members change as one and one that is mere chance. Either is found within a few mean gaps.
    pub const FIRST: Self = Self { stiffness: 3.0, likeness: 16.0 };
}
