//! The atomics that the engine is built on, swapped for loom's under `--cfg recrawl_loom`.

#[cfg(not(recrawl_loom))]
pub(crate) use {
    arc_swap::ArcSwap,
    std::sync::atomic::{AtomicU64, fence},
};
#[cfg(recrawl_loom)]
pub(crate) use {
    loom::sync::atomic::fence,
    modelled::{ArcSwap, AtomicU64},
};

pub(crate) use std::sync::atomic::Ordering;

/// Marks a place where a thread writes one word and then reads another, while a second thread
/// does the reverse, and at least one of them must see the other's write.
///
/// Every such access is `SeqCst`, which gives that already. Loom treats `SeqCst` accesses as
/// weaker than they are, and needs the fence.
#[inline(always)]
pub(crate) fn write_then_read() {
    #[cfg(recrawl_loom)]
    fence(Ordering::SeqCst);
}

/// A number that threads share, with no ordering against other memory.
#[derive(Debug)]
pub(crate) struct AtomicF64(AtomicU64);

impl AtomicF64 {
    pub fn new(value: f64) -> Self {
        Self(AtomicU64::new(value.to_bits()))
    }

    #[inline]
    pub fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Ordering::Relaxed))
    }

    #[inline]
    pub fn set(&self, value: f64) {
        self.0.store(value.to_bits(), Ordering::Relaxed);
    }

    /// Applies `step` in one atomic move, unless it answers `None`. Returns whether it did.
    #[inline]
    pub fn update(&self, mut step: impl FnMut(f64) -> Option<f64>) -> bool {
        let step = |bits: u64| step(f64::from_bits(bits)).map(f64::to_bits);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, step).is_ok()
    }
}

#[cfg(recrawl_loom)]
pub(crate) mod modelled {
    use super::Ordering;
    use std::cell::Cell;
    use std::sync::Arc;

    thread_local! {
        /// Loom misses the race between a load and a later write whose thread loads first, as every
        /// compare-and-swap loop does. With loads as writes it finds those, but no stale reads. So
        /// each model runs both ways.
        pub(crate) static LOADS_WRITE: Cell<bool> = const { Cell::new(false) };
    }

    #[derive(Debug, Default)]
    pub(crate) struct AtomicU64(loom::sync::atomic::AtomicU64);

    impl AtomicU64 {
        pub fn new(value: u64) -> Self {
            Self(loom::sync::atomic::AtomicU64::new(value))
        }

        pub fn load(&self, order: Ordering) -> u64 {
            if LOADS_WRITE.get() { self.0.fetch_add(0, order) } else { self.0.load(order) }
        }

        /// Loom would let a load that writes undo a plain store.
        pub fn store(&self, value: u64, order: Ordering) {
            if LOADS_WRITE.get() {
                _ = self.0.swap(value, order)
            } else {
                self.0.store(value, order)
            }
        }
    }

    impl std::ops::Deref for AtomicU64 {
        type Target = loom::sync::atomic::AtomicU64;

        fn deref(&self) -> &Self::Target {
            &self.0
        }
    }

    /// What `arc_swap` promises: loads and swaps happen in one total order.
    pub(crate) struct ArcSwap<T>(loom::sync::Mutex<Arc<T>>);

    impl<T> ArcSwap<T> {
        pub fn new(value: Arc<T>) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        /// The box stands for the guard that the real one returns.
        #[expect(clippy::redundant_allocation)]
        pub fn load(&self) -> Box<Arc<T>> {
            Box::new(self.0.lock().unwrap().clone())
        }

        pub fn load_full(&self) -> Arc<T> {
            *self.load()
        }

        pub fn swap(&self, value: Arc<T>) -> Arc<T> {
            std::mem::replace(&mut self.0.lock().unwrap(), value)
        }
    }
}
