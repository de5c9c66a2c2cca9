//! The due queue: every source's [`Word`], under two trees of hints.
//!
//! A word is the truth. A node above it holds the greatest urgency among its eight children, and
//! is only a hint of where to look. One tree ranks sources by due time; the other ranks those that
//! await their first fetch by importance, so that neither kind can starve the other.
//!
//! Any thread may change a word, and must then call [`Queue::repair`]. Any thread may repair any
//! node. Nothing is linked, so nothing is allocated, unlinked or reclaimed. A thread that stalls
//! inside a repair can leave one node too low, until the next repair passes through that node.
//!
//! Every access is `SeqCst`: a repairer writes a node and then reads the children again, while a
//! writer changes a child and then reads the node, and one of the two must notice the other.

use super::arena::Column;
use super::word::{State, URGENCY, Word};
use crate::error::Result;
use crate::math::prefetch;
use crate::sync::{AtomicU64, Ordering::SeqCst, write_then_read};
use smallvec::SmallVec;

const FAN: usize = if cfg!(recrawl_loom) { 2 } else { 8 };
const LEVELS: usize = if cfg!(recrawl_loom) { 3 } else { 10 };
/// The most sources that one search returns.
pub(super) const BEAM: usize = 64;
/// The level whose nodes, of 4,096 sources each, are dealt out among competing searches.
const DEALT_LEVEL: usize = 4;
const HANDS: u32 = 4;

/// Slots, or nodes of one level.
pub(super) type Slots = SmallVec<[u32; BEAM]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lane {
    Due = 0,
    New = 1,
}

impl Lane {
    #[inline(always)]
    pub fn of(word: Word) -> Self {
        if word.0 & State::New as u64 == 0 { Self::Due } else { Self::New }
    }
}

pub(super) struct Queue {
    words: Column,
    /// `nodes[lane][level - 1]`; the words are level 0.
    nodes: [[Column; LEVELS]; 2],
    /// The level of the roots.
    height: AtomicU64,
}

impl Queue {
    pub fn new() -> Self {
        let levels = |_| std::array::from_fn(|_| Column::new(FAN));
        Self {
            words: Column::new(FAN),
            nodes: std::array::from_fn(levels),
            height: AtomicU64::new(1),
        }
    }

    /// Makes room for `slots` sources. Only one thread at a time may call it.
    pub fn reserve(&self, slots: usize) -> Result<()> {
        let (mut groups, mut height) = (slots.div_ceil(FAN), 1);
        self.words.reserve(groups)?;
        loop {
            self.nodes
                .iter()
                .try_for_each(|lane| lane[height - 1].reserve(groups.div_ceil(FAN)))?;
            if height > self.height() {
                // A new root starts too high, which misleads nobody, and is then put right.
                [Lane::Due, Lane::New]
                    .into_iter()
                    .for_each(|lane| self.cell(lane, height, 0).store(URGENCY, SeqCst));
                self.height.store(height as u64, SeqCst);
                write_then_read();
                [Lane::Due, Lane::New]
                    .into_iter()
                    .for_each(|lane| self.repair_from(lane, height, &mut [0]));
            }
            if groups <= 1 || height == LEVELS {
                return Ok(());
            }
            (groups, height) = (groups.div_ceil(FAN), height + 1);
        }
    }

    #[inline(always)]
    fn height(&self) -> usize {
        self.height.load(SeqCst) as usize
    }

    #[inline(always)]
    fn level(&self, lane: Lane, level: usize) -> &Column {
        if level == 0 { &self.words } else { &self.nodes[lane as usize][level - 1] }
    }

    #[inline(always)]
    fn cell(&self, lane: Lane, level: usize, index: u32) -> &AtomicU64 {
        &self.level(lane, level).head::<FAN>(index as usize / FAN)[index as usize % FAN]
    }

    #[inline(always)]
    pub fn word(&self, slot: u32) -> Word {
        Word(self.cell(Lane::Due, 0, slot).load(SeqCst))
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: u32) {
        prefetch(self.cell(Lane::Due, 0, slot));
    }

