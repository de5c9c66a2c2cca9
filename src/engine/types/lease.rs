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

    /// The lease as numbers, to be stored beside a snapshot.
    #[inline]
    pub fn to_bits(self) -> [u64; 5] {
        let rest = u64::from(self.origin.0) << 32 | u64::from(self.signals);
        [self.key, self.source.to_bits(), self.state, self.started.to_bits(), rest]
    }

    /// The inverse of [`to_bits`](Self::to_bits). Any numbers are safe to try.
    #[inline]
    pub fn from_bits([key, source, state, started, rest]: [u64; 5]) -> Self {
        let (source, started) = (SourceId::from_bits(source), EngineTime::from_bits(started));
        Self {
            key,
            source,
            state,
            started,
            signals: rest as u16,
            origin: Origin((rest >> 32) as u32),
        }
    }
}
