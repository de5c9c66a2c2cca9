//! Powers and logarithms of 20 numbers at once.

use crate::math::LOG2_BEND;
use crate::vector::{Lanes, RATES, Rates, lanewise};
use fearless_simd::{Simd, prelude::*};

/// 2ˣ for x up to 0, to within 1e-5 of itself, and no less than 2⁻⁴⁰, so that products stay normal numbers.
#[inline(always)]
fn exp2<S: Simd>(x: Rates<S>) -> Rates<S> {
    // Adding 1.5 × 2²³ rounds to a whole number, and leaves it in the low bits.
    const ROUND: f32 = 12_582_912.0;
    lanewise!(x => {
        let x = x.max(-40.0);
        let rounded = x + ROUND;
        let part = x - (rounded - ROUND);
        let square = part * part;
        let power = (part * 0.693_121 + 1.0)
            + square * ((part * 0.055_922 + 0.240_223_5) + square * 0.009_666_4);
        (power.to_bits() + (rounded.to_bits() << 23)).bitcast()
    })
}

/// log₂ x to within 2e-4.
#[inline(always)]
pub(super) fn log2<S: Simd>(x: Rates<S>) -> Rates<S> {
    let [a, b, c] = LOG2_BEND;
    let part: Rates<S> = lanewise!(x => (x.to_bits() & 0x7f_ffff | 127 << 23).bitcast()) - 1.0;
    let whole: Rates<S> = lanewise!(x => (x.to_bits() >> 23).cast_signed().to_float()) - 127.0;
    whole + part + (part - part * part) * ((part * c + b) * part + a)
}

/// The chances of no event and of some, where `mean` are expected. Both keep their precision when small.
#[inline(always)]
pub(super) fn none_and_some<S: Simd>(mean: Rates<S>) -> (Rates<S>, Rates<S>) {
    let none = exp2(mean * -std::f32::consts::LOG2_E);
    (
        none,
        lanewise!(mean, none => mean.simd_lt(0.02).select(mean * (1.0 - mean * 0.5), 1.0 - none)),
    )
}

/// 0, 1, 2, …: log₂ of each rate over the lowest.
#[inline(always)]
pub(super) fn octaves<S: Simd>(simd: S) -> Rates<S> {
    const OCTAVES: Lanes = {
        let (mut lanes, mut lane) = ([0.0; RATES], 0);
        while lane < RATES {
            lanes[lane] = lane as f32;
            lane += 1;
        }
        lanes
    };
    Rates::load(simd, &OCTAVES)
}

/// 2 to each of `logs`, scaled so that the greatest is 1.
#[inline(always)]
pub(super) fn relative<S: Simd>(logs: Rates<S>) -> Rates<S> {
    exp2(logs - logs.greatest())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vector::vectorised;
    use std::array::from_fn;

    #[test]
    fn the_approximations_are_as_close_as_they_say() {
        for start in 0..195 {
            let x: Lanes = from_fn(|k| -((start * RATES + k) as f32) / 100.0);
            let powers = vectorised!(simd => exp2(Rates::load(simd, &x)).store());
            let logs =
                vectorised!(simd => log2(Rates::load(simd, &x.map(|x| (20.0 + x).exp2()))).store());
            for k in 0..RATES {
                assert!((powers[k] / x[k].exp2() - 1.0).abs() < 1e-5, "{}", x[k]);
                assert!((logs[k] - 20.0 - x[k]).abs() < 2e-4, "{}", x[k]);
            }
        }
        let some = vectorised!(simd => none_and_some(Rates::doublings(simd, 1e-4)).1.store());
        for (k, some) in some.into_iter().enumerate() {
            assert!((some / -(-1e-4 * (k as f32).exp2()).exp_m1() - 1.0).abs() < 1e-3);
        }
    }
}
