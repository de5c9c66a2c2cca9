//! Saving, restoring and moving state.

use super::boundary::{call, need, recrawl_result};
use super::engine::{inner, recrawl_engine};
use super::plugins::recrawl_plugins;
use super::pointers::{array, path_of};
use crate::Engine;
use std::ffi::{c_char, c_void};
use std::io::{self, Read, Write};

/// Takes all `length` bytes and returns 0, or fails with anything else. It must not call the engine.
pub type recrawl_write_fn =
    Option<unsafe extern "C" fn(user: *mut c_void, bytes: *const u8, length: usize) -> i32>;

/// Writes up to `capacity` bytes and returns how many: 0 at the end, or a negative number on failure.
pub type recrawl_read_fn =
    Option<unsafe extern "C" fn(user: *mut c_void, buffer: *mut u8, capacity: usize) -> isize>;

struct Stream<F>(F, *mut c_void);

impl Write for Stream<unsafe extern "C" fn(*mut c_void, *const u8, usize) -> i32> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the header's contract; the bytes outlive the call.
        match unsafe { self.0(self.1, bytes.as_ptr(), bytes.len()) } {
            0 => Ok(bytes.len()),
            code => Err(io::Error::other(format!("the write callback returned {code}"))),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Stream<unsafe extern "C" fn(*mut c_void, *mut u8, usize) -> isize> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // SAFETY: the header's contract; the buffer outlives the call.
        let count = unsafe { self.0(self.1, buffer.as_mut_ptr(), buffer.len()) };
        usize::try_from(count)
            .ok()
            .filter(|&count| count <= buffer.len())
            .ok_or_else(|| io::Error::other(format!("the read callback returned {count}")))
    }
}

/// Saves to a file, which is replaced atomically and synced; on failure the old file stays.
/// The hot path goes on meanwhile. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_save(
    engine: Option<&recrawl_engine>,
    path: *const c_char,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| Ok(inner(engine)?.save(unsafe { path_of(path) }?)?))
}

/// Saves through a callback, in pieces of about 64 KB. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_save_to(
    engine: Option<&recrawl_engine>,
    write: recrawl_write_fn,
    user: *mut c_void,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.save_to(&mut Stream(need(write, "write")?, user))?))
}

/// Makes an engine from a snapshot file: the same settings, keys, handles, leases, learned state
/// and schedule. Built-in plugins are found by name; pass your own in `plugins`, or else NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_restore(
    path: *const c_char,
    plugins: Option<&recrawl_plugins>,
    engine: Option<&mut *mut recrawl_engine>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (path, engine) = (unsafe { path_of(path) }?, need(engine, "engine")?);
        *engine = recrawl_engine::boxed(Engine::restore(path, recrawl_plugins::chosen(plugins))?);
        Ok(())
    })
}

/// As recrawl_restore, through a callback. It reads no further than the snapshot's end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_restore_from(
    read: recrawl_read_fn,
    user: *mut c_void,
    plugins: Option<&recrawl_plugins>,
    engine: Option<&mut *mut recrawl_engine>,
) -> recrawl_result {
    call(|| {
        let (read, engine) = (need(read, "read")?, need(engine, "engine")?);
        *engine = recrawl_engine::boxed(Engine::restore_from(
            &mut Stream(read, user),
            recrawl_plugins::chosen(plugins),
        )?);
        Ok(())
    })
}

/// Writes the sources of `count` hosts, with all that was learned, for recrawl_import_hosts. They
/// stay here until recrawl_remove_hosts, so that a failed move loses nothing. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_export_hosts(
    engine: Option<&recrawl_engine>,
    hosts: *const u64,
    count: usize,
    write: recrawl_write_fn,
    user: *mut c_void,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let hosts = unsafe { array(hosts, count, "hosts") }?;
        Ok(inner(engine)?.export_hosts(hosts, &mut Stream(need(write, "write")?, user))?)
    })
}

/// Adds all of the exported sources, or none; recrawl_find gives their handles. Both engines must
/// have the same model and be given times from the same clock. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_import_hosts(
    engine: Option<&recrawl_engine>,
    read: recrawl_read_fn,
    user: *mut c_void,
    now: f64,
) -> recrawl_result {
    call(|| {
        Ok(inner(engine)?.import_hosts(&mut Stream(need(read, "read")?, user), now).map(drop)?)
    })
}

/// Removes every source of `count` hosts. A host with limits of its own stays known, at about 330
/// bytes, until recrawl_reset_host_limits. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_remove_hosts(
    engine: Option<&recrawl_engine>,
    hosts: *const u64,
    count: usize,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| Ok(inner(engine)?.remove_hosts(unsafe { array(hosts, count, "hosts") }?).map(drop)?))
}
