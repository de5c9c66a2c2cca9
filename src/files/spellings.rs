//! Programs' and databases' own ways of writing a time.

use super::style::Problem;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// Zones whose short names mean one thing, or are fixed by RFC 5322 or Java.
const ZONES: [(&str, &str); 29] = [
    ("UTC", "+0000"),
    ("UT", "+0000"),
    ("GMT", "+0000"),
    ("WET", "+0000"),
    ("WEST", "+0100"),
    ("BST", "+0100"),
    ("CET", "+0100"),
    ("CEST", "+0200"),
    ("EET", "+0200"),
    ("EEST", "+0300"),
    ("MSK", "+0300"),
    ("SGT", "+0800"),
    ("HKT", "+0800"),
    ("JST", "+0900"),
    ("KST", "+0900"),
    ("AEST", "+1000"),
    ("AEDT", "+1100"),
    ("NZST", "+1200"),
    ("NZDT", "+1300"),
    ("BRT", "-0300"),
    ("EST", "-0500"),
    ("EDT", "-0400"),
    ("CST", "-0600"),
    ("CDT", "-0500"),
    ("MST", "-0700"),
    ("MDT", "-0600"),
    ("PST", "-0800"),
    ("PDT", "-0700"),
    ("Z", "+0000"),
];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// `yyyymmdd`, alone or followed by `hhmm`, `hhmmss`, or that and milliseconds, as archives write it.
pub(super) fn from_digits(text: &str) -> Option<f64> {
    let fits = matches!(text.len(), 8 | 12 | 14 | 17) && text.bytes().all(|it| it.is_ascii_digit());
    let year = text.get(..4)?.parse().ok().filter(|year| fits && (1970..2100).contains(year))?;
    let two = |at: usize| text.get(at..at + 2).map_or(Some(0), |digits| digits.parse().ok());
    let time = DateTime::new(year, two(4)?, two(6)?, two(8)?, two(10)?, two(12)?, 0).ok()?;
    let millis: f64 = text.get(14..).and_then(|digits| digits.parse().ok()).unwrap_or(0.0);
    Some(Offset::UTC.to_timestamp(time).ok()?.as_second() as f64 + millis / 1000.0)
}

/// Rewrites a time as a date, a time of day with colons, and a numeric offset, in that order.
/// A zone that is not known is dropped if the caller `has_offset` of its own, and is otherwise refused.
pub(super) fn tidy(text: &str, has_offset: bool) -> Result<String, Problem> {
    // JavaScript names the zone again, in brackets.
    let text = text.split(" (").next().unwrap_or(text).trim_matches(['[', ']']);
    let mut words: Vec<String> = text.split_whitespace().take(12).map(String::from).collect();
    let is_weekday = |word: &str| {
        word.get(..3)
            .is_some_and(|start| WEEKDAYS.iter().any(|day| day.eq_ignore_ascii_case(start)))
    };
    if words.len() > 1 && is_weekday(&words[0]) {
        words.remove(0);
    }
    // Java, C and `date` put the year last.
    if words.len() >= 4 && words[2].contains(':') && words[words.len() - 1].parse::<u16>().is_ok() {
        words[2..].rotate_right(1);
    }
    // Db2 joins the date and the time with a hyphen.
    if let [only] = &words[..]
        && only.get(10..11) == Some("-")
        && only.get(13..14) == Some(".")
    {
        words = vec![only[..10].into(), only[11..].into()];
    }
    let (mut tidied, mut past_clock, mut zoned) = (Vec::new(), false, false);
    for word in words {
        let upper = word.to_ascii_uppercase();
        let unnamed =
            ["GMT", "UTC"].iter().find_map(|name| upper.strip_prefix(name)).unwrap_or(&upper);
        let is_name = upper.len() <= 5 && upper.bytes().all(|byte| byte.is_ascii_alphabetic());
        if !past_clock {
            let dotted =
                !tidied.is_empty() && word.get(2..3) == Some(".") && word.get(5..6) == Some(".");
            let word = if dotted { word.replacen('.', ":", 2) } else { word };
            past_clock = word.contains(':');
            tidied.extend(
                (upper != "AT").then(|| if past_clock { word.replace(',', ".") } else { word }),
            );
        } else if unnamed.starts_with(['+', '-']) {
            zoned = true;
            tidied.push(unnamed.into());
        } else if !is_name || upper == "AM" || upper == "PM" {
            tidied.push(word);
        } else if let Some((_, offset)) = ZONES.iter().find(|zone| zone.0 == upper && !zoned) {
            tidied.push((*offset).into());
        } else if !zoned && !has_offset {
            return Err(
                "names a time zone that could be several; pass --utc-offset, such as +05:30",
            );
        }
    }
    let tidied = tidied.join(" ");
    Ok(["UTC", "GMT"]
        .iter()
        .find_map(|name| Some(tidied.strip_suffix(name)?.to_owned() + "Z"))
        .unwrap_or(tidied))
}
