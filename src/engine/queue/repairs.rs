//! Changing due states, and keeping the queue's hints true to them.

use super::tree::{BEAM, Queue, QueueKind};
use crate::engine::store::due_state::{DueState, Phase};
use crate::engine::store::table::Row;
use arrayvec::ArrayVec;

/// Slots whose due states have changed. Their hints are repaired together, at the latest when dropped.
pub(crate) struct Repairs<'a> {
    queue: &'a Queue,
    /// By kind of queue.
    slots: [ArrayVec<u32, BEAM>; QueueKind::ALL.len()],
}

impl<'a> Repairs<'a> {
    #[inline]
    pub fn new(queue: &'a Queue) -> Self {
        Self { queue, slots: std::array::from_fn(|_| ArrayVec::new()) }
    }

    /// Replaces a due state if it is still `old`, and notes the repair.
    #[inline(always)]
    pub fn swap(&mut self, row: Row<'_>, old: DueState, new: DueState) -> bool {
        let swapped = row.swap(old, new);
        if swapped && !(old.is_listed() && new.is_listed()) {
            self.moved(row, old, new);
        }
        swapped
    }

    /// Notes that a due state has gone from `old` to `new`, if the hint above it could depend on that.
    #[inline(always)]
    pub fn moved(&mut self, row: Row<'_>, old: DueState, new: DueState) {
        if old.queue_apart().is_some() | new.queue_apart().is_some() {
            self.note_apart(row.slot, old, new);
        }
        let (old, new, hint) = (QueueKind::Due.rank(old), QueueKind::Due.rank(new), row.hint());
        if (hint < new) | ((hint == old) & (old != new)) {
            self.note(QueueKind::Due, row.slot);
        }
    }

    #[inline(never)]
    fn note_apart(&mut self, slot: u32, old: DueState, new: DueState) {
        for kind in QueueKind::ALL {
            if kind != QueueKind::Due && kind.rank(old) != kind.rank(new) {
                self.note(kind, slot);
            }
        }
    }

    /// Moves a source from the agenda to the tree, if it is listed and in this state.
    #[inline]
    pub fn unlist(&mut self, row: Row<'_>, phase: Phase) {
        loop {
            let state = row.due_state();
            if !state.is_listed()
                || state.phase() != phase
                || self.swap(row, state, state.unlisted())
            {
                return;
            }
        }
    }

    /// Moves a source from the agenda to the tree, whether it waits or has been leased meanwhile.
    #[inline]
    pub fn uncover(&mut self, row: Row<'_>) {
        self.unlist(row, Phase::Waiting);
        self.unlist(row, Phase::Leased);
    }

    /// Replaces a due state unless more than its listing has changed.
    #[inline]
    pub fn supersede(&mut self, row: Row<'_>, old: DueState, new: DueState) -> bool {
        self.swap(row, old, new) || (old.is_listed() && self.swap(row, old.unlisted(), new))
    }

    #[inline]
    fn note(&mut self, kind: QueueKind, slot: u32) {
        if self.slots[kind as usize].len() == BEAM {
            self.flush();
        }
        self.slots[kind as usize].push(slot);
    }

    fn flush(&mut self) {
        for (kind, slots) in QueueKind::ALL.into_iter().zip(&mut self.slots) {
            self.queue.repair(kind, slots);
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
