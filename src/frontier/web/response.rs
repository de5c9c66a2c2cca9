//! What a fetch brought, and what that means under RFC 9110.

use super::address::{normalize, resolve};
use super::digest::digest;
use std::time::UNIX_EPOCH;

/// The longest ETag or Last-Modified that is kept, in bytes.
const MOST_VALIDATOR: usize = 1024;

/// What a fetch brought, for [`Frontier::report`](crate::Frontier::report).
#[derive(Clone, Copy, Debug, Default)]
pub struct Response<'a> {
    /// 0 if there was no response.
    status: u16,
    etag: Option<&'a str>,
    last_modified: Option<&'a str>,
    retry_after: Option<&'a str>,
    date: Option<&'a str>,
    location: Option<&'a str>,
    content_type: Option<&'a str>,
    body: Option<&'a [u8]>,
    digest: Option<u64>,
    changed: Option<bool>,
    fetched_at: Option<f64>,
}

/// What a response says about its URL.
pub(crate) enum Meaning {
    /// Its content, as far as the caller has told.
    Fetched {
        digest: Option<u64>,
        changed: Option<bool>,
    },
    NotModified,
    /// It has another URL for good.
    Moved(String),
    /// It has another URL for now.
    Redirected(String),
    Refused,
    Gone,
    Failed,
}

impl<'a> Response<'a> {
    /// A response with this HTTP status.
    pub fn new(status: u16) -> Self {
        Self { status, ..Self::default() }
    }

    /// No whole response came: the name did not resolve, the connection broke, or time ran out.
    pub fn failed() -> Self {
        Self::default()
    }

    /// Adds a header, in any case. Those that do not bear on recrawling are ignored.
    #[must_use]
    pub fn header(mut self, name: &str, value: &'a str) -> Self {
        let fields = [
            ("etag", &mut self.etag),
            ("last-modified", &mut self.last_modified),
            ("retry-after", &mut self.retry_after),
            ("date", &mut self.date),
            ("location", &mut self.location),
            ("content-type", &mut self.content_type),
        ];
        if let Some((_, field)) =
            fields.into_iter().find(|it| it.0.eq_ignore_ascii_case(name.trim()))
        {
            *field = Some(value.trim()).filter(|value| !value.is_empty());
        }
        self
    }

    /// Adds the body, decompressed, to be [digested](crate::frontier::digest).
    #[must_use]
    pub fn body(self, body: &'a [u8]) -> Self {
        Self { body: Some(body), ..self }
    }

    /// Adds a digest of your own, in place of the body. With neither, the validators are compared.
    #[must_use]
    pub fn digest(self, digest: u64) -> Self {
        Self { digest: Some(digest), ..self }
    }

    /// Says whether the page had changed, if you have compared it yourself.
    #[must_use]
    pub fn changed(self, changed: bool) -> Self {
        Self { changed: Some(changed), ..self }
    }

    /// Says when the fetch was made, in Unix seconds, for a line of a log. A line that is no later
    /// than one reported before for its URL is ignored, so a log can be reported twice.
    #[must_use]
    pub fn fetched_at(self, time: f64) -> Self {
        Self { fetched_at: Some(time), ..self }
    }

    pub(crate) fn time(&self) -> Option<f64> {
        self.fetched_at
    }

    /// What it says about the `url` that was asked for.
    pub(crate) fn meaning(&self, url: &str) -> Meaning {
        let target = || {
            let url = normalize(url).ok()?;
            resolve(Some(&url), self.location?).ok().filter(|target| *target != url)
        };
        match self.status {
            // Neither of these carries the whole page.
            202 | 206 => Meaning::Failed,
            200..=299 => Meaning::Fetched {
                digest: self.digest.or_else(|| Some(digest(self.body?, self.content_type))),
                changed: self.changed,
            },
            304 => Meaning::NotModified,
            301 | 308 => target().map_or(Meaning::Gone, Meaning::Moved),
            300 | 302 | 303 | 307 => target().map_or(Meaning::Failed, Meaning::Redirected),
            404 | 410 => Meaning::Gone,
            429 => Meaning::Refused,
            400.. if self.retry_after(0.0).is_some() => Meaning::Refused,
            _ => Meaning::Failed,
        }
    }

    /// The seconds that Retry-After asks for. A date is measured by the server's own clock if it tells it.
    pub(crate) fn retry_after(&self, now: f64) -> Option<f64> {
        let text = self.retry_after.filter(|_| self.status >= 300)?;
        let seconds = text.parse::<f64>().ok().filter(|_| text.as_bytes()[0].is_ascii_digit());
        let until = || Some(http_date(text)? - self.date.and_then(http_date).unwrap_or(now));
        seconds.or_else(until).map(|seconds| seconds.clamp(0.0, 1e11))
    }

    /// The ETag and Last-Modified, if they are safe to send back in a request.
    pub(crate) fn validators(&self) -> [Option<Box<str>>; 2] {
        let is_safe =
            |text: &&str| text.len() <= MOST_VALIDATOR && !text.contains(char::is_control);
        [self.etag, self.last_modified].map(|text| text.filter(is_safe).map(Box::from))
    }

    pub(crate) fn modified_at(&self) -> Option<f64> {
        self.last_modified.and_then(http_date)
    }
}

/// Any of HTTP's three forms of a date, or the looser form of mail that some servers send.
pub(super) fn http_date(text: &str) -> Option<f64> {
    let strict = httpdate::parse_http_date(text).ok();
    let loose =
        || jiff::fmt::rfc2822::DateTimeParser::new().relaxed_weekday(true).parse_timestamp(text);
    strict
        .and_then(|time| Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64()))
        .or_else(|| Some(loose().ok()?.as_second() as f64))
}
