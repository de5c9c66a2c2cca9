//! Where a source lies in memory.
//!
//! Its due state lies in a block with 55 others, so that `decide` and a refresh's scan go through little
//! memory, and the hint above a due state is on the due state's own page:
//!
//! ```text
//! | 1 line: the hint above each line of due states | 7 lines of 8 due states |
//! ```
//! Its row is one cache line in another column. Digests, intervals, setbacks and a large model's state lie in
//! columns of their own, which take no memory where they are not used.

use super::arena::Column;
use super::due_state::DueState;
use super::groups::GroupTable;
use crate::engine::types::source::SourceId;
use crate::error::Result;
use crate::math::prefetch;
use crate::model::Layout;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicU64, write_then_read};
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

/// The cells in a line: the children of one node of the queue.
pub(crate) const FAN: usize = if cfg!(recrawl_loom) { 2 } else { 8 };
pub(crate) const ROW_WORDS: usize = 8;
/// How many of a row's words are the model's.
pub(crate) const NEAR_WORDS: usize = 4;

/// The sources in a block, and its cells.
const SOURCES: usize = (FAN - 1) * FAN;
const PLACES: usize = FAN * FAN;

/// How far ahead a scan fetches. The processor does not look past the end of a page, which is eight blocks.
const BLOCKS_AHEAD: u32 = 4;

pub(crate) type Line = [AtomicU64; FAN];
type Block = [AtomicU64; PLACES];

/// The most sources, and the most hosts, that one engine holds.
pub(crate) const MOST_SOURCES: usize = 1 << 30;

pub(crate) struct Table {
    /// Slots in use or freed.
    slots: AtomicU32,
    /// Slots that hold a source.
    live: AtomicUsize,
    blocks: Column,
    rows: Column,
    pub(super) digests: Column,
    pub(super) intervals: Column,
    pub(super) setbacks: Column,
    groups: GroupTable,
    /// Whether any source has ever had intervals of its own.
    pub(super) any_intervals: AtomicBool,
    /// The model's words past the first `NEAR_WORDS`.
    pub(super) far_words: Column,
    pub(super) model_words: usize,
    /// Stands in for blocks that do not exist, so that no lookup can panic.
    spare: Block,
}

/// One source's cells.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub slot: u32,
    place: u32,
    block: &'a Block,
    pub(super) cells: &'a [AtomicU64; ROW_WORDS],
    pub(super) table: &'a Table,
}

/// The leaf of the queue that holds a slot's due state. The first line of each block has no leaves.
#[inline(always)]
pub(crate) fn leaf_of(slot: u32) -> u32 {
    slot.wrapping_add((slot / SOURCES as u32 + 1) * FAN as u32)
}

/// The inverse of [`leaf_of`].
#[inline(always)]
pub(crate) fn slot_of(leaf: u32) -> u32 {
    leaf.wrapping_sub((leaf / PLACES as u32 + 1) * FAN as u32)
}

impl Table {
    pub fn new(layout: Layout) -> Self {
        let model_words = layout.source_words;
        Self {
            slots: AtomicU32::new(0),
            live: AtomicUsize::new(0),
            blocks: Column::new(PLACES),
            rows: Column::new(ROW_WORDS),
            digests: Column::new(1),
            intervals: Column::new(1),
            setbacks: Column::new(1),
            groups: GroupTable::new(layout.group_words),
            any_intervals: AtomicBool::new(false),
            far_words: Column::new(model_words.saturating_sub(NEAR_WORDS)),
            model_words,
            spare: std::array::from_fn(|_| AtomicU64::new(0)),
        }
    }

    /// The number of slots, in use or freed.
    #[inline]
    pub fn slots(&self) -> u32 {
        self.slots.load(Acquire)
    }

    /// Shows readers the first `slots` slots, which have been reserved.
    pub fn set_slots(&self, slots: u32) {
        self.slots.store(slots, Release);
    }

    /// The number of sources.
    #[inline]
    pub fn len(&self) -> usize {
        self.live.load(Relaxed)
    }

    /// Sets the number of sources. The caller holds the registry's lock.
    pub fn set_len(&self, sources: usize) {
        self.live.store(sources, Relaxed);
    }

    #[inline(always)]
    pub fn groups(&self) -> &GroupTable {
        &self.groups
    }

    /// The host of the source in a slot, for a scan of many.
    #[inline(always)]
    pub fn host_of(&self, slot: u32) -> u32 {
        self.rows.head::<2>(slot)[1].load(Relaxed) as u32
    }

    pub fn has_had_intervals(&self) -> bool {
        self.any_intervals.load(Relaxed)
    }

