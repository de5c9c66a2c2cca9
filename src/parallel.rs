//! Spreads independent jobs over a bounded number of short-lived threads.

use crate::error::{Result, contain, filled, with_room};
use crate::threads::without_signals;
use parking_lot::Mutex;

/// A sort deals its items into bins of about so many, but no more bins than the cache can write to.
const BIN_SIZE: usize = 8;
const MOST_BINS: usize = 1 << 15;
/// The keys from which the range of the bins is judged.
const RANGE_SAMPLE: usize = 256;

/// Runs `work` on every job with at most `threads` threads, the caller's included.
///
/// Results come back in the order of the jobs, so they do not depend on the number of threads.
pub(crate) fn map<J: Send, T: Send>(
    threads: usize,
    jobs: impl ExactSizeIterator<Item = J> + Send,
    work: impl Fn(J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let count = jobs.len();
    if threads.min(count) <= 1 {
        return contain(|| jobs.map(work).collect());
    }
    let jobs = Mutex::new(jobs.enumerate());
    let done: Mutex<Vec<(usize, Result<T>)>> = Mutex::new(with_room(count)?);
    let drain = || {
        loop {
            let Some((index, job)) = jobs.lock().next() else { break };
            let result = contain(|| work(job));
            done.lock().push((index, result));
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads.min(count) {
            // A thread that cannot start leaves its share to the others.
            let builder = std::thread::Builder::new().name("recrawl-solve".into());
            let _ = without_signals(|| builder.spawn_scoped(scope, drain));
        }
        drain();
    });
    let mut done = done.into_inner();
    done.sort_unstable_by_key(|(index, _)| *index);
    done.into_iter().map(|(_, result)| result).collect()
}

/// Runs two jobs at once, or in turn if no thread can be started.
#[cfg(feature = "frontier")]
pub(crate) fn join<A: Send, B>(
    first: impl Fn() -> Result<A> + Sync,
    second: impl FnOnce() -> Result<B>,
) -> Result<(A, B)> {
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().name("recrawl-open".into());
        let started = without_signals(|| builder.spawn_scoped(scope, || contain(&first)));
        let second = second();
        let first = started.ok().and_then(|thread| thread.join().ok()).unwrap_or_else(&first);
        Ok((first?, second?))
    })
}

/// All items of `parts`, sorted with at most `threads` threads. Items with equal keys must be interchangeable.
///
/// It deals them into bins by the key's first number and sorts each bin, which for keys that are
/// spread at all evenly takes a few steps an item.
pub(crate) fn merge_sorted<T: Copy + Send>(
    threads: usize,
    parts: Vec<Vec<T>>,
    key: impl Fn(&T) -> (u64, u32) + Sync,
) -> Result<Vec<T>> {
    let count: usize = parts.iter().map(Vec::len).sum();
    let Some(&any) = parts.iter().flatten().next() else { return Ok(Vec::new()) };
    let mut keys: Vec<u64> = parts
        .iter()
        .flatten()
        .step_by(count.div_ceil(RANGE_SAMPLE))
        .map(|item| key(item).0)
        .collect();
    keys.sort_unstable();
    // The few far out, such as infinities, go into the first and the last bin.
    let (low, high, bins) = (
        keys[keys.len() / 64],
        keys[keys.len() - 1 - keys.len() / 64],
        (count / BIN_SIZE).clamp(1, MOST_BINS),
    );
    let shift = ((high - low) / bins as u64).checked_ilog2().map_or(0, |bits| (bits + 1).min(63));
    let bin = |item: &T| (key(item).0.saturating_sub(low) >> shift).min(bins as u64 - 1) as usize;
    let (mut ends, mut sorted) = (filled(0usize, bins + 1)?, filled(any, count)?);
    parts.iter().flatten().for_each(|item| ends[bin(item) + 1] += 1);
    (1..=bins).for_each(|bin| ends[bin] += ends[bin - 1]);
    for item in parts.into_iter().flatten() {
        let end = &mut ends[bin(&item)];
        (sorted[*end], *end) = (item, *end + 1);
    }
    let (mut rest, mut start) = (&mut sorted[..], 0);
    let jobs = ends[..bins].chunks(bins.div_ceil(threads.max(1))).map(|ends| {
        let (first, last) = (start, ends[ends.len() - 1]);
        let items;
        ((items, rest), start) = (std::mem::take(&mut rest).split_at_mut(last - first), last);
        (items, first, ends)
    });
    map(threads, jobs, |(items, first, ends)| {
        ends.iter().fold(0, |start, &end| {
            items[start..end - first].sort_unstable_by_key(&key);
            end - first
        });
        Ok(())
    })?;
    Ok(sorted)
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
}
