//! The files that the command reads and writes. Not part of the library's stable API.

mod changes;
mod decode;
mod log;
mod names;
mod numbers;
mod output;
mod pages;
mod record;
mod sources;
mod spellings;
mod style;
mod table;
mod times;

use crate::error::shown;
pub use crate::units::{DAY, parse_duration, parse_rate};
pub use changes::read_changes;
pub use log::{Columns, Crawl, CrawlLog, Fetch, FetchLog, Headers, TimeUnit, read_crawl_log};
pub use names::Names;
pub use output::{Output, text_cell};
pub use pages::{ListedPage, PageList, read_pages};
pub use sources::{Needs, SourceList, has_change_rates, read_sources};
pub use style::{DateOrder, Decimal, Style};
pub use table::Input;
pub use times::{parse_offset, parse_time, show_time};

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
