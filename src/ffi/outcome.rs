//! What a crawler says about a crawl.

use super::boundary::{call, given, need, recrawl_result};
use super::growable::{Growable, init};
use super::lease::recrawl_lease;
use crate::{Error, Outcome, Report};

/// How a crawl ended.
#[repr(i32)]
#[derive(Clone, Copy)]
pub enum recrawl_outcome {
    /// The content differs from the last successful crawl's.
    RECRAWL_CHANGED = 1,
    /// It does not.
    RECRAWL_UNCHANGED = 2,
    /// It was fetched, with nothing to compare it with. A source's first crawl always counts as this.
    RECRAWL_FIRST = 3,
    /// It was fetched, and the engine compares its digest with the last. Needs recrawl_report_all.
    RECRAWL_DIGEST = 4,
    /// The fetch failed. Nothing is learned, and the source is retried soon.
    RECRAWL_FAILED = 5,
    /// The host refused for being asked too often. It is left alone for retry_after, and at least its back-off.
    RECRAWL_RATE_LIMITED = 6,
    /// The source does not exist. It is retried ever more rarely.
    RECRAWL_GONE = 7,
    /// No fetch was made. The source is due again at once; the budget and the host's gap stay spent.
    RECRAWL_UNUSED = 8,
}

#[inline]
pub(super) fn outcome_of(code: i32, digest: u64, retry_after: f64) -> crate::Result<Outcome> {
    use recrawl_outcome::*;
    let is = |outcome: recrawl_outcome| code == outcome as i32;
    Ok(match code {
        _ if is(RECRAWL_CHANGED) => Outcome::Changed,
        _ if is(RECRAWL_UNCHANGED) => Outcome::Unchanged,
        _ if is(RECRAWL_FIRST) => Outcome::First,
        _ if is(RECRAWL_DIGEST) => Outcome::Digest(digest),
        _ if is(RECRAWL_FAILED) => Outcome::Failed,
        _ if is(RECRAWL_RATE_LIMITED) => Outcome::RateLimited(retry_after),
        _ if is(RECRAWL_GONE) => Outcome::Gone,
        _ if is(RECRAWL_UNUSED) => Outcome::Unused,
        _ => {
            return Err(Error::Invalid {
                name: "outcome",
                value: code.into(),
                expected: "a recrawl_outcome",
            });
        }
    })
}

/// One crawl's result, for recrawl_report_all. Start from recrawl_crawled_init.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_crawled {
    /// sizeof this struct.
    pub size: usize,
    /// The crawl.
    pub lease: recrawl_lease,
    /// With RECRAWL_DIGEST, a hash of the content that matters.
    pub digest: u64,
    /// With RECRAWL_RATE_LIMITED, the seconds that the host asked for. Default 0.
    pub retry_after: f64,
    /// When the source says that it last changed. Default NAN: not known. One that cannot be true is ignored.
    pub last_modified: f64,
    /// A recrawl_outcome.
    pub outcome: i32,
    /// 0.
    pub reserved: i32,
}

// SAFETY: repr(C), the size first, and numbers only.
unsafe impl Growable for recrawl_crawled {
    #[inline]
    fn defaults() -> Self {
        Self {
            size: size_of::<Self>(),
            lease: recrawl_lease::default(),
            digest: 0,
            retry_after: 0.0,
            last_modified: f64::NAN,
            outcome: 0,
            reserved: 0,
        }
    }
}

impl recrawl_crawled {
    #[inline]
    pub(super) fn into_rust(self) -> crate::Result<Report> {
        let outcome = outcome_of(self.outcome, self.digest, self.retry_after)?;
        let report =
            Report { lease: self.lease.into(), outcome, last_modified: given(self.last_modified) };
        report.check().map(|()| report)
    }
}

/// Fills in a lease, its outcome and the defaults. `size` is sizeof *crawled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_crawled_init(
    crawled: *mut recrawl_crawled,
    size: usize,
    lease: Option<&recrawl_lease>,
    outcome: i32,
) -> recrawl_result {
    match lease {
        // SAFETY: the header's contract.
        Some(&lease) => unsafe {
            init(crawled, size, recrawl_crawled { lease, outcome, ..recrawl_crawled::defaults() })
        },
        None => call(|| need(None, "lease")),
    }
}
