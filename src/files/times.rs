//! Times and dates, as people write them.

use super::numbers::Numbers;
use super::shown;
use super::spellings::{from_digits, tidy};
use super::style::{DateOrder, Decimal, Doubt, Problem, Style};
use jiff::civil::{Date, Time};
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

const NOT_A_TIME: Problem =
    "is not a time: use Unix seconds, or a date such as 2024-01-31T12:00:00Z";

/// Reads a file's times. A date such as 01/02/2024 is read both ways, until another settles the order.
pub(super) struct Times {
    order: Option<DateOrder>,
    /// The offset of times that give none.
    offset: Option<Offset>,
    doubt: Option<Doubt>,
}

/// A time as a file gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Moment {
    /// Unix seconds with days first, and with months first.
    Known(f64, f64),
    /// A number that is too small to show its unit.
    Number(f64),
}

impl Moment {
    pub fn or_seconds(self) -> (f64, f64) {
        match self {
            Self::Known(days_first, months_first) => (days_first, months_first),
            Self::Number(seconds) => (seconds, seconds),
        }
    }
}

impl Times {
    pub fn new(style: Style) -> Self {
        let offset = style.utc_offset.and_then(|seconds| Offset::from_seconds(seconds).ok());
        Self { order: style.dates, offset, doubt: None }
    }

    pub fn parse(
        &mut self,
        text: &str,
        numbers: &mut Numbers,
        line: u64,
    ) -> Result<Moment, Problem> {
        let text = text.strip_prefix("/Date(").and_then(|it| it.strip_suffix(")/")).unwrap_or(text);
        if text.len() >= 12
            && let Some(time) = from_digits(text)
        {
            return Ok(Moment::Known(time, time));
        }
        let dated = text.bytes().skip(1).any(|byte| b"-/: T".contains(&byte))
            || text.split('.').count() > 2;
        match if dated { self.date(text, line) } else { Err(NOT_A_TIME) } {
            Err(NOT_A_TIME) => {}
            date => {
                return date
                    .map(|(days_first, months_first)| Moment::Known(days_first, months_first));
            }
        }
        // Since 1973 and until the year 5138, each unit has a size of its own.
        let number = numbers.parse(text, line).map_err(|_| NOT_A_TIME)?;
        let units = [1.0, 1e3, 1e6, 1e9].into_iter();
        match units.map(|unit| (unit, number / unit)).find(|(_, time)| time.abs() < 1e11) {
            Some((1.0, _)) => Ok(Moment::Number(number)),
            Some((_, time)) => Ok(Moment::Known(time, time)),
            None => Err("is too large for Unix seconds, or even nanoseconds"),
        }
    }

    fn date(&mut self, written: &str, line: u64) -> Result<(f64, f64), Problem> {
        let usual = self.offset.unwrap_or(Offset::UTC);
        if let Some(time) = standard(written, usual) {
            return Ok((time, time));
        }
        let text = &tidy(written, self.offset.is_some())?;
        if let Some(time) = standard(text, usual) {
            return Ok((time, time));
        }
        let (date, clock, offset) = pieces(text, usual).ok_or(NOT_A_TIME)?;
        let at = |year: i16, month: i16, day: i16| {
            seconds(
                Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?,
                clock,
                offset,
            )
        };
        let month = |word: &str| {
            let names = [
                "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
            ];
            (1..)
                .zip(names)
                .find(|(_, name)| {
                    word.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(name))
                })
                .map(|(number, _)| number)
        };
        let number = |word: &str| word.parse::<i16>().ok();
        // Two-digit years turn at 69, as in POSIX.
        let year = |word: &str| {
            number(word)
                .map(|year| if word.len() > 2 { year } else { 1969 + (year + 31).rem_euclid(100) })
        };
        let [first, second, third] = date;
        let certain = match (month(first), month(second)) {
            (Some(month), _) => {
                year(third).zip(number(second)).and_then(|(year, day)| at(year, month, day))
            }
            (_, named) if first.len() == 4 => year(first)
                .zip(number(third))
                .and_then(|(year, day)| at(year, named.or(number(second))?, day)),
            (_, Some(month)) => {
                year(third).zip(number(first)).and_then(|(year, day)| at(year, month, day))
            }
            _ => {
                let ((a, b), year) =
                    number(first).zip(number(second)).zip(year(third)).ok_or(NOT_A_TIME)?;
                let dotted =
                    text.as_bytes().get(first.len()) == Some(&b'.') && self.order.is_none();
                return self.either(at(year, b, a), at(year, a, b).filter(|_| !dotted), text, line);
            }
        };
        certain.map(|time| (time, time)).ok_or(NOT_A_TIME)
    }

    fn either(
        &mut self,
        day_first: Option<f64>,
        month_first: Option<f64>,
        text: &str,
        line: u64,
    ) -> Result<(f64, f64), Problem> {
        let (order, time) = match (day_first, month_first) {
            (Some(day_first), Some(month_first)) => {
                if day_first != month_first {
                    self.doubt.get_or_insert_with(|| (line, text.into()));
                }
                return Ok((day_first, month_first));
            }
            (Some(time), None) => (DateOrder::Dmy, time),
            (None, Some(time)) => (DateOrder::Mdy, time),
            (None, None) => return Err(NOT_A_TIME),
        };
        if *self.order.get_or_insert(order) == order {
            Ok((time, time))
        } else {
            Err("has day and month in another order than the dates before it, or than --dates")
        }
    }

    pub fn months_first(&self) -> bool {
        self.order == Some(DateOrder::Mdy)
    }

    pub fn finish(&self) -> Result<(), Doubt> {
        match self.doubt.as_ref().filter(|_| self.order.is_none()) {
            Some((line, text)) => Err((
                *line,
                format!(
                    "{} may have the day or the month first; pass --dates dmy or --dates mdy",
                    shown(text)
                ),
            )),
            None => Ok(()),
        }
    }
}

