//! The paper's estimators: Equations 14 and 15, smoothed as in Algorithm 4.

use super::{ChangeModel, Context, Forecast, Interval, Layout, Observation};
use crate::belief::Belief;
use crate::error::{Result, non_negative, positive};
use crate::math::{pack, unpack};

/// The length of the imaginary changed and unchanged gaps: half a day.
const SMOOTHING: f64 = 43_200.0;
/// How many lengths of changed gap are told apart.
const GROUPS: usize = 8;

/// The paper's maximum-likelihood estimate of each source's rate, alone.
///
/// It takes 96 bytes a source however long the history: changed gaps of similar length are
/// merged into eight groups. A hint serves only until the first crawl.
#[derive(Clone, Debug)]
pub struct Mle {
    window: f64,
    name: String,
}

#[derive(Default)]
struct History {
    rate: f64,
    /// The total length of unchanged gaps, and of all gaps.
    unchanged: f64,
    watched: f64,
    signals: f64,
    /// The mean length and the count of each group of changed gaps.
    groups: [(f64, f64); GROUPS],
}

impl History {
    fn read(state: &[u64]) -> Self {
        let Some((totals, groups)) = state.split_first_chunk::<4>() else { return Self::default() };
        let [rate, unchanged, watched, signals] = totals.map(f64::from_bits);
        let group = |index: usize| groups.get(index).map_or((0.0, 0.0), |&word| unpack(word));
        Self {
            rate,
            unchanged,
            watched,
            signals,
            groups: std::array::from_fn(|index| (group(index).0.into(), group(index).1.into())),
        }
    }

    fn write(&self, state: &mut [u64]) {
        let totals = [self.rate, self.unchanged, self.watched, self.signals].map(f64::to_bits);
        let groups = self.groups.map(|(gap, count)| pack(gap as f32, count as f32));
        state
            .iter_mut()
            .zip(totals.into_iter().chain(groups))
            .for_each(|(word, value)| *word = value);
    }

    /// Adds a changed gap, then merges the two neighbouring groups whose merging loses least.
    fn add_changed(&mut self, gap: f64) {
        let mut all = [(gap, 1.0); GROUPS + 1];
        all[..GROUPS].copy_from_slice(&self.groups);
        all.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let loss = |at: usize| {
            let ((short, m), (long, n)) = (all[at], all[at + 1]);
            if m * n > 0.0 {
                (long - short).powi(2) / (long + short) * m * n / (m + n)
            } else {
                0.0
            }
        };
        let at = (0..GROUPS).min_by(|&a, &b| loss(a).total_cmp(&loss(b))).unwrap_or(0);
        let ((short, m), (long, n)) = (all[at], all[at + 1]);
        all[at] = (if m + n > 0.0 { (short * m + long * n) / (m + n) } else { 0.0 }, m + n);
        all.copy_within(at + 2.., at + 1);
        self.groups.copy_from_slice(&all[..GROUPS]);
    }

    /// Fades all evidence evenly until it spans at most `window`.
    fn trim(&mut self, window: f64) {
        if self.watched > window {
            let kept = window / self.watched;
            (self.unchanged, self.watched, self.signals) =
                (self.unchanged * kept, window, self.signals * kept);
            self.groups.iter_mut().for_each(|group| group.1 *= kept);
        }
    }
}

impl Mle {
    /// Learns from the whole history.
    pub fn new() -> Self {
        Self { window: f64::INFINITY, name: "mle".into() }
    }

    /// Keeps `seconds` of history: past that, older evidence fades as new evidence comes.
    pub fn with_window(seconds: f64) -> Result<Self> {
        positive("window", seconds)?;
        Ok(Self { window: seconds, name: format!("mle:{seconds:?}") })
    }

    /// Changes per second of a polled source, from all of its gaps in seconds (Equation 14).
    pub fn polled_rate(changed_gaps: &[f64], unchanged_total: f64) -> Result<f64> {
        changed_gaps.iter().try_for_each(|&gap| non_negative("a changed gap", gap))?;
        non_negative("unchanged_total", unchanged_total)?;
        Ok(solve(changed_gaps.iter().map(|&gap| (gap, 1.0)), unchanged_total))
    }

    /// Changes per second of a notified source, from its signals in `seconds` (Equation 15).
    pub fn notified_rate(signals: f64, seconds: f64) -> f64 {
        (signals + 0.5) / (seconds + SMOOTHING)
    }
}

impl Default for Mle {
    fn default() -> Self {
        Self::new()
    }
}

/// Solves Σ count·gap/(e^(gap·Δ) − 1) = unchanged time.
fn solve(changed: impl Iterator<Item = (f64, f64)> + Clone, unchanged: f64) -> f64 {
    let changed =
        changed.filter(|&(gap, count)| gap > 0.0 && count > 0.0).chain([(SMOOTHING, 1.0)]);
    let unchanged = unchanged + SMOOTHING;
    let (count, length) = changed
        .clone()
        .fold((0.0, 0.0), |(n, total), (gap, count)| (n + count, total + gap * count));
    // This start is below the root, and the logarithm of the left side is convex: Newton climbs to it.
    let mut rate = count / (unchanged + length / 2.0);
    for _ in 0..100 {
        let (sum, slope) = changed.clone().fold((0.0, 0.0), |(sum, slope), (gap, count)| {
            let term = gap / (gap * rate).exp_m1();
            (sum + count * term, slope + count * term * (term + gap))
        });
        let step = (sum / unchanged).ln() * sum / slope;
        if step.is_nan() || step <= 1e-12 * rate {
            break;
        }
        rate += step;
    }
    rate
}

impl ChangeModel for Mle {
    fn name(&self) -> &str {
        &self.name
    }

    fn alerts(&self) -> bool {
        true
    }

    fn layout(&self) -> Layout {
        Layout::new(4 + GROUPS, 0, 0)
    }

    fn start(&self, _: &Context<'_>, state: &mut [u64], hint: Option<f64>) {
        let mut history = History::read(state);
        if history.watched == 0.0 {
            history.rate =
                hint.filter(|&rate| rate > 0.0).unwrap_or(std::f64::consts::LN_2 / SMOOTHING);
            history.write(state);
        }
    }

    fn observe(&self, _: &Context<'_>, state: &mut [u64], seen: &Observation) {
        let mut history = History::read(state);
        let gap = seen.interval.length;
        history.watched += gap;
        history.signals += f64::from(seen.interval.signals.max(seen.changed.into()));
        if !seen.changed {
            history.unchanged += gap;
        } else if gap > 0.0 {
            history.add_changed(gap);
        }
        history.trim(self.window);
        history.rate = solve(history.groups.iter().copied(), history.unchanged);
        history.write(state);
    }

    fn forecast(&self, _: &Context<'_>, state: &[u64], since: &Interval) -> Forecast {
        let [rate, _, watched, signals] =
            state.first_chunk().map_or([0.0; 4], |totals: &[u64; 4]| totals.map(f64::from_bits));
        let rate = if since.notified {
            Self::notified_rate(signals + f64::from(since.signals), watched + since.length)
        } else {
            rate
        };
        Forecast::new(Belief::exactly(rate), since)
    }
}
