//! What the engine answers when it is asked for a crawl.

use super::source::SourceId;

/// The right to crawl one source once. Give it back with [`Engine::report`](super::Engine::report).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lease {
    pub(crate) key: u64,
    pub(crate) source: SourceId,
    /// The source's word while the lease lasts.
    pub(crate) word: u64,
    pub(crate) started: f64,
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

/// Why a source is not to be crawled now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// A crawl is not yet worth its price, or the least interval has not passed.
    NotDue,
    /// Its last crawl failed.
    Retry,
    /// It is being crawled.
    Leased,
    /// The caller paused it.
    Paused,
    /// Its host was crawled too recently.
    HostGap,
    /// Its host has as many crawls in flight as it allows.
    HostBusy,
    /// Its host is blocked, or backing off after errors.
    HostBlocked,
    /// The budget is spent for now.
    Budget,
}

/// An answer of "not now".
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Wait {
    /// When to ask again; infinite if nothing is planned. A signal or a refresh can move it.
    pub until: f64,
    /// What stands in the way first.
    pub reason: Reason,
}

/// Whether to crawl now. From [`Engine::claim`](super::Engine::claim), a yes carries the lease.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decision<T = ()> {
    /// Crawl now.
    Crawl(T),
    /// Do not.
    Wait(Wait),
}

/// What [`Engine::next`](super::Engine::next) handed out.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// How many leases were written, from the start of the slice.
    pub count: usize,
    /// When to call again; infinite if nothing is planned. Reports, signals, new sources and
    /// refreshes can bring a crawl forward, so call again after those too.
    pub next_at: f64,
}
