//! Demand by table: from λΔ/μ to ρ/Δ without a logarithm or a search.

use super::curve::Curve;

const CELL_BITS: u32 = 5;
const OFFSET_BITS: u32 = 52 - CELL_BITS;
const FIRST_CELL: u64 = (1023 - 44) << CELL_BITS;
const CELLS: u64 = 76 << CELL_BITS;

/// The reciprocal of a curve's inverse, as one cubic for each run of leading bits of the argument.
pub(super) struct Inverse {
    curve: Curve,
    /// NaN where a cubic is not accurate enough, as at the edge of a plateau.
    cells: Vec<[f64; 4]>,
}

impl Inverse {
    pub fn new(curve: Curve) -> Self {
        let cells = (FIRST_CELL..FIRST_CELL + CELLS).map(|cell| {
            let [start, end] = [cell, cell + 1].map(|cell| f64::from_bits(cell << OFFSET_BITS));
            let exact = |t: f64| curve.solve(start + t * (end - start)).recip();
            let [y0, y1, y2, y3] = [0.0, 1.0 / 3.0, 2.0 / 3.0, 1.0].map(exact);
            let cube = 4.5 * (y3 - y0) + 13.5 * (y1 - y2);
            let square = 4.5 * (y0 - 2.0 * y1 + y2) - cube;
            let cubic = [y0, y3 - y0 - square - cube, square, cube];
            let check = exact(0.125);
            if (evaluate(&cubic, 0.125) - check).abs() <= 5e-8 * check {
                cubic
            } else {
                [f64::NAN; 4]
            }
        });
        Self { cells: cells.collect(), curve }
    }

    pub fn curve(&self) -> &Curve {
        &self.curve
    }

    /// 1/x for the x at which the curve reaches `value`; NaN where only [`Self::at`] knows.
    #[inline(always)]
    pub fn quick(&self, value: f64) -> f64 {
        let bits = value.to_bits();
        let offset = f64::from_bits((bits << CELL_BITS) & ((1 << 52) - 1) | 1023 << 52) - 1.0;
        let cell = (bits >> OFFSET_BITS).wrapping_sub(FIRST_CELL);
        self.cells.get(cell as usize).map_or(f64::NAN, |cubic| evaluate(cubic, offset))
    }

    /// 1/x for the x at which the curve reaches `value`.
    #[inline]
    pub fn at(&self, value: f64) -> f64 {
        let quick = self.quick(value);
        if quick.is_nan() { self.curve.solve(value).recip() } else { quick }
    }
}

#[inline(always)]
fn evaluate([a, b, c, d]: &[f64; 4], t: f64) -> f64 {
    a + t * (b + t * (c + t * d))
}
