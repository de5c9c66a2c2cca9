//! What every plugin written in C has: a name, and data of its own.

use super::boundary::Result;
use super::pointers::utf8;
use std::ffi::{c_char, c_void};

/// A plugin's user data, destroyed with its last user.
pub(super) struct UserData {
    pub pointer: *mut c_void,
    destroy: Option<unsafe extern "C" fn(user: *mut c_void)>,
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

pub(super) unsafe fn optional_name<'a>(
    name: *const c_char,
    what: &'static str,
) -> Result<Option<&'a str>> {
    // SAFETY: passed on from the caller.
    (!name.is_null()).then(|| unsafe { utf8(name, what) }).transpose()
}

/// What every plugin written in C has.
pub(super) struct Foreign {
    pub name: String,
    pub user: UserData,
}

impl Foreign {
    /// Takes charge of the user data first, so that it is destroyed even if the name is refused.
    pub unsafe fn new(
        name: *const c_char,
        pointer: *mut c_void,
        destroy: Option<unsafe extern "C" fn(*mut c_void)>,
    ) -> Result<Self> {
        let user = UserData { pointer, destroy };
        // SAFETY: passed on from the caller.
        let name = unsafe { optional_name(name, "name") }?;
        Ok(Self { name: name.unwrap_or("custom").into(), user })
    }
}
