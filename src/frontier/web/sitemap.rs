//! Sitemaps, as sitemaps.org defines them: XML, an index, a feed or a list of URLs, plain or gzipped.

use super::address::normalize;
use super::response::http_date;
use super::xml::{self, Element, Step};
use crate::error::{Error, Result};
use crate::units::DAY;
use jiff::fmt::temporal::Pieces;
use std::io::Read;

/// The protocol's limits on one file.
const MOST_ENTRIES: usize = 50_000;
const MOST_BYTES: u64 = 52_428_800;

/// What a sitemap lists.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sitemap {
    /// Its pages.
    pub pages: Vec<SitemapEntry>,
    /// The sitemaps that an index lists, for you to fetch.
    pub children: Vec<SitemapEntry>,
    /// Why each entry that cannot be used was left out.
    pub skipped: Vec<String>,
}

/// One URL of a sitemap. A hint that cannot be read counts as absent.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SitemapEntry {
    /// The URL, normalised.
    pub url: String,
    /// Its `priority`, from 0 to 1.
    pub priority: Option<f64>,
    /// Its `changefreq`, in changes per second.
    pub change_rate: Option<f64>,
    /// Its `lastmod`, in Unix seconds.
    pub modified: Option<f64>,
}

impl SitemapEntry {
    /// The priority as an importance. The default of 0.5 gives 1, and even 0 leaves a page worth a crawl.
    pub fn importance(&self) -> Option<f64> {
        self.priority.map(|priority| 2.0 * priority.max(0.05))
    }

    fn set(&mut self, field: &str, text: &str) {
        match field {
            "loc" | "link" if self.url.is_empty() => self.url = text.into(),
            "priority" => self.priority = text.parse().ok().filter(|it| (0.0..=1.0).contains(it)),
            "changefreq" => self.change_rate = period(text).map(f64::recip),
            "lastmod" | "updated" | "modified" | "pubDate" => {
                self.modified = w3c_time(text).or_else(|| http_date(text));
            }
            _ => {}
        }
    }
}

impl Sitemap {
    /// Reads a sitemap.
    ///
    /// # Errors
    /// [`Error::Input`] if it is malformed, has no usable entry among its entries, or passes the
    /// protocol's limits: 50,000 entries, and 50 MB once unpacked.
    pub fn read(mut input: impl Read) -> Result<Self> {
        let refuse =
            |problem: String| Error::Input(format!("the sitemap cannot be used: {problem}"));
        let mut bytes = read_within_limit(&mut input).map_err(refuse)?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            let mut unpacked = flate2::bufread::MultiGzDecoder::new(&bytes[..]);
            bytes = read_within_limit(&mut unpacked).map_err(refuse)?;
        }
        let (decoded, mut sitemap) = (xml::decode(&bytes), Self::default());
        if decoded.trim_start().starts_with('<') {
            sitemap.read_xml(&decoded).map_err(refuse)?;
        } else {
            for url in decoded.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty()) {
                let entry = SitemapEntry { url: url.into(), ..SitemapEntry::default() };
                sitemap.push(entry, false).map_err(refuse)?;
            }
        }
        match sitemap.skipped.first() {
            Some(why) if sitemap.pages.is_empty() && sitemap.children.is_empty() => {
                Err(refuse(why.clone()))
            }
            _ => Ok(sitemap),
        }
    }

    fn read_xml(&mut self, document: &str) -> Result<(), String> {
        let (mut entry, mut field, mut text) = (None, String::new(), String::new());
        let (mut layout, mut prefix) = (None, String::new());
        xml::walk(document, |step, depth| {
            let Some((entry_name, entry_depth)) = layout else {
                if let Step::Open(root) = step {
                    (layout, prefix) = (Some(layout_of(root)?), root.prefix().into());
                }
                return Ok(());
            };
            match (step, &mut entry) {
                (Step::Open(element), None) if depth == entry_depth => {
                    entry = (element.name() == entry_name).then(SitemapEntry::default);
                }
                // Extensions, such as an image's own `loc`, have other prefixes or lie deeper.
                (Step::Open(element), Some(entry)) if depth == entry_depth + 1 => {
                    field = if element.prefix() == prefix { element.name() } else { "" }.into();
                    text.clear();
                    if element.attribute("rel").is_none_or(|relation| relation == "alternate") {
                        element.attribute("href").inspect(|url| entry.set(&field, url));
                    }
                }
                (Step::Text(part), Some(_)) if depth == entry_depth + 1 => text.push_str(part),
                (Step::Close, Some(entry)) if depth == entry_depth + 1 => {
                    entry.set(&field, text.trim())
                }
                (Step::Close, Some(_)) if depth == entry_depth => {
                    self.push(entry.take().unwrap_or_default(), entry_name == "sitemap")?;
                }
                _ => {}
            }
            Ok(())
        })?;
        layout.map(drop).ok_or_else(|| "it has no elements".into())
    }

    fn push(&mut self, entry: SitemapEntry, is_child: bool) -> Result<(), String> {
        let number = self.pages.len() + self.children.len() + self.skipped.len() + 1;
        if number > MOST_ENTRIES {
            return Err(format!("it has more entries than the limit of {MOST_ENTRIES}"));
        }
        match normalize(&entry.url) {
            Ok(url) if is_child => self.children.push(SitemapEntry { url, ..entry }),
            Ok(url) => self.pages.push(SitemapEntry { url, ..entry }),
            Err(_) if entry.url.is_empty() => {
                self.skipped.push(format!("entry {number} has no <loc>"))
            }
            Err(error) => self.skipped.push(format!("entry {number}: {error}")),
        }
        Ok(())
    }
}

fn read_within_limit(input: &mut dyn Read) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    input.take(MOST_BYTES + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(format!("it is larger than the limit of {MOST_BYTES} bytes"));
    }
    Ok(bytes)
}

/// The name and depth of the entries under this root.
fn layout_of(root: &Element<'_>) -> Result<(&'static str, usize), String> {
    match root.name() {
        "urlset" => Ok(("url", 2)),
        "sitemapindex" => Ok(("sitemap", 2)),
        "feed" => Ok(("entry", 2)),
        "rss" => Ok(("item", 3)),
        _ => Err("its root is not <urlset>, <sitemapindex>, <rss> or <feed>".into()),
    }
}

/// The seconds between changes that a `changefreq` stands for.
fn period(changefreq: &str) -> Option<f64> {
    let periods = [
        ("always", 600.0),
        ("hourly", 3600.0),
        ("daily", DAY),
        ("weekly", 7.0 * DAY),
        ("monthly", 30.0 * DAY),
        ("yearly", 365.0 * DAY),
        ("never", 3650.0 * DAY),
    ];
    periods.into_iter().find(|it| it.0.eq_ignore_ascii_case(changefreq)).map(|it| it.1)
}

/// A W3C datetime, which may stop after the year, the month, the day or the minute.
fn w3c_time(text: &str) -> Option<f64> {
    let rest = match text.len() {
        4 => "-01-01",
        7 => "-01",
        _ => "",
    };
    let whole = [text, rest].concat();
    let pieces = Pieces::parse(&whole).ok()?;
    let offset = pieces.to_numeric_offset().unwrap_or(jiff::tz::Offset::UTC);
    let time = offset.to_timestamp(pieces.date().to_datetime(pieces.time().unwrap_or_default()));
    Some(time.ok()?.as_duration().as_secs_f64())
}
