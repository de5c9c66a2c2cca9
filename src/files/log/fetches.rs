//! Reading the rows of one or more logs as fetches.

use super::columns::{Chosen, Evidence};
use super::roles::Role;
use super::rows::{Row, Rows};
use super::types::{Columns, Fetch, Headers, TimeUnit};
use super::{formats, histories, values};
use crate::error::push;
use crate::files::numbers::{Numbers, parse_flag};
use crate::files::output::unmarked;
use crate::files::table::{Table, blank, plain};
use crate::files::times::{Moment, Times};
use crate::files::{FileError, Input, MAX_ROWS, Names, Result, Style, shown};

/// The first rows, and their bytes at most, from which the columns are told.
const SAMPLE_ROWS: usize = 2000;
const SAMPLE_BYTES: usize = 16 << 20;
/// Columns that may be an importance, but where a low number can as well mean first.
const MAYBE_IMPORTANCE: [&str; 6] = ["priority", "score", "rank", "pagerank", "views", "pageviews"];

/// Every row of some logs, in the order of their files.
#[derive(Default)]
pub struct FetchLog {
    /// The ids, in the order in which they first came.
    pub ids: Names,
    /// The rows.
    pub fetches: Vec<Fetch>,
    /// The headers of each row, if they are kept.
    pub headers: Option<Vec<Headers>>,
    /// By source, where the logs have such columns: its importance or NaN, and its host.
    pub(super) importance: Vec<f64>,
    pub(super) hosts: Vec<String>,
    /// Whether any file has a column of changes or digests.
    pub tells_changes: bool,
    pub(super) files: Vec<String>,
    pub(super) empty_files: usize,
    /// What was understood, for the user to check.
    pub notes: Vec<String>,
}

/// The state of reading one file.
struct Reader<'a> {
    file: &'a str,
    given: &'a Columns,
    names: Vec<String>,
    chosen: Chosen,
    times: Times,
    numbers: Numbers,
    /// The fetches whose time is a small number, or would be another if months came first.
    undecided: Vec<(usize, Moment, f64)>,
    /// Rows that name no page, such as an archive's DNS look-ups.
    nameless: usize,
}

impl FetchLog {
    /// An empty one that keeps each row's headers.
    pub fn with_headers() -> Self {
        Self { headers: Some(Vec::new()), ..Self::default() }
    }

    /// Reads one more file, of any format.
    pub fn read(&mut self, mut input: Input<'_>, given: &Columns) -> Result<()> {
        let (start, file, style, warn) =
            (input.start()?, input.name.clone(), input.style, input.warn);
        self.files.push(file.clone());
        if start.is_empty() {
            let mut rest = Table::open(input)?;
            while rest.next_line()? {
                if !rest.line().chars().all(|letter| blank(letter) || letter == '\x1a') {
                    return Err(rest.error("64 KB or more of blank space stand above this line"));
                }
            }
            self.notes.push(format!("{file}: it has no rows"));
            self.empty_files += 1;
            return Ok(());
        } else if start.starts_with('<') {
            return Err(FileError(format!(
                "{file}: this is XML or HTML, such as a sitemap, and not a crawl log"
            )));
        } else if histories::begins(&start) {
            self.notes.push(format!("{file}: crawl histories, as in the paper's data set"));
            self.tells_changes = true;
            histories::read(&mut Table::open(input)?, &mut self.ids, &mut self.fetches)?;
            self.headers.iter_mut().for_each(|all| all.resize(self.fetches.len(), Headers::new()));
            return Ok(());
        }
        let mut rows = formats::open(input, &start, given)?;
        let mut reader = Reader {
            file: &file,
            given,
            names: Vec::new(),
            chosen: Chosen::default(),
            times: Times::new(style),
            numbers: Numbers::new(
                style.decimal,
                if start.lines().take(3).any(|it| it.contains(';')) { b';' } else { b',' },
            ),
            undecided: Vec::new(),
            nameless: 0,
        };
        let before = self.fetches.len();
        reader.read_rows(&mut *rows, style, self)?;
        let unit = reader.settle_times(&mut self.fetches)?;
        let Reader { chosen, names, nameless, .. } = reader;
        self.tells_changes |= chosen.get(Role::Changed).or(chosen.get(Role::Digest)).is_some();
        let (format, count) = (rows.format(), self.fetches.len() - before + nameless);
        self.notes.push(format!("{file}: {format} of {count} rows; {}", chosen.describe(&names)));
        self.notes.extend(unit.map(|unit| {
            format!("{file}: times are taken as {}; --time-unit says otherwise", unit.described())
        }));
        self.notes.extend(
            (nameless > 0)
                .then(|| format!("{file}: skipped {nameless} rows that are not of a page")),
        );
        let maybe =
            names.iter().find(|name| MAYBE_IMPORTANCE.contains(&&plain(name.as_bytes())[..]));
        if let Some(name) = maybe.filter(|_| chosen.get(Role::Importance).is_none()) {
            warn(format!(
                "{file}: the column {} is not used; if more means more important, name it with --importance-column",
                shown(name)
            ));
        }
        Ok(())
    }
}

