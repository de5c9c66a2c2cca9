//! The one error type, and the checks on numbers that callers pass in.

/// Why a call was refused. A refused call has changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A number is out of range.
    #[error("{name} must be {expected}, not {value:?}")]
    #[non_exhaustive]
    Invalid {
        /// The argument or setting.
        name: &'static str,
        /// What was passed.
        value: f64,
        /// What would be accepted.
        expected: &'static str,
    },
    /// One element of a batch was refused.
    #[error("item {index}: {cause}")]
    #[non_exhaustive]
    Item {
        /// Its position, from 0.
        index: usize,
        /// What is wrong with it.
        cause: Box<Error>,
    },
    /// An objective is not increasing and concave.
    #[error("the penalty is {problem} at n = {n}")]
    #[non_exhaustive]
    Penalty {
        /// The number of missed changes at which it fails.
        n: u64,
        /// How it fails.
        problem: &'static str,
    },
    /// No built-in plugin has this name.
    #[error("{0}")]
    UnknownName(String),
    /// The handle names a source that was removed, or never existed.
    #[error("no such source: it was removed, or the handle is from another engine")]
    StaleSource,
    /// The lease was reported already, or expired and was taken back.
    #[error("the lease is over: it was reported already, or expired and was taken back")]
    StaleLease,
    /// A source with this key exists.
    #[error("a source with key {0} exists already")]
    DuplicateKey(u64),
    /// The call cannot go ahead while the named thing is in use. Try again later.
    #[error("{0} is in use")]
    Busy(&'static str),
    /// A stated limit was passed.
    #[error("too many {what}: the limit is {limit}")]
    #[non_exhaustive]
    Limit {
        /// What there are too many of.
        what: &'static str,
        /// The most allowed.
        limit: u64,
    },
    /// An allocation failed.
    #[error("out of memory")]
    OutOfMemory,
    /// A plugin panicked or gave answers that cannot be used.
    #[error("plugin failed: {0}")]
    Plugin(String),
    /// Saved bytes are truncated, damaged, or not of the expected kind.
    #[error("damaged data: {0}")]
    Damaged(&'static str),
    /// Saved bytes are sound, but from a newer release or for other plugins.
    #[error("incompatible data: {0}")]
    Incompatible(String),
    /// The fleet's server cannot be reached or refused a request.
    #[error("fleet transport: {0}")]
    Transport(String),
    /// A URL or a sitemap cannot be used. The text names it, and says why.
    #[error("{0}")]
    Input(String),
    /// The frontier has been closed.
    #[error("the frontier is closed")]
    Closed,
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// The result of a fallible call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The error of a batch of one, without its position.
    pub(crate) fn of_only_item(self) -> Self {
        if let Self::Item { cause, .. } = self { *cause } else { self }
    }

    pub(crate) fn at(self, index: usize) -> Self {
        Self::Item { index, cause: Box::new(self) }
    }
}

impl From<std::collections::TryReserveError> for Error {
    fn from(_: std::collections::TryReserveError) -> Self {
        Self::OutOfMemory
    }
}

#[inline]
pub(crate) fn require(
    ok: bool,
    name: &'static str,
    value: f64,
    expected: &'static str,
) -> Result<()> {
    if ok { Ok(()) } else { Err(Error::Invalid { name, value, expected }) }
}

#[inline]
pub(crate) fn non_negative(name: &'static str, value: f64) -> Result<()> {
    require((0.0..f64::INFINITY).contains(&value), name, value, "finite and not negative")
}

pub(crate) fn positive(name: &'static str, value: f64) -> Result<()> {
    require(value > 0.0 && value.is_finite(), name, value, "finite and above 0")
}

/// Checks a pair of least and greatest times between crawls.
pub(crate) fn intervals(min: f64, max: f64) -> Result<()> {
    non_negative("min_interval", min)?;
    require(max > 0.0 && max >= min, "max_interval", max, "above 0 and at least min_interval")
}

/// An empty vector with room for `len` items, or an error in place of an abort.
pub(crate) fn with_room<T>(len: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len)?;
    Ok(items)
}

/// `vec![value; len]`, or an error in place of an abort.
pub(crate) fn filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>> {
    let mut items = with_room(len)?;
    items.resize(len, value);
    Ok(items)
}

/// `items.push(item)`, or an error in place of an abort.
#[inline(always)]
pub(crate) fn push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    if items.len() == items.capacity() {
        std::hint::cold_path();
        items.try_reserve(1)?;
    }
    items.push(item);
    Ok(())
}

/// A user's text, quoted and cut short for a message.
#[cfg(feature = "frontier")]
pub(crate) fn shown(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}

/// Runs code that calls plugins, and turns a panic into an error.
pub(crate) fn contain<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work))
        .unwrap_or_else(|panic| Err(Error::Plugin(panic_message(&*panic))))
}

pub(crate) fn panic_message(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic
        .downcast_ref::<&str>()
        .copied()
        .or_else(|| panic.downcast_ref::<String>().map(String::as_str));
    format!("panic: {}", text.unwrap_or("no message"))
}
