//! The sources file.

use super::pages::{CHANGE_RATE, IMPORTANCE, ListedPage, is_list, read_pages};
use super::table::{ID, Input, Table, Wanted, plain};
use super::{DAY, FileError, Names, Result};
use crate::error::push;
use crate::url_keys::host_name;

/// The sources, as columns in the order of the file.
#[derive(Default)]
pub struct SourceList {
    /// Their ids.
    pub ids: Names,
    /// Their importance.
    pub importance: Vec<f64>,
    /// Their changes per day; NaN where none is given.
    pub change_rate: Vec<f64>,
    /// Whether they signal their changes.
    pub notified: Vec<bool>,
    /// Their hosts: 0 for none, else 1 more than the number in `hosts`.
    pub host: Vec<u32>,
    /// The names of the hosts.
    pub hosts: Names,
}

/// What the reader of a sources file needs from it.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    /// Whether every source must have a change rate.
    pub change_rate: bool,
    /// Whether hosts are read.
    pub hosts: bool,
}

impl SourceList {
    /// Appends a source, unless its id is taken. Returns whether it did.
    pub fn push(
        &mut self,
        id: &str,
        importance: f64,
        change_rate: f64,
        notified: bool,
        host: &str,
    ) -> Result<bool> {
        if (self.ids.intern(id)? as usize) < self.importance.len() {
            return Ok(false);
        }
        push(&mut self.importance, importance)?;
        push(&mut self.change_rate, change_rate)?;
        push(&mut self.notified, notified)?;
        push(&mut self.host, if host.is_empty() { 0 } else { self.hosts.intern(host)? + 1 })?;
        Ok(true)
    }

    /// Whether the last row is named and summed as a spreadsheet's total is.
    fn ends_in_total(&self) -> bool {
        let sums = |column: &[f64]| {
            column.split_last().is_some_and(|(last, rest)| {
                rest.len() > 1 && (rest.iter().sum::<f64>() / last - 1.0).abs() < 0.01
            })
        };
        let named =
            |id: String| ["total", "sum", "grand total"].iter().any(|word| id.starts_with(word));
        self.len() > 2
            && named(self.ids.get(self.len() - 1).to_lowercase())
            && (sums(&self.importance) || sums(&self.change_rate))
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.importance.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.importance.is_empty()
    }

    /// The name of a source's host; empty if it has none.
    pub fn host_name(&self, source: usize) -> &str {
        (self.host[source] as usize).checked_sub(1).map_or("", |host| self.hosts.get(host))
    }
}

/// Whether a file gives change rates, as a sources file or a sitemap does, rather than being a log.
pub fn has_change_rates(input: &mut Input<'_>) -> Result<bool> {
    let start = input.start()?;
    let names_it = |line: &str| {
        line.split([',', ';', '\t', '|'])
            .any(|it| CHANGE_RATE.names.contains(&&plain(it.as_bytes())[..]))
    };
    Ok(start.starts_with('<') || start.split(['\r', '\n']).take(100).any(names_it))
}

/// Reads a list of URLs or a sitemap as sources.
fn read_list(input: Input<'_>, needs: Needs) -> Result<SourceList> {
    let (name, warn) = (input.name.clone(), input.warn);
    let (list, mut sources) = (read_pages(input)?, SourceList::default());
    if let Some(child) = list.children.first() {
        return Err(FileError(format!(
            "{name}: this is an index; give the sitemaps that it lists, such as {child}"
        )));
    }
    let mut rates: Vec<f64> = list.pages.iter().filter_map(|page| page.entry.change_rate).collect();
    rates.sort_unstable_by(f64::total_cmp);
    let usual = rates.get(rates.len() / 2).copied().filter(|_| needs.change_rate);
    if needs.change_rate && rates.is_empty() {
        return Err(FileError(format!(
            "{name}: it gives no change_rate or changefreq; `recrawl estimate` finds rates from a log"
        )));
    } else if needs.change_rate && rates.len() < list.pages.len() {
        warn(format!(
            "{name}: {} entries have no changefreq, and get the median of the others",
            list.pages.len() - rates.len()
        ));
    }
    for ListedPage { entry, importance, .. } in &list.pages {
        let host =
            host_name(&entry.url).filter(|_| needs.hosts).unwrap_or_default().to_ascii_lowercase();
        let per_day = entry.change_rate.or(usual).map_or(f64::NAN, |rate| rate * DAY);
        sources.push(
            &entry.url,
            importance.or(entry.importance()).unwrap_or(1.0),
            per_day,
            false,
            &host,
        )?;
    }
    Ok(sources)
}

/// Reads a sources file, a list of URLs or a sitemap.
pub fn read_sources(mut input: Input<'_>, needs: Needs) -> Result<SourceList> {
    let start = input.start()?;
    if !start.is_empty() && is_list(&start) {
        return read_list(input, needs);
    }
    let wanted = [
        ID,
        IMPORTANCE,
        Wanted { required: needs.change_rate, ..CHANGE_RATE },
        Wanted { names: &["notified"], shown: "notified", required: false },
        Wanted { names: &["host"], shown: "host", required: false },
    ];
    let mut table = Table::open(input)?;
    table.next_line()?;
    // The importance file of the paper's data set has a number and a score on each line, and no header.
    let is_scored =
        |(id, score): (&str, &str)| id.parse::<u64>().is_ok() && score.parse::<f64>().is_ok();
    if !needs.change_rate && table.line().trim().split_once('\t').is_some_and(is_scored) {
        table.warn("there is no header, so the two columns are taken to be id and importance");
        table.assume_header(&wanted, 2);
    } else {
        table.find_header(&wanted)?;
    }
    let mut sources = SourceList::default();
    while table.next_row()? {
        let (importance, change_rate) = (table.amount(1)?.unwrap_or(1.0), table.amount(2)?);
        if needs.change_rate && change_rate.is_none() {
            return Err(table.error_in(2, "is empty"));
        }
        let id = table.id(0)?;
        let host = match table.name_in(4) {
            _ if !needs.hosts => "".into(),
            host if host.is_empty() => {
                host_name(&id).unwrap_or_default().to_ascii_lowercase().into()
            }
            host => host,
        };
        if !sources.push(
            &id,
            importance,
            change_rate.unwrap_or(f64::NAN),
            table.flag(3)?.unwrap_or(false),
            &host,
        )? {
            return Err(table.error_in(0, "is the id of an earlier row too"));
        }
    }
    if sources.ends_in_total() {
        return Err(table.error("the last row is a total of the others, not a source; remove it"));
    }
    if needs.hosts && needs.change_rate && !table.has(4) && sources.hosts.is_empty() {
        table.warn("there is no host column, so no host gap applies");
    }
    Ok(sources)
}
