//! Demand by table: from a source's dearness λΔ/μ to its share ρ/Δ, without a logarithm or a search.

use super::Columns;
use crate::vector::vectorised;
use fearless_simd::{Simd, f64x2, f64x4, prelude::*};

const CELL_BITS: u32 = 5;
const OFFSET_BITS: u32 = 52 - CELL_BITS;
const FIRST_CELL: u64 = (1023 - 44) << CELL_BITS;
/// For each kind of source. The last stands for every dearness outside the table.
const CELLS: usize = (76 << CELL_BITS) + 1;

/// Sources that are looked up before the unknown among them are seen to: a bit each.
const RUN: usize = u64::BITS as usize;

/// One cubic for each run of leading bits of the dearness: for polled sources, then for notified ones.
/// It is NaN where a cubic is not accurate enough, as across a step.
pub(super) struct Shares(Vec<Cubic>);

/// The coefficients of 1 and t², and those of t and t³.
type Cubic = [[f64; 2]; 2];

impl Shares {
    /// Tabulates `exact(dearness, notified)`, which must not rise with the dearness.
    pub fn new(exact: impl Fn(f64, bool) -> f64) -> Self {
        let cubic = |index: usize| {
            let (cell, notified) = (FIRST_CELL + (index % CELLS) as u64, index >= CELLS);
            let [start, end] = [cell, cell + 1].map(|cell| f64::from_bits(cell << OFFSET_BITS));
            let exact = |t: f64| exact(start + t * (end - start), notified);
            let [y0, y1, y2, y3] = [0.0, 1.0 / 3.0, 2.0 / 3.0, 1.0].map(exact);
            let cube = 4.5 * (y3 - y0) + 13.5 * (y1 - y2);
            let square = 4.5 * (y0 - 2.0 * y1 + y2) - cube;
            let cubic = [[y0, square], [y3 - y0 - square - cube, cube]];
            // Even steps can lie on a line at a few places, so there are two checks at unrelated ones.
            let fits = |t: f64| (evaluate(cubic, t) - exact(t)).abs() <= 5e-8 * exact(t);
            if index % CELLS < CELLS - 1 && fits(0.125) && fits(0.881) {
                cubic
            } else {
                [[f64::NAN; 2]; 2]
            }
        };
        Self((0..2 * CELLS).map(cubic).collect())
    }

    /// One source's share, from `exact` where the table does not know.
    #[inline(always)]
    pub fn at(&self, dearness: f64, notified: bool, exact: impl Fn(f64, bool) -> f64) -> f64 {
        let cubic = self.0.get(cell(dearness, notified) as usize);
        let share = cubic.map_or(f64::NAN, |&cubic| evaluate(cubic, offset(dearness)));
        if share.is_nan() { exact(dearness, notified) } else { share }
    }

    /// Writes each source's crawl rate at `price`, asking `exact` where the table does not know.
    pub fn fill(
        &self,
        price: f64,
        sources: Columns<'_>,
        rates: &mut [f64],
        exact: impl Fn(f64, bool) -> f64,
    ) {
        let columns = sources.importance.chunks(RUN).zip(sources.change_rate.chunks(RUN));
        for (((importance, rate), notified), out) in
            columns.zip(sources.notified.chunks(RUN)).zip(rates.chunks_mut(RUN))
        {
            let count = importance.len().min(rate.len()).min(notified.len()).min(out.len());
            let run = Columns::new(importance, rate, notified);
            let known = vectorised!(simd => self.fill_known(simd, price, run, out));
            let mut left = !known & u64::MAX >> (RUN - count);
            while left != 0 {
                let i = left.trailing_zeros() as usize;
                let dearness = price / importance[i] * rate[i];
                out[i] = if importance[i] > 0.0 && rate[i] > 0.0 {
                    self.at(dearness, notified[i], &exact) * rate[i]
                } else {
                    0.0
                };
                left &= left - 1;
            }
        }
    }

    /// Fills in a run by fours, without a branch. Returns a bit for each source that is done.
    ///
    /// In three short loops many sources are under way at once; in one long loop they queue.
    #[inline(always)]
    fn fill_known<S: Simd>(&self, simd: S, price: f64, run: Columns<'_>, rates: &mut [f64]) -> u64 {
        let Some(cubics) = self.0.first_chunk::<{ 2 * CELLS }>() else { return 0 };
        let (mut cells, mut offsets, mut halves) = ([0; RUN], [0.0; RUN], [[0.0; 2]; RUN]);
        let count =
            run.importance.len().min(run.change_rate.len()).min(run.notified.len()).min(RUN) / 4
                * 4;
        for i in 0..count {
            let dearness = price / run.importance[i] * run.change_rate[i];
            (cells[i], offsets[i]) = (cell(dearness, run.notified[i]), offset(dearness));
        }
        for i in 0..count {
            let Some(&[even, odd]) = cubics.get(cells[i] as usize) else { return 0 };
            halves[i] =
                *(f64x2::load_array(simd, even) + f64x2::load_array(simd, odd) * offsets[i]);
        }
        let fours = halves[..count].as_chunks::<4>().0.iter().zip(offsets.as_chunks::<4>().0);
        let fours = fours.zip(run.change_rate.as_chunks::<4>().0).zip(rates.as_chunks_mut::<4>().0);
        let mut known = 0;
        for (four, (((halves, offset), rate), out)) in fours.enumerate() {
            let (low, high) =
                (f64x4::from_fn(simd, |i| halves[i][0]), f64x4::from_fn(simd, |i| halves[i][1]));
            let offset = f64x4::load_array(simd, *offset);
            let quick = (low + offset * offset * high) * f64x4::load_array(simd, *rate);
            *out = *quick;
            known |= quick.simd_eq(quick).to_bitmask() << (4 * four);
        }
        known
    }
}

#[inline(always)]
fn cell(dearness: f64, notified: bool) -> u32 {
    let cell = ((dearness.to_bits() >> OFFSET_BITS) as u32).wrapping_sub(FIRST_CELL as u32);
    cell.min(CELLS as u32 - 1) + CELLS as u32 * u32::from(notified)
}

/// The place within a cell, from 0 to 1.
#[inline(always)]
fn offset(dearness: f64) -> f64 {
    f64::from_bits((dearness.to_bits() << CELL_BITS) & ((1 << 52) - 1) | 1023 << 52) - 1.0
}

#[inline(always)]
fn evaluate([[a, c], [b, d]]: Cubic, t: f64) -> f64 {
    (a + b * t) + t * t * (c + d * t)
}
