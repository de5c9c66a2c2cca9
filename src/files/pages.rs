//! Files of URLs: plain lists, sitemaps, and sources files whose ids are URLs.

use super::decode::decoded;
use super::table::{Input, Table, Wanted, blank};
use super::{DAY, FileError, Result, parse_duration};
use crate::error::push;
use crate::frontier::{Page, Sitemap, SitemapEntry, normalize};

pub(super) const IMPORTANCE: Wanted =
    Wanted { names: &["importance"], shown: "importance", required: false };
pub(super) const CHANGE_RATE: Wanted =
    Wanted { names: &["changerate", "changerateperday"], shown: "change_rate", required: false };

/// A URL, with what its file says about it.
#[derive(Default)]
pub struct ListedPage {
    /// The URL as it is written, and any hints.
    pub entry: SitemapEntry,
    /// Its importance, if it is given as that.
    pub importance: Option<f64>,
    intervals: Option<(f64, f64)>,
}

impl ListedPage {
    fn new(url: &str, importance: Option<f64>) -> Self {
        Self {
            entry: SitemapEntry { url: url.into(), ..SitemapEntry::default() },
            importance,
            intervals: None,
        }
    }

    /// What a frontier takes.
    pub fn page(&self) -> Page<'_> {
        Page { importance: self.importance, intervals: self.intervals, ..Page::listed(&self.entry) }
    }
}

/// What a file of URLs holds.
#[derive(Default)]
pub struct PageList {
    /// Its pages.
    pub pages: Vec<ListedPage>,
    /// The sitemaps that an index lists.
    pub children: Vec<String>,
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('#')
}

/// Whether a file that begins with `start` is a sitemap or a list without a header.
pub(super) fn is_list(start: &str) -> bool {
    let first = start.split(['\r', '\n']).find(|line| !line.trim().is_empty() && !is_comment(line));
    first.is_none_or(|line| {
        let scheme =
            line.trim_start_matches([' ', '"']).split_once("://").map(|(scheme, _)| scheme);
        line.starts_with('<')
            || scheme.is_some_and(|it| it.bytes().all(|byte| byte.is_ascii_alphabetic()))
    })
}

/// Reads a file of URLs. One that cannot be crawled is an error, except in a sitemap, which is not the user's to mend.
pub fn read_pages(mut input: Input<'_>) -> Result<PageList> {
    let start = input.start()?;
    if start.starts_with('<') {
        return read_sitemap(input);
    }
    let mut table = Table::open(input)?;
    let pages = if is_list(&start) { read_lines(&mut table) } else { read_rows(&mut table) }?;
    Ok(PageList { pages, children: Vec::new() })
}

fn read_sitemap(input: Input<'_>) -> Result<PageList> {
    let named = |error: crate::Error| FileError(format!("{}: {error}", input.name));
    let bytes = decoded(input.bytes).map_err(|error| named(error.into()))?;
    let sitemap = Sitemap::read(bytes).map_err(named)?;
    if let Some(first) = sitemap.skipped.first() {
        (input.warn)(format!(
            "{}: skipped {} entries, such as {first}",
            input.name,
            sitemap.skipped.len()
        ));
    }
    Ok(PageList {
        pages: sitemap
            .pages
            .into_iter()
            .map(|entry| ListedPage { entry, ..ListedPage::default() })
            .collect(),
        children: sitemap.children.into_iter().map(|entry| entry.url).collect(),
    })
}

/// A URL a line, which a space or a tab and an importance may follow.
fn read_lines(table: &mut Table<'_>) -> Result<Vec<ListedPage>> {
    let mut pages = Vec::new();
    while table.next_line()? {
        let line = table.line();
        if is_comment(&line) {
            continue;
        }
        let weighed = line
            .trim()
            .rsplit_once([' ', '\t'])
            .and_then(|(url, last)| Some((url, last.parse().ok()?)));
        let (url, importance) =
            weighed.map_or((&line[..], None), |(url, importance)| (url, Some(importance)));
        let url = url.trim_matches(blank);
        let url = url
            .strip_prefix('"')
            .and_then(|url| url.strip_suffix('"'))
            .unwrap_or(url)
            .trim_matches(blank);
        normalize(url).map_err(|error| table.error(&error.to_string()))?;
        if url.contains('\t') || importance.is_some_and(|it| !(0.0..f64::INFINITY).contains(&it)) {
            return Err(table.error("expected a URL, and at most an importance of 0 or more; give other columns a header"));
        }
        push(&mut pages, ListedPage::new(url, importance))?;
    }
    Ok(pages)
}

fn read_rows(table: &mut Table<'_>) -> Result<Vec<ListedPage>> {
    table.next_line()?;
    table.find_header(&[
        Wanted {
            names: &["url", "uri", "loc", "link", "address", "id"],
            shown: "url",
            required: true,
        },
        IMPORTANCE,
        CHANGE_RATE,
        Wanted { names: &["mininterval"], shown: "min_interval", required: false },
        Wanted { names: &["maxinterval"], shown: "max_interval", required: false },
    ])?;
    let mut pages = Vec::new();
    while table.next_row()? {
        let (importance, per_day) = (table.amount(1)?, table.amount(2)?);
        let mut page = ListedPage::new(&table.id(0)?, importance);
        normalize(&page.entry.url).map_err(|error| table.error(&error.to_string()))?;
        let [min, max] = [3, 4].map(|column| match &*table.text(column) {
            "" => Ok(None),
            text => parse_duration(text)
                .map(Some)
                .map_err(|_| table.error_in(column, "is not a duration such as 12h")),
        });
        let (min, max) = (min?, max?);
        page.intervals = min.or(max).map(|_| (min.unwrap_or(0.0), max.unwrap_or(f64::INFINITY)));
        page.entry.change_rate = per_day.map(|rate| rate / DAY);
        push(&mut pages, page)?;
    }
    Ok(pages)
}
