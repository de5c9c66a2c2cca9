//! Taking in one crawl.

use super::groups::{self, Finding};
use super::kernel::{none_and_some, octaves, relative};
use super::learned::{FORGETTING_SCORE, LOWEST_RATE, Learned, STIFFNESS_SCORE, VISIBLE, tally};
use super::reading::Reading;
use super::state::State;
use super::tables;
use super::timeline::{self, Counts, Verdict};
use super::trust::{self, Trust};
use crate::math::{greater, mix, within};
use crate::model::{Context, Observation};
use crate::vector::Rates;
use fearless_simd::Simd;
use std::f32::consts::LOG2_E;
use std::hint::select_unpredictable;

/// A Last-Modified time this near either end of the interval, as a share of it, says nothing:
/// servers that make their pages afresh always claim the present.
const MARGIN: f64 = 0.02;

/// One crawl, and what was believed just before it.
struct Crawl<'a, S: Simd> {
    learned: &'a Learned,
    context: &'a Context<'a>,
    seen: &'a Observation,
    reading: Reading<S>,
    /// Not normalised, and its sum.
    belief: Rates<S>,
    total: f32,
    /// Whether it goes into the shared tallies.
    sampled: bool,
    random: u32,
}

#[inline(always)]
pub(super) fn observe<S: Simd>(
    simd: S,
    learned: &Learned,
    context: &Context<'_>,
    host: Verdict,
    state: &mut State,
    seen: &Observation,
) {
    let (interval, changed) = (&seen.interval, seen.changed);
    let reading = Reading::new(simd, learned, context, host, state, interval);
    let (before, odds) = reading.faded(learned, reading.length);
    let (prior, length) = (Rates::load(simd, learned.prior()), reading.length);
    let chance = mix(interval.end.to_bits()
        ^ u64::from(reading.total.to_bits())
        ^ interval.length.to_bits().rotate_left(20));
    let sampled = (chance >> 40) as f32 <= learned.sampled * (1 << 24) as f32;
    let (belief, total) = (before * prior, reading.total * (1.0 + odds));

    let likelihood = if interval.notified && !state.has(State::MISSED) {
        trust::follow_flood(state, length, interval.signals as f32);
        trust::declared(simd, length, interval.signals.max(changed.into()) as f32)
    } else {
        Crawl {
            learned,
            context,
            seen,
            reading,
            belief,
            total,
            sampled,
            random: (chance >> 8) as u32,
        }
        .polled(state)
    };
    let evidence = before * likelihood + 1e-25;
    let after = evidence * prior;
    let kept = after.sum();
    if sampled {
        // How the log-likelihood would move if rates were drawn afresh e times as often.
        let score = odds / (1.0 + odds) * (prior.dot(likelihood) * total / kept - 1.0);
        let score = within(score, -4.0, 4.0);
        tally(context.shared, FORGETTING_SCORE, score, score * score);
    }
    state.set_likelihood(evidence, chance as u32);
    remember(learned, state, seen, LOWEST_RATE * after.moment() / kept);
}

