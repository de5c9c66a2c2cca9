//! What the caller's threads and the frontier's own share, and the order of their locks.

use super::state::State;
use super::taking::{ready_at, refresh_at, refresh_if_due};
use crate::error::{Error, Result};
use parking_lot::{Condvar, MappedMutexGuard, Mutex, MutexGuard};
use std::time::{Duration, Instant};

/// Notes that move into their rows in one commit. More would hold up the journal for over a second.
const NOTES_A_COMMIT: usize = 8192;
/// A wait looks at the clock at least this often, in case it was set or a fleet changed the budget.
const LONGEST_SLEEP: f64 = 1.0;
/// And at most this often, so that a budget far above what the hosts allow does not spin on refreshes.
const SHORTEST_REFRESH_SLEEP: f64 = 0.01;

pub(super) struct Shared {
    /// Keeps commits in order. It is taken before `state`, and reports go on while only it is held.
    writing: Mutex<()>,
    /// `None` once closed.
    state: Mutex<Option<State>>,
    /// Notified when a crawl may have come forward, and on closing.
    news: Condvar,
    closing: Condvar,
}

impl Shared {
    pub fn new(state: State) -> Self {
        let (news, closing) = (Condvar::new(), Condvar::new());
        Self { writing: Mutex::new(()), state: Mutex::new(Some(state)), news, closing }
    }

    pub fn lock(&self) -> Result<MappedMutexGuard<'_, State>> {
        let state =
            MutexGuard::try_map(self.state.lock(), Option::as_mut).or(Err(Error::Closed))?;
        state.store.check().map(|()| state)
    }

    /// Runs a change that may bring a crawl forward.
    pub fn change<T>(&self, change: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        let result = change(&mut *self.lock()?);
        self.news.notify_all();
        result
    }

    /// The same for one that commits.
    pub fn write<T>(&self, change: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        let _writing = self.writing.lock();
        self.change(change)
    }

    /// Commits what is pending, and with it up to `most_notes` from the row `from` on. Returns the
    /// row to go on from, if there may be more.
    fn commit(&self, from: u64, most_notes: usize) -> Result<Option<u64>> {
        let _writing = self.writing.lock();
        let mut state = self.lock()?;
        let (store, mut batch) = (state.store.clone(), std::mem::take(&mut state.pending));
        batch.put_notes(state.catalog.notes_from(from, most_notes));
        drop(state);
        store.commit(&batch)?;
        self.lock()?.catalog.forget(batch.notes());
        Ok(batch
            .notes()
            .last()
            .filter(|_| batch.notes().len() == most_notes)
            .map(|last| last.0 + 1))
    }

    pub fn flush(&self) -> Result<()> {
        self.commit(0, 0).map(drop)
    }

    /// Flushes, and takes a checkpoint if the journal has grown long enough to pay for one.
    pub fn maintain(&self) -> Result<()> {
        if !self.lock()?.wants_checkpoint() {
            return self.flush();
        }
        // Most of the work is done while crawls go on.
        let mut from = 0;
        while let Some(next) = self.commit(from, NOTES_A_COMMIT)? {
            from = next;
        }
        self.write(|state| if state.wants_checkpoint() { state.checkpoint() } else { Ok(()) })
    }

    /// Writes what is pending and lets go of the store, even if that fails.
    pub fn close(&self) -> Result<()> {
        let maintained = self.maintain();
        let (_writing, mut guard) = (self.writing.lock(), self.state.lock());
        let Some(mut state) = guard.take() else { return Ok(()) };
        self.news.notify_all();
        self.closing.notify_all();
        maintained.and(state.commit())
    }

    /// Sleeps. Returns false, at once, when the frontier is closed.
    pub fn pause(&self, time: Duration) -> bool {
        let mut state = self.state.lock();
        self.closing.wait_while_for(&mut state, |state| state.is_some(), time);
        state.is_some()
    }

    /// See [`Frontier::wait`](super::Frontier::wait).
    pub fn wait(&self, timeout: Duration) -> Result<bool> {
        let (began, mut guard) = (Instant::now(), self.state.lock());
        loop {
            let state = guard.as_mut().ok_or(Error::Closed)?;
            state.store.check()?;
            let now = state.clock();
            if state.schedule.listed_until(now).is_none() {
                refresh_if_due(state, now)?;
            }
            let (ready, left) =
                (ready_at(state, now)? - now, timeout.saturating_sub(began.elapsed()));
            if ready <= 0.0 || left.is_zero() {
                return Ok(ready <= 0.0);
            }
            let refresh = if state.len() > 0 { refresh_at(state) - now } else { LONGEST_SLEEP };
            let sleep = ready.min(refresh.max(SHORTEST_REFRESH_SLEEP)).min(LONGEST_SLEEP);
            self.news.wait_for(&mut guard, Duration::from_secs_f64(sleep).min(left));
        }
    }
}
