//! One number for each of a belief's 20 rates, held in vector registers.
//!
//! Widths are fixed, sums run in one order and nothing is fused, so every instruction set gives
//! the same bits. Code that takes a [`Simd`] must be inlined into [`vectorised`] to be fast.

use fearless_simd::{Simd, f32x4, f32x16, prelude::*};
use std::ops::{Add, Div, Mul, Sub};

/// How many rates a distribution holds.
pub(crate) const RATES: usize = 20;

/// One number for each rate, in memory.
pub(crate) type Lanes = [f32; RATES];

/// 1, 2, 4, …: each rate over the lowest.
const DOUBLINGS: Lanes = {
    let mut lanes = [1.0; RATES];
    let mut lane = 1;
    while lane < RATES {
        lanes[lane] = lanes[lane - 1] * 2.0;
        lane += 1;
    }
    lanes
};

/// The highest rate over the lowest.
pub(crate) const RANGE: f32 = DOUBLINGS[RATES - 1];

/// Evaluates an expression with the best vectors that the processor has. On x86-64 that stops
/// at AVX2, since wider ones can slow the whole core, which is the caller's.
macro_rules! vectorised {
    ($simd:ident => $work:expr) => {{
        #[cfg(target_arch = "x86_64")]
        {
            use fearless_simd::{Level, Simd};
            match (Level::new().as_avx2(), Level::baseline().as_sse2()) {
                (Some($simd), _) => $simd.vectorize(#[inline(always)] || $work),
                (None, Some($simd)) => $crate::vector::apart(#[inline(always)] || $work),
                (None, None) => unreachable!("SSE2 is part of x86-64"),
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $work)
    }};
}
pub(crate) use vectorised;

/// Asks the processor what it has. That is done once, and other threads would wait for it.
pub(crate) fn detect() {
    let _ = fearless_simd::Level::new();
}

/// Keeps the code for old processors out of the way.
#[cfg(target_arch = "x86_64")]
#[inline(never)]
pub(crate) fn apart<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Applies one expression to the heads of the named [`Rates`], and to their tails.
macro_rules! lanewise {
    ($($name:ident),+ => $work:expr) => {
        $crate::vector::Rates {
            head: { $(let $name = $name.head;)+ $work },
            tail: { $(let $name = $name.tail;)+ $work },
        }
    };
}
pub(crate) use lanewise;

#[derive(Clone, Copy)]
pub(crate) struct Rates<S: Simd> {
    pub head: f32x16<S>,
    pub tail: f32x4<S>,
}

impl<S: Simd> Rates<S> {
    #[inline(always)]
    pub fn load(simd: S, lanes: &Lanes) -> Self {
        Self {
            head: f32x16::from_slice(simd, &lanes[..16]),
            tail: f32x4::from_slice(simd, &lanes[16..]),
        }
    }

    #[inline(always)]
    pub fn store(self) -> Lanes {
        let mut lanes = [0.0; RATES];
        self.head.store_slice(&mut lanes[..16]);
        self.tail.store_slice(&mut lanes[16..]);
        lanes
    }

    /// `lowest` and its doublings.
    #[inline(always)]
    pub fn doublings(simd: S, lowest: f32) -> Self {
        Self::load(simd, &DOUBLINGS) * lowest
    }

    #[inline(always)]
    pub fn simd(self) -> S {
        self.tail.simd
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        (fold(self.head) + self.tail).reduce_sum()
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> f32 {
        (self * other).sum()
    }

    /// The sum of each number times its rate over the lowest.
    #[inline(always)]
    pub fn moment(self) -> f32 {
        self.dot(Self::load(self.simd(), &DOUBLINGS))
    }

    #[inline(always)]
    pub fn greatest(self) -> f32 {
        let (low, high) = self.head.split();
        let (low, high) = low.max(high).split();
        low.max(self.tail).max(high).reduce_max()
    }
}

/// Four numbers with the same sum as these sixteen.
#[inline(always)]
pub(crate) fn fold<S: Simd>(values: f32x16<S>) -> f32x4<S> {
    let (low, high) = values.split();
    let (low, high) = (low + high).split();
    low + high
}

macro_rules! operators {
    ($($operator:ident $method:ident),+) => {$(
        impl<S: Simd> $operator for Rates<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self { head: self.head.$method(other.head), tail: self.tail.$method(other.tail) }
            }
        }

        impl<S: Simd> $operator<f32> for Rates<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                Self { head: self.head.$method(other), tail: self.tail.$method(other) }
            }
        }
    )+};
}
operators!(Add add, Sub sub, Mul mul, Div div);
