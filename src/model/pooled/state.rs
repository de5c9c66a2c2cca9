//! One source's 32 bytes.

use super::learned::{LOWEST_OCTAVE, SITUATIONS};
use crate::math::{from_bfloat16, to_bfloat16, within};
use crate::vector::{Lanes, RATES, Rates, vectorised};
use bytemuck::{Pod, Zeroable};
use fearless_simd::{Simd, i32x4, i32x16, prelude::*, u32x4, u32x16};

pub(super) const WORDS: usize = 4;

/// The bits of 1, and the bit of a number that stands for about a sixteenth of a doubling.
const ONE: u32 = 1f32.to_bits();
const STEP: u32 = 19;

/// The bytes of its words, the lowest first. Zeros are a source about which nothing is known.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct State {
    /// The likelihood of each rate, apart from the prior so that a better prior reaches every
    /// source at once. Each byte counts sixteenths of a halving below the likeliest.
    evidence: [u8; RATES],
    /// That of the unit of time in which the rates were laid out.
    exponent: i8,
    flags: u8,
    situation: u8,
    /// For a declared source: the doublings by which its signals outrun the highest rate.
    flood: u8,
    /// Seconds since about the last change that a crawl found.
    calm: [u8; 4],
    /// False signals lately, and how many its host would have led one to expect.
    noise: [[u8; 2]; 2],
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

    /// The state in `words`, with its rates laid out for a unit of 2^`exponent` seconds.
    #[inline]
    pub fn read(words: &[u64], exponent: i32) -> Self {
        let mut state = copied(words);
        if !state.suits(exponent) {
            state.shift(exponent);
        }
        Self { exponent: exponent as i8, ..state }
    }

    #[inline]
    pub fn write(self, words: &mut [u64]) {
        if let Some(words) = words.first_chunk_mut::<WORDS>() {
            *words = bytemuck::cast::<Self, [u64; WORDS]>(self).map(u64::from_le);
        }
    }

    /// The same state where it lies, if it needs no converting.
    #[inline(always)]
    pub fn in_place(words: &[u64], exponent: i32) -> Option<&Self> {
        let state: &Self = bytemuck::cast_ref(words.first_chunk::<WORDS>()?);
        (cfg!(target_endian = "little") && state.suits(exponent)).then_some(state)
    }

    #[inline(always)]
    pub fn in_place_mut(words: &mut [u64], exponent: i32) -> Option<&mut Self> {
        Self::in_place(words, exponent)?;
        let state: &mut Self = bytemuck::cast_mut(words.first_chunk_mut::<WORDS>()?);
        state.exponent = exponent as i8;
        Some(state)
    }

    #[inline(always)]
    fn suits(&self, exponent: i32) -> bool {
        (exponent == i32::from(self.exponent)) | (self.evidence == [0; RATES])
    }

    /// Rates that fall off an end are kept at that end, and new ones take after their neighbour.
    #[cold]
    fn shift(&mut self, exponent: i32) {
        let (old, by) = (self.evidence, i32::from(self.exponent) - exponent);
        let place = |k: i32| (k + by).clamp(0, RATES as i32 - 1) as usize;
        self.evidence = std::array::from_fn(|k| old[place(k as i32)]);
        self.evidence[0] = old[..=place(0)].iter().copied().min().unwrap_or(0);
        self.evidence[RATES - 1] =
            old[place(RATES as i32 - 1)..].iter().copied().min().unwrap_or(0);
    }

    #[inline(always)]
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    #[inline(always)]
    pub fn distrust_dates(&mut self) {
        self.flags |= Self::MISDATES;
    }

    /// Sets the flags that follow from a crawl.
    #[inline(always)]
    pub fn note(&mut self, changed: bool, signalled: bool) {
        let flags = self.flags | if signalled { Self::EVER_SIGNALLED } else { 0 };
        let missed = if signalled { 0 } else { Self::MISSED };
        let after_change = flags & !Self::MISSED | missed | Self::CHANGED | Self::EVER_CHANGED;
        self.flags = std::hint::select_unpredictable(changed, after_change, flags & !Self::CHANGED);
    }

    /// Which of the learned burst factors applies.
    #[inline(always)]
    pub fn situation(&self) -> usize {
        usize::from(self.situation).min(SITUATIONS - 1)
    }

    #[inline(always)]
    pub fn set_situation(&mut self, situation: usize) {
        self.situation = situation as u8;
    }

    #[inline(always)]
    pub fn flood(&self) -> u8 {
        self.flood.min(24)
    }

    #[inline(always)]
    pub fn set_flood(&mut self, flood: u8) {
        self.flood = flood;
    }

    #[inline(always)]
    pub fn calm(&self) -> f32 {
        f32::from_le_bytes(self.calm)
    }

    #[inline(always)]
    pub fn set_calm(&mut self, calm: f32) {
        self.calm = calm.to_le_bytes();
    }

    #[inline(always)]
    pub fn noise(&self) -> [f32; 2] {
        self.noise.map(|bytes| from_bfloat16(u16::from_le_bytes(bytes)))
    }

    #[inline(always)]
    pub fn set_noise(&mut self, noise: [f32; 2]) {
        self.noise = noise.map(|count| to_bfloat16(count).to_le_bytes());
    }

    /// The likelihood of each rate.
    #[inline(always)]
    pub fn likelihood<S: Simd>(&self, simd: S) -> Rates<S> {
        let head = u32x16::from_fn(simd, |k| self.evidence[k].into());
        let tail = u32x4::from_fn(simd, |k| self.evidence[16 + k].into());
        Rates { head: (ONE - (head << STEP)).bitcast(), tail: (ONE - (tail << STEP)).bitcast() }
    }

    /// Rounds at random, by `chance`, so that many small pieces of evidence add up.
    #[inline(always)]
    pub fn set_likelihood<S: Simd>(&mut self, likelihood: Rates<S>, chance: u32) {
        let (simd, top) = (likelihood.simd(), likelihood.greatest().to_bits());
        let stride = |k: usize| (k as u32).wrapping_mul(0x9e37_79b9);
        let head = (u32x16::from_fn(simd, stride) + chance) >> (32 - STEP);
        let tail = (u32x4::from_fn(simd, |k| stride(16 + k)) + chance) >> (32 - STEP);
        let head: i32x16<S> = (head - likelihood.head.to_bits() + top).cast_signed() >> STEP;
        let tail: i32x4<S> = (tail - likelihood.tail.to_bits() + top).cast_signed() >> STEP;
        let (low, high) = head.split();
        let (low, high) = low.saturating_narrow(high).max(0).min(255).cast_unsigned().split();
        let tail = tail.saturating_narrow(tail).max(0).min(255).cast_unsigned();
        self.evidence[..16].copy_from_slice(low.relaxed_narrow(high).as_slice());
        self.evidence[16..].copy_from_slice(&tail.relaxed_narrow(tail).as_slice()[..4]);
    }

    /// A hint is believed to within a factor of two or so, but may be quite wrong one time in ten.
    pub fn take_hint(words: &mut [u64], rate: f64) {
        let octave = within(rate.log2(), -100.0, 100.0) as f32;
        let exponent = match copied(words) {
            State { evidence, .. } if evidence == [0; RATES] => -octave as i32,
            State { exponent, .. } => exponent.into(),
        };
        let place = (octave + (exponent - LOWEST_OCTAVE) as f32).clamp(0.0, RATES as f32 - 1.0);
        let hint: Lanes = std::array::from_fn(|k| 0.02 + (-(k as f32 - place).powi(2) / 2.0).exp());
        let mut state = Self::read(words, exponent);
        vectorised!(simd => state.set_likelihood(state.likelihood(simd) * Rates::load(simd, &hint), 0));
        state.write(words);
    }
}

/// The state in `words`, as it was written.
fn copied(words: &[u64]) -> State {
    bytemuck::cast(words.first_chunk().copied().unwrap_or([0; WORDS]).map(u64::to_le))
}
