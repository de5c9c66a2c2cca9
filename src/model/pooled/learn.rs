//! What a refresh learns from all sources and hosts together.

use super::groups;
use super::learned::{
    FORGETTING_SCORE, GROUP_SCORES, Learned, STIFFNESS_SCORE, VISIBLE, collect, first_prior,
};
use super::state::State;
use super::timeline::{Counts, Verdict, dot};
use super::trust::Record;
use crate::error::{Result, push};
use crate::math::{to_bfloat16, two_to, within};
use crate::model::{Cells, Population};
use crate::vector::{RATES, Rates, vectorised};
use fearless_simd::Simd;
use std::array::from_fn;

/// About how many sources the prior is fitted to at one refresh, and how many crawls per mean gap
/// go into the shared tallies.
const PRIOR_SAMPLE: usize = 1024;
const TALLY_SAMPLE: f32 = 65_536.0;
/// How far a kind of group's weight moves at a step, in logarithms. Smaller steps would take many
/// crawl cycles to discount useless groups; larger ones jitter.
const GROUP_STEP: f32 = 0.2;
/// Below this, one change would decide a whole group's fate.
const LEAST_GROUP_STIFFNESS: f32 = 0.1;

pub(super) fn learn(learned: &mut Learned, population: &dyn Population) -> Result<()> {
    let (context, now) = (population.context(), population.now());
    let elapsed = within(learned.moment(now), 0.0, 1e12);
    let scale = follow_budget(learned, context.mean_gap);
    learned.bins.shift(elapsed, scale);
    learned.set_origin(now);
    learned.sampled = TALLY_SAMPLE / population.sources().max(1) as f32;
    let gaps = elapsed * scale / learned.mean_gap;

    fit_prior(learned, population);
    fit_bursts(learned, context.shared, gaps);
    learned.untuned = within(learned.untuned + gaps, 0.0, 1e6);
    if learned.untuned >= 0.24 {
        learned.untuned = 0.0;
        let forgetting =
            learned.forgetting * learned.mean_gap * climb(context.shared, FORGETTING_SCORE, 0.05);
        learned.forgetting = within(forgetting, 0.002, 2.0) / learned.mean_gap;
        learned.stiffness =
            within(learned.stiffness * climb(context.shared, STIFFNESS_SCORE, 0.1), 6.0, 4000.0);
        for (word, kind) in (GROUP_SCORES..).step_by(2).zip(&mut learned.groups) {
            kind.stiffness = within(
                kind.stiffness * climb(context.shared, word, GROUP_STEP),
                LEAST_GROUP_STIFFNESS,
                1e5,
            );
            kind.likeness =
                within(kind.likeness * climb(context.shared, word + 1, GROUP_STEP), 0.5, 1e5);
        }
    }
    let (visible, keep) = (
        collect(context.shared, VISIBLE),
        if learned.visible[1] > 8.0 { (-gaps).exp() } else { 1.0 },
    );
    learned.visible =
        [learned.visible[0] * keep + visible.0, learned.visible[1] * keep + visible.1];
    fit_hosts(learned, population, gaps, scale)
}

/// Changes the unit once the mean gap is far from it. Returns what times must be multiplied by.
fn follow_budget(learned: &mut Learned, mean_gap: f64) -> f32 {
    let by = Learned::exponent_for(mean_gap) - learned.exponent();
    let by = if (0.5..=2.0).contains(&learned.span(mean_gap)) { 0 } else { by };
    let (scale, old, before) = (two_to(-by) as f32, *learned.prior(), learned.mean_gap);
    let shifted = from_fn(|k| old[(k as i32 - by).clamp(0, RATES as i32 - 1) as usize]);
    learned.set_prior(if by.abs() > 3 { first_prior() } else { shifted });
    learned.set_exponent(learned.exponent() + by);
    learned.mean_gap = within(learned.span(mean_gap), 1e-6, 1e6);
    learned.forgetting *= before / learned.mean_gap;
    learned.false_rate /= scale;
    scale
}

