//! A source's belief and its host's past, read for one interval.

use super::groups::Influence;
use super::learned::Learned;
use super::state::State;
use super::timeline::{self, Verdict};
use crate::math::{greater, lesser};
use crate::model::{Context, Interval};
use crate::vector::Rates;
use fearless_simd::{Simd, f32x16};

/// What both a forecast and an observation start from.
pub(super) struct Reading<S: Simd> {
    /// The likelihood of each rate as of the last crawl; that times the prior; and the sum of that.
    pub likelihood: Rates<S>,
    pub belief: Rates<S>,
    pub total: f32,
    pub host: Verdict,
    /// By bin: how much of it the interval covers, weighted by how busy the groups were, and how much busier than usual the host was.
    pub overlap: f32x16<S>,
    /// The first of those without the weights.
    pub plain: f32x16<S>,
    pub excess: f32x16<S>,
    /// The length of the interval, and that length weighted by how busy the host was.
    pub length: f32,
    pub age: f32,
    /// How much busier its groups make the source as a rule.
    pub lasting: f32,
}

impl<S: Simd> Reading<S> {
    #[inline(always)]
    pub fn new(
        simd: S,
        learned: &Learned,
        context: &Context<'_>,
        host: Verdict,
        state: &State,
        interval: &Interval,
    ) -> Self {
        let likelihood = state.likelihood(simd);
        let belief = likelihood * Rates::load(simd, learned.prior());
        let (length, excess) = (learned.span(interval.length), host.excess(simd));
        let mut overlap = learned.bins.overlap(simd, learned.moment(interval.end), length);
        let plain = overlap;
        let (mut busy_length, mut lasting) = (length, 1.0);
        if let Some(groups) = Influence::of(simd, learned, context, excess + 1.0) {
            // The part of the interval that lies before all bins counts as usual for its groups.
            busy_length =
                length * groups.lasting + timeline::dot(overlap, groups.by_bin - groups.lasting);
            (overlap, lasting) = (overlap * groups.by_bin, groups.lasting);
        }
        let age = greater(busy_length + timeline::dot(overlap, excess), length / 64.0);
        Self {
            likelihood,
            belief,
            total: belief.sum(),
            host,
            overlap,
            plain,
            excess,
            length,
            age,
            lasting,
        }
    }

    /// The likelihood after `time`, in which the rate may have been drawn afresh from the prior.
    /// Also the odds that it was.
    #[inline(always)]
    pub fn faded(&self, learned: &Learned, time: f32) -> (Rates<S>, f32) {
        let odds = lesser(learned.forgetting * time, 1e3);
        (self.likelihood + odds * self.total, odds)
    }
}
