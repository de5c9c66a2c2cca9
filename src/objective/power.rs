//! The power penalty.

use super::Objective;

/// C(n) = nᵈ. It is concave for an exponent d from 0 to 1, and 1 counts every missed change in full.
#[derive(Clone, Debug)]
pub struct Power {
    exponent: f64,
    name: String,
}

impl Power {
    /// The penalty with this exponent. [`Penalty::new`](super::Penalty::new) checks it.
    pub fn new(exponent: f64) -> Self {
        Self { exponent, name: format!("power:{exponent:?}") }
    }
}

impl Objective for Power {
    fn penalty(&self, missed: u64) -> f64 {
        if missed == 0 { 0.0 } else { (missed as f64).powf(self.exponent) }
    }

    fn name(&self) -> &str {
        &self.name
    }
}
