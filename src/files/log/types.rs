//! What a log's reader is told, and what it finds.

/// The columns of a log, where their own names leave them in doubt. `none` says that there is none.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading logs")]
pub struct Columns {
    /// The column of the source's id or URL
    #[arg(long, alias = "url-column", value_name = "NAME")]
    pub id_column: Option<String>,
    /// The column of the fetch's time, or of its date
    #[arg(long, value_name = "NAME")]
    pub time_column: Option<String>,
    /// The column of the time of day, beside one of dates
    #[arg(long, value_name = "NAME")]
    pub clock_column: Option<String>,
    /// The column that says whether the page had changed
    #[arg(long, value_name = "NAME")]
    pub changed_column: Option<String>,
    /// The column of the content's digest
    #[arg(long, value_name = "NAME")]
    pub digest_column: Option<String>,
    /// The column of the HTTP status
    #[arg(long, value_name = "NAME")]
    pub status_column: Option<String>,
    /// The column that is filled when a fetch failed
    #[arg(long, value_name = "NAME")]
    pub error_column: Option<String>,
    /// The column of the host
    #[arg(long, value_name = "NAME")]
    pub host_column: Option<String>,
    /// The column of the importance
    #[arg(long, value_name = "NAME")]
    pub importance_column: Option<String>,
    /// The column of the ETag
    #[arg(long, value_name = "NAME")]
    pub etag_column: Option<String>,
    /// The column of Last-Modified
    #[arg(long, value_name = "NAME")]
    pub last_modified_column: Option<String>,
    /// The column of a redirect's Location
    #[arg(long, value_name = "NAME")]
    pub location_column: Option<String>,
    /// The column of Retry-After
    #[arg(long, value_name = "NAME")]
    pub retry_after_column: Option<String>,
    /// The column of the media type, in which archives mark revisits
    #[arg(long, value_name = "NAME")]
    pub mime_column: Option<String>,
    /// What times that are plain numbers count [default: told from their size]
    #[arg(long)]
    pub time_unit: Option<TimeUnit>,
    /// The names of the columns, for a file without a header, such as url,time,digest
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub header: Vec<String>,
}

/// What a time that is a plain number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TimeUnit {
    /// Unix seconds
    S,
    /// Unix milliseconds
    Ms,
    /// Unix microseconds
    Us,
    /// A spreadsheet's days since 1899-12-30
    Serial,
    /// Julian days, as in SQLite
    Julian,
    /// Dates such as 20240131
    Yyyymmdd,
}

/// One row of a log.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fetch {
    /// When, in Unix seconds.
    pub time: f64,
    /// A hash of the digest that the row gives.
    pub digest: Option<u64>,
    /// The number of the source.
    pub source: u32,
    /// The HTTP status: 200 if the row gives none, and 0 if there was no response.
    pub status: u16,
    /// Whether it had changed, if the row says so.
    pub changed: Option<bool>,
}

/// The names and values of the response's headers that a row gives.
pub type Headers = Vec<(&'static str, String)>;
