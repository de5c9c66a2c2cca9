//! Taking in one crawl.

use super::Reading;
use super::kernel::{clamp, doublings, log2, none_and_some, relative};
use super::learned::{FORGETTING_SCORE, LOWEST_RATE, Learned, STIFFNESS_SCORE, VISIBLE, tally};
use super::state::State;
use super::timeline::Counts;
use super::trust::{self, Trust};
use crate::belief::{DOUBLINGS, Lanes, dot, lanes, sum};
use crate::math::mix;
use crate::model::{Context, Observation};
use std::f32::consts::{LN_2, LOG2_E};

/// A Last-Modified time this near either end of the interval, as a share of it, says nothing:
/// servers that make their pages afresh always claim the present.
const MARGIN: f64 = 0.02;

#[inline(always)]
pub(super) fn observe(
    learned: &Learned,
    context: &Context<'_>,
    state: &mut State,
    seen: &Observation,
) {
    let (interval, changed) = (&seen.interval, seen.changed);
    let reading = Reading::new(learned, context.host, state, interval);
    let (belief, odds) = reading.faded(learned, reading.length);
    let chance = mix(interval.end.to_bits()
        ^ u64::from(reading.total.to_bits())
        ^ interval.length.to_bits().rotate_left(20));
    let sampled = (chance >> 40) as f32 <= learned.sampled * (1 << 24) as f32;

    let likelihood = if interval.notified && !state.has(State::MISSED) {
        trust::follow_flood(state, reading.length, interval.signals as f32);
        trust::declared(reading.length, interval.signals.max(changed.into()) as f32)
    } else {
        polled(learned, context, state, seen, (&reading, &belief), sampled)
    };
    let after: Lanes = lanes(|k| belief[k] * likelihood[k] + 1e-30);
    let total = sum(&after);
    if sampled {
        // How the log-likelihood would move if rates were drawn afresh e times as often.
        let score =
            odds / (1.0 + odds) * (dot(&learned.prior, &likelihood) * sum(&belief) / total - 1.0);
        let score = clamp(score, -4.0, 4.0);
        tally(context.shared, FORGETTING_SCORE, score, score * score);
    }
    state.set_likelihood(&lanes(|k| after[k] / learned.prior[k]), learned.exponent(), chance);
    remember(learned, state, seen, LOWEST_RATE * dot(&after, &DOUBLINGS) / total);
}

/// The likelihood of each rate for a source that is not taken at its word. Its host and the
/// population learn from the crawl too.
#[inline(always)]
fn polled(
    learned: &Learned,
    context: &Context<'_>,
    state: &mut State,
    seen: &Observation,
    (reading, belief): (&Reading, &Lanes),
    sampled: bool,
) -> Lanes {
    let (signals, burst) =
        (seen.interval.signals as f32, learned.burst_root[state.situation()].powi(2));
    let means = doublings(LOWEST_RATE * reading.age * burst);
    let (likelihood, chance, weight) = if let Some(trust) =
        Trust::of(learned, reading, state, signals)
    {
        let (likelihood, chance) =
            signalled(learned, (&trust, sampled), context, state, seen, (reading, belief), &means);
        (likelihood, chance, 1.0 - trust.recall)
    } else {
        let (none, some) = none_and_some(&means);
        let likelihood = match quiet_share(state, seen) {
            // Looking back from the crawl, the wait for a change is exponential.
            Some(share) => relative(&lanes(|k| k as f32 - LOG2_E * means[k] * share)),
            None if seen.changed => some,
            None => none,
        };
        (likelihood, dot(belief, &some) / sum(belief), 1.0)
    };

    // A yes or no counts as the changes that it stands for, weighted by how much it can tell.
    let chance = clamp(chance, 1e-6, 1.0 - 1e-6);
    let mean =
        if chance < 0.05 { chance * (1.0 + 0.5 * chance) } else { -LN_2 * log2(1.0 - chance) };
    let expected = weight * mean * mean * (1.0 - chance) / chance;
    let found = if seen.changed { expected / chance } else { 0.0 };
    let (mut counts, per_age) = (Counts::read(context.host), reading.age.max(1e-12).recip());
    if sampled {
        tally(context.shared, state.situation(), found, expected / burst);
        let score = clamp(
            (found - expected)
                * learned.bins.stiffening(&reading.overlap, &reading.host, &counts)
                * per_age,
            -4.0,
            4.0,
        );
        tally(context.shared, STIFFNESS_SCORE, score, score * score);
    }
    counts.add(&reading.overlap, &reading.host, found * per_age, expected * per_age);
    counts.write(context.host);
    likelihood
}

