//! Opening files, printing results, and the ways in which a command fails.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use recrawl::files::{Columns, CrawlLog, FetchLog, FileError, Input, Output, Style};
use std::io::{self, Read, Write};
use std::path::Path;

pub enum Failure {
    Input(String),
    Usage(String),
    /// Whoever read our output has stopped, as `head` does.
    ClosedPipe,
}

pub type Result<T = ()> = std::result::Result<T, Failure>;

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::Input(error.to_string())
        }
    }
}

impl From<recrawl::Error> for Failure {
    fn from(error: recrawl::Error) -> Self {
        match error {
            recrawl::Error::Io(error) => error.into(),
            error => Self::Input(error.to_string()),
        }
    }
}

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        Self::Input(error.0)
    }
}

pub fn warn(message: String) {
    let _ = writeln!(io::stderr(), "warning: {message}");
}

/// Tells what was understood or done, apart from the results.
pub fn note(message: &str) {
    let _ = writeln!(io::stderr(), "note: {message}");
}

/// Reads crawl logs as one, and says what was understood.
pub fn read_logs<'a>(
    inputs: impl Iterator<Item = Result<Input<'a>>>,
    columns: &Columns,
) -> Result<CrawlLog> {
    let mut log = FetchLog::default();
    for input in inputs {
        log.read(input?, columns)?;
    }
    let log = log.into_visits()?;
    log.notes.iter().for_each(|line| note(line));
    Ok(log)
}

/// A bar that shows only on a terminal, and leaves nothing behind.
pub fn progress(what: &str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {eta}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::with_draw_target(Some(length), ProgressDrawTarget::stderr_with_hz(8));
    bar.with_style(style).with_message(what.to_owned()).with_finish(ProgressFinish::AndClear)
}

pub fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

/// Opens a file, or standard input for `-`.
pub fn open(path: &Path, style: Style) -> Result<Input<'static>> {
    let name = if is_dash(path) { "standard input".into() } else { path.display().to_string() };
    let bytes: Box<dyn Read> = if is_dash(path) {
        Box::new(io::stdin())
    } else {
        let file = std::fs::File::open(path)
            .map_err(|error| Failure::Input(format!("cannot read {name}: {error}")))?;
        Box::new(progress("reading", file.metadata()?.len()).wrap_read(file))
    };
    Ok(Input { name, bytes, style, warn: &warn })
}

pub fn make_folder(path: &Path) -> Result {
    std::fs::create_dir_all(path).map_err(|error| {
        Failure::Input(format!("cannot make the folder {}: {error}", path.display()))
    })
}

pub fn write_file(path: &Path, text: &str) -> Result {
    let mut output = Output::create(path)?;
    output.write_all(text.as_bytes())?;
    Ok(output.finish()?)
}

pub fn print(text: &str) -> Result {
    write_file(Path::new("-"), text)
}

/// Prints the JSON object, in which an infinite number is `null`, or else the text.
pub fn report(json: bool, object: &serde_json::Value, text: &str) -> Result {
    if json { print(&format!("{object}\n")) } else { print(text) }
}

/// Refuses to mix a file's contents with JSON on standard output.
pub fn check_one_output(json: bool, file: Option<&Path>) -> Result {
    if json && file.is_some_and(is_dash) {
        Err(Failure::Usage("--json and a file named - both want standard output".into()))
    } else {
        Ok(())
    }
}

pub fn threads() -> usize {
    std::thread::available_parallelism().map_or(1, |count| count.get().min(64))
}

/// Maps `work` over `items` on all cores, keeping their order.
pub fn in_parallel<I: Sync, T: Send>(
    what: &str,
    items: &[I],
    work: impl Fn(&I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let bar = progress(what, items.len() as u64);
    let results = recrawl::replay::in_parallel(threads(), items, |item| {
        let result = work(item);
        bar.inc(1);
        result
    })?;
    results.into_iter().collect()
}
