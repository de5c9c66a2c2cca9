//! The right to crawl a source once.

use super::source::SourceId;
use super::time::EngineTime;

/// The right to crawl one source once. Give it back with [`Engine::report`](crate::Engine::report).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lease {
    pub(crate) key: u64,
    pub(crate) source: SourceId,
    /// The source's due state while the lease lasts.
    pub(crate) state: u64,
    pub(crate) started: EngineTime,
    /// The signals that this crawl answers.
    pub(crate) signals: u16,
    pub(crate) origin: Origin,
}

/// Where on some agenda a lease may have come from. It is only a hint, so all are equal.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Origin(pub u32);

impl Origin {
    /// Not drawn from an agenda.
    pub const NONE: Self = Self(u32::MAX);

    #[inline]
    pub fn is_drawn(self) -> bool {
        self.0 != Self::NONE.0
    }
}

impl PartialEq for Origin {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Lease {
    /// The key of the source to crawl.
    pub fn key(&self) -> u64 {
        self.key
    }

    /// The source to crawl.
    pub fn source(&self) -> SourceId {
        self.source
    }
}
