//! Two functions that every crawl needs, looked up by the leading bits of their argument.

use crate::math::{rough_log2, two_to};
use crate::vector::{RATES, Rates};
use fearless_simd::Simd;

/// Each doubling has 16 cells, so an argument is off by 3% at most, and by nothing on average.
const CELL_BITS: u32 = 4;
const CELLS: usize = 1 << CELL_BITS;

/// The number of a cell, where the first of `octaves` doublings begins at 2^`lowest`.
#[inline(always)]
fn cell(value: f32, lowest: i32, octaves: usize) -> usize {
    let cell = (value.to_bits() as i32 >> (23 - CELL_BITS)) - ((127 + lowest) << CELL_BITS);
    cell.clamp(0, (octaves * CELLS - 1) as i32) as usize
}

const fn centre(cell: usize, lowest: i32) -> f64 {
    (1.0 + ((cell % CELLS) as f64 + 0.5) / CELLS as f64) * two_to(lowest + (cell / CELLS) as i32)
}

const LOWEST_MEAN: i32 = -44;
const MEAN_OCTAVES: usize = 50;

/// The chances of no event and of some, by the cell within an octave, and then by octave.
static CHANCES: [[[f32; MEAN_OCTAVES + RATES]; 2]; CELLS] = {
    let (mut table, mut cell) = ([[[0.0; MEAN_OCTAVES + RATES]; 2]; CELLS], 0);
    while cell < CELLS {
        let (mut none, mut some, mut octave) = (1.0, centre(cell, LOWEST_MEAN), 0);
        while octave < MEAN_OCTAVES + RATES {
            // No less than 2⁻⁴⁰, so that products stay normal numbers.
            table[cell][0][octave] = f64::max(none, two_to(-40)) as f32;
            table[cell][1][octave] = some as f32;
            some *= 2.0 - some;
            none = if some < 0.5 { 1.0 - some } else { none * none };
            octave += 1;
        }
        cell += 1;
    }
    table
};

/// For each rate, the chance that a source `changed` or did not, if the lowest expects `mean` changes.
#[inline(always)]
pub(super) fn chances<S: Simd>(simd: S, mean: f32, changed: bool) -> Rates<S> {
    let cell = cell(mean, LOWEST_MEAN, MEAN_OCTAVES);
    let row = &CHANCES[cell % CELLS][usize::from(changed)][cell / CELLS..];
    Rates::load(simd, row.first_chunk().unwrap_or(&[0.0; RATES]))
}

const QUIET_OCTAVES: usize = 20;

static WEIGHTS: [f32; QUIET_OCTAVES * CELLS] = {
    let (mut table, mut cell) = ([0.0; QUIET_OCTAVES * CELLS], 0);
    while cell < table.len() {
        let quiet = centre(cell, -(QUIET_OCTAVES as i32));
        let per_change = -std::f64::consts::LN_2 * rough_log2(quiet) / (1.0 - quiet);
        table[cell] = (per_change * per_change * quiet).min(1.0) as f32;
        cell += 1;
    }
    table
};

/// How many changes a yes counts as, where a change had this `chance`: 1 where changes are rare,
/// and ever less as a yes becomes certain and so tells less of the rate.
#[inline(always)]
pub(super) fn weight(chance: f32) -> f32 {
    WEIGHTS[cell(1.0 - chance, -(QUIET_OCTAVES as i32), QUIET_OCTAVES)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vector::vectorised;

    #[test]
    fn the_tables_agree_with_their_formulas() {
        for mean in (-400..20).map(|step| (step as f32 / 10.3).exp2()) {
            let [none, some] = [false, true]
                .map(|changed| vectorised!(simd => chances(simd, mean, changed).store()));
            for (k, own) in
                (0..RATES).map(|k| (k, mean * (k as f32).exp2())).filter(|pair| pair.1 < 25.0)
            {
                let found = if own < 0.5 { -(-some[k]).ln_1p() } else { -none[k].ln() };
                assert!(
                    (found / own - 1.0).abs() < 0.032 && (none[k] + some[k] - 1.0).abs() < 1e-6,
                    "{own}"
                );
            }
        }
        for chance in (1..1000).map(|step| step as f32 / 1000.0) {
            let exact = ((-chance).ln_1p() / chance).powi(2) * (1.0 - chance);
            assert!((weight(chance) / exact - 1.0).abs() < 0.032, "{chance}");
        }
    }
}