/// The likelihood of the signals and the finding together, and the chance that there was a change.
fn signalled(
    learned: &Learned,
    (trust, sampled): (&Trust, bool),
    context: &Context<'_>,
    state: &mut State,
    seen: &Observation,
    (reading, belief): (&Reading, &Lanes),
    means: &Lanes,
) -> (Lanes, f32) {
    let signals = seen.interval.signals as f32;
    let (heard, hazard, precision) =
        (trust.heard(means[0] / LOWEST_RATE, signals), trust.hazard(signals), trust.precision());
    let unheard: Lanes = lanes(|k| (1.0 - trust.recall) * means[k]);
    let (none, some) = none_and_some(&lanes(|k| unheard[k] + hazard[k]));
    let before: Lanes = lanes(|k| belief[k] * heard[k]);
    let changed = dot(&before, &some).max(1e-30);
    let [true_signals, missed] = if seen.changed {
        [signals * dot(&before, &precision), dot(&before, &unheard)].map(|count| count / changed)
    } else {
        [0.0; 2]
    };
    // A true signal hides whatever was missed beside it. So misses are counted only as far as
    // they could show, and scaled up by how often that is.
    let visible = dot(&before, &none_and_some(&hazard).0) / sum(&before);
    if sampled {
        let changes = dot(&before, means) / sum(&before);
        tally(context.shared, VISIBLE, visible * changes, changes);
    }
    let missed = missed.min(4.0 + signals) * visible
        / clamp(learned.visible[0] / learned.visible[1], 0.03, 1.0);
    trust.record(
        context.host,
        state,
        [true_signals.min(signals), missed, (signals - true_signals).max(0.0)],
        reading.length,
    );
    (lanes(|k| heard[k] * if seen.changed { some[k] } else { none[k] }), changed / sum(&before))
}

/// The share of the interval that passed after the last change, if the source says so credibly.
#[inline(always)]
fn quiet_share(state: &mut State, seen: &Observation) -> Option<f32> {
    let share = seen.modified_ago? / seen.interval.length;
    if !seen.changed && share < 1.0 - MARGIN {
        state.set(State::MISDATES, true);
    }
    (seen.changed && !state.has(State::MISDATES) && (MARGIN..1.0).contains(&share))
        .then_some(share as f32)
}

/// Updates the flags, and sorts the source into the situation that sets its burst factor: by its
/// last two findings or the changes that it has since failed to make, and by its `rate`.
#[inline(always)]
fn remember(learned: &Learned, state: &mut State, seen: &Observation, rate: f32) {
    let (length, signalled) = (seen.interval.length as f32, seen.interval.signals > 0);
    state.calm = if seen.changed { length / 2.0 } else { state.calm + length };
    let octave = |value: f32| (value.to_bits() >> 23 & 0xff) as i32 - 127;
    let past = match (seen.changed, state.has(State::EVER_CHANGED)) {
        (true, _) => 1 + i32::from(state.has(State::CHANGED)),
        (false, true) => 3 + (octave(learned.span(state.calm.into()) * rate) + 3).clamp(0, 4),
        (false, false) => 0,
    };
    state.set_situation(
        (past + 8 * ((octave(rate * learned.mean_gap) >> 1) + 3).clamp(0, 5)) as usize,
    );
    state.set(State::CHANGED, seen.changed);
    state.set(State::EVER_SIGNALLED, signalled || state.has(State::EVER_SIGNALLED));
    if seen.changed {
        state.set(State::EVER_CHANGED, true);
        state.set(State::MISSED, !signalled);
    }
}
