//! The hot path.

use super::boundary::{call, invalid, need, recrawl_result};
use super::engine::{inner, recrawl_engine};
use super::growable::read_array;
use super::lease::{recrawl_decision, recrawl_lease, recrawl_source_id};
use super::outcome::{outcome_of, recrawl_crawled};
use super::pointers::array_mut;
use crate::{Decision, Lease, Outcome, Report, SourceId};
use arrayvec::ArrayVec;

/// Leases and reports are converted this many at a time, on the stack.
const RUN: usize = 64;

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
            let mut run: ArrayVec<Lease, RUN> =
                std::iter::repeat_n(Lease::default(), RUN.min(capacity - filled)).collect();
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
        let (engine, crawls) = (inner(engine)?, unsafe { read_array(crawls, count, "crawls") }?);
        let mut reports = crawls
            .enumerate()
            .map(|(index, crawl)| crawl.into_rust().map_err(|error| error.at(index)));
        if count > RUN {
            reports.clone().try_for_each(|report| report.map(drop))?;
        }
        let mut total = 0;
        for _ in 0..count.div_ceil(RUN).max(1) {
            let mut run: ArrayVec<Report, RUN> = ArrayVec::new();
            reports
                .by_ref()
                .take(RUN)
                .try_for_each(|report| report.map(|report| run.push(report)))?;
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
