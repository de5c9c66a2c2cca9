//! The files that the command reads and writes. Not part of the library's stable API.

mod decode;
mod log;
mod names;
mod numbers;
mod output;
mod record;
mod sources;
mod style;
mod table;
mod times;
mod units;

pub use log::{Crawl, CrawlLog, read_changes, read_crawl_log};
pub use names::Names;
pub use output::{Output, text_cell};
pub use sources::{Needs, SourceList, read_sources};
pub use style::{DateOrder, Decimal, Style};
pub use table::Input;
pub use times::parse_time;
pub use units::{parse_duration, parse_rate};

/// Files give rates per day; the library takes them per second.
pub const DAY: f64 = 86_400.0;
/// The longest line, in bytes.
pub const MAX_LINE: usize = 1 << 20;
/// The most rows in one file.
pub const MAX_ROWS: usize = 1 << 30;

/// What is wrong with a file, and where.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FileError(pub String);

impl From<std::collections::TryReserveError> for FileError {
    fn from(_: std::collections::TryReserveError) -> Self {
        crate::Error::OutOfMemory.into()
    }
}

impl From<crate::Error> for FileError {
    fn from(error: crate::Error) -> Self {
        Self(error.to_string())
    }
}

type Result<T> = std::result::Result<T, FileError>;

/// A user's text, quoted and cut short for a message.
fn shown(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
