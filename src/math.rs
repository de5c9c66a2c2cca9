//! Small numeric helpers for the hot path.

/// Scrambles 64 bits (the SplitMix64 finaliser).
#[inline]
pub(crate) fn mix(bits: u64) -> u64 {
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// Maps 32 random bits into the open interval (0, 1).
#[inline]
pub(crate) fn unit(bits: u32) -> f64 {
    (f64::from(bits) + 0.5) / 4_294_967_296.0
}

/// 2 to a whole power, within the normal range of `f64`.
#[inline]
pub(crate) const fn two_to(exponent: i32) -> f64 {
    let exponent = if exponent < -1022 {
        -1022
    } else if exponent > 1023 {
        1023
    } else {
        exponent
    };
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// The exponent of a positive number, and its mantissa in [1, 2).
#[inline]
const fn split(value: f64) -> (i32, f64) {
    let bits = value.to_bits();
    (((bits >> 52) & 0x7ff) as i32 - 1023, f64::from_bits(bits & ((1 << 52) - 1) | 1023 << 52))
}

/// log₂(1 + x) − x is about x(1 − x) times the quadratic with these coefficients, for x from 0 to 1.
pub(crate) const LOG2_BEND: [f32; 3] = [0.438_07, -0.236_69, 0.080_31];

/// log₂ of a positive number, to within 2e-4. Increasing, and exact at powers of two.
#[inline]
pub(crate) const fn rough_log2(value: f64) -> f64 {
    let (exponent, mantissa) = split(value);
    let (x, [a, b, c]) = (mantissa - 1.0, LOG2_BEND);
    exponent as f64 + x + x * (1.0 - x) * (a as f64 + x * (b as f64 + x * c as f64))
}

/// `value` within `low..=high`, with NaN taken as `low`. Where the bounds cross, `high` wins.
#[inline(always)]
pub(crate) fn within<T: PartialOrd>(value: T, low: T, high: T) -> T {
    lesser(greater(value, low), high)
}

/// The greater of two numbers; `b` if either is NaN. One instruction, where `f64::max` is several.
#[inline(always)]
pub(crate) fn greater<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

/// The lesser of two numbers; `b` if either is NaN.
#[inline(always)]
pub(crate) fn lesser<T: PartialOrd>(a: T, b: T) -> T {
    if a < b { a } else { b }
}

/// Two `f32` in one word.
#[inline]
pub(crate) fn pack(low: f32, high: f32) -> u64 {
    u64::from(low.to_bits()) | u64::from(high.to_bits()) << 32
}

/// The inverse of [`pack`].
#[inline]
pub(crate) fn unpack(word: u64) -> (f32, f32) {
    (f32::from_bits(word as u32), f32::from_bits((word >> 32) as u32))
}

/// A number in 16 bits, to two or three digits.
#[inline(always)]
pub(crate) fn to_bfloat16(value: f32) -> u16 {
    (value.to_bits().wrapping_add(0x8000) >> 16) as u16
}

/// The inverse of [`to_bfloat16`].
#[inline(always)]
pub(crate) fn from_bfloat16(bits: u16) -> f32 {
    f32::from_bits(u32::from(bits) << 16)
}

/// A number of 0 or more in 32 bits: the whole range of `f64`, rounded down to six digits. Keeps order.
#[inline]
pub(crate) fn narrow(value: f64) -> u32 {
    (value.to_bits() >> 31) as u32
}

/// The inverse of [`narrow`].
#[inline]
pub(crate) fn widen(bits: u32) -> f64 {
    f64::from_bits(u64::from(bits) << 31)
}

/// Hints that the cache line at `place` will be read soon.
#[inline]
pub(crate) fn prefetch<T>(place: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect that a program can observe, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch(
            std::ptr::from_ref(place).cast(),
            std::arch::x86_64::_MM_HINT_T0,
        );
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = place;
}

#[cfg(test)]
mod tests {
    #[test]
    fn rough_log2_is_close_and_increasing() {
        let mut previous = f64::MIN;
        for step in 1..100_000 {
            let value = f64::from(step) * 1e-3;
            let log = super::rough_log2(value);
            assert!((log - value.log2()).abs() < 2e-4 && log > previous, "{value}");
            previous = log;
        }
    }
}
