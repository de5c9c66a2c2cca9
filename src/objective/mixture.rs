//! The worth of a crawl averaged over a distribution of rates, for any objective.
//!
//! The rates double from one to the next, so all of them share one mantissa: their entries in a
//! table by exponent lie side by side, and the average is a dot product.

use super::curve::Curve;
use crate::belief::{Lanes, RATES, dot};
use crate::math::{split, two_to};

const PHASES: i32 = 4;
const LOWEST_OCTAVE: i32 = -56;
const OCTAVES: usize = 96;
const LAST_POINT: i32 = OCTAVES as i32 * PHASES - 1;

pub(super) struct Mixture {
    /// worth(x)/(x·scale) for x = (1 + phase/`PHASES`)·2^octave.
    table: [[f32; OCTAVES + RATES]; PHASES as usize],
    scale: f64,
}

#[inline]
fn place(point: i32) -> f64 {
    two_to(LOWEST_OCTAVE + point / PHASES) * (1.0 + f64::from(point % PHASES) / f64::from(PHASES))
}

/// The last point at or below `x`, leaving room for one more.
#[inline]
fn point_below(x: f64) -> i32 {
    let (exponent, mantissa) = split(x);
    ((exponent - LOWEST_OCTAVE) * PHASES + ((mantissa - 1.0) * f64::from(PHASES)) as i32)
        .clamp(0, LAST_POINT - 1)
}

impl Mixture {
    pub fn new(worth: &Curve, scale: f64) -> Self {
        let entry = |phase: usize, octave: usize| {
            let x = place(octave as i32 * PHASES + phase as i32);
            (worth.at(x) / x / scale) as f32
        };
        Self {
            table: std::array::from_fn(|phase| std::array::from_fn(|octave| entry(phase, octave))),
            scale,
        }
    }

    /// The mean worth over x at a point, where x is the age times the lowest rate.
    #[inline]
    fn slope(&self, weights: &Lanes, point: i32) -> f64 {
        let row = &self.table[(point % PHASES) as usize][(point / PHASES) as usize..];
        row.first_chunk().map_or(0.0, |row| f64::from(dot(weights, row)) * self.scale)
    }

    /// The mean worth at `x`, in units of the lowest rate's time between changes.
    #[inline]
    pub fn worth(&self, weights: &Lanes, x: f64) -> f64 {
        let point = point_below(x);
        let (low, high) = (self.slope(weights, point), self.slope(weights, point + 1));
        let part = (x - place(point)) / (place(point + 1) - place(point));
        x * (low + (high - low) * part.min(1.0)).max(0.0)
    }

    /// The x at which the mean worth reaches `target`, searched from `guess`; infinite if never.
    #[inline]
    pub fn solve(&self, weights: &Lanes, target: f64, guess: f64) -> f64 {
        // The worth grows no faster than x², so a step by the square root never passes the answer.
        let mut point = point_below(guess);
        let mut low = self.slope(weights, point);
        loop {
            let step = point_below(place(point) * (target / (low * place(point))).sqrt());
            if step == point {
                break;
            }
            let backwards = step < point;
            (point, low) = (step, self.slope(weights, step));
            if !backwards || low * place(point) <= target {
                break;
            }
        }
        let mut high = self.slope(weights, point + 1);
        while high * place(point + 1) < target {
            if point + 1 == LAST_POINT {
                return f64::INFINITY;
            }
            let step = point_below(place(point + 1) * (target / (high * place(point + 1))).sqrt())
                .max(point + 1);
            low = if step == point + 1 { high } else { self.slope(weights, step) };
            (point, high) = (step, self.slope(weights, step + 1));
        }
        // Solve x·(start + rise·x) = target, the same line that `worth` draws between the points.
        let rise = (high - low) / (place(point + 1) - place(point));
        let start = low - rise * place(point);
        let root = (start * start + 4.0 * rise * target).max(0.0).sqrt();
        if start > 0.0 { 2.0 * target / (start + root) } else { (root - start) / (2.0 * rise) }
    }
}
