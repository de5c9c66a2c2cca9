//! The files of web archives, whose fields stand between spaces: CDX, CDXJ and Heritrix's crawl.log.

use super::json::Keys;
use super::rows::{Row, Rows};
use crate::files::Result;
use crate::files::spellings::from_digits;
use crate::files::table::Table;

/// The fields that CDX files begin with, whether they have 7, 9 or 11.
const CDX: [&str; 6] = ["urlkey", "timestamp", "url", "mime", "status", "digest"];
const HERITRIX: [&str; 10] = [
    "logged",
    "status",
    "size",
    "url",
    "hops",
    "referrer",
    "mime",
    "thread",
    "timestamp",
    "digest",
];

pub(super) enum Layout {
    Cdx(Vec<String>),
    Cdxj,
    Heritrix,
}

pub(super) struct Spaced<'a> {
    table: Table<'a>,
    layout: Layout,
    keys: Keys,
}

fn is_timestamp(word: &str) -> bool {
    word.len() >= 12 && from_digits(word).is_some()
}

/// The names for the letters of a CDX header, as the IIPC's specification has them.
fn cdx_names(header: &str) -> Option<Vec<String>> {
    let name = |letter: &str| match letter {
        "a" => "url".into(),
        "b" => "timestamp".into(),
        "m" => "mime".into(),
        "s" => "status".into(),
        "k" => "digest".into(),
        "c" => "checksum".into(),
        "r" => "redirect".into(),
        "N" | "A" => "urlkey".into(),
        other => format!("field {other}"),
    };
    Some(header.trim_start().strip_prefix("CDX ")?.split_whitespace().take(64).map(name).collect())
}

/// Names for a CDX server's chosen fields, each from what it holds in some of the `lines`.
fn guess_names(lines: &[Vec<&str>]) -> Option<Vec<String>> {
    let kind = |word: &str| match word {
        _ if is_timestamp(word) => Some("timestamp"),
        _ if word.starts_with("http://") || word.starts_with("https://") => Some("url"),
        _ if word.contains(')') => Some("urlkey"),
        _ if word.len() >= 32 && !word.contains(['/', '.']) => Some("digest"),
        _ if word.contains('/') && !word.contains(".warc") => Some("mime"),
        _ => None,
    };
    let name = |place: usize| {
        let mut words =
            lines.iter().filter_map(|line| line.get(place).copied()).filter(|&it| it != "-");
        let is_status =
            words.clone().all(|word| word.len() == 3) && words.clone().any(|word| word == "200");
        let known = if is_status { Some("status") } else { words.find_map(kind) };
        known.map_or_else(|| format!("field {}", place + 1), String::from)
    };
    let names: Vec<String> = (0..lines[0].len().min(64)).map(name).collect();
    let first_has = |wanted: &str| lines[0].iter().any(|word| kind(word) == Some(wanted));
    (first_has("timestamp") && first_has("url")).then_some(names)
}

impl<'a> Spaced<'a> {
    /// The layout of a file that begins with `start`, if it is one of these.
    pub fn layout_of(start: &str) -> Option<Layout> {
        let mut lines = start
            .split(['\r', '\n'])
            .filter(|it| !it.trim().is_empty() && !it.starts_with(['!', '@']));
        if let Some(names) = lines.clone().next().and_then(cdx_names) {
            return Some(Layout::Cdx(names));
        }
        let first = lines.next()?;
        let words: Vec<Vec<&str>> = [first]
            .into_iter()
            .chain(lines)
            .take(50)
            .map(|it| it.split_whitespace().collect())
            .collect();
        let is_iso = |word: &str| word.get(10..11) == Some("T") && word.ends_with('Z');
        match words[0][..] {
            [_, time, ..] if (is_timestamp(time) || is_iso(time)) && first.contains(" {") => {
                Some(Layout::Cdxj)
            }
            [_, time, url, _, _, _, ..] if is_timestamp(time) && url.contains(':') => {
                let rest =
                    (CDX.len()..words[0].len().min(64)).map(|place| format!("field {}", place + 1));
                Some(Layout::Cdx(CDX.map(String::from).into_iter().chain(rest).collect()))
            }
            [time, status, _, _, _, _, _, thread, ..]
                if (is_iso(time) || is_timestamp(time))
                    && status.parse::<i32>().is_ok()
                    && thread.starts_with('#') =>
            {
                Some(Layout::Heritrix)
            }
            _ => guess_names(&words).map(Layout::Cdx),
        }
    }

    pub fn new(table: Table<'a>, layout: Layout) -> Self {
        let mut keys = Keys::default();
        match &layout {
            Layout::Cdx(names) => keys.names.clone_from(names),
            Layout::Cdxj => CDX[..2].iter().for_each(|name| _ = keys.place(name)),
            Layout::Heritrix => keys.names = HERITRIX.map(String::from).into(),
        }
        Self { table, layout, keys }
    }

    /// Splits the current line into `row`.
    fn split(&mut self, row: &mut Row) -> std::result::Result<(), String> {
        let line = self.table.line();
        let (head, object) = match (&self.layout, line.find(" {")) {
            (Layout::Cdxj, None) => return Err("expected a key, a time and a JSON object".into()),
            (Layout::Cdxj, Some(at)) => line.split_at(at),
            _ => (&line[..], ""),
        };
        let mut words: Vec<&str> = head.split_whitespace().collect();
        let wanted = if object.is_empty() { self.keys.names.len() } else { 2 };
        if words.len() < wanted {
            return Err(format!("{} fields where {wanted} are expected", words.len()));
        }
        // Heritrix logs when a fetch began and how long it took, or nothing if it never did.
        if let Layout::Heritrix = self.layout {
            words[8] = words[8].split('+').next().filter(|it| is_timestamp(it)).unwrap_or(words[0]);
        }
        words.iter().take(wanted).enumerate().for_each(|(place, word)| row.set(place, word));
        if !object.is_empty() {
            let object = serde_json::from_str(object)
                .map_err(|error| format!("the row is not JSON: {error}"))?;
            self.keys.spread("", &object, row);
        }
        Ok(())
    }
}

impl Rows for Spaced<'_> {
    fn format(&self) -> &'static str {
        match self.layout {
            Layout::Cdx(_) => "a CDX index",
            Layout::Cdxj => "a CDXJ index",
            Layout::Heritrix => "a Heritrix crawl.log",
        }
    }

    fn names(&self) -> &[String] {
        &self.keys.names
    }

    fn next(&mut self, row: &mut Row) -> Result<bool> {
        while self.table.next_line()? {
            let line = self.table.line();
            if line.starts_with(['!', '@']) || line.trim_start().starts_with("CDX ") {
                continue;
            }
            row.begin(self.table.line_number());
            let Err(problem) = self.split(row) else { return Ok(true) };
            // A log that is still being written ends in half a line.
            let error = self.table.error(&problem);
            if self.table.next_line()? {
                return Err(error);
            }
            self.table.warn(&format!("its last line is left out: {problem}"));
        }
        Ok(false)
    }
}
