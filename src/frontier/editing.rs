//! Adding, moving and removing URLs. Each of these is on disk before it returns.

use super::state::State;
use super::store::records::{Event, NewSource, PageId, Row, Seen};
use super::types::{Added, Page};
use super::web::address::{keys_of, normalize};
use crate::error::{Error, Result, intervals, non_negative, push, require, shown, with_room};
use crate::{Outcome, UrlKeys};
use std::collections::HashSet;

/// The most bytes of the caller's own with one URL.
const MOST_DATA: usize = 1 << 20;
/// A sitemap often gives only the day of a change, so the change may be this much later than it says.
const LASTMOD_SLACK: f64 = 86_400.0;

/// A page whose URL and numbers are sound.
pub(super) struct Checked<'a> {
    url: String,
    keys: UrlKeys,
    given: Page<'a>,
}

/// Does the part of adding that needs no lock.
pub(super) fn check<'a>(pages: impl Iterator<Item = Page<'a>>) -> Result<Vec<Checked<'a>>> {
    let mut checked = with_room(pages.size_hint().0)?;
    for given in pages {
        let url = normalize(given.url)?;
        check_numbers(&given)
            .map_err(|error| Error::Input(format!("the URL {}: {error}", shown(given.url))))?;
        push(&mut checked, Checked { keys: keys_of(&url)?, url, given })?;
    }
    Ok(checked)
}

fn check_numbers(page: &Page<'_>) -> Result<()> {
    non_negative("importance", page.importance.or(page.importance_hint).unwrap_or(1.0))?;
    non_negative("change_rate", page.change_rate.unwrap_or(0.0))?;
    page.intervals.map_or(Ok(()), |(min, max)| intervals(min, max))?;
    page.modified.map_or(Ok(()), |time| require(time.is_finite(), "modified", time, "a time"))?;
    match page.data.map_or(0, <[u8]>::len) {
        ..=MOST_DATA => Ok(()),
        _ => Err(Error::Limit { what: "bytes of data", limit: MOST_DATA as u64 }),
    }
}

fn new_source(id: PageId, keys: &UrlKeys, importance: f64, row: &Row) -> NewSource {
    let (host, groups, intervals) = (keys.host, keys.groups.keys().into(), row.intervals);
    NewSource { id, host, groups, importance, intervals, change_rate: None }
}

