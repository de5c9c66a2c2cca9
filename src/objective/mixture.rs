//! The worth of a crawl averaged over a distribution of rates, for any objective.
//!
//! The rates double from one to the next, so all of them share one mantissa: their entries in a
//! table by exponent lie side by side, and the average is a dot product.

use super::curve::Curve;
use crate::math::{greater, lesser, within};
use crate::vector::{Lanes, RATES, Rates, vectorised};
use fearless_simd::{Simd, f32x8, prelude::*, u32x8};

/// Each doubling has four points, so a point's number is the leading bits of its place.
const PHASE_BITS: u32 = 2;
const PHASES: usize = 1 << PHASE_BITS;
const SHIFT: u32 = 52 - PHASE_BITS;
const FIRST_POINT: u64 = (1023 - 56) << PHASE_BITS;
const OCTAVES: usize = 96;
const LAST_POINT: usize = OCTAVES * PHASES - 1;
/// The points that a search tries at once.
const WINDOW: usize = 8;
const LAST_WINDOW: usize = LAST_POINT + 1 - WINDOW;

/// The slopes at the points from `first`, without the scale, and at how many the worth is short of a target.
#[derive(Clone, Copy)]
struct Window {
    first: usize,
    slopes: [f32; WINDOW],
    short: usize,
}

pub(super) struct Mixture {
    /// worth(x)/(x·scale), by phase and octave of x.
    table: [[f32; OCTAVES + RATES]; PHASES],
    /// The same by point, so that neighbouring points lie side by side.
    by_point: [f32; (OCTAVES + RATES) * PHASES],
    scale: f64,
    per_scale: f64,
}

#[inline(always)]
fn place(point: usize) -> f64 {
    f64::from_bits((FIRST_POINT + point as u64) << SHIFT)
}

/// The last point at or below `x`, leaving room for one more.
#[inline(always)]
fn point_below(x: f64) -> usize {
    ((x.abs().to_bits() >> SHIFT).saturating_sub(FIRST_POINT) as usize).min(LAST_POINT - 1)
}

/// One over the distance from a point to the next, which is a power of two.
#[inline(always)]
fn per_width(point: usize) -> f64 {
    f64::from_bits(
        (2046 + u64::from(PHASE_BITS) - ((FIRST_POINT + point as u64) >> PHASE_BITS)) << 52,
    )
}

impl Mixture {
    pub fn new(worth: &Curve, scale: f64) -> Self {
        let entry = |phase: usize, octave: usize| {
            let x = place(octave * PHASES + phase);
            (worth.at(x) / x / scale) as f32
        };
        Self {
            table: std::array::from_fn(|phase| std::array::from_fn(|octave| entry(phase, octave))),
            by_point: std::array::from_fn(|point| entry(point % PHASES, point / PHASES)),
            scale,
            per_scale: scale.recip(),
        }
    }

    /// The mean worth over x at a point, where x is the age times the lowest rate.
    #[inline(always)]
    fn slope<S: Simd>(&self, weights: Rates<S>, point: usize) -> f64 {
        let row = &self.table[point % PHASES][point.min(LAST_POINT) / PHASES..];
        let Some(row) = row.first_chunk() else { return 0.0 };
        f64::from(weights.dot(Rates::load(weights.simd(), row))) * self.scale
    }

    /// The mean worth at `x`, in units of the lowest rate's time between changes.
    #[inline(always)]
    pub fn worth<S: Simd>(&self, weights: Rates<S>, x: f64) -> f64 {
        let point = point_below(x);
        let (low, high) = (self.slope(weights, point), self.slope(weights, point + 1));
        x * (low + (high - low) * within((x - place(point)) * per_width(point), -4.0, 1.0))
    }

    #[inline(always)]
    fn window<S: Simd>(&self, simd: S, weights: &Lanes, first: usize, target: f32) -> Window {
        let table = &self.by_point[first.min(LAST_WINDOW)..][..(RATES - 1) * PHASES + WINDOW];
        let mut sums = [f32x8::splat(simd, -0.0); 4];
        for (rate, &weight) in weights.iter().enumerate() {
            sums[rate % 4] += f32x8::from_slice(simd, &table[rate * PHASES..][..WINDOW]) * weight;
        }
        let slopes = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        let steps = u32x8::from_fn(simd, |step| (step as u32) << (23 - PHASE_BITS));
        let places: f32x8<S> = (steps + (place(first) as f32).to_bits()).bitcast();
        let short = (slopes * places).simd_lt(target).to_bitmask().trailing_ones() as usize;
        Window { first, slopes: *slopes, short }
    }

    /// Moves a window until the target lies within it, or the table ends. Each overlaps the last
    /// by a point, so it never turns back.
    #[inline(never)]
    fn slide(&self, weights: &Lanes, mut window: Window, target: f32) -> Window {
        vectorised!(simd => loop {
            let first = match window.short {
                0 if window.first > 0 => window.first.saturating_sub(WINDOW - 1),
                WINDOW if window.first < LAST_WINDOW => (window.first + WINDOW - 1).min(LAST_WINDOW),
                _ => break window,
            };
            window = self.window(simd, weights, first, target);
        })
    }

    /// The x at which the mean worth reaches `value`, for rates from `lowest` with this `mean`; infinite if never.
    #[inline(always)]
    pub fn solve<S: Simd>(
        &self,
        simd: S,
        weights: &Lanes,
        (lowest, mean): (f64, f64),
        value: f64,
    ) -> f64 {
        let target = lesser(value * (lowest * self.per_scale), f64::MAX);
        // The harmonic answer at the mean rate is near enough for any penalty: √(2·target·lowest/mean) + 0.6·target.
        // The bits of a number are nearly its logarithm.
        let log = |number: f64| number.to_bits() / 4;
        let root = (log(target) + log(lowest) + log(2.0)).wrapping_sub(log(mean));
        let guess = f64::from_bits(root.wrapping_mul(2)) + 0.6 * target;
        let first = ((guess.to_bits() >> SHIFT) as usize)
            .saturating_sub(FIRST_POINT as usize + 2)
            .min(LAST_WINDOW);
        let mut window = self.window(simd, weights, first, target as f32);
        if !(1..WINDOW).contains(&window.short) {
            window = self.slide(weights, window, target as f32);
        }
        if window.short == WINDOW {
            return f64::INFINITY;
        }
        let below = window.short.clamp(1, WINDOW - 1) - 1;
        let (point, low, high) = (
            window.first + below,
            f64::from(window.slopes[below]),
            f64::from(window.slopes[below + 1]),
        );
        // Solve x·(start + rise·x) = target, the same line that `worth` draws between the points.
        let rise = (high - low) * per_width(point);
        // The worth grows no faster than x², so only rounding could make this negative.
        let start = greater(low - rise * place(point), 0.0);
        let root = greater(start * start + 4.0 * target * rise, 0.0).sqrt();
        2.0 * target / (start + root + f64::MIN_POSITIVE)
    }
}
