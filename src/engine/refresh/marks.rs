//! A set of slots, hosts or groups, at one bit each.

use crate::error::{Result, filled};

#[derive(Clone, Default)]
pub(super) struct Marks(Vec<u64>);

impl Marks {
    /// An empty set with room for the numbers below `count`. Marking any other does nothing.
    pub fn new(count: u32) -> Result<Self> {
        filled(0, (count as usize).div_ceil(64)).map(Self)
    }

    #[inline(always)]
    pub fn has(&self, number: u32) -> bool {
        self.0.get(number as usize / 64).is_some_and(|bits| bits >> (number % 64) & 1 == 1)
    }

    #[inline(always)]
    pub fn mark(&mut self, number: u32) {
        if let Some(bits) = self.0.get_mut(number as usize / 64) {
            *bits |= 1 << (number % 64);
        }
    }

    /// The bits of the 64 numbers from `first`.
    #[inline(always)]
    pub fn from(&self, first: u32) -> u64 {
        let word = |place: usize| {
            u128::from(self.0.get(first as usize / 64 + place).copied().unwrap_or(0))
        };
        ((word(1) << 64 | word(0)) >> (first % 64)) as u64
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&bits| bits == 0)
    }
}
