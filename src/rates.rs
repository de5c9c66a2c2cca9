//! Change rates from a whole log at once. Each source borrows from how common each rate is among all.
//!
//! The rates that are weighed follow from the log's own gaps, so no time scale is built in.

use crate::error::{Result, push, require, with_room};

/// The rates that are weighed, evenly spaced in logarithms.
const RATES: usize = 64;
/// They run from this share of a change in the longest stretch that any source was watched for,
const LEAST_CHANGES: f64 = 0.01;
/// to so many in a short gap. Faster rates all look alike.
const MOST_CHANGES: f64 = 8.0;
/// The most sources from which the prior is fitted.
const FITTED: usize = 5000;
/// The fitted prior is drawn toward a log-normal one as if by so many sources. With far fewer, a small
/// log would put all weight on a few rates.
const SMOOTHING: f64 = 30.0;
/// The least spread of that log-normal, so that a source's own history can always set it apart.
const LEAST_SPREAD: f64 = 0.4;

type Weights = [f64; RATES];

/// What the visits to one source have found.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Visits {
    changed: Vec<f64>,
    unchanged: f64,
    count: usize,
}

impl Visits {
    /// Adds a visit that came `gap` after the one before it, in any unit of time.
    pub fn push(&mut self, gap: f64, changed: bool) -> Result<()> {
        require((0.0..=1e100).contains(&gap), "the gap", gap, "from 0 to 1e100")?;
        match changed {
            _ if gap < 1e-100 => return Ok(()),
            true => push(&mut self.changed, gap)?,
            false => self.unchanged += gap,
        }
        self.count += 1;
        Ok(())
    }

    /// The gaps that ended in a change.
    pub fn changed(&self) -> &[f64] {
        &self.changed
    }

    /// The sum of those that did not.
    pub fn unchanged(&self) -> f64 {
        self.unchanged
    }

    /// Whether every visit found a change, so that any higher rate would fit as well.
    pub fn always_changed(&self) -> bool {
        self.unchanged == 0.0 && !self.changed.is_empty()
    }

    fn watched(&self) -> f64 {
        self.unchanged + self.changed.iter().sum::<f64>()
    }
}

/// How common each change rate is in one log.
pub(crate) struct Population {
    rates: Weights,
    prior: Weights,
}

fn normalised(weights: Weights) -> Weights {
    let sum = weights.iter().sum::<f64>();
    weights.map(|weight| weight / sum)
}

fn product(first: &Weights, second: &Weights) -> Weights {
    std::array::from_fn(|step| first[step] * second[step])
}

impl Population {
    /// `None` if no source has a gap.
    pub fn fit(sources: &[Visits]) -> Result<Option<Self>> {
        let mut sample: Vec<(f64, &Visits)> = with_room(sources.len())?;
        sample.extend(
            sources
                .iter()
                .filter(|own| own.count > 0)
                .map(|own| (own.watched() / own.count as f64, own)),
        );
        // An order of their own makes the sample even, and the same in any order of sources.
        sample.sort_unstable_by(|a, b| {
            a.0.total_cmp(&b.0)
                .then((a.1.count, a.1.changed.len()).cmp(&(b.1.count, b.1.changed.len())))
        });
        let Some(&(short, _)) = sample.get(sample.len() / 200) else { return Ok(None) };
        let longest = sample.iter().map(|(_, own)| own.watched()).fold(0.0, f64::max);
        let sample = sample.iter().step_by(sample.len().div_ceil(FITTED));
        let (lowest, highest) =
            (LEAST_CHANGES / longest, MOST_CHANGES / short.clamp(longest * 1e-7, longest));
        let rates = std::array::from_fn(|step| {
            lowest * (highest / lowest).powf(step as f64 / (RATES - 1) as f64)
        });
        let mut population = Self { rates, prior: [1.0 / RATES as f64; RATES] };
        let likelihoods: Vec<Weights> = sample.map(|(_, own)| population.likelihood(own)).collect();
        let smooth = (0..60).fold(population.prior, |prior, _| {
            population.log_normal(&expected(&likelihoods, &prior))
        });
        population.prior = (0..40).fold(smooth, |prior, _| {
            let found = expected(&likelihoods, &prior);
            normalised(std::array::from_fn(|step| found[step] + SMOOTHING * smooth[step]))
        });
        Ok(Some(population))
    }

    /// The chance of a source's findings at each rate, over that at its likeliest.
    fn likelihood(&self, own: &Visits) -> Weights {
        let log = self.rates.map(|rate| {
            own.changed.iter().map(|gap| (-(-rate * gap).exp_m1()).max(1e-300).ln()).sum::<f64>()
                - rate * own.unchanged
        });
        let best = log.iter().copied().fold(f64::MIN, f64::max);
        log.map(|log| (log - best).exp())
    }

    /// The log-normal with the mean and spread of `weights`. No rate is ruled out.
    fn log_normal(&self, weights: &Weights) -> Weights {
        let (weights, logs) = (normalised(*weights), self.rates.map(f64::ln));
        let mean: f64 = product(&weights, &logs).iter().sum();
        let squares = logs.map(|log| (log - mean).powi(2));
        let variance = product(&weights, &squares).iter().sum::<f64>().max(LEAST_SPREAD.powi(2));
        normalised(squares.map(|square| (-square / (2.0 * variance)).exp() + 1e-9))
    }

    fn posterior(&self, own: &Visits) -> Weights {
        normalised(product(&self.likelihood(own), &self.prior))
    }

    /// A source's expected rate. If it always changed, no more than its visits can show.
    fn rate(&self, own: &Visits) -> f64 {
        let (mean, visits) = (
            product(&self.posterior(own), &self.rates).iter().sum::<f64>(),
            own.changed.len() as f64,
        );
        let shown = (2.0 * visits + 2.0).ln() * visits / own.watched();
        if own.always_changed() { mean.min(shown) } else { mean }
    }

    /// One rate that the source may have, for a uniform `chance` from 0 to 1.
    #[cfg(feature = "cli")]
    pub fn draw(&self, own: &Visits, mut chance: f64) -> f64 {
        let step = self.posterior(own).iter().position(|weight| {
            chance -= weight;
            chance < 0.0
        });
        self.rates[step.unwrap_or(RATES - 1)]
    }
}

/// How many of the sources have each rate, if `prior` is right.
fn expected(likelihoods: &[Weights], prior: &Weights) -> Weights {
    likelihoods.iter().fold([0.0; RATES], |sum, likelihood| {
        let own = normalised(product(likelihood, prior));
        std::array::from_fn(|step| sum[step] + own[step])
    })
}

/// Each source's changes per unit of time, pooled across all; `None` if none has a gap.
///
/// A source that [always changed](Visits::always_changed) gets a lower bound.
pub fn estimate_rates(sources: &[Visits]) -> Result<Option<Vec<f64>>> {
    let Some(population) = Population::fit(sources)? else { return Ok(None) };
    let mut rates = with_room(sources.len())?;
    rates.extend(sources.iter().map(|visits| population.rate(visits)));
    Ok(Some(rates))
}
