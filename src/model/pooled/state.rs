//! One source's 32 bytes.

use super::kernel::{greatest, halve, unhalve};
use super::learned::{LOWEST_OCTAVE, SITUATIONS};
use crate::belief::{Lanes, RATES, lanes};
use crate::math::{mix, pack, unpack, within};

pub(super) const WORDS: usize = 4;

/// Zeros are a source about which nothing is known.
#[derive(Clone, Copy)]
pub(super) struct State {
    /// The likelihood of each rate, apart from the prior so that a better prior reaches every
    /// source at once. Each byte counts sixteenths of a halving below the likeliest.
    evidence: [u8; RATES],
    /// That of the unit of time in which the rates were laid out.
    exponent: i8,
    flags: u8,
    situation: u8,
    /// For a declared source: the doublings by which its signals outrun the highest rate.
    pub flood: u8,
    /// Seconds since about the last change that a crawl found.
    pub calm: f32,
    /// False signals lately, and how many its host would have led one to expect.
    noise: [u16; 2],
}

impl State {
    /// The last crawl found a change.
    pub const CHANGED: u8 = 1;
    pub const EVER_CHANGED: u8 = 2;
    /// It once claimed a change that a crawl did not find, so its Last-Modified is not believed.
    pub const MISDATES: u8 = 4;
    /// The last change that was found came without a signal.
    pub const MISSED: u8 = 8;
    pub const EVER_SIGNALLED: u8 = 16;

    #[inline(always)]
    pub fn read(words: &[u64]) -> Self {
        let words = words.first_chunk().copied().unwrap_or([0; WORDS]);
        let bytes: [u8; 8 * WORDS] = bytemuck::cast(words.map(u64::to_le));
        Self {
            evidence: std::array::from_fn(|k| bytes[k]),
            exponent: bytes[RATES] as i8,
            flags: bytes[RATES + 1],
            situation: bytes[RATES + 2],
            flood: bytes[RATES + 3].min(24),
            calm: unpack(words[3]).0,
            noise: [(words[3] >> 32) as u16, (words[3] >> 48) as u16],
        }
    }

    #[inline(always)]
    pub fn write(&self, words: &mut [u64]) {
        let mut bytes = [0; 24];
        bytes[..RATES].copy_from_slice(&self.evidence);
        bytes[RATES..].copy_from_slice(&[
            self.exponent as u8,
            self.flags,
            self.situation,
            self.flood,
        ]);
        let [first, second, third] = bytemuck::cast::<_, [u64; 3]>(bytes).map(u64::from_le);
        if let Some(words) = words.first_chunk_mut() {
            *words = [
                first,
                second,
                third,
                pack(self.calm, 0.0)
                    | u64::from(self.noise[0]) << 32
                    | u64::from(self.noise[1]) << 48,
            ];
        }
    }

    #[inline(always)]
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    #[inline(always)]
    pub fn set(&mut self, flag: u8, on: bool) {
        self.flags = if on { self.flags | flag } else { self.flags & !flag };
    }

    /// Which of the learned burst factors applies.
    #[inline(always)]
    pub fn situation(&self) -> usize {
        usize::from(self.situation) % SITUATIONS
    }

    #[inline(always)]
    pub fn set_situation(&mut self, situation: usize) {
        self.situation = situation as u8;
    }

    pub fn noise(&self) -> [f32; 2] {
        self.noise.map(unhalve)
    }

    pub fn set_noise(&mut self, noise: [f32; 2]) {
        self.noise = noise.map(halve);
    }

    /// The likelihood of each rate, when they are laid out for a unit of 2^`exponent` seconds.
    #[inline(always)]
    pub fn likelihood(&self, exponent: i32) -> Lanes {
        let evidence = if exponent == i32::from(self.exponent) || self.evidence == [0; RATES] {
            self.evidence
        } else {
            self.shifted(i32::from(self.exponent) - exponent)
        };
        lanes(|k| f32::from_bits((127 << 23) - (u32::from(evidence[k]) << 19)))
    }

    /// Rates that fall off an end are kept at that end, and new ones take after their neighbour.
    #[cold]
    fn shifted(&self, by: i32) -> [u8; RATES] {
        let place = |k: i32| (k + by).clamp(0, RATES as i32 - 1) as usize;
        let mut evidence: [u8; RATES] = std::array::from_fn(|k| self.evidence[place(k as i32)]);
        evidence[0] = self.evidence[..=place(0)].iter().copied().min().unwrap_or(0);
        evidence[RATES - 1] =
            self.evidence[place(RATES as i32 - 1)..].iter().copied().min().unwrap_or(0);
        evidence
    }

    /// Rounds at random, by `chance`, so that many small pieces of evidence add up.
    #[inline(always)]
    pub fn set_likelihood(&mut self, likelihood: &Lanes, exponent: i32, chance: u64) {
        const STRIDES: [u32; RATES] = {
            let (mut strides, mut k) = ([0; RATES], 0);
            while k < RATES {
                strides[k] = (k as u32).wrapping_mul(0x9e37_79b9);
                k += 1;
            }
            strides
        };
        let (top, chance) = (greatest(likelihood).to_bits(), mix(chance) as u32);
        let steps: [i32; RATES] = std::array::from_fn(|k| {
            (top.wrapping_sub(likelihood[k].to_bits())
                .wrapping_add(chance.wrapping_add(STRIDES[k]) >> 13) as i32)
                >> 19
        });
        (self.evidence, self.exponent) =
            (steps.map(|step| step.clamp(0, 255) as u8), exponent as i8);
    }

    /// A hint is believed to within a factor of two or so, but may be quite wrong one time in ten.
    pub fn take_hint(&mut self, rate: f64) {
        let octave = within(rate.log2(), -100.0, 100.0) as f32;
        if self.evidence == [0; RATES] {
            self.exponent = -octave as i8;
        }
        let place = (octave + f32::from(self.exponent) - LOWEST_OCTAVE as f32)
            .clamp(0.0, RATES as f32 - 1.0);
        let before = self.likelihood(self.exponent.into());
        let after: Lanes =
            lanes(|k| before[k] * (0.02 + (-(k as f32 - place).powi(2) / 2.0).exp()));
        self.set_likelihood(&after, self.exponent.into(), 0);
    }
}
