//! The queues: every source's [`DueState`], under one tree of hints for each kind of queue.
//!
//! A due state is the truth. A node above it holds the greatest urgency among its eight children,
//! and is only a hint of where to look. A source's phase says which tree it is in, so that each kind
//! can be served in its turn whatever the others hold. Sources on the agenda are in none. A tree
//! that was never used takes no memory.
//!
//! Any thread may change a due state, through [`Repairs`](super::repairs::Repairs). Any thread may repair any
//! node. Nothing is linked, so nothing is allocated, unlinked or reclaimed. A thread that stalls
//! inside a repair can leave one node too low, until the next repair passes through that node.
//!
//! Every access is `SeqCst`: a repairer writes a node and then reads the children again, while a
//! writer changes a child and then reads the node, and one of the two must notice the other.

use crate::engine::store::arena::Column;
use crate::engine::store::due_state::{DueState, URGENCY};
use crate::engine::store::table::{FAN, Line, MOST_SOURCES, Table, leaf_of, slot_of};
use crate::engine::types::lease::Origin;
use crate::error::{Error, Result};
use crate::math::prefetch;
use crate::sync::Ordering::SeqCst;
use crate::sync::{AtomicU64, write_then_read};
use arrayvec::ArrayVec;

/// Enough levels for the most sources that an engine holds.
const LEVELS: usize = if cfg!(recrawl_loom) { 3 } else { 11 };
/// The most sources that one search returns: enough to overlap their waits for memory, and few
/// enough to lie on the stack.
pub(crate) const BEAM: usize = 64;
/// The level whose nodes, of 3,584 sources each, are dealt out among competing searches.
const DEALT_LEVEL: usize = 4;
/// The parts that those nodes are dealt into. More would take a search further from the true order.
const HANDS: u32 = 4;

/// A slot, or a node of one level, with its urgency.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ranked {
    pub urgency: u64,
    pub index: u32,
    pub origin: Origin,
}

impl Ranked {
    /// Less for the more urgent, and among equals for the earlier place.
    #[inline(always)]
    pub fn order(self) -> u128 {
        u128::from(!self.urgency) << 64 | u128::from(self.index)
    }
}

/// What a search finds.
pub(crate) type Found = ArrayVec<Ranked, BEAM>;

/// All but the last are named for the phases that they hold, and come in the order of those.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum QueueKind {
    New,
    NewDeferred,
    Deferred,
    Deadline,
    Expedited,
    /// Planned crawls, retries and the ends of leases.
    Due,
}

impl QueueKind {
    pub const ALL: [Self; 6] =
        [Self::New, Self::NewDeferred, Self::Deferred, Self::Deadline, Self::Expedited, Self::Due];

    /// A due state's urgency in this queue; 0 if it is not in it.
    #[inline(always)]
    pub fn rank(self, state: DueState) -> u64 {
        let inside = if self == Self::Due {
            state.is_in_due_tree()
        } else {
            state.queue_apart() == Some(self as usize)
        };
        if inside { state.urgency() } else { 0 }
    }
}

pub(crate) struct Queue {
    /// The due states are level 0. It also holds level 1 of the tree of due times.
    pub table: Table,
    /// `nodes[kind][level - 1]`
    nodes: [Box<[Column; LEVELS]>; QueueKind::ALL.len()],
    /// The level of the roots.
    height: AtomicU64,
}

impl Queue {
    pub fn new(table: Table) -> Self {
        let levels = |kind: usize| {
            Box::new(std::array::from_fn(|index| {
                Column::new(if (kind, index) == (QueueKind::Due as usize, 0) { 0 } else { FAN })
            }))
        };
        Self { table, nodes: std::array::from_fn(levels), height: AtomicU64::new(2) }
    }

    /// Appends a free slot. Only one thread at a time may call it.
    pub fn push_slot(&self) -> Result<u32> {
        let slot = self.table.slots();
        if slot as usize >= MOST_SOURCES {
            return Err(Error::Limit { what: "sources", limit: MOST_SOURCES as u64 });
        }
        // Chunks and levels begin only where a line of due states does.
        if slot.is_multiple_of(FAN as u32) {
            self.reserve(slot as usize + 1)?;
        }
        self.table.set_slots(slot + 1);
        Ok(slot)
    }

