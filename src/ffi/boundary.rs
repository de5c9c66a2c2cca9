//! Where errors and panics become codes.

use crate::error::{Error, panic_message};
use std::cell::Cell;
use std::ffi::c_char;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// What a call returns. More codes may be added: treat any but RECRAWL_OK as a failure.
#[repr(i32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum recrawl_result {
    /// Success.
    RECRAWL_OK = 0,
    /// A pointer that is needed is NULL.
    RECRAWL_ERROR_NULL = 1,
    /// A number, name, enum value or struct size is out of range.
    RECRAWL_ERROR_INVALID = 2,
    /// The source was removed, or never existed.
    RECRAWL_ERROR_STALE_SOURCE = 3,
    /// The lease was reported already, or expired and was taken back.
    RECRAWL_ERROR_STALE_LEASE = 4,
    /// A source with this key exists.
    RECRAWL_ERROR_DUPLICATE_KEY = 5,
    /// The source is leased or being reported; try again later.
    RECRAWL_ERROR_BUSY = 6,
    /// A stated limit was passed, or a buffer is too small.
    RECRAWL_ERROR_LIMIT = 7,
    /// An allocation failed.
    RECRAWL_ERROR_OUT_OF_MEMORY = 8,
    /// A plugin gave answers that cannot be used, or an objective is not increasing and concave.
    RECRAWL_ERROR_PLUGIN = 9,
    /// Saved bytes are truncated, damaged or of another kind.
    RECRAWL_ERROR_DAMAGED = 10,
    /// Saved bytes are from a newer release, or for other plugins.
    RECRAWL_ERROR_INCOMPATIBLE = 11,
    /// Reading or writing failed.
    RECRAWL_ERROR_IO = 12,
    /// The fleet's server cannot be reached, or refused a request.
    RECRAWL_ERROR_TRANSPORT = 13,
    /// The library was built without this feature.
    #[cfg_attr(feature = "redis", expect(dead_code))]
    RECRAWL_ERROR_UNSUPPORTED = 14,
    /// A bug in the library was caught. Please report it.
    RECRAWL_ERROR_INTERNAL = 15,
}

use recrawl_result::*;

pub(super) enum Fault {
    Library(Error),
    /// A code, what it is about, and what is wrong with that.
    Call(recrawl_result, &'static str, &'static str),
}

pub(super) type Result<T = ()> = std::result::Result<T, Fault>;

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}

fn code_of(error: &Error) -> recrawl_result {
    match error {
        Error::Item { cause, .. } => code_of(cause),
        Error::Invalid { .. } | Error::UnknownName(_) | Error::Input(_) | Error::Closed => {
            RECRAWL_ERROR_INVALID
        }
        Error::Penalty { .. } | Error::Plugin(_) => RECRAWL_ERROR_PLUGIN,
        Error::StaleSource => RECRAWL_ERROR_STALE_SOURCE,
        Error::StaleLease => RECRAWL_ERROR_STALE_LEASE,
        Error::DuplicateKey(_) => RECRAWL_ERROR_DUPLICATE_KEY,
        Error::Busy(_) => RECRAWL_ERROR_BUSY,
        Error::Limit { .. } => RECRAWL_ERROR_LIMIT,
        Error::OutOfMemory => RECRAWL_ERROR_OUT_OF_MEMORY,
        Error::Damaged(_) => RECRAWL_ERROR_DAMAGED,
        Error::Incompatible(_) => RECRAWL_ERROR_INCOMPATIBLE,
        Error::Transport(_) => RECRAWL_ERROR_TRANSPORT,
        Error::Io(_) => RECRAWL_ERROR_IO,
    }
}

thread_local! {
    /// A fixed buffer, so that a refusal on the hot path allocates nothing.
    static MESSAGE: Cell<[u8; 512]> = const { Cell::new([0; 512]) };
}

/// Text cut to fit with a closing NUL, at a whole character.
pub(super) fn fitted<const N: usize>(text: std::fmt::Arguments<'_>) -> [u8; N] {
    let mut bytes = [0; N];
    let _ = (&mut bytes[..N - 1]).write_fmt(text);
    let whole = std::str::from_utf8(&bytes).map_or_else(|error| error.valid_up_to(), str::len);
    bytes[whole..].fill(0);
    bytes
}

/// Runs the body of an exported function.
#[inline]
pub(super) fn call(body: impl FnOnce() -> Result) -> recrawl_result {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => RECRAWL_OK,
        Ok(Err(Fault::Library(error))) => fail(code_of(&error), format_args!("{error}")),
        Ok(Err(Fault::Call(code, subject, problem))) => {
            fail(code, format_args!("{subject} {problem}"))
        }
        Err(panic) => fail(RECRAWL_ERROR_INTERNAL, format_args!("{}", panic_message(&*panic))),
    }
}

#[cold]
fn fail(code: recrawl_result, message: std::fmt::Arguments<'_>) -> recrawl_result {
    MESSAGE.set(fitted(message));
    code
}

/// Readies the calling thread for the lock-free calls. Its first call otherwise allocates a small
/// record and takes the dynamic loader's lock, so it can wait for a dlopen on another thread. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_prepare_thread() -> recrawl_result {
    call(|| {
        crate::Engine::prepare_thread();
        MESSAGE.with(|message| _ = std::hint::black_box(message));
        Ok(())
    })
}

/// The library's version, such as "0.1.0". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// What went wrong in this thread's last failed call, in UTF-8; empty if none has failed.
/// The string lives as long as the thread, and its next failed call overwrites it.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_last_error() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast_const().cast())
}

pub(super) fn invalid(subject: &'static str, problem: &'static str) -> Fault {
    Fault::Call(RECRAWL_ERROR_INVALID, subject, problem)
}

/// NaN stands for "none" in C.
pub(super) fn given(value: f64) -> Option<f64> {
    (!value.is_nan()).then_some(value)
}

/// Requires a pointer that C passed as an `Option` of a reference or function.
#[inline]
pub(super) fn need<T>(pointer: Option<T>, name: &'static str) -> Result<T> {
    pointer.ok_or(Fault::Call(RECRAWL_ERROR_NULL, name, "is NULL"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ffi::pointers::utf8;

    #[test]
    fn a_panic_becomes_a_code_and_a_message() {
        assert_eq!(call(|| panic!("{}", "é".repeat(600))), RECRAWL_ERROR_INTERNAL);
        // SAFETY: the message is this thread's, and ends in a NUL.
        let message = unsafe { utf8(recrawl_last_error(), "message") }.ok().unwrap();
        assert!(message.starts_with("panic: éé") && message.len() < 512);
    }
}
