//! An objective made ready for use: checked, and tabulated once.

use super::curve::Curve;
use super::inverse::Inverse;
use super::mixture::Mixture;
use super::series::{Series, poisson_mean};
use super::{Binary, Columns, Harmonic, Log, Objective, Power};
use crate::belief::Belief;
use crate::error::{Error, Result, contain};
use crate::math::within;
use std::sync::{Arc, OnceLock};

/// An [`Objective`] with the demands, costs and values that follow from it. Cheap to clone.
///
/// The `random_` methods are for crawls at random times, as in the paper; the `even_` methods
/// are for evenly spaced crawls. Rates and prices may be in any one unit of time.
#[derive(Clone)]
pub struct Penalty(Arc<Tables>);

/// Each curve is a function of x, the mean number of changes between two crawls.
struct Tables {
    objective: Box<dyn Objective>,
    series: Series,
    random_cost: Curve,
    random_polled: Inverse,
    /// A function of x − 1, since a notified source is never crawled more often than it changes.
    random_notified: Inverse,
    even_cost: Curve,
    even_polled: Inverse,
    mixture: Mixture,
}

impl Penalty {
    /// Checks and tabulates an objective, in a few tens of milliseconds.
    ///
    /// # Errors
    /// [`Error::Penalty`] names the first n at which it is not increasing and concave.
    pub fn new(objective: impl Objective + 'static) -> Result<Self> {
        let series = contain(|| Series::new(&objective))?;
        let sums: Vec<(f64, f64)> = Curve::places().map(|x| series.geometric(x)).collect();
        let polled = Curve::places().zip(&sums).map(|(x, sums)| sums.1 * (x / (1.0 + x)).powi(2));
        let even = Curve::new(
            Curve::places().map(|x| poisson_mean(x, |n| series.at((n - 1.0).max(0.0)).1)),
        );
        Ok(Self(Arc::new(Tables {
            objective: Box::new(objective),
            random_cost: Curve::new(sums.iter().map(|sums| sums.0)),
            random_polled: Inverse::new(Curve::new(polled)),
            random_notified: Inverse::new(Curve::new(sums.iter().map(|sums| sums.1))),
            even_cost: Curve::new(
                Curve::places().map(|x| poisson_mean(x, |n| series.total_before(n)) / x),
            ),
            mixture: Mixture::new(&even, series.first_step()),
            even_polled: Inverse::new(even),
            series,
        })))
    }

    /// The built-in objective called `harmonic`, `binary`, `log` or `power:D`.
    pub fn named(name: &str) -> Result<Self> {
        static SHARED: [OnceLock<Penalty>; 3] = [const { OnceLock::new() }; 3];
        let shared = |index: usize, make: fn() -> Result<Self>| match SHARED[index].get() {
            Some(penalty) => Ok(penalty.clone()),
            None => make().map(|penalty| SHARED[index].get_or_init(|| penalty).clone()),
        };
        match (name, name.strip_prefix("power:").and_then(|exponent| exponent.parse().ok())) {
            ("harmonic", _) => shared(0, || Self::new(Harmonic)),
            ("binary", _) => shared(1, || Self::new(Binary)),
            ("log", _) => shared(2, || Self::new(Log)),
            (_, Some(exponent)) => Self::new(Power::new(exponent)),
            _ => Err(Error::UnknownName(format!(
                "no built-in objective {name:?}: use harmonic, binary, log or power:D"
            ))),
        }
    }

    /// The objective's name.
    pub fn name(&self) -> &str {
        self.0.objective.name()
    }

    /// The best rate of random crawls for each source at `price`.
    pub fn random_rates(&self, price: f64, sources: Columns<'_>, rates: &mut [f64]) {
        if self.0.objective.random_rates(price, sources, rates) {
            return;
        }
        let first_step = self.0.series.first_step();
        rates_by_table(&self.0.random_polled, price, sources, rates, |dearness| {
            if dearness <= first_step {
                1.0
            } else {
                (1.0 + self.0.random_notified.at(dearness).recip()).recip()
            }
        });
    }

    /// The best rate of evenly spaced crawls for each source at `price`.
    pub fn even_rates(&self, price: f64, sources: Columns<'_>, rates: &mut [f64]) {
        rates_by_table(&self.0.even_polled, price, sources, rates, |dearness| {
            self.0.series.changes_worth(dearness).recip()
        });
    }

    /// The mean penalty of a source crawled at random at `crawl_rate`.
    pub fn random_cost(&self, change_rate: f64, notified: bool, crawl_rate: f64) -> f64 {
        self.cost(change_rate, crawl_rate, |x| {
            self.0.random_cost.at_any(if notified { x - 1.0 } else { x })
        })
    }

