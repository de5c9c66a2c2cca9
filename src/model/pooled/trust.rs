//! Signals, and how far to trust them.
//!
//! With recall r and false signals at rate ν, a source that changes at rate Δ signals at rate
//! rΔ + ν, and each signal is true with probability rΔ/(rΔ + ν). Both numbers are learned by host
//! from what crawls find, and ν also by source.

use super::kernel::{log2, octaves, relative};
use super::learned::{LOWEST_RATE, Learned, collect, tally};
use super::reading::Reading;
use super::state::State;
use super::timeline::SIGNAL_TALLIES;
use crate::math::within;
use crate::model::Cells;
use crate::vector::{RANGE, Rates, lanewise};
use fearless_simd::{Simd, prelude::*};
use std::f32::consts::{LN_2, LOG2_E};

/// From this recall on, signals are taken to be complete.
const MOST_RECALL: f32 = 0.97;
/// The false signals that it takes to tell a source from its host.
const OWN_STRENGTH: f32 = 4.0;

#[derive(Clone, Copy)]
pub(super) struct Trust {
    pub recall: f32,
    /// Per unit of time.
    pub false_rate: f32,
    /// The part of it that is the host's.
    host_false_rate: f32,
}

impl Trust {
    /// `None` for a source that signals are not expected from.
    #[inline(always)]
    pub fn of<S: Simd>(
        learned: &Learned,
        reading: &Reading<S>,
        state: &State,
        signals: f32,
    ) -> Option<Self> {
        let mute = state.has(State::MISSED) && !state.has(State::EVER_SIGNALLED);
        if signals == 0.0 && (reading.host.recall == 0.0 || mute) {
            return None;
        }
        let (recall, host_false_rate) = if reading.host.recall > 0.0 {
            (reading.host.recall, reading.host.false_rate)
        } else {
            (learned.recall, learned.false_rate)
        };
        let (recall, host_false_rate) =
            (within(recall, 1e-3, MOST_RECALL), within(host_false_rate, 1e-6, 1e6));
        let [seen, expected] = state.noise();
        let usual = host_false_rate * (OWN_STRENGTH + seen) / (OWN_STRENGTH + expected);
        // Far more signals than changes could explain are a flood, whatever the past says.
        let explained = 4.0 * LOWEST_RATE * reading.belief.moment() / reading.total;
        let flood = (signals - 8.0) / reading.length.max(1e-9) - explained;
        Some(Self { recall, false_rate: within(usual.max(flood), 1e-6, 1e9), host_false_rate })
    }

    /// Whether signals have been so good that a source with this rate may count as notified.
    pub fn is_full(&self, rate: f32) -> bool {
        self.recall >= MOST_RECALL && self.false_rate <= 0.1 * rate
    }

    /// The likelihood of each rate, given this many signals over this age.
    #[inline(always)]
    pub fn heard<S: Simd>(&self, simd: S, age: f32, signals: f32) -> Rates<S> {
        let rates = Rates::doublings(simd, LOWEST_RATE * self.recall);
        let silence = rates * (-LOG2_E * age);
        relative(if signals > 0.0 {
            log2(rates + self.false_rate) * signals + silence
        } else {
            silence
        })
    }

    /// For each rate, minus the logarithm of the chance that all of the signals were false.
    #[inline(always)]
    pub fn hazard<S: Simd>(&self, simd: S, signals: f32) -> Rates<S> {
        let odds = Rates::doublings(simd, LOWEST_RATE * self.recall / self.false_rate);
        let log = log2(odds + 1.0) * LN_2;
        lanewise!(odds, log => odds.simd_lt(0.05).select(odds * (1.0 - odds * 0.5), log)) * signals
    }

    /// For each rate, the chance that a signal is true.
    #[inline(always)]
    pub fn precision<S: Simd>(&self, simd: S) -> Rates<S> {
        let rates = Rates::doublings(simd, LOWEST_RATE * self.recall);
        rates / (rates + self.false_rate)
    }