impl Reader<'_> {
    fn read_rows(&mut self, rows: &mut dyn Rows, style: Style, log: &mut FetchLog) -> Result<()> {
        let (mut sample, mut row, mut bytes) = (Vec::new(), Row::default(), 0);
        while sample.len() < SAMPLE_ROWS && bytes < SAMPLE_BYTES && rows.next(&mut row)? {
            bytes +=
                row.fields.iter().map(|field| field.len() + size_of::<String>()).sum::<usize>();
            sample.push(row.clone());
        }
        self.choose(rows.names(), &sample, style)?;
        if let Some(role) = [Role::Id, Role::Time]
            .into_iter()
            .find(|&role| self.chosen.get(role).is_none() && !sample.is_empty())
        {
            return Err(self.lacks(role));
        }
        sample.iter().try_for_each(|row| self.read_row(row, log))?;
        while rows.next(&mut row)? {
            // JSON leaves out what it lacks, so a key such as `changed` can first come late.
            if rows.names().len() > self.names.len() {
                self.choose(rows.names(), std::slice::from_ref(&row), style)?;
            }
            self.read_row(&row, log)?;
        }
        let is_unmet = |role: &Role| {
            role.given(self.given).is_some_and(|name| name != "none")
                && self.chosen.get(*role).is_none()
        };
        Role::ALL
            .into_iter()
            .find(is_unmet)
            .filter(|_| !sample.is_empty())
            .map_or(Ok(()), |role| Err(self.lacks(role)))
    }

    fn choose(&mut self, names: &[String], rows: &[Row], style: Style) -> Result<()> {
        self.names = names.into();
        let evidence = Evidence { names, rows, given: self.given, style };
        self.chosen
            .fill(&evidence)
            .map_err(|problem| FileError(format!("{}: {problem}", self.file)))
    }

    fn lacks(&self, role: Role) -> FileError {
        let names = shown(&self.names.join(", "));
        FileError(format!("{}: {}; the columns are {names}", self.file, role.missing(self.given)))
    }

    fn text<'r>(&self, row: &'r Row, role: Role) -> &'r str {
        self.chosen.get(role).map_or("", |place| row.get(place))
    }

    fn error(&self, row: &Row, role: Role, problem: &str) -> FileError {
        let place = self.chosen.get(role).unwrap_or(0);
        let (text, name) = (shown(row.raw(place)), role.name());
        FileError(format!(
            "{}, line {}, column {} ({name}): {text} {problem}",
            self.file,
            row.line,
            place + 1
        ))
    }

    /// Whether the role's column is named with one of these words.
    fn is_named(&self, role: Role, words: &[&str]) -> bool {
        let name = self.chosen.get(role).map_or(&[][..], |place| self.names[place].as_bytes());
        words.iter().any(|word| {
            name.windows(word.len()).any(|part| part.eq_ignore_ascii_case(word.as_bytes()))
        })
    }

    fn read_row(&mut self, row: &Row, log: &mut FetchLog) -> Result<()> {
        let id = unmarked(self.chosen.get(Role::Id).map_or("", |place| row.raw(place)));
        // JSON logs hold other events too, and archives other records.
        let is_other = id.is_empty()
            && self.text(row, Role::Status).is_empty()
            && self.text(row, Role::Changed).is_empty()
            && self.text(row, Role::Digest).is_empty();
        if is_other
            || ["dns:", "whois:", "filedesc:", "urn:", "metadata:"]
                .iter()
                .any(|it| id.starts_with(it) && self.chosen.get(Role::Mime).is_some())
        {
            self.nameless += 1;
            return Ok(());
        } else if id.is_empty() {
            return Err(self.error(row, Role::Id, "is empty"));
        } else if log.fetches.len() == MAX_ROWS {
            return Err(FileError(format!(
                "{}: more rows than the limit of {MAX_ROWS}",
                self.file
            )));
        }
        let (time, (status, changed, digest)) =
            (self.time(row, log.fetches.len())?, self.finding(row)?);
        let source = log.ids.intern(id)?;
        push(&mut log.fetches, Fetch { time, digest, source, status, changed })?;
        self.read_extras(row, source as usize, log)
    }

    /// The time, as far as it can be told before the file's end.
    fn time(&mut self, row: &Row, index: usize) -> Result<f64> {
        let (date, clock) = (self.text(row, Role::Time), self.text(row, Role::Clock));
        let read = self.times.parse(date, &mut self.numbers, row.line);
        let moment = read.map_err(|problem| self.error(row, Role::Time, problem))?;
        let into_day = match clock.parse::<f64>() {
            _ if clock.is_empty() => Ok(0.0),
            Ok(part) if (0.0..1.0).contains(&part) => Ok((part * crate::files::DAY).round()),
            _ => crate::files::parse_time(&format!("1970-01-01 {clock}")),
        };
        let into_day =
            into_day.map_err(|_| self.error(row, Role::Clock, "is not a time of day"))?;
        let (time, otherwise) = moment.or_seconds();
        let is_plain = matches!(moment, Moment::Number(number) if number < 1e8 || self.given.time_unit.is_some());
        if is_plain || time != otherwise {
            push(&mut self.undecided, (index, moment, into_day))?;
        }
        Ok(time + into_day)
    }

    /// The status, whether the row says that the page had changed, and its digest.
    fn finding(&self, row: &Row) -> Result<(u16, Option<bool>, Option<u64>)> {
        let flag = |role: Role| match self.text(row, role) {
            "" => Ok(None),
            text => parse_flag(text)
                .map(Some)
                .ok_or_else(|| self.error(row, role, "is not 0 or 1, true or false, yes or no")),
        };
        let is_inverted = self.is_named(Role::Changed, &["unchanged", "not"]);
        let (changed, digest) =
            (flag(Role::Changed)?.map(|flag| flag != is_inverted), self.text(row, Role::Digest));
        let is_revisit = self.text(row, Role::Mime).ends_with("revisit");
        let (status, said) = match self.text(row, Role::Status) {
            "304" => (304, None),
            _ if is_revisit && (digest.is_empty() || digest.ends_with(values::EMPTY_BODY)) => {
                (304, None)
            }
            _ if is_revisit => (200, None),
            "" if values::is_error(self.text(row, Role::Error)) => (0, None),
            "" if self.chosen.get(Role::Status).is_some()
                && (self.chosen.get(Role::Mime).is_some()
                    || (changed.is_none() && digest.is_empty())) =>
            {
                (0, None)
            }
            "" => (200, None),
            _ if self.is_named(Role::Status, &["succe", "ok"]) => {
                (if flag(Role::Status)? == Some(true) { 200 } else { 0 }, None)
            }
            text => values::status(text).ok_or_else(|| {
                self.error(
                    row,
                    Role::Status,
                    "is not an HTTP status; to ignore the column, pass --status-column none",
                )
            })?,
        };
        let broke_off = status == 200 && values::is_error(self.text(row, Role::Error));
        Ok((if broke_off { 0 } else { status }, changed.or(said), values::digest(digest)))
    }

    fn read_extras(&mut self, row: &Row, source: usize, log: &mut FetchLog) -> Result<()> {
        let (importance, host) = (self.text(row, Role::Importance), self.text(row, Role::Host));
        if !importance.is_empty() {
            let number =
                self.numbers.parse(importance, row.line).ok().filter(|&number| number >= 0.0);
            let number = number
                .ok_or_else(|| self.error(row, Role::Importance, "is not a number of 0 or more"))?;
            log.importance.try_reserve(log.ids.len() - log.importance.len())?;
            log.importance.resize(log.ids.len(), f64::NAN);
            // The greatest is the same in any order of rows.
            log.importance[source] = log.importance[source].max(number);
        }
        if !host.is_empty() {
            log.hosts.try_reserve(log.ids.len() - log.hosts.len())?;
            log.hosts.resize(log.ids.len(), String::new());
            unmarked(host).clone_into(&mut log.hosts[source]);
        }
        if let Some(all) = &mut log.headers {
            let roles = [Role::Etag, Role::LastModified, Role::Location, Role::RetryAfter];
            let given = roles.into_iter().filter(|&role| !self.text(row, role).is_empty());
            push(all, given.map(|role| (role.name(), self.text(row, role).into())).collect())?;
        }
        Ok(())
    }

    /// Gives the undecided fetches their times, now that the whole file has been seen. Returns the
    /// unit of its numbers, if that had to be guessed.
    fn settle_times(&self, fetches: &mut [Fetch]) -> Result<Option<TimeUnit>> {
        let doubt = |(line, problem): (u64, String)| {
            FileError(format!("{}, line {line}: {problem}", self.file))
        };
        self.numbers.finish().and(self.times.finish()).map_err(doubt)?;
        let numbers = self.undecided.iter().filter_map(|(_, moment, _)| match moment {
            Moment::Number(number) => Some(*number),
            Moment::Known(..) => None,
        });
        let guessed = numbers.clone().next().map(|_| TimeUnit::of(numbers));
        let unit = self.given.time_unit.or(guessed).unwrap_or(TimeUnit::S);
        for &(index, moment, into_day) in &self.undecided {
            let time = match moment {
                Moment::Known(_, months_first) if self.times.months_first() => months_first,
                Moment::Known(days_first, _) => days_first,
                Moment::Number(number) => unit.seconds(number).ok_or_else(|| {
                    FileError(format!(
                        "{}: the time {number} cannot be {}",
                        self.file,
                        unit.described()
                    ))
                })?,
            };
            fetches[index].time = time + into_day;
        }
        Ok(guessed.filter(|_| self.given.time_unit.is_none()))
    }
}