    /// Every source. Those added or removed meanwhile may be missed.
    pub fn sources(&self) -> impl Iterator<Item = SourceId> + '_ {
        (0..self.slots()).filter_map(|slot| self.row(slot).source())
    }

    pub fn reserve(&self, slots: usize) -> Result<()> {
        self.groups.reserve_slots(slots)?;
        self.blocks.reserve(slots.div_ceil(SOURCES))?;
        [&self.rows, &self.digests, &self.intervals, &self.setbacks, &self.far_words]
            .into_iter()
            .try_for_each(|column| column.reserve(slots))
    }

    #[inline(always)]
    fn block(&self, block: u32) -> &Block {
        self.blocks.row(block).as_array().unwrap_or(&self.spare)
    }

    #[inline(always)]
    pub fn row(&self, slot: u32) -> Row<'_> {
        let (block, place) = (slot / SOURCES as u32, slot % SOURCES as u32 + FAN as u32);
        Row { slot, place, block: self.block(block), cells: self.rows.head(slot), table: self }
    }

    /// The rows in `slots` whose due states pass `test`.
    #[inline(always)]
    pub fn filter_rows(
        &self,
        slots: Range<u32>,
        test: impl Fn(DueState) -> bool + Copy,
    ) -> impl Iterator<Item = Row<'_>> {
        self.filter_rows_or(slots, test, |_| 0)
    }

    /// The same, and those of the 64 slots from any one for which `marked` gives a bit. It goes a block
    /// at a time, without a branch for each source.
    #[inline(always)]
    pub fn filter_rows_or(
        &self,
        slots: Range<u32>,
        test: impl Fn(DueState) -> bool + Copy,
        marked: impl Fn(u32) -> u64,
    ) -> impl Iterator<Item = Row<'_>> {
        let (mut first, mut next, mut passed) =
            (0, slots.start - slots.start % SOURCES as u32, 0u64);
        let mut block = &self.spare;
        std::iter::from_fn(
            #[inline(always)]
            move || {
                while passed == 0 && next < slots.end {
                    (first, next) = (next, next + SOURCES as u32);
                    block = self.block(first / SOURCES as u32);
                    self.block(first / SOURCES as u32 + BLOCKS_AHEAD)
                        .iter()
                        .step_by(FAN)
                        .for_each(prefetch);
                    let below = |slot: u32| (1u64 << (slot.clamp(first, next) - first)) - 1;
                    passed = (test_block(block, test) | marked(first))
                        & below(slots.end)
                        & !below(slots.start);
                }
                let offset = NonZero::new(passed)?.trailing_zeros();
                passed &= passed - 1;
                let (slot, place) = (first + offset, offset + FAN as u32);
                Some(Row { slot, place, block, cells: self.rows.head(slot), table: self })
            },
        )
    }

    /// The due states of the leaves from `FAN` × `line`.
    #[inline(always)]
    pub fn states(&self, line: u32) -> &Line {
        &self.block(line / FAN as u32).as_chunks().0[line as usize % FAN]
    }

    /// The hints right above the due states of one block.
    #[inline(always)]
    pub fn hints(&self, block: u32) -> &Line {
        &self.block(block).as_chunks().0[0]
    }
}

/// One bit for each due state of a block: whether it passes `test`.
#[inline(never)]
fn test_block(block: &Block, test: impl Fn(DueState) -> bool) -> u64 {
    let states = block[FAN..].iter().map(|cell| DueState(cell.load(SeqCst)));
    // Doubling and adding is quicker than shifting each bit to its place, but leaves them backwards.
    let backwards = states.fold(0, |bits, state| bits + bits + u64::from(test(state)));
    backwards.reverse_bits() >> (u64::BITS - SOURCES as u32)
}

impl<'a> Row<'a> {
    #[inline(always)]
    fn state_cell(self) -> &'a AtomicU64 {
        &self.block[self.place as usize % PLACES]
    }

    #[inline(always)]
    fn hint_cell(self) -> &'a AtomicU64 {
        &self.block[self.place as usize % PLACES / FAN]
    }

    #[inline(always)]
    pub fn due_state(self) -> DueState {
        DueState(self.state_cell().load(SeqCst))
    }

    /// Replaces the due state if it is still `old`. The hints above it are the caller's to repair.
    #[inline(always)]
    pub fn swap(self, old: DueState, new: DueState) -> bool {
        let swapped = self.state_cell().compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok();
        write_then_read();
        swapped
    }

    /// Sets the due state of a source that this thread holds. A fence must follow.
    #[inline(always)]
    pub fn release(self, state: DueState) {
        self.state_cell().store(state.0, Release);
    }

    /// The hint right above the due state, in the tree of due times.
    #[inline(always)]
    pub fn hint(self) -> u64 {
        self.hint_cell().load(SeqCst)
    }

    /// Fetches the due state and the row.
    #[inline(always)]
    pub fn prefetch(self) {
        prefetch(self.state_cell());
        prefetch(self.cells);
        self.table.groups.prefetch_memberships(self.slot);
    }

    /// Fetches what a change to the due state reads.
    #[inline(always)]
    pub fn prefetch_state(self) {
        prefetch(self.state_cell());
        self.prefetch_hint();
    }

    #[inline(always)]
    pub fn prefetch_hint(self) {
        prefetch(self.hint_cell());
    }
}
