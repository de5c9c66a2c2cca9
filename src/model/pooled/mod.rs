//! The default model. `docs/model.md` explains it.
//!
//! Inside, time is in a unit that is the power of two nearest the mean gap, so that no setting
//! holds a time scale and single precision serves for any budget.

mod kernel;
mod learn;
mod learned;
mod observe;
mod state;
mod timeline;
mod trust;

use super::{Cells, ChangeModel, Context, Forecast, Interval, Layout, Observation, Population};
use crate::belief::{Belief, DOUBLINGS, Lanes, dot, lanes, sum};
use crate::error::Result;
use learned::{LOWEST_RATE, Learned};
use multiversion::multiversion;
use state::State;
use timeline::{Outlook, Overlap};
use trust::Trust;

/// Learns each source's rate with the help of all the others, in 32 bytes a source.
///
/// Each source has a belief over 20 rates. It starts from a prior learned on the whole
/// population, and fades back to it at a learned pace. Crawls of a host's other sources say when
/// that host was busy, and signals count for as much as they have proved to be worth.
/// There is nothing to tune.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pooled;

/// What both a forecast and an observation start from.
struct Reading {
    /// The belief as of the last crawl, not normalised, and its sum.
    belief: Lanes,
    total: f32,
    host: Outlook,
    overlap: Overlap,
    /// The length of the interval, and that length weighted by how busy the host was.
    length: f32,
    age: f32,
}

impl Reading {
    #[inline(always)]
    fn new(learned: &Learned, host: Cells<'_>, state: &State, interval: &Interval) -> Self {
        let (likelihood, host) = (state.likelihood(learned.exponent()), Outlook::read(host));
        let belief: Lanes = lanes(|k| likelihood[k] * learned.prior[k]);
        let (length, overlap) = (
            learned.span(interval.length),
            learned.bins.overlap(learned.moment(interval.end), learned.span(interval.length)),
        );
        Self {
            total: sum(&belief),
            belief,
            length,
            age: (length + dot(&overlap, &host.excess)).max(length / 64.0),
            host,
            overlap,
        }
    }

    /// The belief after `time`, in which the rate may have been drawn afresh from the prior.
    /// Also the odds that it was.
    #[inline(always)]
    fn faded(&self, learned: &Learned, time: f32) -> (Lanes, f32) {
        let odds = (learned.forgetting * time).min(1e3);
        let weight = odds * self.total;
        (lanes(|k| self.belief[k] + weight * learned.prior[k]), odds)
    }
}

impl ChangeModel for Pooled {
    fn name(&self) -> &str {
        "pooled"
    }

    fn layout(&self) -> Layout {
        Layout::new(state::WORDS, timeline::HOST_WORDS, learned::SHARED_WORDS)
    }

    fn start(&self, _: &Context<'_>, words: &mut [u64], hint: Option<f64>) {
        if let Some(rate) = hint {
            let mut state = State::read(words);
            state.take_hint(rate);
            state.write(words);
        }
    }

    fn observe(&self, context: &Context<'_>, words: &mut [u64], seen: &Observation) {
        observe_in_vectors(context, words, seen);
    }

    fn forecast(&self, context: &Context<'_>, words: &[u64], since: &Interval) -> Forecast {
        forecast_in_vectors(context, words, since)
    }

    fn learn(&self, population: &dyn Population) -> Result<Vec<f32>> {
        let mut learned = *Learned::of(&population.context(), population.now(), &mut None);
        learn::learn(&mut learned, population);
        Ok(bytemuck::cast_slice(&[learned]).to_vec())
    }

    /// Each engine cuts time into bins and units of its own, so only the trust in signals is kept.
    fn adopt_host(&self, host: Cells<'_>) {
        timeline::forget(host);
    }
}

// Sums run in a fixed order and nothing is fused, so every instruction set gives the same bits.
#[multiversion(targets("x86_64+avx2"))]
fn observe_in_vectors(context: &Context<'_>, words: &mut [u64], seen: &Observation) {
    let mut state = State::read(words);
    observe::observe(Learned::of(context, seen.interval.end, &mut None), context, &mut state, seen);
    state.write(words);
}

#[multiversion(targets("x86_64+avx2"))]
fn forecast_in_vectors(context: &Context<'_>, words: &[u64], since: &Interval) -> Forecast {
    forecast(Learned::of(context, since.end, &mut None), context.host, &State::read(words), since)
}

#[inline(always)]
fn forecast(learned: &Learned, host: Cells<'_>, state: &State, since: &Interval) -> Forecast {
    let reading = Reading::new(learned, host, state, since);
    let (belief, _) = reading.faded(learned, 0.25 * reading.length.max(learned.mean_gap));
    let (unit, signals) = (learned.unit(), since.signals as f32);
    let as_notified = |belief: &Lanes| {
        let rate = trust::declared_rate(belief, state, reading.length, signals);
        Forecast::new(
            Belief::exactly(f64::from(rate) / unit),
            &Interval { notified: true, ..*since },
        )
    };
    if since.notified && !state.has(State::MISSED) {
        return as_notified(&belief);
    }
    // Of a burst or a busy spell, half is taken to last, as a higher rate, and half to have passed, as a greater age.
    let (burst, heat) = (learned.burst_root[state.situation()], reading.host.heat);
    let (rise, age, pace) = (burst * heat, reading.age * burst / heat, burst * heat);
    let lowest = f64::from(LOWEST_RATE * rise) / unit;
    let Some(trust) = Trust::of(learned, &reading, state, signals) else {
        return Forecast::new(Belief::spread(lowest, &belief), since)
            .aged(f64::from(age) * unit, pace.into());
    };
    if !state.has(State::MISSED)
        && trust.is_full(LOWEST_RATE * dot(&belief, &DOUBLINGS) / sum(&belief))
    {
        return as_notified(&belief);
    }
    let heard = trust.heard(reading.age, signals);
    let belief: Lanes = lanes(|k| belief[k] * heard[k]);
    let rate = LOWEST_RATE * rise * dot(&belief, &DOUBLINGS) / sum(&belief);
    let (unheard, per_signal) =
        (1.0 - trust.recall, trust.age_of(rate, signals + 1.0) - trust.age_of(rate, signals));
    Forecast::new(Belief::spread(lowest, &belief), since)
        .aged(
            f64::from(unheard * age + trust.age_of(rate, signals)) * unit,
            (unheard * pace).into(),
        )
        .signalled(
            f64::from(trust.recall * rate + trust.false_rate) / unit,
            f64::from(per_signal) * unit,
        )
}
