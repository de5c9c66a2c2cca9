//! The worth of a crawl averaged over a distribution of rates, for any objective.
//!
//! The rates double from one to the next, so all of them share one mantissa: their entries in a
//! table by exponent lie side by side, and the average is a dot product.

use super::curve::Curve;
use crate::belief::{Lanes, RATES, dot};
use crate::math::within;

/// Each doubling has four points, so a point's number is the leading bits of its place.
const PHASE_BITS: u32 = 2;
const PHASES: usize = 1 << PHASE_BITS;
const SHIFT: u32 = 52 - PHASE_BITS;
const FIRST_POINT: u64 = (1023 - 56) << PHASE_BITS;
const OCTAVES: usize = 96;
const LAST_POINT: usize = OCTAVES * PHASES - 1;

pub(super) struct Mixture {
    /// worth(x)/(x·scale), by phase and octave of x.
    table: [[f32; OCTAVES + RATES]; PHASES],
    scale: f64,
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
            scale,
        }
    }

    /// The mean worth over x at a point, where x is the age times the lowest rate.
    #[inline(always)]
    fn slope(&self, weights: &Lanes, point: usize) -> f64 {
        let row = &self.table[point % PHASES][point.min(LAST_POINT) / PHASES..];
        row.first_chunk().map_or(0.0, |row| f64::from(dot(weights, row)) * self.scale)
    }

    /// The mean worth at `x`, in units of the lowest rate's time between changes.
    #[inline]
    pub fn worth(&self, weights: &Lanes, x: f64) -> f64 {
        let point = point_below(x);
        let (low, high) = (self.slope(weights, point), self.slope(weights, point + 1));
        x * (low + (high - low) * within((x - place(point)) * per_width(point), -4.0, 1.0))
    }

    /// The x at which the mean worth reaches `target`, searched from `guess`; infinite if never.
    #[inline]
    pub fn solve(&self, weights: &Lanes, target: f64, guess: f64) -> f64 {
        // The worth grows no faster than x², so a leap by the square root never passes the answer.
        let leap = |point: usize, slope: f64| point_below((place(point) * target / slope).sqrt());
        let mut point = point_below(guess);
        let (mut low, mut high) = (self.slope(weights, point), self.slope(weights, point + 1));
        while point > 0 && low * place(point) > target {
            point = leap(point, low).min(point - 1);
            (low, high) = (self.slope(weights, point), self.slope(weights, point + 1));
        }
        while high * place(point + 1) < target {
            if point + 1 == LAST_POINT {
                return f64::INFINITY;
            } else if 3.0 * high * place(point + 1) < target {
                point = leap(point + 1, high).max(point + 1);
                low = self.slope(weights, point);
            } else {
                (point, low) = (point + 1, high);
            }
            high = self.slope(weights, point + 1);
        }
        // Solve x·(start + rise·x) = target, the same line that `worth` draws between the points.
        let rise = (high - low) * per_width(point);
        let start = low - rise * place(point);
        let root = within(start * start + 4.0 * rise * target, 0.0, f64::MAX).sqrt();
        if start > 0.0 { 2.0 * target / (start + root) } else { (root - start) / (2.0 * rise) }
    }
}
