//! The paper's objective, and the vector kernel for its demand.

use super::{Columns, Objective};
use crate::math::lesser;
use crate::vector::vectorised;

/// C(n) = 1 + 1/2 + … + 1/n. The default: under it no source that matters is starved.
#[derive(Clone, Copy, Debug, Default)]
pub struct Harmonic;

impl Objective for Harmonic {
    fn penalty(&self, missed: u64) -> f64 {
        if missed < 64 {
            return (1..=missed).rev().fold(0.0, |total, n| total + 1.0 / n as f64);
        }
        let n = missed as f64;
        let s = 1.0 / (n * n);
        n.ln() + std::f64::consts::EULER_GAMMA + 0.5 / n
            - s * (1.0 / 12.0 - s * (1.0 / 120.0 - s / 252.0))
    }

    fn name(&self) -> &str {
        "harmonic"
    }

    fn random_rates(&self, price: f64, sources: Columns<'_>, rates: &mut [f64]) -> bool {
        if !vector_rates(price.recip(), sources, rates) {
            sources.fill(rates, |importance, rate, notified| {
                any_rate(importance / price, rate, notified)
            });
        }
        true
    }
}

/// Equation 7 in a form that does not cancel, with `worth` = μ/λ, and whether the products in it
/// were neither too large nor too small to hold.
#[inline(always)]
fn moderate_rate(worth: f64, rate: f64, notified: bool) -> (f64, bool) {
    let (k, half, low) = (worth * rate, 0.5 * rate, lesser(worth, rate));
    let square = half * half + k;
    let polled = k / ((half + f64::MIN_POSITIVE) + square.sqrt());
    (if notified { low } else { polled }, (square < 1e280) & ((k > 1e-280) | (low == 0.0)))
}

/// The same without products that could overflow.
fn any_rate(worth: f64, rate: f64, notified: bool) -> f64 {
    let worth = worth.min(f64::MAX);
    let (low, high) = (worth.min(rate), worth.max(rate));
    if notified || low == 0.0 {
        low
    } else if worth < rate {
        worth / (0.5 + (0.25 + low / high).sqrt())
    } else {
        low.sqrt() * high.sqrt() / (0.5 * (low / high).sqrt() + (0.25 * (low / high) + 1.0).sqrt())
    }
}

/// Returns false if a source needs [`any_rate`].
fn vector_rates(per_price: f64, sources: Columns<'_>, rates: &mut [f64]) -> bool {
    vectorised!(_simd => {
        let mut all_moderate = true;
        sources.fill(rates, |importance, rate, notified| {
            let (rate, moderate) = moderate_rate(importance * per_price, rate, notified);
            all_moderate &= moderate;
            rate
        });
        all_moderate
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{mix, unit};

    #[test]
    fn the_vector_kernel_equals_the_scalar_forms() {
        let spread = |seed| {
            if seed % 17 == 0 { 0.0 } else { 10f64.powf(24.0 * unit(mix(seed) as u32) - 12.0) }
        };
        let importance: Vec<f64> = (0..1003).map(spread).collect();
        let change_rate: Vec<f64> = (5000..6003).map(spread).collect();
        let notified: Vec<bool> = (0..1003).map(|i| i % 7 == 0).collect();
        let mut rates = vec![0.0; 1003];
        assert!(vector_rates(0.25, Columns::new(&importance, &change_rate, &notified), &mut rates));
        for (i, rate) in rates.into_iter().enumerate() {
            let worth = std::hint::black_box(importance[i] / 4.0);
            assert_eq!((rate, true), moderate_rate(worth, change_rate[i], notified[i]));
            assert!((rate - any_rate(worth, change_rate[i], notified[i])).abs() <= 1e-14 * rate);
        }
    }

    #[test]
    fn the_fast_form_is_right_wherever_it_says_so() {
        let sizes = || (-32..=30).map(|power| 3.0 * 10f64.powi(10 * power)).chain([0.0, f64::MAX]);
        let mut refused = 0;
        for (worth, rate) in sizes().flat_map(|worth| sizes().map(move |rate| (worth, rate))) {
            let ((fast, moderate), safe) =
                (moderate_rate(worth, rate, false), any_rate(worth, rate, false));
            assert!(!moderate || (fast - safe).abs() <= 1e-14 * safe, "{worth} {rate}");
            refused += usize::from(!moderate);
        }
        assert!((1..sizes().count().pow(2) / 2).contains(&refused));
    }

    #[test]
    fn the_expansion_matches_the_sum() {
        let sum: f64 = (1..=64).map(|n| 1.0 / f64::from(n)).sum();
        assert!((Harmonic.penalty(64) - sum).abs() < 1e-14);
    }
}
