//! Durations and rates as people write them. Not part of the library's stable API.

/// Files give rates per day; the library takes them per second.
pub const DAY: f64 = 86_400.0;

fn unit_seconds(unit: &str) -> Option<f64> {
    Some(match &unit.trim().to_ascii_lowercase()[..] {
        "ms" => 1e-3,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "m" | "min" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => DAY,
        "w" | "week" | "weeks" => 7.0 * DAY,
        "mo" | "month" | "months" => 365.25 / 12.0 * DAY,
        "y" | "yr" | "year" | "years" => 365.25 * DAY,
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
        .and_then(|(number, unit)| Some(amount(number)? * (DAY / unit_seconds(unit)?)));
    rate.ok_or_else(|| "write a rate such as 200/day, 10/h, 30/min or 5/s".into())
}
