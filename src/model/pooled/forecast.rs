//! What to expect of a source from now on.

use super::learned::{LOWEST_RATE, Learned};
use super::reading::Reading;
use super::state::State;
use super::timeline::Verdict;
use super::trust::{self, Trust};
use crate::belief::Belief;
use crate::math::greater;
use crate::model::{Context, Forecast, Interval};
use crate::vector::Rates;
use fearless_simd::Simd;

#[inline(always)]
pub(super) fn forecast<S: Simd>(
    simd: S,
    learned: &Learned,
    context: &Context<'_>,
    host: Verdict,
    state: &State,
    since: &Interval,
) -> Forecast {
    let reading = Reading::new(simd, learned, context, host, state, since);
    let (likelihood, odds) =
        reading.faded(learned, 0.25 * greater(reading.length, learned.mean_gap));
    let prior = Rates::load(simd, learned.prior());
    let belief = likelihood * prior;
    let (unit, signals) = (learned.unit(), since.signals as f32);
    let trust = Trust::of(learned, &reading, state, signals);
    let notified = !state.has(State::MISSED)
        && (since.notified
            || matches!(trust, Some(trust) if trust.is_full(LOWEST_RATE * belief.moment() / belief.sum())));
    if notified {
        let rate = trust::declared_rate(belief, state, reading.length, signals);
        return Forecast::new(
            Belief::exactly(learned.per_second(rate)),
            &Interval { notified, ..*since },
        );
    }
    // Of a burst or a busy spell, half is taken to last, as a higher rate, and half to have passed, as a greater age.
    let (burst, heat) = (learned.burst_root[state.situation()], reading.host.heat);
    let (rise, age) = (burst * heat, reading.age * (burst / heat));
    // What lasts in its groups is part of its rate.
    let lasting = reading.lasting;
    let age = age / lasting;
    let lowest = learned.per_second(LOWEST_RATE * rise * lasting);
    let Some(trust) = trust else {
        // These sums follow from earlier ones, which is sooner than adding up again.
        let scale = (reading.total * (1.0 + odds)).recip();
        let moment = reading.belief.moment() + odds * reading.total * learned.prior_moment;
        return Forecast::new(Belief::normalised(lowest, belief * scale, moment * scale), since)
            .aged(f64::from(age) * unit, rise.into());
    };
    let belief = belief * trust.heard(simd, reading.age, signals);
    let rate = LOWEST_RATE * rise * lasting * belief.moment() / belief.sum();
    let (unheard, heard) = (1.0 - trust.recall, trust.age_of(rate, signals));
    Forecast::new(Belief::weighted(lowest, belief), since)
        .aged(f64::from(unheard * age + heard) * unit, (unheard * rise).into())
        .signalled(
            learned.per_second(trust.recall * rate + trust.false_rate),
            f64::from(trust.age_of(rate, signals + 1.0) - heard) * unit,
        )
}
