//! Keeping a source's word true to its row and to the plan.

use super::counters::Count;
use crate::engine::Engine;
use crate::engine::plan::forecast::{MOST_AHEAD, Terms};
use crate::engine::plan::prices::Plan;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::{State, Word};
use crate::engine::store::row::{Status, View};
use crate::engine::store::table::Row;
use crate::math::narrow;
use crate::sync::Ordering::SeqCst;
use crate::sync::fence;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The right to write a source's row.
#[derive(Clone, Copy)]
pub(crate) struct Hold {
    /// The word that the queue's hints may still show, and the one that stands now.
    pub before: Word,
    pub held: Word,
}

impl Hold {
    /// Sets a word to held if it is still `before`. The hints are put right on release.
    #[inline(always)]
    pub fn take(row: Row<'_>, before: Word) -> Option<Self> {
        let held = before.then_idle(State::Held);
        row.swap(before, held).then_some(Self { before, held })
    }

    /// The word from which the next one follows: pinned to a time, or left to the plan.
    #[inline(always)]
    pub fn pinned(self, time: Option<f64>) -> Word {
        time.map_or(self.held, |time| self.held.then(State::Pinned, time))
    }
}

impl Engine {
    /// Runs plugins on the hot path. A panic is counted, and gives `None`.
    #[inline(always)]
    pub(crate) fn guarded<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        catch_unwind(AssertUnwindSafe(work))
            .inspect_err(|_| self.counters.add(Count::PluginPanics, 1))
            .ok()
    }

    /// The word that should follow `old`.
    fn next_word(&self, terms: &Terms<'_>, view: &View, old: Word, now: f64) -> Word {
        terms.fixed_word(view, old, now).unwrap_or_else(|| {
            let due = self.guarded(|| terms.outlook(view, now).due());
            terms.waiting_word(view, old, due)
        })
    }

    /// Brings a source's word in line with its row, after a change to the row.
    ///
    /// The word always moves on, so a thread that read the row before the change loses its
    /// compare-and-swap. If the source is leased or held, whoever hands it back looks at the row.
    /// With `only_sooner`, a due time is kept if it is the earlier.
    pub(crate) fn settle(
        &self,
        row: Row<'_>,
        now: f64,
        mut only_sooner: bool,
        repairs: &mut Repairs<'_>,
    ) {
        loop {
            let (plan, old) = (self.plan.load(), row.word());
            if matches!(old.state(), State::Free | State::Leased | State::Held) {
                return;
            }
            let view = row.view();
            let mut new = self.next_word(&self.terms(&plan), &view, old, now);
            let sooner = new.state() != State::Waiting
                || (old.state() == State::Waiting && new.time() < old.time());
            if only_sooner && !sooner && matches!(old.state(), State::Waiting | State::Deferred) {
                new = old.then_like(old);
            }
            if repairs.swap(row, old, new) {
                if self.plan_version.load(SeqCst) <= plan.version {
                    return;
                }
                only_sooner = false;
            }
        }
    }

    /// Gives up a source that this thread holds, and schedules it from `view`: at `pinned` if that
    /// is given, otherwise by the plan.
    pub(crate) fn hand_back(
        &self,
        terms: &Terms<'_>,
        (row, hold): (Row<'_>, Hold),
        view: &View,
        pinned: Option<f64>,
        now: f64,
        repairs: &mut Repairs<'_>,
    ) {
        let word = self.next_word(terms, view, hold.pinned(pinned), now);
        row.release(word);
        fence(SeqCst);
        self.released(terms.plan, (row, hold), view.status, word, now, repairs);
    }

    /// Follows the release of a source, and a fence, with the `word` for this `status` and `plan`.
    #[inline(always)]
    pub(crate) fn released(
        &self,
        plan: &Plan,
        (row, hold): (Row<'_>, Hold),
        status: Status,
        word: Word,
        now: f64,
        repairs: &mut Repairs<'_>,
    ) {
        repairs.moved(row, hold.before, word);
        // Whoever changed the row or the plan meanwhile saw the source held, and left it to us.
        if row.status() != status || self.plan_version.load(SeqCst) > plan.version {
            self.settle(row, now, false, repairs);
        }
    }
}

impl Terms<'_> {
    /// The word that should follow `old`, for the states that need no plugin.
    #[inline(always)]
    pub fn fixed_word(&self, view: &View, old: Word, now: f64) -> Option<Word> {
        Some(if !view.status.live() {
            old.then_idle(State::Free)
        } else if view.status.has(Status::PAUSED) {
            old.then_idle(State::Paused)
        } else if view.status.has(Status::URGENT) {
            old.then(State::Pinned, now - 2.0 * MOST_AHEAD * self.epoch)
        } else if old.state() == State::Pinned {
            old.then_like(old)
        } else if view.status.failures() > 0 {
            old.then(State::Pinned, now)
        } else if view.last.is_nan() {
            old.then_new(narrow(view.importance))
        } else {
            return None;
        })
    }

    /// The word that should follow `old`, given the time that the plugins gave unless they failed.
    #[inline(always)]
    pub fn waiting_word(&self, view: &View, old: Word, due: Option<f64>) -> Word {
        old.then(State::Waiting, due.unwrap_or(view.last + self.mean_gap()))
    }
}
