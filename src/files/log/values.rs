//! Reading one field of a log.

use super::types::TimeUnit;
use crate::files::DAY;
use crate::files::numbers::parse_flag;
use crate::files::spellings::from_digits;
use crate::files::table::plain;
use xxhash_rust::xxh64::xxh64;

/// An HTTP status, or 0 for a fetch that got none, with whether it says that the page had changed.
pub(super) fn status(text: &str) -> Option<(u16, Option<bool>)> {
    let first =
        text.trim_start_matches("HTTP/1.1").trim_start_matches("HTTP").split_whitespace().next()?;
    if let Ok(number) = first.parse::<f64>() {
        return Some((if (100.0..600.0).contains(&number) { number as u16 } else { 0 }, None));
    }
    // Nutch and StormCrawler write words.
    let word = plain(text.as_bytes());
    let word = word.trim_start_matches("db");
    let failures = "err fail timeout timedout refused reset dns unreachable block denied forbidden robots redir \
        retry exception abort skip unfetched discovered pending false ssl tls econn";
    Some(match word {
        "ok" | "success" | "succeeded" | "successful" | "fetched" | "fetchsuccess" | "done"
        | "new" | "true" => (200, None),
        "changed" | "modified" | "updated" => (200, Some(true)),
        "unchanged" | "same" | "notmodified" | "fetchnotmodified" => (304, None),
        "gone" | "fetchgone" | "notfound" => (404, None),
        _ => return failures.split(' ').any(|part| word.contains(part)).then_some((0, None)),
    })
}

/// Whether a column of errors tells of one.
pub(super) fn is_error(text: &str) -> bool {
    !text.is_empty() && parse_flag(text) != Some(false) && !text.eq_ignore_ascii_case("ok")
}

/// A hash of a digest, whatever its case and label; `None` for no digest.
pub(super) fn digest(text: &str) -> Option<u64> {
    let labels = ["sha1:", "sha256:", "sha-1:", "sha-256:", "md5:", "w/"];
    let lower = text.to_ascii_lowercase();
    let bare = labels
        .iter()
        .find_map(|label| lower.strip_prefix(label))
        .unwrap_or(&lower)
        .trim_matches('"');
    (!bare.is_empty()).then(|| xxh64(bare.as_bytes(), 0))
}

/// The SHA-1 of nothing, which archives give to a revisit for which the server sent no body.
pub(super) const EMPTY_BODY: &str = "3I42H3S6NNFQ2MSVX7XZKYAYSCX5QBYJ";

impl TimeUnit {
    pub(super) fn seconds(self, number: f64) -> Option<f64> {
        let days = |since: f64| ((number - since) * DAY * 1e3).round() / 1e3;
        let time = match self {
            Self::S => number,
            Self::Ms => number / 1e3,
            Self::Us => number / 1e6,
            Self::Serial => days(25_569.0),
            Self::Julian => days(2_440_587.5),
            Self::Yyyymmdd => from_digits(&number.to_string())?,
        };
        (time.abs() < 1e11).then_some(time)
    }

    /// The unit of a whole column of small numbers. As Unix seconds they would all lie within one
    /// narrow stretch of 1970, which no log that counts from 0 does.
    pub(super) fn of(mut numbers: impl Iterator<Item = f64> + Clone) -> Self {
        if numbers.clone().all(|number| (32_874.0..55_154.0).contains(&number)) {
            Self::Serial
        } else if numbers.clone().all(|number| (2_447_892.0..2_470_172.0).contains(&number)) {
            Self::Julian
        } else if numbers.all(|number| number < 1e8 && Self::Yyyymmdd.seconds(number).is_some()) {
            Self::Yyyymmdd
        } else {
            Self::S
        }
    }

    pub(super) fn described(self) -> &'static str {
        match self {
            Self::S => "Unix seconds",
            Self::Ms => "Unix milliseconds",
            Self::Us => "Unix microseconds",
            Self::Serial => "a spreadsheet's days",
            Self::Julian => "Julian days",
            Self::Yyyymmdd => "yyyymmdd",
        }
    }
}
