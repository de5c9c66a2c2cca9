//! Structs that begin with their size, so that they can grow.

use super::boundary::{Result, call, invalid, recrawl_result};
use super::pointers::{array, array_mut};

/// The largest size that a caller's struct may declare.
const MOST_BYTES: usize = 4096;

/// A struct that begins with its own size in bytes, so that later releases can add fields at its end.
///
/// # Safety
/// It is `repr(C)`, begins with a `usize`, and any bytes make a valid value.
pub(super) unsafe trait Growable: Copy {
    /// Its size in the first release. Once it grows, this must be the offset of the first new field.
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
    let sound =
        (T::FIRST_SIZE..=MOST_BYTES).contains(&size) && size.is_multiple_of(align_of::<T>());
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
    if count > isize::MAX as usize / MOST_BYTES {
        return Err(invalid(name, "is impossibly long"));
    }
    Ok((0..count).map(move |index| {
        let given = start.wrapping_byte_add(index * size);
        if size >= size_of::<T>() {
            // SAFETY: the caller vouches for `count` structs of `size` bytes, and any bytes are a valid `T`.
            return unsafe { given.read_unaligned() };
        }
        let mut value = T::defaults();
        // SAFETY: as above, and `value` has more than `size` bytes.
        unsafe {
            std::ptr::from_mut(&mut value).cast::<u8>().copy_from_nonoverlapping(given.cast(), size)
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

#[cfg(test)]
mod tests {
    use super::*;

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
