//! Delimited text with a header: finding the header, the delimiter and the columns, and reading rows.

use super::decode::{Lines, decoded, peek, text};
use super::numbers::{Numbers, parse_flag};
use super::output::unmarked;
use super::record::Record;
use super::style::Style;
use super::times::Times;
use super::{FileError, MAX_ROWS, Result, shown};
use std::borrow::Cow;
use std::io::Read;

/// The header is one of so many lines at the top, blank ones aside.
const HEADER_WITHIN: usize = 50;

/// A file to read.
pub struct Input<'a> {
    /// What to call it in messages.
    pub name: String,
    /// Its bytes.
    pub bytes: Box<dyn Read + 'a>,
    /// How to read what would be ambiguous.
    pub style: Style,
    /// Hears of things that were assumed.
    pub warn: &'a dyn Fn(String),
}

impl Input<'_> {
    /// The start of its text, from which to tell its format.
    pub(super) fn start(&mut self) -> Result<String> {
        peek(&mut self.bytes).map_err(|error| FileError(format!("{}: {error}", self.name)))
    }
}

/// A column to look for.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    /// Its names, the preferred first, in lower case and without spaces or underscores.
    pub names: &'static [&'static str],
    pub shown: &'static str,
    pub required: bool,
}

pub(super) const ID: Wanted = Wanted { names: &["id", "url"], shown: "id", required: true };

pub(super) struct Table<'a> {
    name: String,
    warn: &'a dyn Fn(String),
    lines: Lines<'a>,
    /// The current row as it stands in the file, with a closing LF.
    line: Vec<u8>,
    line_number: u64,
    /// Whether the next row is the current line.
    line_is_unread: bool,
    record: Record,
    header: Vec<String>,
    columns: Vec<(Wanted, Option<usize>)>,
    rows: usize,
    style: Style,
    numbers: Numbers,
    times: Times,
    legacy_seen: std::cell::Cell<bool>,
}

/// A byte-order mark counts too: it is dropped at the start of a line, so it must be everywhere.
pub(super) fn blank(letter: char) -> bool {
    letter.is_whitespace() || letter == '\u{feff}'
}

