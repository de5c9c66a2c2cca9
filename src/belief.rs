//! What is believed about a change rate: one number, or a distribution.

/// How many rates a distribution holds.
pub(crate) const RATES: usize = 20;

/// One number for each rate of a distribution.
pub(crate) type Lanes = [f32; RATES];

/// 1, 2, 4, …: each rate over the lowest.
pub(crate) const DOUBLINGS: Lanes = {
    let mut lanes = [1.0; RATES];
    let mut lane = 1;
    while lane < RATES {
        lanes[lane] = lanes[lane - 1] * 2.0;
        lane += 1;
    }
    lanes
};

/// Builds an array lane by lane, in a form that the compiler turns into vector code.
#[inline(always)]
pub(crate) fn lanes<const N: usize>(mut each: impl FnMut(usize) -> f32) -> [f32; N] {
    let mut out = [0.0; N];
    for (lane, value) in out.iter_mut().enumerate() {
        *value = each(lane);
    }
    out
}

/// The sum of an array whose length is a multiple of 4, in a fixed order that vectorises.
#[inline(always)]
pub(crate) fn sum<const N: usize>(values: &[f32; N]) -> f32 {
    let mut total = [0.0; 4];
    for four in values.as_chunks::<4>().0 {
        total = lanes(|lane| total[lane] + four[lane]);
    }
    (total[0] + total[2]) + (total[1] + total[3])
}

#[inline(always)]
pub(crate) fn dot<const N: usize>(a: &[f32; N], b: &[f32; N]) -> f32 {
    sum::<N>(&lanes(|lane| a[lane] * b[lane]))
}

/// A belief about one source's change rate (Δ).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Belief {
    mean: f64,
    /// The lowest rate, and the probability of each doubling of it.
    spread: Option<(f64, Lanes)>,
}

impl Belief {
    /// The number of rates in a [`spread`](Self::spread).
    pub const RATES: usize = RATES;

    /// The rate is `rate`. A negative number or NaN stands for a rate that is not known.
    #[inline]
    pub fn exactly(rate: f64) -> Self {
        Self { mean: if rate >= 0.0 { rate.min(f64::MAX) } else { f64::NAN }, spread: None }
    }

    /// The rate is `lowest` × 2ᵏ with a probability in proportion to `weights[k]`.
    ///
    /// Weights that are negative or NaN count as 0; with none left, the rate is not known.
    #[inline(always)]
    pub fn spread(lowest: f64, weights: &[f32; Self::RATES]) -> Self {
        let weights: Lanes = lanes(|k| if weights[k] > 0.0 { weights[k] } else { 0.0 });
        let total = sum(&weights);
        if !(total.is_normal() && (1e-290..1e290).contains(&lowest)) {
            return Self::exactly(f64::NAN);
        }
        let (scale, mean) = (total.recip(), dot(&weights, &DOUBLINGS));
        Self {
            mean: lowest * f64::from(mean * scale).min(DOUBLINGS[RATES - 1].into()),
            spread: Some((lowest, lanes(|k| weights[k] * scale))),
        }
    }

    /// The expected rate.
    #[inline]
    pub fn mean(&self) -> f64 {
        self.mean
    }

    #[inline]
    pub(crate) fn distribution(&self) -> Option<(f64, &Lanes)> {
        self.spread.as_ref().map(|(lowest, weights)| (*lowest, weights))
    }
}
