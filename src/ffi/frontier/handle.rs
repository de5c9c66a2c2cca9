//! Opening, watching and closing a frontier.

use crate::ffi::boundary::{Result, call, given, need, recrawl_result};
use crate::ffi::growable::{Growable, Out, read};
use crate::ffi::plugins::recrawl_plugins;
use crate::ffi::pointers::{path_of, utf8};
use crate::ffi::redis::recrawl_redis_settings;
use crate::ffi::settings::recrawl_settings;
use crate::ffi::stats::{recrawl_explanation, recrawl_stats};
use crate::frontier::{Frontier, Options};
use std::ffi::c_char;

/// A durable set of URLs that says which to fetch again, and when. Share one among all threads.
/// It goes by the system's clock, and all of its calls are blocking. Once one has failed with
/// RECRAWL_ERROR_IO, all do until the store is opened again. `make install` includes it.
pub struct recrawl_frontier(Frontier);

pub(super) fn inner(frontier: Option<&recrawl_frontier>) -> Result<&Frontier> {
    need(frontier, "frontier").map(|handle| &handle.0)
}

/// What else a frontier can be opened with. Zero it, then set `size`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_frontier_options {
    /// sizeof this struct.
    pub size: usize,
    /// The objective, model and policy; NULL for the defaults, or as they were saved.
    pub plugins: *const recrawl_plugins,
    /// Where to share one budget with other shards; NULL for nowhere. The frontier syncs by itself.
    pub fleet: *const recrawl_redis_settings,
    /// This shard's number, from 0.
    pub shard: u32,
    /// The number of shards. If it is not 0, only the URLs of this shard's hosts are taken.
    pub shards: u32,
    /// Not 0 if a return to the last digest but one is no change, as with one page behind two servers.
    pub ignore_flapping: u32,
    /// Not 0 to go by `now` in place of the system's clock; see recrawl_frontier_set_time.
    pub has_now: u32,
    /// The time, in Unix seconds.
    pub now: f64,
}

// SAFETY: repr(C), the size first, and numbers and raw pointers only.
unsafe impl Growable for recrawl_frontier_options {}

impl recrawl_frontier_options {
    unsafe fn into_rust(self) -> Result<Options> {
        // SAFETY: the header's contract.
        let (plugins, fleet) = unsafe {
            let fleet = (!self.fleet.is_null()).then(|| read(self.fleet, "fleet")?.into_rust());
            (recrawl_plugins::chosen(self.plugins.as_ref()), fleet.transpose()?)
        };
        #[cfg(not(feature = "redis"))]
        let None = fleet;
        Ok(Options {
            settings: None,
            plugins,
            ignore_flapping: self.ignore_flapping != 0,
            shard: (self.shards != 0).then_some((self.shard, self.shards)),
            #[cfg(feature = "redis")]
            fleet,
            now: (self.has_now != 0).then_some(self.now),
        })
    }
}

/// Opens the store in `folder`, which is made if it is absent; free it with recrawl_frontier_free.
/// `settings` may be NULL to keep those of a store that exists, and `options` for none.
/// RECRAWL_ERROR_BUSY means that the store is in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_open(
    folder: *const c_char,
    settings: *const recrawl_settings,
    options: *const recrawl_frontier_options,
    frontier: Option<&mut *mut recrawl_frontier>,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let frontier = need(frontier, "frontier")?;
        let mut chosen = match options.is_null() {
            true => Options::default(),
            false => read(options, "options")?.into_rust()?,
        };
        if !settings.is_null() {
            chosen.settings = Some(read(settings, "settings")?.into_rust()?);
        }
        *frontier =
            Box::into_raw(Box::new(recrawl_frontier(Frontier::open(path_of(folder)?, chosen)?)));
        Ok(())
    })
}

/// Returns once all that has happened is on disk. Reports get there within a second anyway.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_frontier_flush(frontier: Option<&recrawl_frontier>) -> recrawl_result {
    call(|| Ok(inner(frontier)?.flush()?))
}

/// Flushes, and lets go of the store. Any wait on another thread ends, and every later call fails.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_frontier_close(frontier: Option<&recrawl_frontier>) -> recrawl_result {
    call(|| Ok(inner(frontier)?.close()?))
}

/// Closes a frontier if it is open, and frees it. No other call on it may be under way. NULL is ignored.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_frontier_free(frontier: Option<Box<recrawl_frontier>>) {
    call(|| {
        drop(frontier);
        Ok(())
    });
}

/// Changes the settings, such as the budget.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_configure(
    frontier: Option<&recrawl_frontier>,
    settings: *const recrawl_settings,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| Ok(inner(frontier)?.configure(unsafe { read(settings, "settings") }?.into_rust()?)?))
}

/// Goes by this time, in Unix seconds, until another is set; with NAN, by the system's clock.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_frontier_set_time(
    frontier: Option<&recrawl_frontier>,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(frontier)?.set_time(given(now))?))
}

/// The engine's figures. Set stats->size first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_stats(
    frontier: Option<&recrawl_frontier>,
    stats: *mut recrawl_stats,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        unsafe { Out::new(stats, "stats") }?.write(inner(frontier)?.stats()?.into());
        Ok(())
    })
}

/// Says what is known about a URL, and why it waits. Set explanation->size first.
/// RECRAWL_ERROR_STALE_SOURCE means that the frontier does not hold it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_explain(
    frontier: Option<&recrawl_frontier>,
    url: *const c_char,
    explanation: *mut recrawl_explanation,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let (out, frontier) = (Out::new(explanation, "explanation")?, inner(frontier)?);
        let known = frontier.explain(utf8(url, "url")?)?.ok_or(crate::Error::StaleSource)?;
        out.write(recrawl_explanation::new(&known.explanation, frontier.about()?.0));
        Ok(())
    })
}
