//! What missed changes cost.

mod binary;
mod curve;
mod harmonic;
mod log;
mod mixture;
mod penalty;
mod power;
mod series;
mod shares;

pub use binary::Binary;
pub use harmonic::Harmonic;
pub use log::Log;
pub use penalty::Penalty;
pub use power::Power;

/// The cost of a copy that has missed some changes: the paper's C(n).
///
/// Any `Fn(u64) -> f64` is an objective. [`Penalty::new`] checks one and tabulates all that the
/// policies need from it.
pub trait Objective: Send + Sync {
    /// The cost per unit of time and importance of `missed` changes.
    ///
    /// It must be 0 at 0 and above 0 at 1, never fall, and never rise by more than the step before.
    /// It is asked about some 4,000 numbers up to 65,536, once; its trend is continued from there.
    fn penalty(&self, missed: u64) -> f64;

    /// The name that a snapshot records.
    fn name(&self) -> &str {
        "custom"
    }

    /// An optional closed form of [`Penalty::random_rates`]: fills `rates` and returns true.
    fn random_rates(&self, price: f64, sources: Columns<'_>, rates: &mut [f64]) -> bool {
        let _ = (price, sources, rates);
        false
    }
}

impl<F: Fn(u64) -> f64 + Send + Sync> Objective for F {
    fn penalty(&self, missed: u64) -> f64 {
        self(missed)
    }
}

/// A run of sources with known change rates, as columns of one length.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Columns<'a> {
    /// Each source's importance (μ).
    pub importance: &'a [f64],
    /// Each source's change rate (Δ).
    pub change_rate: &'a [f64],
    /// Whether each source signals its changes.
    pub notified: &'a [bool],
}

impl<'a> Columns<'a> {
    /// Wraps three columns. Rows past the end of the shortest are ignored.
    pub fn new(importance: &'a [f64], change_rate: &'a [f64], notified: &'a [bool]) -> Self {
        Self { importance, change_rate, notified }
    }

    /// Sets each of `rates` to `rate(importance, change_rate, notified)`.
    #[inline(always)]
    pub fn fill(self, rates: &mut [f64], mut rate: impl FnMut(f64, f64, bool) -> f64) {
        let rows = self.importance.iter().zip(self.change_rate).zip(self.notified);
        for (out, ((&importance, &change_rate), &notified)) in rates.iter_mut().zip(rows) {
            *out = rate(importance, change_rate, notified);
        }
    }
}
