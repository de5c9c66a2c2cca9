//! Sorting bids and crawls, of which a refresh has millions.
//!
//! Items are dealt by their key's first number into bins that fit the cache, and those of each bin
//! into about one bin an item. For keys that are spread at all evenly, that leaves next to nothing to compare.

use crate::error::{Result, filled, with_room};
use crate::parallel;

/// The first deal fills bins of about so many, but no more bins than the cache can write to.
const BIN_SIZE: usize = 1024;
const MOST_BINS: usize = 1 << 12;
/// The keys from which the range of the first bins is judged.
const RANGE_SAMPLE: usize = 256;

type Key = (u64, u32);

/// Equal stretches of keys. The first and the last bin also take whatever lies beyond them.
#[derive(Clone, Copy)]
struct Bins {
    low: u64,
    shift: u32,
    count: usize,
}

impl Bins {
    fn spanning(low: u64, high: u64, count: usize) -> Self {
        let shift =
            ((high - low) / count as u64).checked_ilog2().map_or(0, |bits| (bits + 1).min(63));
        Self { low, shift, count }
    }

    /// Writes the items of `parts` to `dealt` bin by bin, and returns where each bin ends.
    #[inline(always)]
    fn deal<T: Copy>(
        self,
        parts: &[impl AsRef<[T]>],
        key: impl Fn(&T) -> Key,
        dealt: &mut [T],
    ) -> Result<Vec<usize>> {
        let bin = |item: &T| {
            (key(item).0.saturating_sub(self.low) >> self.shift).min(self.count as u64 - 1) as usize
        };
        let (mut ends, items) = (filled(0, self.count)?, || parts.iter().flat_map(AsRef::as_ref));
        items().for_each(|item| ends[bin(item)] += 1);
        ends.iter_mut().fold(0, |start, size| start + std::mem::replace(size, start));
        items().for_each(|item| {
            let end = &mut ends[bin(item)];
            (dealt[*end], *end) = (*item, *end + 1);
        });
        Ok(ends)
    }
}

/// All items of `parts`, sorted with at most `threads` threads. Items with equal keys must be interchangeable.
pub(super) fn merge_sorted<T: Copy + Send>(
    threads: usize,
    parts: Vec<Vec<T>>,
    key: impl Fn(&T) -> Key + Sync,
) -> Result<Vec<T>> {
    let count: usize = parts.iter().map(Vec::len).sum();
    let Some(&any) = parts.iter().flatten().next() else { return Ok(Vec::new()) };
    let sample = parts.iter().flatten().step_by(count.div_ceil(RANGE_SAMPLE));
    let mut keys: Vec<u64> = sample.map(|item| key(item).0).collect();
    keys.sort_unstable();
    // The few far out, such as infinities, must not stretch the bins.
    let (low, high) = (keys[keys.len() / 64], keys[keys.len() - 1 - keys.len() / 64]);
    let bins = Bins::spanning(low, high, (count / BIN_SIZE).clamp(1, MOST_BINS));
    let mut sorted = filled(any, count)?;
    let ends = bins.deal(&parts, &key, &mut sorted)?;
    drop(parts);
    let (mut rest, mut start) = (&mut sorted[..], 0);
    let jobs = ends.into_iter().map(|end| {
        let items;
        ((items, rest), start) = (std::mem::take(&mut rest).split_at_mut(end - start), end);
        items
    });
    parallel::map(threads, jobs, |items| sort_bin(items, &key))?;
    Ok(sorted)
}

fn sort_bin<T: Copy>(items: &mut [T], key: impl Fn(&T) -> Key) -> Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    let mut copy = with_room(items.len())?;
    copy.extend_from_slice(items);
    let keys = items.iter().map(|item| key(item).0);
    let (low, high) = keys.fold((u64::MAX, 0), |(low, high), key| (low.min(key), high.max(key)));
    let mut start = 0;
    for end in Bins::spanning(low, high, 2 * items.len()).deal(&[copy], &key, items)? {
        if end - start > 1 {
            items[start..end].sort_unstable_by_key(&key);
        }
        start = end;
    }
    Ok(())
}

#[cfg(all(test, not(recrawl_loom)))]
mod tests {
    use super::*;
    use crate::math::mix;

    #[test]
    fn a_sort_agrees_with_the_standard_one_on_any_number_of_threads() {
        for length in [0, 1, 9, 1000, 300_003] {
            let items: Vec<u64> = (0..length as u64)
                .map(|seed| if seed % 99 == 0 { !seed } else { mix(seed) % 20_000 })
                .collect();
            let mut expected = items.clone();
            expected.sort();
            for threads in [1, 2, 3, 8, 64] {
                let parts = items.chunks(700).map(Vec::from).collect();
                let sorted = merge_sorted(threads, parts, |item| (*item, 0)).unwrap();
                assert!(sorted == expected, "{length} items on {threads} threads");
            }
        }
    }

    #[test]
    fn keys_that_are_all_equal_or_as_far_apart_as_can_be_go_by_their_second_number() {
        for firsts in [[7, 7], [0, u64::MAX]] {
            let item = |seed: u64| (firsts[seed as usize % 2], mix(seed) as u32);
            let items: Vec<Key> = (0..5000).map(item).collect();
            let sorted = merge_sorted(1, vec![items.clone()], |&key| key).unwrap();
            let mut expected = items;
            expected.sort();
            assert!(sorted == expected);
        }
    }
}
