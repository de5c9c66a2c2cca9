//! What the hot path answers: leases and decisions.

use crate::{Decision, Lease, Reason};

/// Names a source in one engine, and in engines restored from it. Never 0. Once the source is
/// removed, its handle gives RECRAWL_ERROR_STALE_SOURCE.
pub type recrawl_source_id = u64;

/// The right to crawl one source once. Copy it freely, and give it back with recrawl_report.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct recrawl_lease {
    /// The key of the source to crawl.
    pub key: u64,
    /// Its handle.
    pub source: recrawl_source_id,
    /// The library's own.
    pub opaque: [u64; 4],
}

/// Marks a lease of this release. One that a caller stored beside a format 1 snapshot has 0 there.
const LEASE_FORMAT: u64 = 2;

impl From<Lease> for recrawl_lease {
    #[inline]
    fn from(lease: Lease) -> Self {
        let [key, source, state, started, rest] = lease.to_bits();
        Self { key, source, opaque: [state, started, rest, LEASE_FORMAT] }
    }
}

impl From<recrawl_lease> for Lease {
    #[inline]
    fn from(recrawl_lease { key, source, opaque }: recrawl_lease) -> Self {
        let [state, started, rest, format] = opaque;
        let state = if format == LEASE_FORMAT { state } else { Lease::state_of_format_1(state) };
        Self::from_bits([key, source, state, started, rest])
    }
}

/// Whether to crawl, or why not. More reasons may be added: treat any but RECRAWL_CRAWL as "wait".
#[repr(i32)]
#[derive(Clone, Copy)]
pub enum recrawl_reason {
    /// Crawl now.
    RECRAWL_CRAWL = 0,
    /// A crawl is not yet worth its price, or the least interval has not passed.
    RECRAWL_WAIT_NOT_DUE = 1,
    /// The last crawl failed.
    RECRAWL_WAIT_RETRY = 2,
    /// The source is being crawled.
    RECRAWL_WAIT_LEASED = 3,
    /// The source is paused.
    RECRAWL_WAIT_PAUSED = 4,
    /// The host was crawled too recently.
    RECRAWL_WAIT_HOST_GAP = 5,
    /// The host has as many crawls in flight as it allows.
    RECRAWL_WAIT_HOST_BUSY = 6,
    /// The host is blocked, or backing off after errors.
    RECRAWL_WAIT_HOST_BLOCKED = 7,
    /// The budget is spent for now.
    RECRAWL_WAIT_BUDGET = 8,
    /// Nearly every host has failed at once, so only a probe goes out now and then.
    RECRAWL_WAIT_NETWORK_DOWN = 9,
}

/// The answer to "crawl now?".
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_decision {
    /// When to ask again: `now` for a yes, INFINITY if nothing is planned. It is never past the next
    /// refresh, which could bring the source forward. After a signal or an edit of the source, ask again at once.
    pub until: f64,
    /// A recrawl_reason.
    pub reason: i32,
    /// 0.
    pub reserved: i32,
}

impl recrawl_decision {
    #[inline]
    pub(super) fn new<T>(decision: &Decision<T>, now: f64) -> Self {
        use recrawl_reason::*;
        let Decision::Wait(wait) = decision else {
            return Self { until: now, reason: RECRAWL_CRAWL as i32, reserved: 0 };
        };
        let reason = match wait.reason {
            Reason::NotDue => RECRAWL_WAIT_NOT_DUE,
            Reason::Retry => RECRAWL_WAIT_RETRY,
            Reason::Leased => RECRAWL_WAIT_LEASED,
            Reason::Paused => RECRAWL_WAIT_PAUSED,
            Reason::HostGap => RECRAWL_WAIT_HOST_GAP,
            Reason::HostBusy => RECRAWL_WAIT_HOST_BUSY,
            Reason::HostBlocked => RECRAWL_WAIT_HOST_BLOCKED,
            Reason::Budget => RECRAWL_WAIT_BUDGET,
            Reason::NetworkDown => RECRAWL_WAIT_NETWORK_DOWN,
        };
        Self { until: wait.until, reason: reason as i32, reserved: 0 }
    }
}