    /// Makes room for `slots` sources, at least one. Only one thread at a time may call it.
    pub fn reserve(&self, slots: usize) -> Result<()> {
        let (mut groups, mut height) = (leaf_of(slots as u32 - 1) as usize / FAN + 1, 1);
        self.table.reserve(slots)?;
        loop {
            self.nodes
                .iter()
                .try_for_each(|kind| kind[height - 1].reserve(groups.div_ceil(FAN)))?;
            if height > self.height() {
                // A new root starts too high, which misleads nobody, and is then put right.
                QueueKind::ALL
                    .into_iter()
                    .for_each(|kind| self.cell(kind, height, 0).store(URGENCY, SeqCst));
                self.height.store(height as u64, SeqCst);
                write_then_read();
                QueueKind::ALL
                    .into_iter()
                    .for_each(|kind| self.repair_from(kind, height, &mut [0]));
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

    /// The cells at `level` that are the children of `parent`.
    #[inline(always)]
    fn line(&self, kind: QueueKind, level: usize, parent: u32) -> &Line {
        match (kind, level) {
            (_, 0) => self.table.states(parent),
            (QueueKind::Due, 1) => self.table.hints(parent),
            _ => self.nodes[kind as usize][level - 1].head(parent),
        }
    }

    #[inline(always)]
    fn cell(&self, kind: QueueKind, level: usize, index: u32) -> &AtomicU64 {
        &self.line(kind, level, index / FAN as u32)[index as usize % FAN]
    }

    /// The greatest urgency in a queue; 0 if it is empty.
    #[inline]
    pub fn top(&self, kind: QueueKind) -> u64 {
        self.cell(kind, self.height(), 0).load(SeqCst)
    }

    /// The urgencies in one group of cells at `level`.
    #[inline(always)]
    fn read(kind: QueueKind, level: usize, cells: &Line) -> [u64; FAN] {
        let cells: [u64; FAN] = std::array::from_fn(|child| cells[child].load(SeqCst));
        if level > 0 {
            cells
        } else {
            match kind {
                QueueKind::Due => cells.map(|state| QueueKind::Due.rank(DueState(state))),
                _ => cells.map(|state| kind.rank(DueState(state))),
            }
        }
    }

    /// Brings the hints above these slots up to date.
    #[inline]
    pub fn repair(&self, kind: QueueKind, slots: &mut [u32]) {
        for slot in slots.iter_mut() {
            *slot = leaf_of(*slot) / FAN as u32;
            prefetch(self.cell(kind, 2, *slot / FAN as u32));
        }
        self.repair_from(kind, 1, slots);
    }

    fn repair_from(&self, kind: QueueKind, mut level: usize, mut nodes: &mut [u32]) {
        while !nodes.is_empty() && level <= self.height() {
            let mut moved = 0;
            for at in 0..nodes.len() {
                let parent = nodes[at] / FAN as u32;
                if self.repair_node(kind, level, nodes[at])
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
    fn repair_node(&self, kind: QueueKind, level: usize, index: u32) -> bool {
        let (node, children) = (self.cell(kind, level, index), self.line(kind, level - 1, index));
        let mut moved = false;
        loop {
            let hint = node.load(SeqCst);
            let best = Self::read(kind, level - 1, children).into_iter().fold(0, u64::max);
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
    pub fn best(&self, kind: QueueKind, mut least: u64, want: usize, hand: Option<u32>) -> Found {
        let want = want.clamp(1, BEAM);
        let mut beam = Found::new();
        let mut found = [Ranked::default(); 2 * BEAM + FAN];
        let height = self.height();
        let hand = hand.filter(|_| height > DEALT_LEVEL + 1);
        beam.push(Ranked { urgency: self.cell(kind, height, 0).load(SeqCst), ..Ranked::default() });
        for level in (0..height).rev() {
            let mut count = 0;
            for &Ranked { urgency: hint, index: parent, .. } in &beam {
                let mut children = Self::read(kind, level, self.line(kind, level, parent));
                if children.into_iter().fold(0, u64::max) < hint {
                    self.repair_from(kind, level + 1, &mut [parent]);
                }
                if let Some(hand) = hand.filter(|_| level == DEALT_LEVEL) {
                    children = std::array::from_fn(|child| {
                        if child as u32 % HANDS == hand % HANDS { children[child] } else { 0 }
                    });
                }
                for (index, urgency) in (parent * FAN as u32..).zip(children) {
                    found[count] = Ranked { urgency, index, origin: Origin::NONE };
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
            beam.extend(found[..count].iter().copied());
            if level > 0 {
                beam.iter().for_each(|node| prefetch(self.line(kind, level - 1, node.index)));
            }
        }
        beam.iter_mut().for_each(|source| source.index = slot_of(source.index));
        beam.sort_unstable_by_key(|source| source.order());
        beam
    }
}

/// Moves the `keep` most urgent to the front, and returns the least urgency among them.
fn keep_best(found: &mut [Ranked], keep: usize) -> u64 {
    found.select_nth_unstable_by_key(keep - 1, |node| node.order()).1.urgency
}

#[cfg(all(test, not(recrawl_loom)))]
mod tests {
    use super::*;
    use crate::engine::queue::repairs::Repairs;
    use crate::engine::store::due_state::{Phase, urgency};
    use crate::engine::types::time::EngineTime;
    use crate::math::mix;

    #[test]
    fn a_search_agrees_with_sorting_while_the_queue_grows() {
        let queue = Queue::new(Table::new(crate::model::Layout::new(0, 0, 0)));
        let mut times: Vec<f64> = Vec::new();
        for step in 0..6000u64 {
            let slot = if step % 3 == 0 { times.len() } else { mix(step) as usize % times.len() };
            times.resize(times.len().max(slot + 1), 0.0);
            times[slot] = (mix(!step) % 500) as f64;
            queue.reserve(times.len()).unwrap();
            let row = queue.table.row(slot as u32);
            let old = row.due_state();
            assert!(Repairs::new(&queue).swap(
                row,
                old,
                old.then(Phase::Waiting, EngineTime::from_seconds(times[slot]))
            ));

            let (now, want) = ((step % 97) as f64, 1 + step as usize % BEAM);
            let mut due: Vec<u32> =
                (0..times.len() as u32).filter(|&slot| times[slot as usize] <= now).collect();
            due.sort_by(|&a, &b| times[a as usize].total_cmp(&times[b as usize]));
            due.truncate(want);
            let found =
                queue.best(QueueKind::Due, urgency(EngineTime::from_seconds(now)), want, None);
            assert_eq!(found.iter().map(|source| source.index).collect::<Vec<_>>(), due);
        }
    }
}