/// Adds all of `pages`, or none. A URL that comes twice counts as it was given last.
pub(super) fn add(state: &mut State, pages: &[Checked<'_>]) -> Result<Added> {
    let (now, store, mut added) = (state.now(), state.store.clone(), Added::default());
    let (stored, mut taken) = (store.pages()?, HashSet::new());
    let (mut new, mut known, mut stale) = (Vec::new(), Vec::new(), Vec::new());
    taken.try_reserve(pages.len())?;
    for page in pages.iter().rev() {
        if !state.owns(page.keys.host) {
            added.foreign += 1;
        } else if !taken.insert(&page.url[..]) {
            added.known += 1;
        } else if let Some(found) = state.catalog.find_row(&stored, &page.url)? {
            let former = found.0;
            match state.catalog.follow(&stored, found)? {
                Some(found) => push(&mut known, (found, &page.given))?,
                None => push(&mut stale, (former, &page.url)).and(push(&mut new, page))?,
            }
        } else {
            push(&mut new, page)?;
        }
    }
    drop((stored, taken));
    (added.new, added.known) = (new.len(), added.known + known.len());
    let mut sources = with_room(new.len())?;
    store.or_stop(|| {
        for (id, url) in stale {
            state.catalog.delete(&mut state.pending, id, url)?;
        }
        for Checked { url, keys, given } in new.into_iter().rev() {
            let row = Row {
                url: url.clone(),
                moved_to: None,
                intervals: given.intervals,
                data: given.data.unwrap_or_default().into(),
                seen: Seen { modified: given.modified, ..Seen::default() },
            };
            let (id, importance) =
                (state.catalog.next_id(), given.importance.or(given.importance_hint));
            state.catalog.insert(&mut state.pending, id, &row)?;
            let source = new_source(id, keys, importance.unwrap_or(1.0), &row);
            sources.push(NewSource { change_rate: given.change_rate, ..source });
        }
        let mut must_commit = !sources.is_empty();
        if must_commit {
            state.happen(now, &Event::Added(sources))?;
        }
        for ((id, row), given) in known {
            let (edited, signalled) = update(state, (id, row), given, now)?;
            (must_commit, added.signalled) =
                (must_commit | edited, added.signalled + usize::from(signalled));
        }
        // Crawlers find most links again and again, and that must not cost a sync.
        if must_commit { state.commit() } else { Ok(()) }
    })?;
    Ok(added)
}

/// Gives a known page what it was added with. Returns whether it changed, and whether it was signalled.
fn update(
    state: &mut State,
    (id, mut row): (PageId, Row),
    given: &Page<'_>,
    now: f64,
) -> Result<(bool, bool)> {
    let (mut edited, mut signalled) = (false, false);
    let explain = |state: &State| state.schedule.engine().explain(state.schedule.source(id)?, now);
    if let Some(importance) = given.importance
        // The engine keeps six digits.
        && (explain(state)?.importance - importance).abs() > 1e-5 * importance
    {
        edited = state.attempt(now, &Event::Importance(id, importance))?;
    }
    if let Some(modified) = given.modified
        // A date that lies in the future must not hide the true ones that follow it.
        && row.seen.modified.is_none_or(|last| modified > last || (last > now && modified != last))
    {
        let slack = if row.seen.modified.is_some() { LASTMOD_SLACK } else { 0.0 };
        signalled = explain(state)?.last_crawl.is_some_and(|crawled| modified + slack > crawled)
            && state.attempt(now, &Event::Signalled(id))?;
        row.seen.modified = Some(modified);
        edited = state.attempt(now, &Event::Noted(id, row.seen.clone().into()))?;
    }
    let intervals = given.intervals.filter(|&own| row.intervals != Some(own));
    let data = given.data.filter(|&data| row.data != data);
    if let Some(own) = intervals {
        state.happen(now, &Event::Intervals(id, own))?;
    }
    if intervals.is_some() || data.is_some() {
        (row.intervals, edited) = (intervals.or(row.intervals), true);
        row.data = data.map_or(row.data, Vec::from);
        state.pending.put(id, Some(&row))?;
    }
    Ok((edited, signalled))
}

/// Removes the pages that have or had these normalised URLs, and returns how many there were.
pub(super) fn remove(state: &mut State, urls: &[String]) -> Result<usize> {
    let (now, store, mut removed) = (state.now(), state.store.clone(), 0);
    store.or_stop(|| {
        let stored = store.pages()?;
        for url in urls {
            let Some(found) = state.catalog.find_row(&stored, url)? else { continue };
            state.catalog.delete(&mut state.pending, found.0, url)?;
            if let Some((id, row)) = state.catalog.follow(&stored, found)? {
                state.catalog.delete(&mut state.pending, id, &row.url)?;
                removed += usize::from(state.attempt(now, &Event::Removed(id))?);
            }
        }
        drop(stored);
        state.commit().map(|()| removed)
    })
}

/// Gives a page the URL `target`, and keeps the old one as a former URL so that adding it again is harmless.
///
/// Within a host the source stays, with all that it has learned. On another host a new source
/// inherits that. A target that is known already keeps what it has learned itself.
pub(super) fn relocate(
    state: &mut State,
    (id, row): (PageId, Row),
    target: &str,
    now: f64,
) -> Result<()> {
    let (store, keys) = (state.store.clone(), keys_of(target)?);
    let existing = state.catalog.find_row(&store.pages()?, target)?;
    let known = state.schedule.engine().explain(state.schedule.source(id)?, now)?;
    let former = |to: PageId| Row { url: row.url.clone(), moved_to: Some(to), ..Row::default() };
    // Validators belong to the URL that gave them.
    let seen = Seen { validators: [None, None], moves: row.seen.moves + 1, ..row.seen.clone() };
    let moved = Row { url: target.into(), seen: seen.clone(), ..row.clone() };
    store.or_stop(|| {
        state.catalog.delete(&mut state.pending, id, &row.url)?;
        if let Some((other, _)) = existing.as_ref().filter(|found| found.1.moved_to.is_some()) {
            state.catalog.delete(&mut state.pending, *other, target)?;
        }
        let (fresh, existing) =
            (state.catalog.next_id(), existing.filter(|it| it.1.moved_to.is_none()));
        if let Some((other, _)) = existing {
            state.happen(now, &Event::Removed(id))?;
            state.catalog.insert(&mut state.pending, id, &former(other))?;
            let own = state.schedule.engine().explain(state.schedule.source(other)?, now)?;
            if own.importance < known.importance {
                state.happen(now, &Event::Importance(other, known.importance))?;
            }
        } else if known.host == Some(keys.host) {
            state.catalog.insert(&mut state.pending, id, &moved)?;
            state.catalog.insert(&mut state.pending, fresh, &former(id))?;
            state.attempt(now, &Event::Reported(id, Outcome::Unused, None))?;
            state.happen(now, &Event::Noted(id, seen.into()))?;
            state.happen(now, &Event::Regrouped(id, keys.groups.keys().into()))?;
            state.happen(now, &Event::Expedited(id))?;
        } else {
            if state.owns(keys.host) {
                state.catalog.insert(&mut state.pending, id, &former(fresh))?;
                state.catalog.insert(&mut state.pending, fresh, &moved)?;
                let source = new_source(fresh, &keys, known.importance, &moved);
                state.happen(now, &Event::Added(vec![source]))?;
                state.happen(now, &Event::Inherited(fresh, id))?;
                state.happen(now, &Event::Expedited(fresh))?;
            }
            state.happen(now, &Event::Removed(id))?;
        }
        state.commit()
    })
}
