//! What is believed about a change rate: one number, or a distribution.

use crate::math::greater;
use crate::vector::{Lanes, RANGE, RATES, Rates, vectorised};
use fearless_simd::Simd;

/// A belief about one source's change rate (Δ).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Belief {
    /// The probability of each doubling of the lowest rate.
    weights: Lanes,
    mean: f64,
    /// 0 if the rate is one number.
    lowest: f64,
}

impl Belief {
    /// The number of rates in a [`spread`](Self::spread).
    pub const RATES: usize = RATES;

    /// The rate is `rate`. A negative number or NaN stands for a rate that is not known.
    #[inline]
    pub fn exactly(rate: f64) -> Self {
        let mean = if rate >= 0.0 { rate.min(f64::MAX) } else { f64::NAN };
        Self { weights: [0.0; RATES], mean, lowest: 0.0 }
    }

    /// The rate is `lowest` × 2ᵏ with a probability in proportion to `weights[k]`.
    ///
    /// Weights that are negative or NaN count as 0; with none left, the rate is not known.
    pub fn spread(lowest: f64, weights: &[f32; Self::RATES]) -> Self {
        // The greatest becomes 1, so that no sum overflows.
        let weights = weights.map(|weight| greater(weight, 0.0));
        let greatest = weights.into_iter().fold(0.0, greater);
        let weights = weights.map(|weight| weight / greatest);
        vectorised!(simd => Self::weighted(lowest, Rates::load(simd, &weights)))
    }

    /// [`spread`](Self::spread), from registers and for weights that are not negative.
    #[inline(always)]
    pub(crate) fn weighted<S: Simd>(lowest: f64, weights: Rates<S>) -> Self {
        let (scale, moment) = (weights.sum().recip(), weights.moment());
        Self::normalised(lowest, weights * scale, moment * scale)
    }

    /// The same for weights whose sum is 1, and whose mean rate is `moment` times the lowest.
    #[inline(always)]
    pub(crate) fn normalised<S: Simd>(lowest: f64, weights: Rates<S>, moment: f32) -> Self {
        let known = (0.5..2.0 * RANGE).contains(&moment) && (1e-290..1e290).contains(&lowest);
        if !known {
            std::hint::cold_path();
            return Self::exactly(f64::NAN);
        }
        Self { weights: weights.store(), mean: lowest * f64::from(moment), lowest }
    }

    /// The expected rate.
    #[inline]
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The lowest rate and the weights, unless the rate is one number.
    #[inline]
    pub(crate) fn distribution(&self) -> Option<(f64, &Lanes)> {
        (self.lowest > 0.0).then_some((self.lowest, &self.weights))
    }
}
