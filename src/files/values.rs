//! Numbers, times, rates and flags, as people write them.

use super::shown;
use jiff::civil::{Date, Time};
use jiff::fmt::{rfc2822, temporal::Pieces};
use jiff::tz::Offset;

/// How to read what a file leaves ambiguous.
#[derive(Clone, Copy, Debug, Default)]
pub struct Style {
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// The order in dates such as 01/02/2024.
    pub dates: Option<DateOrder>,
}

/// A decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// Which comes first in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
}

type Problem = &'static str;
/// A line, and what stayed ambiguous on it.
type Doubt = (u64, String);

const NOT_A_NUMBER: Problem = "is not a finite number";
const NOT_A_TIME: Problem =
    "is not a time: use Unix seconds, or a date such as 2024-01-31T12:00:00Z";

/// Reads a file's numbers. One such as 1,234 is read as a fraction, and stands only if the rest of
/// the file bears that out.
pub(super) struct Numbers {
    given: Option<Decimal>,
    /// Whether 1.234 needs bearing out too, as it does where semicolons hint at decimal commas.
    doubt_points: bool,
    /// By [`Decimal`]: whether the mark was surely used, and the first number that leans on it.
    sure: [bool; 2],
    doubts: [Option<Doubt>; 2],
}

impl Numbers {
    pub fn new(given: Option<Decimal>, delimiter: u8) -> Self {
        Self { given, doubt_points: delimiter == b';', sure: [false; 2], doubts: [None, None] }
    }

    pub fn parse(&mut self, text: &str, line: u64) -> Result<f64, Problem> {
        let count = |mark: u8| text.bytes().filter(|&byte| byte == mark).count();
        let decimal = match (self.given, count(b'.'), count(b',')) {
            (Some(given), ..) => given,
            (None, 0, 0) => Decimal::Point,
            (None, 1, 0) => self.lone(Decimal::Point, text, line),
            (None, 0, 1) => self.lone(Decimal::Comma, text, line),
            (None, points, commas) => {
                let comma = commas == 0 || (points > 0 && text.rfind(',') > text.rfind('.'));
                self.sure[usize::from(comma)] = true;
                if comma { Decimal::Comma } else { Decimal::Point }
            }
        };
        let number = text
            .parse()
            .ok()
            .filter(|_| decimal == Decimal::Point)
            .or_else(|| grouped(text, decimal));
        number.filter(|number: &f64| number.is_finite()).ok_or(NOT_A_NUMBER)
    }

    /// Notes a number with one mark in it.
    fn lone(&mut self, mark: Decimal, text: &str, line: u64) -> Decimal {
        let digits = text.trim_start_matches(['+', '-']).as_bytes();
        let could_group = (5..=7).contains(&digits.len())
            && digits[0] != b'0'
            && digits
                .iter()
                .rev()
                .enumerate()
                .all(|(back, byte)| byte.is_ascii_digit() != (back == 3));
        if could_group {
            self.doubts[mark as usize].get_or_insert_with(|| (line, text.into()));
        } else {
            self.sure[mark as usize] = true;
        }
        mark
    }

    pub fn finish(&self) -> Result<(), Doubt> {
        let [points, commas] = self.sure;
        let borne_out =
            [if self.doubt_points { points && !commas } else { !commas }, commas && !points];
        match self
            .doubts
            .iter()
            .zip(borne_out)
            .find_map(|(doubt, borne_out)| doubt.as_ref().filter(|_| !borne_out))
        {
            Some((line, text)) => Err((
                *line,
                format!(
                    "{} may be a fraction or thousands; pass --decimal point or --decimal comma",
                    shown(text)
                ),
            )),
            None => Ok(()),
        }
    }
}

/// A number whose whole part may be in groups of three.
fn grouped(text: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
    let groups: Vec<&str> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let first = groups[0].trim_start_matches(['+', '-', '−']);
    let regular = groups.len() == 1
        || ((1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3));
    let point = if text.contains(mark) { "." } else { "" };
    format!("{}{point}{fraction}", groups.concat().replace('−', "-"))
        .parse()
        .ok()
        .filter(|_| regular)
}

pub(super) fn parse_flag(text: &str) -> Option<bool> {
    let among = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let is = |number: f64| text.replace(',', ".").parse() == Ok(number);
    match (among(["1", "true", "yes", "y", "t"]), among(["0", "false", "no", "n", "f"])) {
        (false, false) => [false, true].into_iter().find(|&flag| is(flag.into())),
        (yes, _) => Some(yes),
    }
}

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

fn unit_seconds(unit: &str) -> Option<f64> {
    Some(match &unit.trim().to_ascii_lowercase()[..] {
        "ms" => 1e-3,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "m" | "min" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => super::DAY,
        "w" | "week" | "weeks" => 7.0 * super::DAY,
        _ => return None,
    })
}

fn amount(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|amount| (0.0..1e300).contains(amount))
}

/// A duration such as `90s` or `7d`, in seconds.
pub fn parse_duration(text: &str) -> Result<f64, String> {
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let seconds = amount(number).and_then(|number| {
        Some(number * unit_seconds(unit).or((number == 0.0 && unit.is_empty()).then_some(1.0))?)
    });
    seconds.ok_or_else(|| "write a duration such as 90s, 12m, 12h or 7d".into())
}

/// A rate such as `200/day`, per day.
pub fn parse_rate(text: &str) -> Result<f64, String> {
    let rate = text
        .split_once('/')
        .and_then(|(number, unit)| Some(amount(number)? * (super::DAY / unit_seconds(unit)?)));
    rate.ok_or_else(|| "write a rate such as 200/day, 10/h, 30/min or 5/s".into())
}
