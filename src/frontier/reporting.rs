//! Comparing a response with what was seen before, and telling the engine.

use super::editing::relocate;
use super::state::State;
use super::store::records::{Event, PageId, Row, Seen};
use super::types::Verdict;
use super::web::address::{keys_of, normalize};
use super::web::response::{Meaning, Response};
use crate::Outcome;
use crate::error::{Result, require};
use std::borrow::Cow;
use xxhash_rust::xxh64::xxh64;

/// A page that moves so many times without any content is in a loop, and counts as gone.
const MOST_MOVES: u8 = 8;

/// Takes in a response. If it means a move, the caller holds the lock on writing.
pub(super) fn report(
    state: &mut State,
    url: &str,
    response: &Response<'_>,
    meaning: Meaning,
) -> Result<Verdict> {
    let (now, logged) = (state.now(), response.time());
    logged.map_or(Ok(()), |time| require(time.is_finite(), "fetched_at", time, "a time"))?;
    let Lookup { url, found } = look_up(state, url)?;
    let url = &url[..];
    let Some((id, mut row)) = found.filter(|found| found.1.moved_to.is_none()) else {
        keep_away(state, url, response, now)?;
        return Ok(Verdict::Unknown);
    };
    if logged.is_some() && logged <= row.seen.logged {
        return Ok(Verdict::Outdated);
    }
    // A time far ahead would make every later line look old.
    let logged = logged.map(|time| time.min(now.max(state.schedule.engine().time())));
    let mut seen = Seen { logged: logged.or(row.seen.logged), ..row.seen.clone() };
    let (outcome, verdict) = match meaning {
        Meaning::Moved(target) if seen.moves < MOST_MOVES => {
            keep_away(state, url, response, now)?;
            row.seen = seen;
            return relocate(state, (id, row), &target, now).map(|()| Verdict::Moved(target));
        }
        Meaning::Fetched { digest, changed } => {
            let validators = response.validators();
            let by_digest = digest.map(|digest| compare(&mut seen, digest, state.ignore_flapping));
            let changed =
                changed.or(by_digest.unwrap_or_else(|| differ(&seen.validators, &validators)));
            (seen.validators, seen.moves) = (validators, 0);
            fetched(changed)
        }
        Meaning::NotModified => {
            for (kept, given) in seen.validators.iter_mut().zip(response.validators()) {
                *kept = given.or(kept.take());
            }
            fetched(Some(false))
        }
        Meaning::Redirected(target) => {
            // Login and consent pages put a new token in the query each time.
            let place = target.split('?').next().unwrap_or_default();
            let changed = compare(&mut seen, xxh64(place.as_bytes(), 3), state.ignore_flapping);
            seen.validators = [None, None];
            (fetched(changed).0, Verdict::Redirected(target))
        }
        Meaning::Refused => (Outcome::RateLimited(0.0), Verdict::RateLimited),
        Meaning::Gone | Meaning::Moved(_) => (Outcome::Gone, Verdict::Gone),
        Meaning::Failed => (Outcome::Failed, Verdict::Failed),
    };
    keep_away(state, url, response, now)?;
    if seen != row.seen {
        state.happen(now, &Event::Noted(id, seen.into()))?;
    }
    conclude(state, id, outcome, response, (logged.unwrap_or(now), now))?;
    Ok(verdict)
}

/// A URL in the form that is stored, and its row if it has one.
struct Lookup<'a> {
    url: Cow<'a, str>,
    found: Option<(PageId, Row)>,
}

/// A URL that comes back as it was handed out needs no parsing.
fn look_up<'a>(state: &State, url: &'a str) -> Result<Lookup<'a>> {
    let pages = state.store.pages()?;
    if let Some(found) = state.catalog.find_expected(&pages, url)? {
        return Ok(Lookup { url: url.into(), found: Some(found) });
    }
    let url = normalize(url)?;
    state.catalog.find_row(&pages, &url).map(|found| Lookup { url: url.into(), found })
}

fn fetched(changed: Option<bool>) -> (Outcome, Verdict) {
    match changed {
        None => (Outcome::First, Verdict::First),
        Some(true) => (Outcome::Changed, Verdict::Changed),
        Some(false) => (Outcome::Unchanged, Verdict::Unchanged),
    }
}

/// Keeps a digest, and says whether it is a change; `None` if it is the first.
fn compare(seen: &mut Seen, digest: u64, ignore_flapping: bool) -> Option<bool> {
    let [last, before] = seen.digests;
    if last != Some(digest) {
        seen.digests = [Some(digest), last];
    }
    last.map(|last| last != digest && !(ignore_flapping && before == Some(digest)))
}

/// Whether the first kind of validator that both have differs.
fn differ(old: &[Option<Box<str>>; 2], new: &[Option<Box<str>>; 2]) -> Option<bool> {
    fn opaque(text: &str) -> &str {
        text.trim_start_matches("W/")
    }
    old.iter().zip(new).find_map(|(old, new)| Some(opaque(old.as_ref()?) != opaque(new.as_ref()?)))
}

/// Heeds Retry-After for the whole host, whether or not the lease still stands.
fn keep_away(state: &mut State, url: &str, response: &Response<'_>, now: f64) -> Result<()> {
    let from = response.time().map_or(state.clock(), |time| time.min(now));
    match response.retry_after(from) {
        Some(wait) => state.happen(now, &Event::Blocked(keys_of(url)?.host, from + wait)),
        None => Ok(()),
    }
}

/// Ends the page's lease. Without one, what a successful fetch found at `time` is still learned.
fn conclude(
    state: &mut State,
    id: PageId,
    outcome: Outcome,
    response: &Response<'_>,
    (time, now): (f64, f64),
) -> Result<()> {
    let reported = state.schedule.is_leased(id)
        && state.attempt(now, &Event::Reported(id, outcome, response.modified_at()))?;
    if !reported && matches!(outcome, Outcome::First | Outcome::Changed | Outcome::Unchanged) {
        state.attempt(now, &Event::Recorded(id, outcome, time))?;
    }
    Ok(())
}