    /// The age of a polled copy whose crawl is worth as much as these signals make this one's.
    ///
    /// It is the time in which that many true changes come, and more because they are known: at
    /// full trust it gives a notified source's value, and at none it gives 0.
    pub fn age_of(&self, rate: f32, signals: f32) -> f32 {
        let precision = self.recall * rate / (self.recall * rate + self.false_rate);
        precision * (signals + signals.min(1.0) * self.recall * (0.5 + 0.4 * precision)) / rate
    }

    /// Notes what one crawl showed: changes signalled and missed, and false signals in `length`.
    #[inline(always)]
    pub fn record(
        &self,
        host: Cells<'_>,
        state: &mut State,
        [signalled, missed, false_signals]: [f32; 3],
        length: f32,
    ) {
        let [seen, expected] = state.noise().map(|count| 0.9 * within(count, 0.0, 1e9));
        state.set_noise([seen + false_signals, expected + self.host_false_rate * length]);
        tally(host, SIGNAL_TALLIES, signalled, missed);
        // A noisy source's own share is not held against its host.
        tally(
            host,
            SIGNAL_TALLIES + 1,
            false_signals * (self.host_false_rate / self.false_rate).min(1.0),
            length,
        );
    }
}

/// The likelihood of each rate, for a source that signals exactly its changes.
#[inline(always)]
pub(super) fn declared<S: Simd>(simd: S, length: f32, signals: f32) -> Rates<S> {
    relative(octaves(simd) * signals - Rates::doublings(simd, LOG2_E * LOWEST_RATE * length))
}

/// Follows a declared source whose signals come faster than the highest rate.
#[inline(always)]
pub(super) fn follow_flood(state: &mut State, length: f32, signals: f32) {
    let expected = LOWEST_RATE * RANGE * (1 << state.flood()) as f32 * length;
    if signals > 1.5 * expected + 1.0 {
        state.set_flood(state.flood() + 1);
    } else if signals < 0.5 * expected {
        state.set_flood(state.flood().saturating_sub(1));
    }
}

/// The one rate to plan such a source by. With signals pending, a crawl's value goes by the mean of 1/Δ.
#[inline(always)]
pub(super) fn declared_rate<S: Simd>(
    belief: Rates<S>,
    state: &State,
    length: f32,
    signals: f32,
) -> f32 {
    let belief = belief * declared(belief.simd(), length, (signals - 1.0).max(0.0));
    let flood = (signals - 8.0) / length.max(1e-9);
    (LOWEST_RATE * belief.moment() / belief.sum() * (1 << state.flood()) as f32).max(flood)
}

/// Changes signalled and missed, false signals, and the time watched.
#[derive(Clone, Copy, Default)]
pub(super) struct Record(pub [f32; 4]);

impl Record {
    /// Fades a host's record, unless little would be left, and rescales its time. `None` if it has no signals.
    pub fn fade(host: Cells<'_>, keep: f32, scale: f32) -> Option<Self> {
        if host.read(SIGNAL_TALLIES) == [0; 2] {
            return None;
        }
        let ((signalled, missed), (false_signals, time)) =
            (collect(host, SIGNAL_TALLIES), collect(host, SIGNAL_TALLIES + 1));
        let keep = if signalled + missed + false_signals > 8.0 { keep } else { 1.0 };
        let record = [signalled, missed, false_signals, time * scale]
            .map(|count| keep * within(count, 0.0, 1e12));
        if record[0] + record[2] < 1e-3 {
            return None;
        }
        tally(host, SIGNAL_TALLIES, record[0], record[1]);
        tally(host, SIGNAL_TALLIES + 1, record[2], record[3]);
        Some(Self(record))
    }

    /// The recall and the false rate, drawn toward `usual` ones as if by `strength` events.
    pub fn estimate(&self, usual: (f32, f32), strength: f32) -> (f32, f32) {
        let [signalled, missed, false_signals, time] = self.0;
        let recall = (signalled + strength * usual.0) / (signalled + missed + strength);
        (
            within(recall, 1e-3, 1.0),
            within((false_signals + strength) / (time + strength / usual.1), 1e-6, 1e6),
        )
    }
}
