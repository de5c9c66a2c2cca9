//! Arithmetic on lanes, free of branches and calls so that it vectorises.

use crate::belief::{DOUBLINGS, Lanes, lanes};

/// `value` within `low..=high`, with NaN taken as `low`.
#[inline(always)]
pub(super) fn clamp(value: f32, low: f32, high: f32) -> f32 {
    let value = if value > low { value } else { low };
    if value < high { value } else { high }
}

/// 2ˣ to within 1e-5 of itself, and no less than 2⁻⁴⁰, so that products stay normal numbers.
#[inline(always)]
pub(super) fn exp2(x: f32) -> f32 {
    // Adding 1.5 × 2²³ rounds to a whole number, and leaves it in the low bits.
    const ROUND: f32 = 12_582_912.0;
    let x = clamp(x, -40.0, 40.0);
    let rounded = x + ROUND;
    let part = x - (rounded - ROUND);
    let power =
        1.0 + part * (0.693_121 + part * (0.240_223_5 + part * (0.055_922 + part * 0.009_666_4)));
    f32::from_bits(power.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// log₂ x to within 2e-4.
#[inline(always)]
pub(super) fn log2(x: f32) -> f32 {
    let part = f32::from_bits(x.to_bits() & 0x7f_ffff | 127 << 23) - 1.0;
    ((x.to_bits() >> 23) as i32 - 127) as f32
        + part
        + part * (1.0 - part) * (0.438_07 + part * (-0.236_69 + part * 0.080_31))
}

/// The chances of no event and of some, where `mean` are expected. Both keep their precision when small.
#[inline(always)]
pub(super) fn none_and_some(mean: &Lanes) -> (Lanes, Lanes) {
    let none: Lanes = lanes(|k| exp2(-std::f32::consts::LOG2_E * mean[k]));
    (none, lanes(|k| if mean[k] < 0.02 { mean[k] * (1.0 - 0.5 * mean[k]) } else { 1.0 - none[k] }))
}

/// `lowest` and its doublings.
#[inline(always)]
pub(super) fn doublings(lowest: f32) -> Lanes {
    lanes(|k| lowest * DOUBLINGS[k])
}

#[inline(always)]
pub(super) fn greatest(values: &Lanes) -> f32 {
    let mut best = [f32::MIN; 4];
    for four in values.as_chunks::<4>().0 {
        best = lanes(|lane| if four[lane] > best[lane] { four[lane] } else { best[lane] });
    }
    best[0].max(best[1]).max(best[2].max(best[3]))
}

/// 2 to each of `logs`, scaled so that the greatest is 1.
#[inline(always)]
pub(super) fn relative(logs: &Lanes) -> Lanes {
    let top = greatest(logs);
    lanes(|k| exp2(logs[k] - top))
}

/// A number in 16 bits, to two or three digits.
#[inline(always)]
pub(super) fn halve(value: f32) -> u16 {
    (value.to_bits().wrapping_add(0x8000) >> 16) as u16
}

/// The inverse of [`halve`].
#[inline(always)]
pub(super) fn unhalve(bits: u16) -> f32 {
    f32::from_bits(u32::from(bits) << 16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_approximations_are_as_close_as_they_say() {
        for x in (-3900..3900).map(|step| step as f32 / 100.0) {
            assert!((exp2(x) / x.exp2() - 1.0).abs() < 1e-5, "{x}");
            assert!((log2(x.exp2()) - x).abs() < 2e-4, "{x}");
        }
        let means = doublings(1e-4);
        assert!(
            none_and_some(&means).1.iter().zip(means).all(|(some, mean)| (some
                / -(-mean).exp_m1()
                - 1.0)
                .abs()
                < 1e-3)
        );
    }
}
