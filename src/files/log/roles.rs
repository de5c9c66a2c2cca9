//! What a column can be, and the names that it goes by.

use super::types::Columns;
use crate::files::table::plain;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Id,
    Time,
    Clock,
    Changed,
    Digest,
    Status,
    Error,
    Host,
    Importance,
    Mime,
    Etag,
    LastModified,
    Location,
    RetryAfter,
}

/// The words of a time's name, as in `last_fetched_at_utc`.
const FETCHING: &str = "fetch fetched crawl crawled visit visited check checked scrape scraped download downloaded \
    capture captured retrieved request requested access accessed seen observed poll polled";
const RECORDING: &str =
    "created inserted logged log start started event run updated finished completed end response";
const TIMES: &str = "timestamp datetime time date ts when epoch unixtime day dt t";

fn is_among(name: &str, words: &str) -> bool {
    words.split(' ').any(|word| word == name)
}

fn time_rank(name: &str) -> Option<usize> {
    let units =
        ["utc", "iso", "unix", "epoch", "millis", "ms", "micros", "us", "ns", "seconds", "s", ""];
    let name =
        ["last", "unix", "utc"].iter().find_map(|word| name.strip_prefix(word)).unwrap_or(name);
    let rank = |name: &str| {
        let follows = |verbs: &str| {
            let rests = verbs
                .split(' ')
                .filter_map(|verb| name.strip_prefix(verb).or(name.strip_suffix(verb)));
            rests.into_iter().any(|rest| is_among(rest, " at on") || is_among(rest, TIMES))
        };
        [follows(FETCHING), is_among(name, TIMES), follows(RECORDING)].iter().position(|&fits| fits)
    };
    units.iter().filter_map(|unit| rank(name.strip_suffix(unit)?)).min()
}

impl Role {
    pub const ALL: [Self; 14] = [
        Self::Id,
        Self::Time,
        Self::Clock,
        Self::Changed,
        Self::Digest,
        Self::Status,
        Self::Error,
        Self::Host,
        Self::Importance,
        Self::Mime,
        Self::Etag,
        Self::LastModified,
        Self::Location,
        Self::RetryAfter,
    ];

    /// Its name, as in its flag, and the column that the flag has named.
    fn flag(self, given: &Columns) -> (&'static str, &Option<String>) {
        match self {
            Self::Id => ("id", &given.id_column),
            Self::Time => ("time", &given.time_column),
            Self::Clock => ("clock", &given.clock_column),
            Self::Changed => ("changed", &given.changed_column),
            Self::Digest => ("digest", &given.digest_column),
            Self::Status => ("status", &given.status_column),
            Self::Error => ("error", &given.error_column),
            Self::Host => ("host", &given.host_column),
            Self::Importance => ("importance", &given.importance_column),
            Self::Mime => ("mime", &given.mime_column),
            Self::Etag => ("etag", &given.etag_column),
            Self::LastModified => ("last-modified", &given.last_modified_column),
            Self::Location => ("location", &given.location_column),
            Self::RetryAfter => ("retry-after", &given.retry_after_column),
        }
    }

    pub fn name(self) -> &'static str {
        self.flag(&Columns::default()).0
    }

    pub fn given(self, given: &Columns) -> Option<&str> {
        self.flag(given).1.as_deref()
    }

    /// What to say when no column has this role.
    pub fn missing(self, given: &Columns) -> String {
        match self.given(given) {
            Some(name) => format!("no column named {name}, as --{}-column says", self.name()),
            None => format!("no column named {0}; name it with --{0}-column", self.name()),
        }
    }

    /// Its plain names, in ranks. Two columns of one rank leave it in doubt.
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Id => &[
                "url uri",
                "pageurl requesturl requestedurl requesturi originalurl original sourceurl targeturi warctargeturi feedurl fullurl",
                "link loc address href page feed",
                "id",
                "pageid urlid sourceid docid documentid feedid itemid",
                "source key path slug name finalurl urlkey",
            ],
            Self::Time => &[],
            Self::Clock => &["time timeofday clock hour fetchtime crawltime timeutc"],
            Self::Changed => &[
                "changed ischanged haschanged waschanged contentchanged pagechanged didchange changedetected changedflag",
                "unchanged isunchanged notmodified notchanged",
                "change haschanges modified ismodified wasmodified updated isupdated wasupdated different diff dirty",
            ],
            Self::Digest => &[
                "digest contentdigest payloaddigest contenthash bodyhash pagehash texthash htmlhash warcpayloaddigest",
                "hash checksum md5 md5sum sha sha1 sha256 sha512 crc32 xxhash signature contentmd5 contentsha1 contentsha256 bodymd5 \
                 bodysha1 bodysha256 md5hash sha1hash sha256hash contentchecksum",
                "fingerprint simhash",
                "etag",
            ],
            Self::Status => &[
                "httpstatus statuscode httpcode httpstatuscode responsecode responsestatus responsestatuscode scstatus hsc",
                "status",
                "code fetchstatus result outcome",
                "success succeeded ok",
            ],
            Self::Error => &["error err errormessage exception failed failure"],
            Self::Host => &["host", "hostname", "domain"],
            Self::Importance => &["importance", "weight"],
            Self::Mime => &["mime mimetype", "warctype recordtype"],
            Self::Etag => &["etag"],
            Self::LastModified => &["lastmodified"],
            Self::Location => &["location", "redirect redirecturl redirectto"],
            Self::RetryAfter => &["retryafter"],
        }
    }

    /// How well a column's name fits, from 0 for the best.
    pub fn rank(self, name: &str, given: &Columns) -> Option<usize> {
        if let Some(given) = self.given(given) {
            return (plain(given.as_bytes()) == plain(name.as_bytes())).then_some(0);
        }
        let rank = |name: &str| match (self, &plain(name.as_bytes())) {
            (Self::Time, name) => time_rank(name),
            (_, name) => self.names().iter().position(|names| is_among(name, names)),
        };
        // A nested key such as `response.headers.etag` can go by its last part.
        rank(name).map(|rank| 2 * rank).or_else(|| Some(2 * rank(name.rsplit_once('.')?.1)? + 1))
    }
}
