//! Rows of atomic words that never move, so that a table can grow under its readers.
//!
//! Chunks double in size and come zeroed from the allocator, so rows that are never written take
//! no memory. They are freed only when the column is dropped.

use crate::error::{Error, Result, push};
use crate::sync::AtomicU64;
use crate::sync::Ordering::{Acquire, Release};
use parking_lot::Mutex;
use std::alloc::{Layout, alloc_zeroed, dealloc};
use std::sync::atomic::AtomicPtr;

/// Rows in the first chunk.
const FIRST: u64 = if cfg!(recrawl_loom) { 2 } else { 8 };
/// Chunk k holds 2ᵏ rows. Those smaller than the first never exist.
const CHUNKS: usize = 33;
const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;
/// The longest row that [`Column::head`] hands out.
const LONGEST_HEAD: usize = 8;

pub(crate) struct Column {
    /// The first row of each chunk; null until it exists.
    chunks: [AtomicPtr<AtomicU64>; CHUNKS],
    stride: usize,
    blocks: Mutex<Vec<Block>>,
    /// Stands in for rows that do not exist, so that no lookup can panic.
    spare: [AtomicU64; LONGEST_HEAD],
}

struct Block {
    start: *mut u8,
    layout: Layout,
}

// SAFETY: a block is the sole owner of its allocation, and any thread may free one.
unsafe impl Send for Block {}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: `start` came from `alloc_zeroed` with this layout, and rows borrow from the column.
        unsafe { dealloc(self.start, self.layout) };
    }
}

impl Column {
    /// An empty column with `stride` words in a row.
    pub fn new(stride: usize) -> Self {
        Self {
            chunks: [const { AtomicPtr::new(std::ptr::null_mut()) }; CHUNKS],
            stride,
            blocks: Mutex::default(),
            spare: std::array::from_fn(|_| AtomicU64::new(0)),
        }
    }

    #[inline(always)]
    fn locate(index: u32) -> (usize, usize) {
        let shifted = u64::from(index) + FIRST;
        let chunk = shifted.ilog2();
        (chunk as usize, (shifted ^ 1 << chunk) as usize)
    }

    /// Makes sure that the first `rows` rows exist.
    pub fn reserve(&self, rows: usize) -> Result<()> {
        let last = u32::try_from(rows.saturating_sub(1)).map_err(|_| Error::OutOfMemory)?;
        let chunks = Self::locate(0).0..=Self::locate(last).0;
        let missing = |chunk: &usize| self.chunks[*chunk].load(Acquire).is_null();
        if self.stride == 0 || !missing(chunks.end()) {
            return Ok(());
        }
        let mut blocks = self.blocks.lock();
        for chunk in chunks.filter(missing) {
            let words = usize::try_from((self.stride as u64) << chunk).unwrap_or(usize::MAX);
            let (block, rows) = allocate(words)?;
            push(&mut blocks, block)?;
            // Release: whoever sees the pointer sees zeroed rows.
            self.chunks[chunk].store(rows, Release);
        }
        Ok(())
    }

    /// One row; empty if it does not exist.
    #[inline(always)]
    pub fn row(&self, index: u32) -> &[AtomicU64] {
        let (chunk, offset) = Self::locate(index);
        let rows = self.chunks[chunk].load(Acquire);
        if rows.is_null() {
            std::hint::cold_path();
            return &[];
        }
        // SAFETY: the chunk holds `1 << chunk` initialised rows, which is more than `offset`,
        // and it lives as long as `self`.
        unsafe { std::slice::from_raw_parts(rows.add(offset * self.stride), self.stride) }
    }

    /// The first `N` words of a row.
    #[inline(always)]
    pub fn head<const N: usize>(&self, index: u32) -> &[AtomicU64; N] {
        const { assert!(N <= LONGEST_HEAD) };
        self.row(index).first_chunk().unwrap_or_else(|| &self.spare.as_chunks().0[0])
    }
}

/// Zeroed words on a cache line's edge, or a huge page's if they fill several.
fn allocate(words: usize) -> Result<(Block, *mut AtomicU64)> {
    let bytes = words.saturating_mul(size_of::<AtomicU64>());
    let edge = if bytes >= 2 * HUGE_PAGE { HUGE_PAGE } else { CACHE_LINE };
    // Asking the allocator for the alignment would make it write the zeros, and so commit the memory.
    let layout =
        Layout::from_size_align(bytes.saturating_add(edge), 8).map_err(|_| Error::OutOfMemory)?;
    // SAFETY: the size is at least `edge`, which is not 0.
    let start = unsafe { alloc_zeroed(layout) };
    if start.is_null() {
        return Err(Error::OutOfMemory);
    }
    let rows: *mut AtomicU64 =
        start.wrapping_add(start.addr().next_multiple_of(edge) - start.addr()).cast();
    #[cfg(target_os = "linux")]
    if edge == HUGE_PAGE {
        // SAFETY: the range is page-aligned and within the block. The advice changes no contents,
        // and a refusal only leaves small pages.
        unsafe { libc::madvise(rows.cast(), bytes, libc::MADV_HUGEPAGE) };
    }
    #[cfg(recrawl_loom)]
    for word in 0..words {
        // SAFETY: within the block. Loom's atomics, unlike the real ones, are not valid as zeros.
        unsafe { rows.add(word).write(AtomicU64::new(0)) };
    }
    Ok((Block { start, layout }, rows))
}
