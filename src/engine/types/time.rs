//! The engine's own time, which the clock makes from the caller's.

use crate::sync::AtomicF64;
use std::cmp::Ordering;
use std::ops::{Add, Sub};

/// Seconds since the engine was first built. Differences are plain seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct EngineTime(f64);

/// Derived comparisons go through `partial_cmp`, which for floats takes several instructions in place of one.
impl PartialOrd for EngineTime {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.0.partial_cmp(&other.0)
    }

    #[inline(always)]
    fn lt(&self, other: &Self) -> bool {
        self.0 < other.0
    }

    #[inline(always)]
    fn le(&self, other: &Self) -> bool {
        self.0 <= other.0
    }

    #[inline(always)]
    fn gt(&self, other: &Self) -> bool {
        self.0 > other.0
    }

    #[inline(always)]
    fn ge(&self, other: &Self) -> bool {
        self.0 >= other.0
    }
}

impl EngineTime {
    pub const START: Self = Self(0.0);
    pub const NEVER: Self = Self(f64::INFINITY);
    pub const LONG_AGO: Self = Self(f64::NEG_INFINITY);
    /// The time of something that has not happened. It is neither before nor after any other.
    pub const NONE: Self = Self(f64::NAN);

    /// The inverse of [`seconds`](Self::seconds).
    #[inline(always)]
    pub const fn from_seconds(seconds: f64) -> Self {
        Self(seconds)
    }

    /// The seconds since the start, as they are stored and as models see them.
    #[inline(always)]
    pub const fn seconds(self) -> f64 {
        self.0
    }

    #[inline(always)]
    pub fn from_bits(bits: u64) -> Self {
        Self(f64::from_bits(bits))
    }

    #[inline(always)]
    pub fn to_bits(self) -> u64 {
        self.0.to_bits()
    }

    #[inline(always)]
    pub fn is_none(self) -> bool {
        self.0.is_nan()
    }

    #[inline(always)]
    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    /// The time `seconds` later, rounded so that the wait is never shorter.
    #[inline(always)]
    pub fn at_least_after(self, seconds: f64) -> Self {
        let time = self.0 + seconds;
        Self(if time - self.0 < seconds { time.next_up() } else { time })
    }
}

impl Add<f64> for EngineTime {
    type Output = Self;

    #[inline(always)]
    fn add(self, seconds: f64) -> Self {
        Self(self.0 + seconds)
    }
}

impl Sub<f64> for EngineTime {
    type Output = Self;

    #[inline(always)]
    fn sub(self, seconds: f64) -> Self {
        Self(self.0 - seconds)
    }
}

impl Sub for EngineTime {
    type Output = f64;

    #[inline(always)]
    fn sub(self, earlier: Self) -> f64 {
        self.0 - earlier.0
    }
}

/// A time that threads share, with no ordering against other memory.
#[derive(Debug)]
pub(crate) struct AtomicEngineTime(AtomicF64);

impl AtomicEngineTime {
    pub fn new(time: EngineTime) -> Self {
        Self(AtomicF64::new(time.0))
    }

    #[inline(always)]
    pub fn get(&self) -> EngineTime {
        EngineTime(self.0.get())
    }

    #[inline(always)]
    pub fn set(&self, time: EngineTime) {
        self.0.set(time.0);
    }

    /// Applies `step` in one atomic move, unless it answers `None`. Returns whether it did.
    #[inline(always)]
    pub fn update(&self, mut step: impl FnMut(EngineTime) -> Option<EngineTime>) -> bool {
        self.0.update(|seconds| step(EngineTime(seconds)).map(EngineTime::seconds))
    }
}