    /// The mean penalty of a source crawled evenly at `crawl_rate`: by the clock, or by its signals.
    pub fn even_cost(&self, change_rate: f64, notified: bool, crawl_rate: f64) -> f64 {
        self.cost(change_rate, crawl_rate, |x| match notified {
            // Between whole numbers of changes, rounds of the two nearest lengths alternate.
            true => self.0.series.total_before(x.clamp(1.0, 1e100)) / x.clamp(1.0, 1e100),
            false => self.0.even_cost.at_any(x),
        })
    }

    fn cost(&self, change_rate: f64, crawl_rate: f64, of_changes: impl Fn(f64) -> f64) -> f64 {
        match (change_rate > 0.0, crawl_rate > 0.0) {
            (false, _) => 0.0,
            (true, false) => self.0.series.bound(),
            (true, true) => of_changes(change_rate / crawl_rate),
        }
    }

    /// What the last random crawl per unit of time saves a polled source, per unit of importance.
    pub fn random_value(&self, change_rate: f64, crawl_rate: f64) -> f64 {
        within(
            self.0.random_polled.curve().at(change_rate / crawl_rate) / change_rate,
            0.0,
            f64::MAX,
        )
    }

    /// What a crawl of a polled source is worth `age` after the last, per unit of importance.
    #[inline]
    pub fn value_at_age(&self, belief: &Belief, age: f64) -> f64 {
        let value = match belief.distribution() {
            Some((lowest, weights)) => self.0.mixture.worth(weights, age * lowest) * lowest.recip(),
            None => self.0.even_polled.curve().at(belief.mean() * age) / belief.mean(),
        };
        within(value, 0.0, f64::MAX)
    }

    /// The inverse of [`value_at_age`](Self::value_at_age); infinite if `value` is never reached.
    #[inline]
    pub fn age_at_value(&self, belief: &Belief, value: f64) -> f64 {
        let dearness = value * belief.mean();
        let Some((lowest, weights)) = belief.distribution() else {
            return (belief.mean() * share(&self.0.even_polled, dearness)).recip();
        };
        // The harmonic answer at the mean rate, roughly: near enough for any penalty.
        let guess = ((2.0 * dearness).sqrt() + 0.6 * dearness) * (lowest / belief.mean());
        self.0.mixture.solve(weights, value * lowest, guess) * lowest.recip()
    }

    /// What a crawl of a notified source is worth with `signals` pending, per unit of importance.
    #[inline]
    pub fn value_at_signals(&self, change_rate: f64, signals: f64) -> f64 {
        within(self.0.series.at(within(signals.floor(), 0.0, 1e100)).1 / change_rate, 0.0, f64::MAX)
    }
}

/// ρ/Δ for a polled source.
#[inline]
fn share(polled: &Inverse, dearness: f64) -> f64 {
    polled.at(within(dearness, f64::MIN_POSITIVE, f64::MAX))
}

/// Both demands depend on a source only through its dearness λΔ/μ.
#[inline]
fn rates_by_table(
    polled: &Inverse,
    price: f64,
    sources: Columns<'_>,
    rates: &mut [f64],
    notified_share: impl Fn(f64) -> f64,
) {
    // Three tight loops: the first vectorises, and the second has no branch to mispredict.
    sources.fill(rates, |importance, rate, _| price / importance * rate);
    let mut left = 0u64;
    for ((run, change_rate), start) in
        rates.chunks_mut(64).zip(sources.change_rate.chunks(64)).zip((0..).step_by(64))
    {
        let Some((notified, importance)) =
            sources.notified.get(start..).zip(sources.importance.get(start..))
        else {
            return;
        };
        let run_len = run.len().min(importance.len());
        for (bit, ((out, rate), notified)) in
            run[..run_len].iter_mut().zip(change_rate).zip(notified).enumerate()
        {
            *out = polled.quick(*out) * rate;
            left |= u64::from(*notified | out.is_nan()) << bit;
        }
        while left != 0 {
            let i = left.trailing_zeros() as usize;
            left &= left - 1;
            let dearness = price / importance[i] * change_rate[i];
            run[i] = match (importance[i] > 0.0 && change_rate[i] > 0.0, notified[i]) {
                (false, _) => 0.0,
                (true, true) => change_rate[i] * notified_share(dearness),
                (true, false) => change_rate[i] * share(polled, dearness),
            };
        }
    }
}

impl std::fmt::Debug for Penalty {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Penalty").field(&self.name()).finish()
    }
}
