//! Spreads independent jobs over a bounded number of short-lived threads.

use crate::error::{Result, contain, with_room};
use crate::threads::without_signals;
use parking_lot::Mutex;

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