/// A column's name in lower case, and without spaces or marks.
pub(super) fn plain(name: &[u8]) -> String {
    text(name)
        .0
        .chars()
        .filter(|letter| letter.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

impl<'a> Table<'a> {
    /// Opens a file, without reading a line.
    pub fn open(input: Input<'a>) -> Result<Self> {
        let reader =
            decoded(input.bytes).map_err(|error| FileError(format!("{}: {error}", input.name)))?;
        Ok(Self {
            name: input.name,
            warn: input.warn,
            lines: Lines::new(reader),
            line: Vec::new(),
            line_number: 0,
            line_is_unread: false,
            record: Record::new(b','),
            header: Vec::new(),
            columns: Vec::new(),
            rows: 0,
            style: input.style,
            numbers: Numbers::new(input.style.decimal, b','),
            times: Times::new(input.style),
            legacy_seen: false.into(),
        })
    }

    /// Reads the next line that is not blank. Returns false at the end.
    pub fn next_line(&mut self) -> Result<bool> {
        loop {
            self.line.clear();
            let any = self.lines.append(&mut self.line);
            self.line_number = self.lines.number;
            if !any.map_err(|error| self.error(&error.to_string()))? {
                return Ok(false);
            }
            // Files that were joined together have a mark at the start of each part.
            if self.line.starts_with(b"\xef\xbb\xbf") {
                self.line.drain(..3);
            }
            if !matches!(self.line.trim_ascii(), [] | [0x1a]) {
                self.line.push(b'\n');
                return Ok(true);
            }
        }
    }

    pub fn line(&self) -> Cow<'_, str> {
        text(&self.line).0
    }

    /// Finds the header, from the current line on: the first line that names every required column.
    pub fn find_header(&mut self, wanted: &[Wanted]) -> Result<()> {
        let place = |column: &Wanted, names: &[String]| {
            column.names.iter().find_map(|wanted| names.iter().position(|name| name == wanted))
        };
        self.find_header_by(|names| {
            let missing = wanted.iter().find(|it| it.required && place(it, names).is_none());
            let found = wanted.iter().filter(|column| place(column, names).is_some()).count();
            (found, missing.map(|column| format!("no column named {}", column.shown)))
        })?;
        self.columns = wanted.iter().map(|column| (*column, place(column, &self.header))).collect();
        let twice = |index: usize| self.header[index + 1..].contains(&self.header[index]);
        match self.columns.iter().find(|(_, index)| index.is_some_and(twice)) {
            Some((column, _)) => {
                Err(self.error(&format!("two columns are named {}", column.shown)))
            }
            None => Ok(()),
        }
    }

    /// Finds the first line that `judge` has nothing against, and returns its names as they are written.
    /// Given plain names, `judge` says how many it knows, and what is missing.
    pub fn find_header_by(
        &mut self,
        judge: impl Fn(&[String]) -> (usize, Option<String>),
    ) -> Result<Vec<String>> {
        let mut nearest: Option<(usize, FileError)> = None;
        let mut records = b",\t;|".map(|delimiter| (delimiter, Record::new(delimiter)));
        for _ in 0..HEADER_WITHIN {
            if self.line.is_empty() {
                break;
            }
            let split = records.iter_mut().map(|(delimiter, record)| {
                record.split(&self.line);
                let fields = || (0..record.len).map(|index| record.field(index).trim_ascii());
                let names: Vec<String> = fields().map(plain).collect();
                (judge(&names), *delimiter, names, fields().map(|it| text(it).0.into()).collect())
            });
            let best = split.min_by_key(|((found, _), ..)| std::cmp::Reverse(*found));
            let Some(((found, missing), delimiter, names, written)) = best else { break };
            let Some(missing) = missing else {
                // A lone column has no delimiter, and its values may hold commas.
                self.record = Record::new(if names.len() == 1 { b'\t' } else { delimiter });
                (self.header, self.numbers) = (names, Numbers::new(self.style.decimal, delimiter));
                return Ok(written);
            };
            if nearest.as_ref().is_none_or(|nearest| found > nearest.0) {
                let problem = format!("{missing}; the header is {}", shown(self.line().trim()));
                nearest = Some((found, self.error(&problem)));
            }
            self.next_line()?;
        }
        let empty = || FileError(format!("{}: the file is empty", self.name));
        Err(nearest.map_or_else(empty, |nearest| nearest.1))
    }

    /// Takes the current line for the first row of a file that has the `wanted` columns in order, between tabs.
    pub fn assume_header(&mut self, wanted: &[Wanted], present: usize) {
        self.columns = wanted
            .iter()
            .enumerate()
            .map(|(index, column)| (*column, (index < present).then_some(index)))
            .collect();
        self.header = wanted[..present].iter().map(|column| column.shown.into()).collect();
        (self.record, self.numbers) = (Record::new(b'\t'), Numbers::new(self.style.decimal, b'\t'));
        self.line_is_unread = true;
    }

    /// Takes the current line for the first row of a file with these columns.
    pub fn take_header(&mut self, names: Vec<String>) {
        let fits = |&delimiter: &u8| {
            let mut record = Record::new(delimiter);
            record.split(&self.line) && record.len == names.len()
        };
        self.record = Record::new(b"\t,;| ".iter().copied().find(fits).unwrap_or(b','));
        (self.header, self.line_is_unread) = (names, !self.line.is_empty());
    }

    /// Opens a file and finds its header.
    pub fn with_header(input: Input<'a>, wanted: &[Wanted]) -> Result<Self> {
        let mut table = Self::open(input)?;
        table.next_line()?;
        table.find_header(wanted)?;
        Ok(table)
    }

    /// Moves to the next row that holds anything. Returns false at the end.
    pub fn next_row(&mut self) -> Result<bool> {
        while std::mem::take(&mut self.line_is_unread) || self.next_line()? {
            while !self.record.split(&self.line) {
                self.read_to_quote()?;
            }
            let is_header = |index: usize| plain(self.record.field(index)) == self.header[index];
            let may_be_header = self.header.len() > 1
                && self.record.field(0).len() <= self.header[0].len() + 4
                && self.record.field(1).trim_ascii().first().is_some_and(u8::is_ascii_alphabetic);
            if self.record.blank_from(0) || (may_be_header && (0..self.header.len()).all(is_header))
            {
                continue;
            } else if !self.record.blank_from(self.header.len()) {
                let counts = format!(
                    "{} fields where the header has {}",
                    self.record.len,
                    self.header.len()
                );
                return Err(self.error(&format!(
                    "{counts}; put quotes around values that hold the delimiter"
                )));
            }
            self.count_rows(1)?;
            return Ok(true);
        }
        self.numbers.finish().and(self.times.finish()).map_err(|(line, problem)| {
            FileError(format!("{}, line {line}: {problem}", self.name))
        })?;
        Ok(false)
    }

    /// Extends a row that ends inside quotes, up to the next line with an odd number of them.
    fn read_to_quote(&mut self) -> Result<()> {
        for _ in 0..1000 {
            let from = self.line.len();
            if !self.lines.append(&mut self.line).unwrap_or(false)
                || self.lines.number - self.line_number > 1000
            {
                break;
            }
            self.line.push(b'\n');
            if self.line[from..].iter().filter(|&&byte| byte == b'"').count() % 2 == 1 {
                return Ok(());
            }
        }
        Err(self.error("a quote opens here and is not closed"))
    }

    pub fn count_rows(&mut self, more: usize) -> Result<()> {
        self.rows += more;
        if self.rows > MAX_ROWS {
            Err(self.error(&format!("more rows than the limit of {MAX_ROWS}")))
        } else {
            Ok(())
        }
    }

    pub fn error(&self, problem: &str) -> FileError {
        FileError(format!("{}, line {}: {problem}", self.name, self.line_number))
    }

    pub fn warn(&self, what: &str) {
        (self.warn)(format!("{}: {what}", self.name));
    }

    /// A message about one of the wanted columns in the current row.
    pub fn error_in(&self, column: usize, problem: &str) -> FileError {
        let (wanted, index) = &self.columns[column];
        let place = format!(
            "{}, line {}, column {} ({})",
            self.name,
            self.line_number,
            index.map_or(0, |index| index + 1),
            wanted.shown
        );
        FileError(format!("{place}: {} {problem}", shown(&self.text(column))))
    }

    pub fn has(&self, column: usize) -> bool {
        self.columns[column].1.is_some()
    }

    /// The trimmed text of a wanted column; empty if the file lacks it.
    pub fn text(&self, column: usize) -> Cow<'_, str> {
        self.columns[column].1.map_or("".into(), |index| self.field(index))
    }

    pub fn line_number(&self) -> u64 {
        self.line_number
    }

    /// The trimmed text at a place in the current row.
    pub fn field(&self, index: usize) -> Cow<'_, str> {
        let (text, legacy) = text(self.record.field(index));
        if legacy && !self.legacy_seen.replace(true) {
            self.warn(&format!(
                "line {} is not UTF-8, and is read as Windows-1252",
                self.line_number
            ));
        }
        match text {
            Cow::Borrowed(text) => text.trim_matches(blank).into(),
            Cow::Owned(text) => text.trim_matches(blank).to_owned().into(),
        }
    }

    /// Text that must not be empty, without the mark that keeps spreadsheets from running it.
    pub fn id(&self, column: usize) -> Result<Cow<'_, str>> {
        match self.name_in(column) {
            id if id.is_empty() => Err(self.error_in(column, "is empty")),
            id => Ok(id),
        }
    }

    pub fn name_in(&self, column: usize) -> Cow<'_, str> {
        match self.text(column) {
            Cow::Borrowed(text) => unmarked(text).into(),
            Cow::Owned(text) => unmarked(&text).to_owned().into(),
        }
    }

    /// A number of 0 or more; `None` if the cell is empty.
    pub fn amount(&mut self, column: usize) -> Result<Option<f64>> {
        let text = text(self.columns[column].1.map_or(&[][..], |index| self.record.field(index))).0;
        match text.trim() {
            "" => Ok(None),
            text if self.columns[column].0.shown == "change_rate" && text.contains('/') => {
                super::parse_rate(text).map(Some).map_err(|_| {
                    self.error_in(column, "is not a rate such as 0.5, 2/week or 6/month")
                })
            }
            text => match self.numbers.parse(text, self.line_number) {
                Ok(number) if number < 0.0 => Err(self.error_in(column, "is negative")),
                Ok(number) => Ok(Some(number.abs())),
                Err(problem) => Err(self.error_in(column, problem)),
            },
        }
    }

    pub fn flag(&self, column: usize) -> Result<Option<bool>> {
        match &*self.text(column) {
            "" => Ok(None),
            text => parse_flag(text)
                .map(Some)
                .ok_or_else(|| self.error_in(column, "is not 0 or 1, true or false, yes or no")),
        }
    }

    /// A time in Unix seconds, and the time that it would be if days came after months.
    pub fn time(&mut self, column: usize) -> Result<(f64, f64)> {
        let text = text(self.columns[column].1.map_or(&[][..], |index| self.record.field(index))).0;
        self.times
            .parse(text.trim(), &mut self.numbers, self.line_number)
            .map(|time| time.or_seconds())
            .map_err(|problem| self.error_in(column, problem))
    }

    /// Whether the file turned out to write months before days.
    pub fn months_first(&self) -> bool {
        self.times.months_first()
    }
}