/// One step of expectation-maximisation: the prior becomes the mean belief. A little of the first
/// prior stays, so that no rate is ever ruled out.
fn fit_prior(learned: &mut Learned, population: &dyn Population) {
    let (mut beliefs, mut count) = ([0.0; RATES], 0.0);
    population.visit(population.sources().div_ceil(PRIOR_SAMPLE), &mut |_, words| {
        beliefs = vectorised!(simd => {
            let likelihood = State::read(words, learned.exponent()).likelihood(simd);
            let belief = likelihood * Rates::load(simd, learned.prior());
            (Rates::load(simd, &beliefs) + belief * belief.sum().recip()).store()
        });
        count += 1.0;
    });
    let (first, kept) = (first_prior(), 2.0 + 0.005 * count);
    learned.set_prior(from_fn(|k| within(beliefs[k] + kept * (first[k] + 0.002), 1e-9, 1e9)));
}

/// Each situation's factor is its changes found over those expected, over the last 16 mean gaps or so.
fn fit_bursts(learned: &mut Learned, shared: Cells<'_>, gaps: f32) {
    let strength = 30.0;
    let (keep, mut all) = ((-gaps / 16.0).exp(), [strength; 2]);
    for (situation, sums) in learned.situation_sums.iter_mut().enumerate() {
        let (found, expected) = collect(shared, situation);
        *sums =
            [sums[0] * keep + found, sums[1] * keep + expected].map(|sum| within(sum, 0.0, 1e12));
        all = [all[0] + sums[0], all[1] + sums[1]];
    }
    let factor =
        |[found, expected]: [f32; 2]| (strength + found) / (strength + expected) * all[1] / all[0];
    learned.burst_root =
        from_fn(|situation| within(factor(learned.situation_sums[situation]), 0.1, 10.0).sqrt());
}

/// A factor that moves a setting up its likelihood, by `step` for each standard error of the slope.
fn climb(shared: Cells<'_>, word: usize, step: f32) -> f32 {
    let (score, squares) = collect(shared, word);
    if squares > 0.0 { (step * within(score / squares.sqrt(), -2.0, 2.0)).exp() } else { 1.0 }
}

/// First what hosts have in common, then each host in the light of that.
fn fit_hosts(
    learned: &mut Learned,
    population: &dyn Population,
    gaps: f32,
    scale: f32,
) -> Result<()> {
    let (merge, keep) = (learned.bins.turn(learned.mean_gap), (-gaps / 2.0).exp());
    learned.bins.set_strength(learned.stiffness, learned.mean_gap);
    if let Some(merge) = merge {
        vectorised!(simd => for index in 0..population.groups() { groups::merge(simd, population.group(index), merge); });
    }
    let hosts = || {
        (0..population.hosts())
            .map(|index| (index, population.host(index)))
            .filter(|(_, host)| !host.is_empty())
    };
    let (mut votes, mut signals) = (Counts::default(), Record::default());
    vectorised!(_simd => for (_, host) in hosts() {
        let mut counts = Counts::read(host);
        counts.merge(merge);
        counts.write(host);
        votes.vote(&counts, &learned.bins);
        Record::fade(host, keep, scale)
            .inspect(|own| signals.0 = from_fn(|part| signals.0[part] + own.0[part]));
    });
    learned.bins.set_usual(&votes);
    (learned.recall, learned.false_rate) = signals.estimate((0.5, 0.2), 0.5);
    let mut rises = Vec::new();
    for (index, host) in hosts() {
        push(&mut rises, (index, vectorised!(simd => judge_host(simd, learned, host))))?;
    }
    // What all hosts have in common changes the price, and not who is next.
    let common = rises.iter().map(|rise| f64::from(rise.1)).sum::<f64>() / (rises.len() + 1) as f64;
    rises
        .into_iter()
        .for_each(|(index, rise)| population.alert_host(index, f64::from(rise) - common));
    Ok(())
}

/// Writes a host's verdict. Returns the mean gaps by which that has aged its copies.
#[inline(always)]
fn judge_host<S: Simd>(simd: S, learned: &Learned, host: Cells<'_>) -> f32 {
    let (excess, heat) =
        Counts::read(host).judge(simd, &learned.bins, learned.stiffness, learned.mean_gap);
    let (recall, false_rate) = Record::fade(host, 1.0, 1.0)
        .map_or((0.0, 0.0), |own| own.estimate((learned.recall, learned.false_rate), 10.0));
    let (old, new) = (
        Verdict::read(host),
        Verdict { excess: excess.map(to_bfloat16), heat, recall, false_rate },
    );
    new.write(host);
    // A copy is about one mean gap old when it is due, and signals stand in for the share `recall` of its age.
    let older =
        dot(learned.bins.overlap(simd, 0.0, learned.mean_gap), new.excess(simd) - old.excess(simd));
    older / learned.mean_gap + old.recall - recall
}
