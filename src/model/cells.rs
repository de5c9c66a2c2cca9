//! The state that a model keeps for a host, or for all sources.

use crate::sync::{AtomicU64, Ordering::Relaxed};
use fearless_simd::{Simd, f32x8, f32x16, prelude::*, u32x8};

/// Words that several threads read and write without order.
///
/// Two threads that update one word together can lose an update, so keep statistics here that
/// bear the loss. Past the end, reads give 0 and writes do nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cells<'a>(pub(crate) &'a [AtomicU64]);

#[cfg(not(recrawl_loom))]
impl<'a> Cells<'a> {
    /// Cells over the caller's own words, for testing a model without an engine.
    ///
    /// ```
    /// use recrawl::model::{Cells, Context};
    /// use std::sync::atomic::AtomicU64;
    ///
    /// let words = [const { AtomicU64::new(0) }; 2];
    /// let mut context = Context::new(3600.0);
    /// context.host = Cells::new(&words);
    /// context.host.set(1, 7);
    /// assert_eq!(context.host.read(0), [0, 7]);
    /// ```
    pub fn new(words: &'a [std::sync::atomic::AtomicU64]) -> Self {
        Self(words)
    }
}

impl Cells<'_> {
    /// Whether there are no words.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Reads a word.
    #[inline]
    pub fn get(&self, index: usize) -> u64 {
        self.0.get(index).map_or(0, |cell| cell.load(Relaxed))
    }

    /// Writes a word.
    #[inline]
    pub fn set(&self, index: usize, word: u64) {
        if let Some(cell) = self.0.get(index) {
            cell.store(word, Relaxed);
        }
    }

    /// Reads `N` words from `start`.
    #[inline(always)]
    pub fn read<const N: usize>(&self, start: usize) -> [u64; N] {
        match self.0.get(start..).and_then(<[_]>::first_chunk::<N>) {
            Some(cells) => std::array::from_fn(|index| cells[index].load(Relaxed)),
            None => std::array::from_fn(|index| self.get(start.saturating_add(index))),
        }
    }

    /// Writes words from `start`.
    #[inline(always)]
    pub fn write(&self, start: usize, words: &[u64]) {
        let cells = self.0.get(start..).unwrap_or_default();
        match cells.get(..words.len()) {
            // With a length that is known when compiling, this becomes plain stores.
            Some(cells) => {
                (0..words.len()).for_each(|index| cells[index].store(words[index], Relaxed))
            }
            None => cells.iter().zip(words).for_each(|(cell, &word)| cell.store(word, Relaxed)),
        }
    }

    /// Adds to the 16 numbers in the 8 words from `start`, the lower half of each word first.
    #[inline(always)]
    pub(crate) fn add_numbers<S: Simd>(&self, start: usize, more: f32x16<S>) {
        if let Some([low, high, ..]) = self.0.get(start..).map(|cells| cells.as_chunks().0) {
            add_eight(low, more.split().0);
            add_eight(high, more.split().1);
        }
    }
}

#[inline(always)]
fn add_eight<S: Simd>(cells: &[AtomicU64; 4], more: f32x8<S>) {
    #[cfg(all(target_arch = "x86_64", not(recrawl_loom)))]
    if more.simd.level().as_avx2().is_some() {
        // SAFETY: the level proves that the processor has AVX.
        return unsafe { add_at_once(cells, bytemuck::cast(*more)) };
    }
    let old: [u32; 8] = bytemuck::cast(Cells(cells).read::<4>(0).map(u64::to_le));
    let old: f32x8<S> = u32x8::load_array(more.simd, old.map(u32::from_le)).bitcast();
    let new: [u64; 4] = bytemuck::cast((*(old + more).to_bits()).map(u32::to_le));
    Cells(cells).write(0, &new.map(u64::from_le));
}

/// Rust has no vector access to atomics, and moving them word by word takes ten times the instructions.
#[cfg(all(target_arch = "x86_64", not(recrawl_loom)))]
#[target_feature(enable = "avx")]
#[inline]
fn add_at_once(cells: &[AtomicU64; 4], more: std::arch::x86_64::__m256) {
    // SAFETY: it touches only these 32 bytes, which are atomics. To other threads it is four relaxed
    // loads and four relaxed stores of some bits, and cells may hold any.
    unsafe {
        std::arch::asm!(
            "vaddps {sum}, {sum}, [{cells}]",
            "vmovups [{cells}], {sum}",
            cells = in(reg) cells.as_ptr(),
            sum = inout(ymm_reg) more => _,
            options(nostack, preserves_flags),
        );
    }
}
