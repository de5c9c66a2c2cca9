//! Crawl logs, in the forms that people have them.
//!
//! `formats` turns a file into rows of named fields, `columns` decides what each field is, `fetches`
//! reads them, and `visits` works out which fetches found a change.

mod archives;
mod columns;
mod fetches;
mod formats;
mod histories;
mod json;
mod roles;
mod rows;
mod types;
mod values;
mod visits;

pub use fetches::FetchLog;
pub use types::{Columns, Fetch, Headers, TimeUnit};
pub use visits::{Crawl, CrawlLog};

use super::{Input, Result};

/// Reads one crawl log, with no column named.
pub fn read_crawl_log(input: Input<'_>) -> Result<CrawlLog> {
    let mut log = FetchLog::default();
    log.read(input, &Columns::default())?;
    log.into_visits()
}
