//! Files of events: changes, crawl logs, and the layout of the paper's public data set.

use super::table::{ID, Input, Table, Wanted};
use super::{DAY, Names, Result};
use crate::error::push;

const TIME: Wanted =
    Wanted { names: &["time", "timestamp", "datetime", "date"], shown: "time", required: true };
const CHANGED: Wanted = Wanted { names: &["changed"], shown: "changed", required: true };

/// One line of a crawl log.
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
    /// The ids, in the order in which the file first names them.
    pub ids: Names,
    /// The crawls.
    pub crawls: Vec<Crawl>,
}

/// Reads rows of an id and a time, and sorts them by time.
fn read_events(
    table: &mut Table<'_>,
    mut source: impl FnMut(&Table<'_>) -> Result<(u32, bool)>,
) -> Result<Vec<Crawl>> {
    let mut events = Vec::new();
    // The times of ambiguous dates, should months turn out to come first.
    let mut otherwise: Vec<(usize, f64)> = Vec::new();
    while table.next_row()? {
        let (time, month_first) = table.time(1)?;
        if time != month_first {
            push(&mut otherwise, (events.len(), month_first))?;
        }
        let (source, changed) = source(table)?;
        push(&mut events, Crawl { time, source, changed })?;
    }
    if table.months_first() {
        otherwise.into_iter().for_each(|(index, time)| events[index].time = time);
    }
    sort(&mut events);
    Ok(events)
}

/// Among crawls of one source at one time, the one that found a change came first.
fn sort(events: &mut [Crawl]) {
    events.sort_unstable_by(|a, b| {
        a.time.total_cmp(&b.time).then((a.source, !a.changed).cmp(&(b.source, !b.changed)))
    });
}

/// Reads a changes file: pairs of a time and the number of a source among `ids`, in time order.
pub fn read_changes(input: Input<'_>, ids: &Names) -> Result<Vec<(f64, u32)>> {
    let mut table = Table::with_header(input, &[ID, TIME])?;
    let events = read_events(&mut table, |row| {
        Ok((
            ids.find(&row.id(0)?).ok_or_else(|| row.error_in(0, "is not among the sources"))?,
            true,
        ))
    })?;
    Ok(events.into_iter().map(|event| (event.time, event.source)).collect())
}

/// Reads a crawl log, or the crawl histories of the paper's data set.
pub fn read_crawl_log(input: Input<'_>) -> Result<CrawlLog> {
    let mut table = Table::open(input)?;
    table.next_line()?;
    if table
        .line()
        .split('\t')
        .nth(2)
        .is_some_and(|third| third.trim_start_matches([' ', '"']).starts_with('['))
    {
        return read_histories(&mut table);
    }
    table.find_header(&[ID, TIME, CHANGED])?;
    let mut ids = Names::default();
    let crawls = read_events(&mut table, |row| {
        Ok((ids.intern(&row.id(0)?)?, row.flag(2)?.ok_or_else(|| row.error_in(2, "is empty"))?))
    })?;
    Ok(CrawlLog { ids, crawls })
}

/// Each line is an id, the day of the first crawl, and `[[gap_days, changed], ...]`, with tabs between.
fn read_histories(table: &mut Table<'_>) -> Result<CrawlLog> {
    let mut log = CrawlLog::default();
    loop {
        let line = table.line().into_owned();
        let [id, first, history] = line
            .trim()
            .split('\t')
            .map(|field| field.trim().trim_matches('"'))
            .collect::<Vec<&str>>()[..]
        else {
            return Err(
                table.error("expected an id, a first offset and a history, with tabs between")
            );
        };
        let days = |days: &f64| (0.0..1e6).contains(days);
        let mut day = first
            .parse()
            .ok()
            .filter(days)
            .ok_or_else(|| table.error("column 2 is not a number of days"))?;
        let history: Vec<(f64, f64)> = serde_json::from_str(history).map_err(|error| {
            table.error(&format!("column 3 is not [[gap_days, changed], ...]: {error}"))
        })?;
        let (known, source) = (log.ids.len(), log.ids.intern(id)?);
        if (source as usize) < known {
            return Err(table.error("column 1 is the id of an earlier row too"));
        }
        table.count_rows(history.len() + 1)?;
        for (gap, changed) in [(0.0, 0.0)].into_iter().chain(history) {
            if !days(&gap) || (changed != 0.0 && changed != 1.0) {
                return Err(table.error(&format!(
                    "column 3 holds [{gap:?}, {changed:?}]: gaps must be days, and changed 0 or 1"
                )));
            }
            day += gap;
            push(&mut log.crawls, Crawl { time: day * DAY, source, changed: changed == 1.0 })?;
        }
        if !table.next_line()? {
            sort(&mut log.crawls);
            return Ok(log);
        }
    }
}