    /// Replaces a word if it is still `old`.
    #[inline(always)]
    pub fn swap(&self, slot: u32, old: Word, new: Word) -> bool {
        let swapped =
            self.cell(Lane::Due, 0, slot).compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok();
        write_then_read();
        swapped
    }

    /// The greatest urgency in a lane; 0 if it is empty.
    #[inline]
    pub fn top(&self, lane: Lane) -> u64 {
        self.cell(lane, self.height(), 0).load(SeqCst)
    }

    /// The urgencies in one group of cells at `level`.
    #[inline(always)]
    fn read(lane: Lane, level: usize, cells: &[AtomicU64; FAN]) -> [u64; FAN] {
        let cells: [u64; FAN] = std::array::from_fn(|child| cells[child].load(SeqCst));
        if level > 0 {
            cells
        } else {
            cells.map(|word| if Lane::of(Word(word)) == lane { word & URGENCY } else { 0 })
        }
    }

    /// Brings the hints above these slots up to date.
    #[inline]
    pub fn repair(&self, lane: Lane, slots: &mut [u32]) {
        slots.iter_mut().for_each(|slot| *slot /= FAN as u32);
        self.repair_from(lane, 1, slots);
    }

    fn repair_from(&self, lane: Lane, mut level: usize, mut nodes: &mut [u32]) {
        while !nodes.is_empty() && level <= self.height() {
            let mut moved = 0;
            for at in 0..nodes.len() {
                let parent = nodes[at] / FAN as u32;
                if self.repair_node(lane, level, nodes[at])
                    && (moved == 0 || nodes[moved - 1] != parent)
                {
                    nodes[moved] = parent;
                    moved += 1;
                }
            }
            (nodes, level) = (&mut nodes[..moved], level + 1);
        }
    }

    /// Sets a node until it is seen to agree with its children. Returns whether it moved.
    #[inline(always)]
    fn repair_node(&self, lane: Lane, level: usize, index: u32) -> bool {
        let (node, children) =
            (self.cell(lane, level, index), self.level(lane, level - 1).head(index as usize));
        let mut moved = false;
        loop {
            let hint = node.load(SeqCst);
            let best = Self::read(lane, level - 1, children).into_iter().fold(0, u64::max);
            if hint == best {
                return moved;
            }
            moved |= node.compare_exchange(hint, best, SeqCst, SeqCst).is_ok();
            write_then_read();
        }
    }

    /// The most urgent `want` sources of at least `least` urgency, the most urgent first.
    ///
    /// It keeps the best `want` nodes of each level, whose children it fetches together. With a
    /// `hand` it looks only at a part of a large tree, so that competing threads find different sources.
    pub fn best(&self, lane: Lane, mut least: u64, want: usize, hand: Option<u32>) -> Slots {
        let want = want.clamp(1, BEAM);
        let mut beam: SmallVec<[(u64, u32); BEAM]> = SmallVec::new();
        let mut found = [(0, 0); 2 * BEAM + FAN];
        let height = self.height();
        let hand = hand.filter(|_| height > DEALT_LEVEL + 1);
        beam.push((self.cell(lane, height, 0).load(SeqCst), 0));
        for level in (0..height).rev() {
            let (column, mut count) = (self.level(lane, level), 0);
            for &(hint, parent) in &beam {
                let mut children = Self::read(lane, level, column.head(parent as usize));
                if children.into_iter().fold(0, u64::max) < hint {
                    self.repair_from(lane, level + 1, &mut [parent]);
                }
                if let Some(hand) = hand.filter(|_| level == DEALT_LEVEL) {
                    children = std::array::from_fn(|child| {
                        if child as u32 % HANDS == hand % HANDS { children[child] } else { 0 }
                    });
                }
                for (child, urgency) in (parent * FAN as u32..).zip(children) {
                    found[count] = (urgency, child);
                    count += usize::from(urgency >= least);
                }
                if count > 2 * BEAM {
                    (count, least) = (want, keep_best(&mut found[..count], want));
                }
            }
            // Above the dealt level a node's best source may belong to another hand: keep more nodes.
            let dealing = hand.is_some() && level > DEALT_LEVEL;
            let keep = if dealing { BEAM } else { want };
            if count > keep {
                let last = keep_best(&mut found[..count], keep);
                (count, least) = (keep, if dealing { least } else { last });
            }
            beam.clear();
            beam.extend_from_slice(&found[..count]);
            if level > 0 {
                let below = self.level(lane, level - 1);
                beam.iter().for_each(|&(_, node)| prefetch(below.head::<FAN>(node as usize)));
            }
        }
        beam.sort_unstable_by_key(|&(urgency, slot)| rank(urgency, slot));
        beam.iter().map(|&(_, slot)| slot).collect()
    }
}

