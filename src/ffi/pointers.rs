//! C's arrays and strings, as slices.

use super::boundary::recrawl_result::RECRAWL_ERROR_LIMIT;
use super::boundary::{Fault, Result, invalid, need};
use std::ffi::{CStr, c_char};
use std::path::Path;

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

pub(super) unsafe fn path_of<'a>(path: *const c_char) -> Result<&'a Path> {
    // SAFETY: passed on from the caller.
    let path = unsafe { c_string(path, "path") }?;
    #[cfg(unix)]
    return Ok(Path::new(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(
        path.to_bytes(),
    )));
    #[cfg(not(unix))]
    return path
        .to_str()
        .map(Path::new)
        .map_err(|_| super::boundary::invalid("path", "is not UTF-8"));
}
