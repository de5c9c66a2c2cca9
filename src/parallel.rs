//! Spreads independent jobs over a bounded number of short-lived threads.

use crate::error::{Result, contain, with_room};
use crate::threads::without_signals;
use parking_lot::Mutex;

/// A sort is cut into at most so many parts, and not at all if it is shorter than this.
const MOST_PARTS: usize = 8;
const LEAST_SPLIT: usize = 1 << 14;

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

/// Sorts with at most `threads` threads. Items with equal keys must be interchangeable.
pub(crate) fn sort<T: Send, K: Ord>(
    threads: usize,
    items: &mut [T],
    key: impl Fn(&T) -> K + Sync,
) -> Result<()> {
    let mut parts = vec![items];
    // Each split at a median is a pass on one thread, so a few are all that pays.
    while parts.len() < threads.min(MOST_PARTS) && parts[0].len() >= LEAST_SPLIT {
        for part in std::mem::take(&mut parts) {
            let (low, _, high) = part.select_nth_unstable_by_key(part.len() / 2, &key);
            parts.extend([low, high]);
        }
    }
    let sort_part = |part: &mut [T]| {
        part.sort_unstable_by_key(&key);
        Ok(())
    };
    map(threads, parts.into_iter(), sort_part).map(drop)
}

#[cfg(all(test, not(recrawl_loom)))]
mod tests {
    use super::*;
    use crate::math::mix;

    #[test]
    fn a_sort_agrees_with_the_standard_one_on_any_number_of_threads() {
        for length in [0, 1, LEAST_SPLIT - 1, LEAST_SPLIT, 5 * LEAST_SPLIT + 3] {
            let items: Vec<u64> = (0..length as u64).map(|seed| mix(seed) % 20_000).collect();
            let mut expected = items.clone();
            expected.sort();
            for threads in [1, 2, 3, 8, 64] {
                let mut sorted = items.clone();
                sort(threads, &mut sorted, |item| *item).unwrap();
                assert!(sorted == expected, "{length} items on {threads} threads");
            }
        }
    }
}
