//! Handing out crawls: those that are due now, or those of a coming window.

use super::state::State;
use super::store::records::{Event, Terms};
use super::types::Crawl;
use crate::Lease;
use crate::error::{Error, Result, push, require};

/// Leases that are taken from the engine at a time.
const RUN: usize = 64;
/// The most refreshes within one fetch list. No reports come meanwhile, so more would find nothing new.
const MOST_REFRESHES: f64 = 256.0;
/// The longest window: a year, in seconds.
const LONGEST_WINDOW: f64 = 366.0 * 86_400.0;

/// When there may next be a crawl to hand out, by the caller's clock.
pub(super) fn ready_at(state: &mut State, now: f64) -> Result<f64> {
    if let Some(until) = state.schedule.listed_until(now) {
        return Ok(until);
    }
    take(state, now, 0, &mut Vec::new())
}

/// When to look again even if nothing is due, since a refresh may bring a crawl forward.
pub(super) fn refresh_at(state: &State) -> f64 {
    state.schedule.engine().next_refresh()
}

pub(super) fn next(state: &mut State, most: usize) -> Result<Vec<Crawl>> {
    let (now, mut crawls) = (state.clock(), Vec::new());
    if state.schedule.listed_until(now).is_none() {
        state.set_terms(Terms { window: None, ..state.schedule.terms() }, now)?;
        refresh_if_due(state, now)?;
        take(state, now, most, &mut crawls)?;
    }
    Ok(crawls)
}

/// Runs the engine ahead through the window. The caller holds the lock on writing.
pub(super) fn fetch_list(state: &mut State, window: f64) -> Result<Vec<Crawl>> {
    require(
        window > 0.0 && window <= LONGEST_WINDOW,
        "window",
        window,
        "above 0 and at most a year",
    )?;
    let (asked, terms, mut crawls) = (state.clock(), state.schedule.terms(), Vec::new());
    let (mut now, end) = (state.schedule.listed_until(asked).unwrap_or(asked), asked + window);
    if now >= end {
        return Ok(crawls);
    }
    let store = state.store.clone();
    store.or_stop(|| {
        state.set_terms(Terms { window: Some(window), ..terms }, now)?;
        let mut refresh_from = now;
        while now < end {
            if now >= refresh_from && refresh_if_due(state, now)? {
                refresh_from = now + window / MOST_REFRESHES;
            }
            let ready = take(state, now, usize::MAX, &mut crawls)?;
            let refresh = refresh_at(state).max(refresh_from);
            now = if refresh > now { ready.min(refresh) } else { ready }.max(now.next_up());
        }
        state.happen(asked, &Event::Listed(end, asked))?;
        state.commit()
    })?;
    Ok(crawls)
}

/// Returns whether one was due. If it fails, the old plan serves and the stats say why.
pub(super) fn refresh_if_due(state: &mut State, now: f64) -> Result<bool> {
    let due = refresh_at(state) <= now && state.len() > 0;
    if due {
        state.attempt(now, &Event::Refreshed)?;
    }
    Ok(due)
}

/// Appends up to `most` crawls, and returns when there may be more.
fn take(state: &mut State, now: f64, mut most: usize, crawls: &mut Vec<Crawl>) -> Result<f64> {
    let mut leases = [Lease::default(); RUN];
    loop {
        let batch = state.schedule.engine().next(now, &mut leases[..most.min(RUN)])?;
        if batch.count == 0 {
            return Ok(batch.next_at);
        }
        let pages = state.store.pages()?;
        for &lease in &leases[..batch.count] {
            state.hold(lease, now)?;
            let row = state.catalog.row(&pages, lease.key())?;
            let row = row.ok_or(Error::Damaged("the store lacks a URL that its snapshot has"))?;
            state.catalog.expect(lease.key(), &row.url);
            let [etag, last_modified] = row.seen.validators.map(|text| text.map(String::from));
            push(crawls, Crawl { url: row.url, at: now, etag, last_modified, data: row.data })?;
        }
        most -= batch.count;
        if most == 0 || batch.next_at > now {
            return Ok(batch.next_at);
        }
    }
}