/// Orders by urgency, and among equals by place.
#[inline(always)]
fn rank(urgency: u64, index: u32) -> u128 {
    u128::from(!urgency) << 32 | u128::from(index)
}

/// Moves the `keep` most urgent to the front, and returns the least urgency among them.
fn keep_best(found: &mut [(u64, u32)], keep: usize) -> u64 {
    found.select_nth_unstable_by_key(keep - 1, |&(urgency, index)| rank(urgency, index)).1.0
}

/// Slots whose words have changed. Their hints are repaired together, at the latest when dropped.
pub(super) struct Repairs<'a> {
    queue: &'a Queue,
    slots: [Slots; 2],
}

impl<'a> Repairs<'a> {
    #[inline]
    pub fn new(queue: &'a Queue) -> Self {
        Self { queue, slots: [Slots::new(), Slots::new()] }
    }

    /// Replaces a word if it is still `old`, and notes the repair.
    #[inline]
    pub fn swap(&mut self, slot: u32, old: Word, new: Word) -> bool {
        let swapped = self.queue.swap(slot, old, new);
        if swapped {
            self.note(Lane::of(old), slot);
            self.note(Lane::of(new), slot);
        }
        swapped
    }

    #[inline]
    fn note(&mut self, lane: Lane, slot: u32) {
        if self.slots[lane as usize].last() != Some(&slot) {
            if self.slots[lane as usize].len() == BEAM {
                self.flush();
            }
            self.slots[lane as usize].push(slot);
        }
    }

    pub fn flush(&mut self) {
        for (lane, slots) in [Lane::Due, Lane::New].into_iter().zip(&mut self.slots) {
            self.queue.repair(lane, slots);
            slots.clear();
        }
    }
}

impl Drop for Repairs<'_> {
    #[inline]
    fn drop(&mut self) {
        self.flush();
    }
}

#[cfg(all(test, not(recrawl_loom)))]
mod tests {
    use super::*;
    use crate::engine::word::urgency;
    use crate::math::mix;

    #[test]
    fn a_search_agrees_with_sorting_while_the_queue_grows() {
        let queue = Queue::new();
        let mut times: Vec<f64> = Vec::new();
        for step in 0..6000u64 {
            let slot = if step % 3 == 0 { times.len() } else { mix(step) as usize % times.len() };
            times.resize(times.len().max(slot + 1), 0.0);
            times[slot] = (mix(!step) % 500) as f64;
            queue.reserve(times.len()).unwrap();
            let old = queue.word(slot as u32);
            assert!(Repairs::new(&queue).swap(
                slot as u32,
                old,
                old.then(State::Waiting, times[slot])
            ));

            let (now, want) = ((step % 97) as f64, 1 + step as usize % BEAM);
            let mut due: Vec<u32> =
                (0..times.len() as u32).filter(|&slot| times[slot as usize] <= now).collect();
            due.sort_by(|&a, &b| times[a as usize].total_cmp(&times[b as usize]));
            due.truncate(want);
            assert_eq!(queue.best(Lane::Due, urgency(now), want, None).to_vec(), due);
        }
    }
}
