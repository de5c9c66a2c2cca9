//! Rows of atomic words that never move, so that a table can grow under its readers.
//!
//! Chunks double in size and come zeroed from the allocator, so rows that are never written take
//! no memory. They are freed only when the column is dropped.

use crate::error::{Error, Result};
use crate::sync::AtomicU64;
use parking_lot::Mutex;
use std::alloc::{Layout, alloc_zeroed, dealloc};
use std::sync::atomic::{AtomicPtr, Ordering};

/// Rows in the first chunk.
const FIRST: usize = if cfg!(recrawl_loom) { 2 } else { 64 };
const CHUNKS: usize = 32;
const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;
/// The longest row that [`Column::head`] hands out.
const LONGEST_HEAD: usize = 8;

pub(super) struct Column {
    /// The first row of each chunk; null until it exists.
    chunks: [AtomicPtr<AtomicU64>; CHUNKS],
    stride: usize,
    blocks: Mutex<[Option<Block>; CHUNKS]>,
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
            blocks: Mutex::new([const { None }; CHUNKS]),
            spare: std::array::from_fn(|_| AtomicU64::new(0)),
        }
    }

    #[inline(always)]
    fn locate(index: usize) -> (usize, usize) {
        let shifted = index.saturating_add(FIRST);
        let bit = shifted.ilog2();
        ((bit - FIRST.ilog2()) as usize, shifted - (1 << bit))
    }

    /// Makes sure that the first `rows` rows exist.
    pub fn reserve(&self, rows: usize) -> Result<()> {
        let last = Self::locate(rows.saturating_sub(1)).0;
        let missing = |chunk: &AtomicPtr<AtomicU64>| chunk.load(Ordering::Acquire).is_null();
        if last >= CHUNKS {
            return Err(Error::OutOfMemory);
        } else if self.stride == 0 || !missing(&self.chunks[last]) {
            return Ok(());
        }
        let mut blocks = self.blocks.lock();
        for chunk in (0..=last).filter(|&chunk| missing(&self.chunks[chunk])) {
            let (block, rows) = allocate((FIRST << chunk).saturating_mul(self.stride))?;
            blocks[chunk] = Some(block);
            // Release: whoever sees the pointer sees zeroed rows.
            self.chunks[chunk].store(rows, Ordering::Release);
        }
        Ok(())
    }

    /// One row; empty if it does not exist.
    #[inline(always)]
    pub fn row(&self, index: usize) -> &[AtomicU64] {
        let (chunk, offset) = Self::locate(index);
        match self.chunks.get(chunk).map(|chunk| chunk.load(Ordering::Acquire)) {
            // SAFETY: the chunk holds `FIRST << chunk` initialised rows, which is more than
            // `offset`, and it lives as long as `self`.
            Some(rows) if !rows.is_null() => unsafe {
                std::slice::from_raw_parts(rows.add(offset * self.stride), self.stride)
            },
            _ => &[],
        }
    }

    /// The first `N` words of a row.
    #[inline(always)]
    pub fn head<const N: usize>(&self, index: usize) -> &[AtomicU64; N] {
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
