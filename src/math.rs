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
pub(crate) fn two_to(exponent: i32) -> f64 {
    f64::from_bits(((exponent.clamp(-1022, 1023) + 1023) as u64) << 52)
}

/// The exponent of a positive number, and its mantissa in [1, 2).
#[inline]
fn split(value: f64) -> (i32, f64) {
    let bits = value.to_bits();
    (((bits >> 52) & 0x7ff) as i32 - 1023, f64::from_bits(bits & ((1 << 52) - 1) | 1023 << 52))
}

/// log₂ of a positive number, to within 2e-4. Increasing, and exact at powers of two.
#[inline]
pub(crate) fn rough_log2(value: f64) -> f64 {
    let (exponent, mantissa) = split(value);
    let x = mantissa - 1.0;
    f64::from(exponent) + x + x * (1.0 - x) * (0.438_07 + x * (-0.236_69 + x * 0.080_31))
}

/// `value` within `low..=high`, with NaN taken as `low`. Where the bounds cross, `high` wins.
#[inline]
pub(crate) fn within(value: f64, low: f64, high: f64) -> f64 {
    let value = if value > low { value } else { low };
    if value < high { value } else { high }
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
