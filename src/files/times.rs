//! Times and dates, as people write them.

use super::numbers::Numbers;
use super::shown;
use super::style::{DateOrder, Decimal, Doubt, Problem};
use jiff::civil::{Date, Time};
use jiff::fmt::{rfc2822, temporal::Pieces};
use jiff::tz::Offset;

const NOT_A_TIME: Problem =
    "is not a time: use Unix seconds, or a date such as 2024-01-31T12:00:00Z";

/// Reads a file's times. A date such as 01/02/2024 is read both ways, until another settles the order.
pub(super) struct Times {
    order: Option<DateOrder>,
    doubt: Option<Doubt>,
}

impl Times {
    pub fn new(order: Option<DateOrder>) -> Self {
        Self { order, doubt: None }
    }

    /// The time with days first, and with months first.
    pub fn parse(
        &mut self,
        text: &str,
        numbers: &mut Numbers,
        line: u64,
    ) -> Result<(f64, f64), Problem> {
        let dated = text.bytes().skip(1).any(|byte| matches!(byte, b'-' | b'/' | b':' | b' '))
            || text.split('.').map(str::len).map(|len| len.min(3)).eq([2, 2, 3]);
        let times = match (dated, text.split('.').count()) {
            (false, ..=2) => {
                numbers.parse(text, line).map(|time| (time, time)).map_err(|_| NOT_A_TIME)?
            }
            _ => match self.date(text, line) {
                Err(NOT_A_TIME) => {
                    numbers.parse(text, line).map(|time| (time, time)).map_err(|_| NOT_A_TIME)?
                }
                times => times?,
            },
        };
        if times.0.abs() < 1e11 {
            Ok(times)
        } else {
            Err("is too large for Unix seconds; if it is in milliseconds, divide by 1000")
        }
    }

    fn date(&mut self, text: &str, line: u64) -> Result<(f64, f64), Problem> {
        if let Some(time) = standard(text) {
            return Ok((time, time));
        }
        let (date, clock, offset) = pieces(text).ok_or(NOT_A_TIME)?;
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

/// RFC 3339 and its ISO 8601 relatives, and the dates of HTTP and mail.
fn standard(text: &str) -> Option<f64> {
    match Pieces::parse(text) {
        Ok(pieces) if pieces.time_zone_annotation().is_some() && pieces.offset().is_none() => None,
        Ok(pieces) => seconds(
            pieces.date(),
            pieces.time().unwrap_or_default(),
            pieces.to_numeric_offset().unwrap_or(Offset::UTC),
        ),
        Err(_) => rfc2822::DateTimeParser::new()
            .parse_timestamp(text)
            .ok()
            .map(|time| time.as_duration().as_secs_f64()),
    }
}

/// The three parts of a date, its time of day, and its offset. Without an offset it is UTC.
fn pieces(text: &str) -> Option<([&str; 3], Time, Offset)> {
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
    let offset = match rest[if noon.is_some() { 2 } else { 0 }..]
        .trim()
        .trim_start_matches("utc")
        .trim_start_matches("gmt")
    {
        "" | "z" => Offset::UTC,
        offset => Pieces::parse(&format!("2000-01-01T00:00{offset}")).ok()?.to_numeric_offset()?,
    };
    Some((date, Time::new(hour, minute, second as i8, (second.fract() * 1e9) as i32).ok()?, offset))
}

/// A time on the command line.
pub fn parse_time(text: &str) -> Result<f64, String> {
    let (mut times, mut numbers) = (Times::new(None), Numbers::new(Some(Decimal::Point), b','));
    let time =
        times.parse(text.trim(), &mut numbers, 0).map_err(|problem| format!("it {problem}"))?;
    times.finish().map_err(|_| "it may have the day or the month first; write it as 2024-01-31")?;
    Ok(time.0)
}
