//! Where C's pointers become references, and errors and panics become codes.

use crate::error::{Error, panic_message};
use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};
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
        Error::Invalid { .. } | Error::UnknownName(_) => RECRAWL_ERROR_INVALID,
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

fn check_array<T>(start: *const T, count: usize, name: &'static str) -> Result {
    need((!start.is_null()).then_some(()), name)?;
    if start.is_aligned() && count <= isize::MAX as usize / size_of::<T>() {
        Ok(())
    } else {
        Err(invalid(name, "is misaligned or impossibly long"))
    }
}

/// An array, which may be NULL if it is empty.
#[inline]
pub(super) unsafe fn array<'a, T>(
    start: *const T,
    count: usize,
    name: &'static str,
) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    // SAFETY: not null, aligned and of a possible size; the caller vouches for the rest.
    check_array(start, count, name).map(|()| unsafe { std::slice::from_raw_parts(start, count) })
}

/// An array to write to, which may be NULL if it is empty. It is not read.
#[inline]
pub(super) unsafe fn array_mut<'a, T>(
    start: *mut T,
    count: usize,
    name: &'static str,
) -> Result<&'a mut [T]> {
    if count == 0 {
        return Ok(&mut []);
    }
    // SAFETY: as in `array`.
    check_array(start, count, name)
        .map(|()| unsafe { std::slice::from_raw_parts_mut(start, count) })
}

pub(super) unsafe fn c_string<'a>(text: *const c_char, name: &'static str) -> Result<&'a CStr> {
    // SAFETY: the caller vouches that a pointer that is not null leads to a NUL.
    need((!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }), name)
}

pub(super) unsafe fn utf8<'a>(text: *const c_char, name: &'static str) -> Result<&'a str> {
    // SAFETY: passed on from the caller.
    unsafe { c_string(text, name) }?.to_str().map_err(|_| invalid(name, "is not UTF-8"))
}

/// Copies `bytes` to a caller's buffer if it is large enough, and says how many there are either way.
pub(super) unsafe fn copy_out(
    bytes: &[u8],
    buffer: *mut u8,
    capacity: usize,
    length: &mut usize,
) -> Result {
    *length = bytes.len();
    if capacity < bytes.len() {
        return Err(Fault::Call(
            RECRAWL_ERROR_LIMIT,
            "buffer",
            "is too small; the length needed was written",
        ));
    }
    // SAFETY: passed on from the caller.
    unsafe { array_mut(buffer, bytes.len(), "buffer") }.map(|buffer| buffer.copy_from_slice(bytes))
}

/// A struct that begins with its own size in bytes, so that later releases can add fields at its end.
///
/// # Safety
/// It is `repr(C)`, begins with a `usize`, and any bytes make a valid value.
pub(super) unsafe trait Growable: Copy {
    /// Its size in the first release. Once it grows, this must be written out as a number.
    const FIRST_SIZE: usize = size_of::<Self>();

    /// The values of fields that an older caller does not know.
    fn defaults() -> Self {
        zeroed()
    }
}

pub(super) fn zeroed<T: Growable>() -> T {
    // SAFETY: any bytes make a valid value.
    unsafe { std::mem::zeroed() }
}

/// The size that a caller's struct declares.
#[inline]
unsafe fn declared_size<T: Growable>(pointer: *const T, name: &'static str) -> Result<usize> {
    // SAFETY: every version of the struct begins with its size.
    let size = unsafe { array(pointer.cast::<usize>(), 1, name) }?[0];
    let sound = (T::FIRST_SIZE..=4096).contains(&size) && size.is_multiple_of(align_of::<T>());
    if sound {
        Ok(size)
    } else {
        Err(invalid(
            name,
            "has a wrong size field: set it to sizeof the struct, or call its _init function",
        ))
    }
}

/// Reads a caller's struct, whichever release it was compiled for.
#[inline]
pub(super) unsafe fn read<T: Growable>(pointer: *const T, name: &'static str) -> Result<T> {
    // SAFETY: passed on from the caller.
    unsafe { read_array(pointer, 1, name) }?.next().ok_or_else(|| invalid(name, "is empty"))
}

