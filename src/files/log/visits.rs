//! From fetches to visits: those that succeeded, each with whether it found a change.

use super::fetches::FetchLog;
use super::types::Fetch;
use crate::error::with_room;
use crate::files::{FileError, Names, Result, show_time};
use crate::url_keys::host_name;

/// One successful visit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crawl {
    /// When, in Unix seconds.
    pub time: f64,
    /// The number of the source.
    pub source: u32,
    /// Whether it had changed since its last crawl.
    pub changed: bool,
}

/// A crawl log, in time order.
#[derive(Default)]
pub struct CrawlLog {
    /// The ids of the sources that were visited, in the order in which the files first name them.
    pub ids: Names,
    /// The visits.
    pub crawls: Vec<Crawl>,
    /// By source: its importance, if the log gives one.
    pub importance: Vec<Option<f64>>,
    /// By source: its host from a column or from its URL; empty if it has neither.
    pub hosts: Vec<String>,
    /// What was understood, for the user to check.
    pub notes: Vec<String>,
}

/// The rows that are no visit, by why.
#[derive(Default)]
struct Skipped {
    failed: usize,
    repeated: usize,
    silent: usize,
}

fn succeeded(fetch: &Fetch) -> bool {
    matches!(fetch.status, 200 | 203 | 304)
}

/// Appends the visits among one source's fetches, which are in time order.
/// With `by_status`, any full response after the first is a change.
fn visit(
    fetches: &[Fetch],
    source: u32,
    by_status: bool,
    crawls: &mut Vec<Crawl>,
    skipped: &mut Skipped,
) {
    let (mut last_time, mut last_digest) = (None, None);
    for fetch in fetches {
        let by_digest = fetch.digest.map(|digest| last_digest.is_some_and(|last| last != digest));
        let changed = match fetch.status {
            304 => Some(false),
            _ => fetch.changed.or(by_digest).or(by_status.then_some(last_time.is_some())),
        };
        if !succeeded(fetch) {
            skipped.failed += 1;
        } else if last_time == Some(fetch.time) {
            skipped.repeated += 1;
        } else if changed.is_none() && last_time.is_some() {
            skipped.silent += 1;
        } else {
            crawls.push(Crawl { time: fetch.time, source, changed: changed == Some(true) });
            last_time = Some(fetch.time);
            // A 304's digest is that of no body.
            last_digest = fetch.digest.filter(|_| fetch.status != 304).or(last_digest);
        }
    }
}

impl FetchLog {
    /// The successful visits. Rows with the same source and time count once.
    pub fn into_visits(mut self) -> Result<CrawlLog> {
        let refuse =
            |problem: &str| Err(FileError(format!("{}: {problem}", self.files.join(", "))));
        let by_status = !self.tells_changes && !self.fetches.is_empty();
        if self.empty_files > 0 && self.empty_files == self.files.len() {
            return refuse("the file is empty");
        } else if by_status
            && !self.fetches.iter().any(|fetch| fetch.status == 304 || fetch.changed.is_some())
        {
            return refuse(
                "no column named changed or digest; name one with --changed-column or --digest-column",
            );
        } else if !self.fetches.is_empty() && !self.fetches.iter().any(succeeded) {
            return refuse(
                "no row has the status 200 or 304; if that column is no HTTP status, pass --status-column none",
            );
        }
        // Among rows of one moment, one that found a change comes first, and the rest in a fixed order.
        let rest = |fetch: &Fetch| {
            (std::cmp::Reverse(fetch.changed), fetch.status, std::cmp::Reverse(fetch.digest))
        };
        self.fetches.sort_unstable_by(|a, b| {
            a.source
                .cmp(&b.source)
                .then(a.time.total_cmp(&b.time))
                .then_with(|| rest(a).cmp(&rest(b)))
        });
        let (mut log, mut skipped) = (CrawlLog::default(), Skipped::default());
        log.crawls = with_room(self.fetches.len())?;
        (log.importance, log.hosts) = (with_room(self.ids.len())?, with_room(self.ids.len())?);
        for own in self.fetches.chunk_by(|a, b| a.source == b.source) {
            visit(own, log.ids.len() as u32, by_status, &mut log.crawls, &mut skipped);
            if own.iter().any(succeeded) {
                let (source, id) = (own[0].source as usize, self.ids.get(own[0].source as usize));
                log.ids.intern(id)?;
                log.importance.push(self.importance.get(source).copied().filter(|it| !it.is_nan()));
                let host = self.hosts.get(source).filter(|host| !host.is_empty()).cloned();
                log.hosts.push(
                    host.unwrap_or_else(|| host_name(id).unwrap_or_default().to_ascii_lowercase()),
                );
            }
        }
        log.crawls.sort_unstable_by(|a, b| a.time.total_cmp(&b.time).then(a.source.cmp(&b.source)));
        log.notes = self.notes;
        log.notes.extend(by_status.then(|| {
            "with no digests, a 200 after the first visit counts as a change, and a 304 as none"
                .into()
        }));
        log.describe(&skipped);
        Ok(log)
    }
}

impl CrawlLog {
    fn describe(&mut self, skipped: &Skipped) {
        if let Some((first, last)) = self.crawls.first().zip(self.crawls.last()) {
            let (visits, sources) = (self.crawls.len(), self.ids.len());
            let [from, to] = [first.time, last.time].map(show_time);
            self.notes.push(format!("{visits} visits to {sources} sources, from {from} to {to}"));
        }
        let reasons = [
            (skipped.failed, "of fetches that failed or were redirected"),
            (skipped.repeated, "that repeat a source and time"),
            (skipped.silent, "that do not say whether the page had changed"),
        ];
        let reasons = reasons.into_iter().filter(|(count, _)| *count > 0);
        self.notes.extend(reasons.map(|(count, why)| format!("skipped {count} rows {why}")));
    }
}
