//! What the engine answers when it is asked for a crawl.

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
    /// Nearly every host has failed at once, so only a probe goes out now and then.
    NetworkDown,
}

impl Reason {
    /// The variant's name in lower case, such as `host_gap`.
    pub fn name(self) -> &'static str {
        match self {
            Self::NotDue => "not_due",
            Self::Retry => "retry",
            Self::Leased => "leased",
            Self::Paused => "paused",
            Self::HostGap => "host_gap",
            Self::HostBusy => "host_busy",
            Self::HostBlocked => "host_blocked",
            Self::Budget => "budget",
            Self::NetworkDown => "network_down",
        }
    }
}

/// An answer of "not now".
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Wait {
    /// When to ask again; infinite if nothing is planned. It is never past the next refresh, which
    /// could bring the source forward. After a signal or an edit of the source, ask again at once.
    pub until: f64,
    /// What stands in the way first.
    pub reason: Reason,
}

/// Whether to crawl now. From [`Engine::claim`](crate::Engine::claim), a yes carries the lease.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decision<T = ()> {
    /// Crawl now.
    Crawl(T),
    /// Do not.
    Wait(Wait),
}

/// What [`Engine::next`](crate::Engine::next) handed out.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// How many leases were written, from the start of the slice.
    pub count: usize,
    /// When to call again; infinite if nothing is planned. Reports, signals, new sources and
    /// refreshes can bring a crawl forward, so call again after those too.
    pub next_at: f64,
}