fn seconds(date: Date, clock: Time, offset: Offset) -> Option<f64> {
    offset.to_timestamp(date.to_datetime(clock)).ok().map(|time| time.as_duration().as_secs_f64())
}

/// RFC 3339 and its ISO 8601 relatives.
fn standard(text: &str, usual: Offset) -> Option<f64> {
    match Pieces::parse(text) {
        Ok(pieces) if pieces.time_zone_annotation().is_some() && pieces.offset().is_none() => None,
        Ok(pieces) => seconds(
            pieces.date(),
            pieces.time().unwrap_or_default(),
            pieces.offset().map_or(usual, |given| given.to_numeric_offset()),
        ),
        Err(_) => None,
    }
}

/// The three parts of a date, its time of day, and its offset. Without one it has the `usual` offset.
fn pieces(text: &str, usual: Offset) -> Option<([&str; 3], Time, Offset)> {
    let mut rest = text.trim_matches(['[', ']']);
    let mut part = || {
        let (part, after) = rest.split_at(
            rest.find(|letter: char| !letter.is_ascii_alphanumeric()).unwrap_or(rest.len()),
        );
        rest = after.trim_start_matches(['/', '-', '.', ',', ':']).trim_start();
        part
    };
    let date = [part(), part(), part()];
    let (clock, rest) = rest.split_at(
        rest.find(|letter: char| !matches!(letter, '0'..='9' | ':' | '.')).unwrap_or(rest.len()),
    );
    let rest = rest.trim().to_ascii_lowercase();
    let noon = ["am", "pm"].iter().position(|half| rest.starts_with(half));
    let mut fields = clock.split(':').filter(|field| !field.is_empty());
    let mut whole = || fields.next().map_or(Some(0), |field| field.parse::<i8>().ok());
    let (hour, minute) = (whole()?, whole()?);
    let second: f64 = fields.next().map_or(Some(0.0), |field| field.parse().ok())?;
    let hour = noon.map_or(Some(hour), |half| {
        (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as i8)
    })?;
    let offset = match rest[if noon.is_some() { 2 } else { 0 }..].trim() {
        "" => usual,
        "z" => Offset::UTC,
        offset => Pieces::parse(&format!("2000-01-01T00:00{offset}")).ok()?.to_numeric_offset()?,
    };
    Some((date, Time::new(hour, minute, second as i8, (second.fract() * 1e9) as i32).ok()?, offset))
}

/// A time on the command line.
pub fn parse_time(text: &str) -> Result<f64, String> {
    let (mut times, mut numbers) =
        (Times::new(Style::default()), Numbers::new(Some(Decimal::Point), b','));
    let time =
        times.parse(text.trim(), &mut numbers, 0).map_err(|problem| format!("it {problem}"))?;
    times.finish().map_err(|_| "it may have the day or the month first; write it as 2024-01-31")?;
    Ok(time.or_seconds().0)
}

/// An offset from UTC on the command line, such as `+05:30`, in seconds.
pub fn parse_offset(text: &str) -> Result<i32, String> {
    let offset = Pieces::parse(&format!("2000-01-01T00:00{text}"))
        .ok()
        .and_then(|it| it.to_numeric_offset());
    offset.map(Offset::seconds).ok_or_else(|| "write an offset such as +05:30 or -08:00".into())
}

/// A time for people to read.
pub fn show_time(seconds: f64) -> String {
    match jiff::Timestamp::from_second(seconds as i64) {
        Ok(time) => time.to_string(),
        Err(_) if seconds.is_finite() => format!("{seconds:e}"),
        Err(_) => "never".into(),
    }
}
