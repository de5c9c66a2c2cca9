//! The default model. `docs/model.md` explains it.
//!
//! Inside, time is in a unit that is the power of two nearest the mean gap, so that no setting
//! holds a time scale and single precision serves for any budget.

mod forecast;
mod groups;
mod kernel;
mod learn;
mod learned;
mod observe;
mod reading;
mod state;
mod tables;
mod timeline;
mod trust;

use super::{Cells, ChangeModel, Context, Forecast, Interval, Layout, Observation, Population};
use crate::error::Result;
use crate::vector::vectorised;
use learned::Learned;
use state::State;
use timeline::Verdict;

/// Learns each source's rate with the help of all the others, in 32 bytes a source.
///
/// Each source has a belief over 20 rates. It starts from a prior learned on the whole
/// population, and fades back to it at a learned pace. Crawls of the other sources of its host and
/// groups say when those were busy, and signals count for as much as they have proved to be worth.
/// There is nothing to tune.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pooled;

impl Pooled {
    /// The layout of release 0.1, which had no groups. Its words keep their places.
    pub(crate) const FIRST_LAYOUT: Layout =
        Layout::new(state::WORDS, timeline::HOST_WORDS, learned::GROUP_SCORES);

    /// Completes what release 0.1 had learned.
    pub(crate) fn upgrade_learned(learned: &mut Vec<f32>) {
        if !learned.is_empty() {
            learned.extend(bytemuck::cast_slice::<_, f32>(
                &[learned::GroupKind::FIRST; super::GROUP_KINDS],
            ));
        }
    }
}

impl ChangeModel for Pooled {
    fn name(&self) -> &str {
        "pooled"
    }

    fn alerts(&self) -> bool {
        true
    }

    fn pools_lone_hosts(&self) -> bool {
        true
    }

    fn layout(&self) -> Layout {
        Layout::new(state::WORDS, timeline::HOST_WORDS, learned::SHARED_WORDS)
            .with_groups(groups::GROUP_WORDS)
    }

    fn start(&self, _: &Context<'_>, words: &mut [u64], hint: Option<f64>) {
        if let Some(rate) = hint {
            State::take_hint(words, rate);
        }
    }

    // The next two compile their work twice. Where no signal or date is in play, saying so as
    // constants leaves a much shorter path.
    fn observe(&self, context: &Context<'_>, words: &mut [u64], seen: &Observation) {
        vectorised!(simd => {
            if let Some((learned, host, interval)) = silent(context, &seen.interval)
                && seen.modified_ago.is_none()
                && let Some(state) = State::in_place_mut(words, learned.exponent())
            {
                observe::observe(simd, learned, context, host, state, &Observation::new(interval, seen.changed));
            } else {
                observe_any(context, words, seen);
            }
        });
    }

    fn forecast(&self, context: &Context<'_>, words: &[u64], since: &Interval) -> Forecast {
        vectorised!(simd => {
            if let Some((learned, host, since)) = silent(context, since)
                && let Some(state) = State::in_place(words, learned.exponent())
            {
                forecast::forecast(simd, learned, context, host, state, &since)
            } else {
                forecast_any(context, words, since)
            }
        })
    }

    fn learn(&self, population: &dyn Population) -> Result<Vec<f32>> {
        let mut learned = *Learned::of(&population.context(), population.now(), &mut None);
        learn::learn(&mut learned, population)?;
        Ok(bytemuck::cast_slice(&[learned]).to_vec())
    }

    /// Each engine cuts time into bins and units of its own, so only the trust in signals is kept.
    fn adopt_host(&self, host: Cells<'_>) {
        timeline::forget(host);
    }
}

/// What was learned, the host and the interval, if signals neither came nor were expected.
#[inline(always)]
fn silent<'a>(
    context: &Context<'a>,
    interval: &Interval,
) -> Option<(&'a Learned, Verdict, Interval)> {
    let (learned, host) = (Learned::published(context)?, Verdict::read(context.host));
    let quiet = Interval { signals: 0, notified: false, ..*interval };
    (interval.signals == 0 && !interval.notified && host.recall == 0.0).then_some((
        learned,
        Verdict { recall: 0.0, ..host },
        quiet,
    ))
}

#[inline(never)]
fn observe_any(context: &Context<'_>, words: &mut [u64], seen: &Observation) {
    let mut room = None;
    let (learned, host) =
        (Learned::of(context, seen.interval.end, &mut room), Verdict::read(context.host));
    let mut state = State::read(words, learned.exponent());
    vectorised!(simd => observe::observe(simd, learned, context, host, &mut state, seen));
    state.write(words);
}

#[inline(never)]
fn forecast_any(context: &Context<'_>, words: &[u64], since: &Interval) -> Forecast {
    let mut room = None;
    let (learned, host) = (Learned::of(context, since.end, &mut room), Verdict::read(context.host));
    let state = State::read(words, learned.exponent());
    vectorised!(simd => forecast::forecast(simd, learned, context, host, &state, since))
}

#[cfg(all(test, target_arch = "x86_64", not(recrawl_loom)))]
mod tests {
    use super::*;
    use crate::math::{mix, unit};
    use crate::sync::AtomicU64;
    use fearless_simd::{Level, Simd};

    /// All that a source and its host come to, through crawls with and without signals and dates.
    fn history<S: Simd>(simd: S) -> (Vec<u64>, Vec<crate::Belief>) {
        let cells: Vec<AtomicU64> = (0..timeline::HOST_WORDS).map(|_| AtomicU64::new(0)).collect();
        let context = Context { host: Cells(&cells), ..Context::new(100.0) };
        let mut learned = *Learned::of(&context, 0.0, &mut None);
        learned.bins.turn(learned.mean_gap);
        let (mut state, mut words, mut end) =
            (State::read(&[], learned.exponent()), vec![0; state::WORDS], 0.0);
        let crawl = |step: u64| {
            let length = 300.0 * unit(mix(step) as u32);
            end += length;
            let interval = Interval::new(
                end,
                length,
                (step % 5).saturating_sub(2) as u32,
                step.is_multiple_of(11),
            );
            let modified_ago = step.is_multiple_of(7).then_some(length / 3.0);
            let (seen, host) = (
                Observation { interval, changed: mix(!step) & 1 == 0, modified_ago },
                Verdict::read(context.host),
            );
            observe::observe(simd, &learned, &context, host, &mut state, &seen);
            forecast::forecast(simd, &learned, &context, host, &state, &interval).belief
        };
        let beliefs = (0..500).map(crawl).collect();
        state.write(&mut words);
        words.extend(context.host.read::<{ timeline::HOST_WORDS }>(0));
        (words, beliefs)
    }

    #[test]
    fn the_oldest_and_the_best_instructions_give_the_same_bits() {
        let oldest = history(Level::baseline().as_sse2().unwrap());
        assert!(oldest.0.iter().filter(|&&word| word != 0).count() > 6);
        assert!(oldest == vectorised!(simd => history(simd)));
    }
}