/// Reads an array of a caller's structs. The first one's size is the stride.
#[inline]
pub(super) unsafe fn read_array<T: Growable>(
    start: *const T,
    count: usize,
    name: &'static str,
) -> Result<impl ExactSizeIterator<Item = T> + Clone> {
    // SAFETY: passed on from the caller.
    let size = if count == 0 { 0 } else { unsafe { declared_size(start, name) }? };
    check_array(std::ptr::dangling::<[u8; 4096]>(), count, name)?;
    Ok((0..count).map(move |index| {
        let mut value = T::defaults();
        // SAFETY: the caller vouches for `count` structs of `size` bytes, and any bytes are a valid `T`.
        unsafe {
            std::ptr::from_mut(&mut value).cast::<u8>().copy_from_nonoverlapping(
                start.cast::<u8>().add(index * size),
                size.min(size_of::<T>()),
            )
        };
        value
    }))
}

/// A caller's struct that has been checked, to be filled in on success.
pub(super) struct Out<T> {
    pointer: *mut T,
    size: usize,
}

impl<T: Growable> Out<T> {
    pub unsafe fn new(pointer: *mut T, name: &'static str) -> Result<Self> {
        // SAFETY: passed on from the caller.
        Ok(Self { pointer, size: unsafe { declared_size(pointer, name) }? })
    }

    /// Writes every field that both sides know, but not the size.
    pub fn write(self, value: T) {
        let (skip, end) = (size_of::<usize>(), self.size.min(size_of::<T>()));
        // SAFETY: `new` was promised `size` writable bytes, and `value` has at least `end`.
        unsafe {
            self.pointer.cast::<u8>().add(skip).copy_from_nonoverlapping(
                std::ptr::from_ref(&value).cast::<u8>().add(skip),
                end - skip,
            )
        };
    }
}

/// Fills a caller's struct of `size` bytes with `value`.
pub(super) unsafe fn init<T: Growable>(pointer: *mut T, size: usize, value: T) -> recrawl_result {
    call(|| {
        // SAFETY: the caller vouches for `size` writable bytes, and the size is checked before any but the first word is written.
        unsafe {
            if size < size_of::<usize>() {
                return Err(invalid("size", "is not the sizeof the struct"));
            }
            array_mut(pointer.cast::<usize>(), 1, "the struct")?[0] = size;
            Out::new(pointer, "the struct").map(|out| out.write(value))
        }
    })
}

/// A plugin's user data, destroyed with its last user.
pub(super) struct UserData {
    pub pointer: *mut c_void,
    pub destroy: Option<unsafe extern "C" fn(user: *mut c_void)>,
}

// SAFETY: the header requires callbacks and their data to be usable from any thread.
unsafe impl Send for UserData {}
// SAFETY: as above, and from several at once.
unsafe impl Sync for UserData {}

impl Drop for UserData {
    fn drop(&mut self) {
        if let Some(destroy) = self.destroy {
            // SAFETY: called once, after every callback that uses the data has returned.
            unsafe { destroy(self.pointer) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_a_message() {
        assert_eq!(call(|| panic!("{}", "é".repeat(600))), RECRAWL_ERROR_INTERNAL);
        // SAFETY: the message is this thread's, and ends in a NUL.
        let message = unsafe { utf8(recrawl_last_error(), "message") }.ok().unwrap();
        assert!(message.starts_with("panic: éé") && message.len() < 512);
    }

    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(C)]
    struct Grown([usize; 3]);

    // SAFETY: plain words, the first of which is the size.
    unsafe impl Growable for Grown {
        const FIRST_SIZE: usize = 2 * size_of::<usize>();

        fn defaults() -> Self {
            Self([0, 0, 77])
        }
    }

    #[test]
    fn a_struct_that_grew_still_serves_an_old_caller() {
        let mut old = [Grown::FIRST_SIZE, 1, Grown::FIRST_SIZE, 2];
        // SAFETY: `old` is two structs of the first size.
        unsafe {
            let read: Vec<Grown> =
                read_array(old.as_ptr().cast(), 2, "old").ok().unwrap().collect();
            assert_eq!(
                read,
                [Grown([Grown::FIRST_SIZE, 1, 77]), Grown([Grown::FIRST_SIZE, 2, 77])]
            );
            Out::new(old.as_mut_ptr().cast(), "old").ok().unwrap().write(Grown([9, 9, 9]));
        }
        assert_eq!(old, [Grown::FIRST_SIZE, 9, Grown::FIRST_SIZE, 2]);
    }
}
