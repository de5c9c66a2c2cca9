//! The logarithmic penalty.

use super::Objective;

/// C(n) = log₂(1 + n).
#[derive(Clone, Copy, Debug, Default)]
pub struct Log;

impl Objective for Log {
    fn penalty(&self, missed: u64) -> f64 {
        (1.0 + missed as f64).log2()
    }

    fn name(&self) -> &str {
        "log"
    }
}
