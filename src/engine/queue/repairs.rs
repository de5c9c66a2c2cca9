//! Changing words, and keeping the queue's hints true to them.

use super::tree::{BEAM, Lane, Queue};
use crate::engine::store::due_state::{State, Word};
use crate::engine::store::table::Row;
use arrayvec::ArrayVec;

/// Slots whose words have changed. Their hints are repaired together, at the latest when dropped.
pub(crate) struct Repairs<'a> {
    queue: &'a Queue,
    /// By lane.
    slots: [ArrayVec<u32, BEAM>; 2],
}

impl<'a> Repairs<'a> {
    #[inline]
    pub fn new(queue: &'a Queue) -> Self {
        Self { queue, slots: [ArrayVec::new(), ArrayVec::new()] }
    }

    /// Replaces a word if it is still `old`, and notes the repair.
    #[inline(always)]
    pub fn swap(&mut self, row: Row<'_>, old: Word, new: Word) -> bool {
        let swapped = row.swap(old, new);
        if swapped && !(old.is_listed() && new.is_listed()) {
            self.moved(row, old, new);
        }
        swapped
    }

    /// Notes that a word has gone from `old` to `new`, if the hint above it could depend on that.
    #[inline(always)]
    pub fn moved(&mut self, row: Row<'_>, old: Word, new: Word) {
        if old.is(State::New) | new.is(State::New) {
            self.note(Lane::New, row.slot);
        }
        let (old, new, hint) = (Lane::Due.rank(old), Lane::Due.rank(new), row.hint());
        if (hint < new) | ((hint == old) & (old != new)) {
            self.note(Lane::Due, row.slot);
        }
    }

    /// Moves a source from the agenda to the tree, if it is listed and in this state.
    #[inline]
    pub fn unlist(&mut self, row: Row<'_>, state: State) {
        loop {
            let word = row.word();
            if !word.is_listed() || word.state() != state || self.swap(row, word, word.unlisted()) {
                return;
            }
        }
    }

    /// Moves a source from the agenda to the tree, whether it waits or has been leased meanwhile.
    #[inline]
    pub fn uncover(&mut self, row: Row<'_>) {
        self.unlist(row, State::Waiting);
        self.unlist(row, State::Leased);
    }

    /// Replaces a word unless more than its listing has changed.
    #[inline]
    pub fn supersede(&mut self, row: Row<'_>, old: Word, new: Word) -> bool {
        self.swap(row, old, new) || (old.is_listed() && self.swap(row, old.unlisted(), new))
    }

    #[inline]
    fn note(&mut self, lane: Lane, slot: u32) {
        if self.slots[lane as usize].len() == BEAM {
            self.flush();
        }
        self.slots[lane as usize].push(slot);
    }

    fn flush(&mut self) {
        for (lane, slots) in [Lane::Due, Lane::New].into_iter().zip(&mut self.slots) {
            self.queue.repair(lane, slots);
            slots.clear();
        }
    }
}

impl Drop for Repairs<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.slots.iter().any(|slots| !slots.is_empty()) {
            self.flush();
        }
    }
}
