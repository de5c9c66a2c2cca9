//! An objective made ready for use: checked, and tabulated once.

use super::curve::Curve;
use super::mixture::Mixture;
use super::series::{Series, poisson_mean};
use super::shares::Shares;
use super::{Binary, Columns, Harmonic, Log, Objective, Power};
use crate::belief::Belief;
use crate::error::{Error, Result, contain};
use crate::math::within;
use crate::vector::{Rates, vectorised};
use std::sync::{Arc, OnceLock};

/// An [`Objective`] with the demands, costs and values that follow from it. Cheap to clone.
///
/// The `random_` methods are for crawls at random times, as in the paper; the `even_` methods
/// are for evenly spaced crawls. Rates and prices may be in any one unit of time.
#[derive(Clone)]
pub struct Penalty(Arc<Tables>);

struct Tables {
    objective: Box<dyn Objective>,
    curves: Curves,
    random: Shares,
    even: Shares,
    mixture: Mixture,
}

/// Costs, and the worth of a crawl, as functions of x: the mean number of changes between two crawls.
struct Curves {
    series: Series,
    random_cost: Curve,
    random_polled: Curve,
    /// A function of x − 1, since a notified source is never crawled more often than it changes.
    random_notified: Curve,
    even_cost: Curve,
    even_polled: Curve,
}

impl Curves {
    fn new(series: Series) -> Self {
        let sums: Vec<(f64, f64)> = Curve::places().map(|x| series.geometric(x)).collect();
        let polled = Curve::places().zip(&sums).map(|(x, sums)| sums.1 * (x / (1.0 + x)).powi(2));
        Self {
            random_cost: Curve::new(sums.iter().map(|sums| sums.0)),
            random_polled: Curve::new(polled),
            random_notified: Curve::new(sums.iter().map(|sums| sums.1)),
            even_cost: Curve::new(
                Curve::places().map(|x| poisson_mean(x, |n| series.total_before(n)) / x),
            ),
            even_polled: Curve::new(
                Curve::places().map(|x| poisson_mean(x, |n| series.at((n - 1.0).max(0.0)).1)),
            ),
            series,
        }
    }

    /// 1/x for random crawls that are worth `dearness`.
    fn random_share(&self, dearness: f64, notified: bool) -> f64 {
        match notified {
            true if dearness <= self.series.first_step() => 1.0,
            true => (1.0 + self.random_notified.solve(dearness)).recip(),
            false => polled_share(&self.random_polled, dearness),
        }
    }

    /// The same for evenly spaced crawls.
    fn even_share(&self, dearness: f64, notified: bool) -> f64 {
        match notified {
            true => self.series.changes_worth(dearness).recip(),
            false => polled_share(&self.even_polled, dearness),
        }
    }
}

fn polled_share(worth: &Curve, dearness: f64) -> f64 {
    worth.solve(within(dearness, f64::MIN_POSITIVE, f64::MAX)).recip()
}

impl Penalty {
    /// Checks and tabulates an objective, in a few tens of milliseconds.
    ///
    /// # Errors
    /// [`Error::Penalty`] names the first n at which it is not increasing and concave.
    pub fn new(objective: impl Objective + 'static) -> Result<Self> {
        let curves = Curves::new(contain(|| Series::new(&objective))?);
        Ok(Self(Arc::new(Tables {
            objective: Box::new(objective),
            random: Shares::new(|dearness, notified| curves.random_share(dearness, notified)),
            even: Shares::new(|dearness, notified| curves.even_share(dearness, notified)),
            mixture: Mixture::new(&curves.even_polled, curves.series.first_step()),
            curves,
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
        if !self.0.objective.random_rates(price, sources, rates) {
            self.0.random.fill(price, sources, rates, |dearness, notified| {
                self.0.curves.random_share(dearness, notified)
            });
        }
    }

    /// The best rate of evenly spaced crawls for each source at `price`.
    pub fn even_rates(&self, price: f64, sources: Columns<'_>, rates: &mut [f64]) {
        self.0.even.fill(price, sources, rates, |dearness, notified| {
            self.0.curves.even_share(dearness, notified)
        });
    }

    /// The mean penalty of a source crawled at random at `crawl_rate`.
    pub fn random_cost(&self, change_rate: f64, notified: bool, crawl_rate: f64) -> f64 {
        self.cost(change_rate, crawl_rate, |x| {
            self.0.curves.random_cost.at_any(if notified { x - 1.0 } else { x })
        })
    }

    /// The mean penalty of a source crawled evenly at `crawl_rate`: by the clock, or by its signals.
    pub fn even_cost(&self, change_rate: f64, notified: bool, crawl_rate: f64) -> f64 {
        self.cost(change_rate, crawl_rate, |x| match notified {
            // Between whole numbers of changes, rounds of the two nearest lengths alternate.
            true => self.0.curves.series.total_before(x.clamp(1.0, 1e100)) / x.clamp(1.0, 1e100),
            false => self.0.curves.even_cost.at_any(x),
        })
    }

    fn cost(&self, change_rate: f64, crawl_rate: f64, of_changes: impl Fn(f64) -> f64) -> f64 {
        match (change_rate > 0.0, crawl_rate > 0.0) {
            (false, _) => 0.0,
            (true, false) => self.0.curves.series.bound(),
            (true, true) => of_changes(change_rate / crawl_rate),
        }
    }

    /// What the last random crawl per unit of time saves a polled source, per unit of importance.
    pub fn random_value(&self, change_rate: f64, crawl_rate: f64) -> f64 {
        within(
            self.0.curves.random_polled.at(change_rate / crawl_rate) / change_rate,
            0.0,
            f64::MAX,
        )
    }

    /// What a crawl of a polled source is worth `age` after the last, per unit of importance.
    #[inline]
    pub fn value_at_age(&self, belief: &Belief, age: f64) -> f64 {
        let value = match belief.distribution() {
            Some((lowest, weights)) => {
                vectorised!(simd => self.0.mixture.worth(Rates::load(simd, weights), age * lowest))
                    * lowest.recip()
            }
            None => self.0.curves.even_polled.at(belief.mean() * age) / belief.mean(),
        };
        within(value, 0.0, f64::MAX)
    }

    /// The inverse of [`value_at_age`](Self::value_at_age); infinite if `value` is never reached.
    #[inline]
    pub fn age_at_value(&self, belief: &Belief, value: f64) -> f64 {
        let mean = belief.mean();
        let Some((lowest, weights)) = belief.distribution() else {
            return self.exact_age(mean, value);
        };
        let mixture = &self.0.mixture;
        vectorised!(simd => mixture.solve(simd, weights, (lowest, mean), value) * lowest.recip())
    }

    #[inline(never)]
    fn exact_age(&self, change_rate: f64, value: f64) -> f64 {
        let share = self.0.even.at(value * change_rate, false, |dearness, notified| {
            self.0.curves.even_share(dearness, notified)
        });
        (change_rate * share).recip()
    }

    /// What a crawl of a notified source is worth with `signals` pending, per unit of importance.
    #[inline]
    pub fn value_at_signals(&self, change_rate: f64, signals: f64) -> f64 {
        within(
            self.0.curves.series.at(within(signals.floor(), 0.0, 1e100)).1 / change_rate,
            0.0,
            f64::MAX,
        )
    }
}

impl std::fmt::Debug for Penalty {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Penalty").field(&self.name()).finish()
    }
}
