//! The hot path.

use super::boundary::{
    Growable, Result, array_mut, call, given, init, invalid, need, read_array, recrawl_result,
};
use super::engine::{inner, recrawl_engine};
use super::sources::recrawl_source_id;
use crate::{Decision, Lease, Outcome, Reason, Report, SourceId};
use smallvec::SmallVec;

/// Leases and reports are converted this many at a time, on the stack.
const RUN: usize = 64;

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

impl From<Lease> for recrawl_lease {
    #[inline]
    fn from(lease: Lease) -> Self {
        Self {
            key: lease.key,
            source: lease.source.to_bits(),
            opaque: [lease.word, lease.started.to_bits(), lease.signals.into(), 0],
        }
    }
}

impl From<recrawl_lease> for Lease {
    #[inline]
    fn from(recrawl_lease { key, source, opaque }: recrawl_lease) -> Self {
        Self {
            key,
            source: SourceId::from_bits(source),
            word: opaque[0],
            started: f64::from_bits(opaque[1]),
            signals: opaque[2] as u16,
        }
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
}

/// The answer to "crawl now?".
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_decision {
    /// When to ask again: `now` for a yes, INFINITY if nothing is planned. A signal or a refresh can move it.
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
        };
        Self { until: wait.until, reason: reason as i32, reserved: 0 }
    }
}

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
pub(super) fn outcome_of(code: i32, digest: u64, retry_after: f64) -> Result<Outcome> {
    use recrawl_outcome::*;
    let outcomes = [
        (RECRAWL_CHANGED, Outcome::Changed),
        (RECRAWL_UNCHANGED, Outcome::Unchanged),
        (RECRAWL_FIRST, Outcome::First),
        (RECRAWL_DIGEST, Outcome::Digest(digest)),
        (RECRAWL_FAILED, Outcome::Failed),
        (RECRAWL_RATE_LIMITED, Outcome::RateLimited(retry_after)),
        (RECRAWL_GONE, Outcome::Gone),
        (RECRAWL_UNUSED, Outcome::Unused),
    ];
    outcomes
        .into_iter()
        .find(|outcome| outcome.0 as i32 == code)
        .map(|outcome| outcome.1)
        .ok_or_else(|| invalid("outcome", "is not a recrawl_outcome"))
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
    fn into_rust(self) -> Result<Report> {
        let outcome = outcome_of(self.outcome, self.digest, self.retry_after)?;
        Ok(Report { lease: self.lease.into(), outcome, last_modified: given(self.last_modified) })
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

/// Says whether a source should be crawled now, without taking the crawl. Wait-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_decide(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    now: f64,
    decision: Option<&mut recrawl_decision>,
) -> recrawl_result {
    call(|| {
        *need(decision, "decision")? =
            recrawl_decision::new(&inner(engine)?.decide(SourceId::from_bits(source), now)?, now);
        Ok(())
    })
}

/// Takes the crawl of one source if it is due: its budget, its host's slot and its lease.
/// `lease` is written only if decision->reason is RECRAWL_CRAWL. Lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_claim(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    now: f64,
    decision: Option<&mut recrawl_decision>,
    lease: Option<&mut recrawl_lease>,
) -> recrawl_result {
    call(|| {
        let (decision, lease) = (need(decision, "decision")?, need(lease, "lease")?);
        let claimed = inner(engine)?.claim(SourceId::from_bits(source), now)?;
        *decision = recrawl_decision::new(&claimed, now);
        if let Decision::Crawl(granted) = claimed {
            *lease = granted.into();
        }
        Ok(())
    })
}

/// Hands out up to `capacity` crawls that are due, roughly the most valuable first, and writes how
/// many. `next_at`, which may be NULL, says when to call again: INFINITY if nothing is planned.
/// Reports, signals, new sources and refreshes can bring a crawl forward. Lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_next(
    engine: Option<&recrawl_engine>,
    now: f64,
    leases: *mut recrawl_lease,
    capacity: usize,
    count: Option<&mut usize>,
    next_at: Option<&mut f64>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (engine, leases, count) = (
            inner(engine)?,
            unsafe { array_mut(leases, capacity, "leases") }?,
            need(count, "count")?,
        );
        let mut filled = 0;
        let again = loop {
            let mut run: SmallVec<[Lease; RUN]> =
                SmallVec::from_elem(Lease::default(), RUN.min(capacity - filled));
            let batch = engine.next(now, &mut run)?;
            leases[filled..]
                .iter_mut()
                .zip(&run[..batch.count])
                .for_each(|(out, &lease)| *out = lease.into());
            filled += batch.count;
            if batch.count < RUN || filled == capacity {
                break batch.next_at;
            }
        };
        *count = filled;
        next_at.into_iter().for_each(|next_at| *next_at = again);
        Ok(())
    })
}

/// Ends a lease with a recrawl_outcome, learns from it and schedules the source again. Lock-free.
/// RECRAWL_ERROR_STALE_LEASE and _STALE_SOURCE are harmless: the crawl is simply not counted.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_report(
    engine: Option<&recrawl_engine>,
    lease: Option<&recrawl_lease>,
    outcome: i32,
    now: f64,
) -> recrawl_result {
    call(|| match outcome_of(outcome, 0, 0.0)? {
        Outcome::Digest(_) => {
            Err(invalid("RECRAWL_DIGEST", "needs a digest: use recrawl_report_all"))
        }
        outcome => Ok(inner(engine)?.report((*need(lease, "lease")?).into(), outcome, now)?),
    })
}

/// Reports `count` crawls, with digests, Retry-After and Last-Modified times. If one holds a bad
/// value, none is applied. `accepted`, which may be NULL, gets how many were not stale. Lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_report_all(
    engine: Option<&recrawl_engine>,
    crawls: *const recrawl_crawled,
    count: usize,
    now: f64,
    accepted: Option<&mut usize>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (engine, mut crawls) =
            (inner(engine)?, unsafe { read_array(crawls, count, "crawls") }?);
        if count > RUN {
            crawls.clone().enumerate().try_for_each(|(index, crawl)| {
                Result::Ok(crawl.into_rust()?.check().map_err(|error| error.at(index))?)
            })?;
        }
        let mut total = 0;
        for _ in 0..count.div_ceil(RUN).max(1) {
            let mut run: SmallVec<[Report; RUN]> = SmallVec::new();
            crawls
                .by_ref()
                .take(RUN)
                .try_for_each(|crawl| crawl.into_rust().map(|report| run.push(report)))?;
            total += engine.report_all(&run, now)?;
        }
        accepted.into_iter().for_each(|accepted| *accepted = total);
        Ok(())
    })
}

/// Says that a source has changed, or may have: a ping, or a new lastmod in a sitemap. Unless the
/// source is declared notified, the model learns how far to trust its signals. Lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_signal(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.signal(SourceId::from_bits(source), now)?))
}

/// Asks for a crawl as soon as the budget and the host allow, ahead of all planned ones. Lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_expedite(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.expedite(SourceId::from_bits(source), now)?))
}

/// Stops (`paused` not 0) or resumes handing out a source. Nothing learned is lost. Lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_set_paused(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    paused: i32,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.set_paused(SourceId::from_bits(source), paused != 0, now)?))
}