impl<S: Simd> Crawl<'_, S> {
    /// The likelihood of each rate for a source that is not taken at its word.
    #[inline(always)]
    fn polled(&self, state: &mut State) -> Rates<S> {
        let (simd, situation) = (self.belief.simd(), state.situation());
        let burst = self.learned.burst_root[situation].powi(2);
        let mean = LOWEST_RATE * burst * self.reading.age;
        let signals = self.seen.interval.signals as f32;
        let (likelihood, chance, weight) =
            match Trust::of(self.learned, &self.reading, state, signals) {
                Some(trust) => {
                    let (likelihood, chance) = self.signalled(&trust, state, mean);
                    (likelihood, chance, 1.0 - trust.recall)
                }
                None => {
                    let some = tables::chances(simd, mean, true);
                    let likelihood = match quiet_share(state, self.seen) {
                        // Looking back from the crawl, the wait for a change is exponential.
                        Some(share) => {
                            relative(octaves(simd) - Rates::doublings(simd, LOG2_E * share * mean))
                        }
                        None => tables::chances(simd, mean, self.seen.changed),
                    };
                    (likelihood, self.belief.dot(some) / self.total, 1.0)
                }
            };
        self.teach(chance, weight, situation, burst);
        likelihood
    }

    /// Tells the host, the groups and the population what was found, where a change had this `chance`.
    #[inline(always)]
    fn teach(&self, chance: f32, weight: f32, situation: usize, burst: f32) {
        let Self { learned, context, reading, .. } = self;
        // A yes or no counts as the changes that it stands for, weighted by how much it can tell.
        let (chance, weight) = (within(chance, 1e-6, 1.0), weight * tables::weight(chance));
        let (found, expected) = (weight * f32::from(u8::from(self.seen.changed)), weight * chance);
        let per_age = greater(reading.age, 1e-12).recip();
        if self.sampled {
            tally(context.shared, situation, found, expected / burst);
            let stiffening = learned.bins.stiffening(
                reading.overlap,
                reading.excess,
                &Counts::read(context.host),
            );
            let score = within((found - expected) * stiffening * per_age, -4.0, 4.0);
            tally(context.shared, STIFFNESS_SCORE, score, score * score);
        }
        let share = reading.overlap * (reading.excess + 1.0) * per_age;
        let plain_share = reading.plain * per_age;
        timeline::count(context.host, share * found, plain_share * expected);
        if context.has_groups() {
            let age = reading.age / (reading.lasting * learned.mean_gap);
            groups::teach(
                learned,
                context,
                &Finding {
                    plain_share,
                    host: reading.excess + 1.0,
                    share,
                    found,
                    expected,
                    age,
                    sampled: self.sampled,
                    chance: self.random,
                },
            );
        }
    }

    /// The likelihood of the signals and the finding together, and the chance that there was a change.
    #[inline(always)]
    fn signalled(&self, trust: &Trust, state: &mut State, mean: f32) -> (Rates<S>, f32) {
        let (simd, signals) = (self.belief.simd(), self.seen.interval.signals as f32);
        let (means, age) = (Rates::doublings(simd, mean), mean / LOWEST_RATE);
        let (heard, hazard) = (trust.heard(simd, age, signals), trust.hazard(simd, signals));
        let unheard = means * (1.0 - trust.recall);
        let (none, some) = none_and_some(unheard + hazard);
        let before = self.belief * heard;
        let (total, changed) = (before.sum(), before.dot(some).max(1e-30));
        let (true_signals, missed) = match self.seen.changed {
            true => (
                signals * before.dot(trust.precision(simd)) / changed,
                before.dot(unheard) / changed,
            ),
            false => (0.0, 0.0),
        };
        // A true signal hides whatever was missed beside it. So misses are counted only as far as
        // they could show, and scaled up by how often that is.
        let visible = before.dot(none_and_some(hazard).0) / total;
        if self.sampled {
            let changes = before.dot(means) / total;
            tally(self.context.shared, VISIBLE, visible * changes, changes);
        }
        let [shown, all] = self.learned.visible;
        let missed = missed.min(4.0 + signals) * visible / within(shown / all, 0.03, 1.0);
        let showed = [true_signals.min(signals), missed, (signals - true_signals).max(0.0)];
        trust.record(self.context.host, state, showed, self.reading.length);
        (heard * if self.seen.changed { some } else { none }, changed / total)
    }
}

/// The share of the interval that passed after the last change, if the source says so credibly.
#[inline(always)]
fn quiet_share(state: &mut State, seen: &Observation) -> Option<f32> {
    let share = seen.modified_ago? / seen.interval.length;
    if !seen.changed && share < 1.0 - MARGIN {
        state.distrust_dates();
    }
    (seen.changed && !state.has(State::MISDATES) && (MARGIN..1.0).contains(&share))
        .then_some(share as f32)
}

/// Updates the flags, and sorts the source into the situation that sets its burst factor: by its
/// last two findings or the changes that it has since failed to make, and by its `rate`.
#[inline(always)]
fn remember(learned: &Learned, state: &mut State, seen: &Observation, rate: f32) {
    let (length, signalled) = (seen.interval.length as f32, seen.interval.signals > 0);
    // Whether a crawl finds a change is a toss-up, so nothing here branches on it.
    let kept = f32::from_bits(state.calm().to_bits() & u32::from(seen.changed).wrapping_sub(1));
    state.set_calm(kept + length * (1.0 - 0.5 * f32::from(u8::from(seen.changed))));
    let octave = |value: f32| (value.to_bits() >> 23 & 0xff) as i32 - 127;
    let failed = 3 + (octave(learned.span(state.calm().into()) * rate) + 3).clamp(0, 4);
    let unchanged = select_unpredictable(state.has(State::EVER_CHANGED), failed, 0);
    let past =
        select_unpredictable(seen.changed, 1 + i32::from(state.has(State::CHANGED)), unchanged);
    state.set_situation(
        (past + 8 * ((octave(rate * learned.mean_gap) >> 1) + 3).clamp(0, 5)) as usize,
    );
    state.note(seen.changed, signalled);
}
