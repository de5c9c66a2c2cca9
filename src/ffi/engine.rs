//! Making, steering and freeing an engine.

use super::boundary::{call, need, recrawl_result};
use super::growable::{Out, read};
use super::plugins::recrawl_plugins;
use super::pointers::copy_out;
use super::settings::recrawl_settings;
use crate::{Engine, Refresher};
use parking_lot::Mutex;
use std::ffi::c_char;
use std::sync::Arc;

/// A scheduler. Share one among all threads.
pub struct recrawl_engine {
    /// Declared first, so that it stops before the engine is dropped.
    refresher: Mutex<Option<Refresher>>,
    pub(super) engine: Arc<Engine>,
}

impl recrawl_engine {
    pub(super) fn boxed(engine: Engine) -> *mut Self {
        Box::into_raw(Box::new(Self { refresher: Mutex::new(None), engine: Arc::new(engine) }))
    }
}

#[inline]
pub(super) fn inner(engine: Option<&recrawl_engine>) -> super::boundary::Result<&Engine> {
    need(engine, "engine").map(|handle| &*handle.engine)
}

/// Makes an engine; free it with recrawl_engine_free. `plugins` may be NULL for the defaults:
/// the harmonic objective, the pooled model and the index policy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_engine_new(
    settings: *const recrawl_settings,
    plugins: Option<&recrawl_plugins>,
    now: f64,
    engine: Option<&mut *mut recrawl_engine>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (settings, engine) =
            (unsafe { read(settings, "settings") }?.into_rust()?, need(engine, "engine")?);
        *engine = recrawl_engine::boxed(Engine::with_plugins(
            settings,
            recrawl_plugins::chosen(plugins),
            now,
        )?);
        Ok(())
    })
}

/// Frees an engine, after stopping its refresher. No other call on it may be under way. NULL is ignored.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_engine_free(engine: Option<Box<recrawl_engine>>) {
    drop(engine);
}

/// Learns from all that was reported, solves for new prices and swaps the plan in, while the hot
/// path goes on. On failure the old plan keeps serving. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_refresh(engine: Option<&recrawl_engine>, now: f64) -> recrawl_result {
    call(|| Ok(inner(engine)?.refresh(now)?))
}

/// When a refresh is next due. Never waits for one.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_next_refresh(
    engine: Option<&recrawl_engine>,
    time: Option<&mut f64>,
) -> recrawl_result {
    call(|| {
        *need(time, "time")? = inner(engine)?.next_refresh();
        Ok(())
    })
}

/// Starts (`on` not 0) or stops a thread that refreshes when it is due, going by the times that
/// other calls bring. Stopping waits for a refresh that is under way. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_set_refresher(
    engine: Option<&recrawl_engine>,
    on: i32,
) -> recrawl_result {
    call(|| {
        let handle = need(engine, "engine")?;
        let mut refresher = handle.refresher.lock();
        if (on != 0) != refresher.is_some() {
            *refresher = (on != 0).then(|| Refresher::start(handle.engine.clone())).transpose()?;
        }
        Ok(())
    })
}

/// Refreshes under new settings, and under the objective and policy in `plugins`, which may be
/// NULL. The model cannot change. On failure nothing changes. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_reconfigure(
    engine: Option<&recrawl_engine>,
    settings: *const recrawl_settings,
    plugins: Option<&recrawl_plugins>,
    now: f64,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let settings = unsafe { read(settings, "settings") }?.into_rust()?;
        Ok(inner(engine)?.reconfigure(settings, recrawl_plugins::chosen(plugins), now)?)
    })
}

/// Changes the budget, in crawls per second, without solving. A refresh is due afterwards. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_set_budget(
    engine: Option<&recrawl_engine>,
    budget: f64,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.set_budget(budget, now)?))
}

/// The settings in force. Set settings->size first. Lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_get_settings(
    engine: Option<&recrawl_engine>,
    settings: *mut recrawl_settings,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        unsafe { Out::new(settings, "settings") }?.write(inner(engine)?.settings().into());
        Ok(())
    })
}

/// The latest `now` that the engine was given; after a restore, about when it was saved. Lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_time(
    engine: Option<&recrawl_engine>,
    time: Option<&mut f64>,
) -> recrawl_result {
    call(|| {
        *need(time, "time")? = inner(engine)?.time();
        Ok(())
    })
}

/// The names of the objective, the model and the policy, each followed by a NUL, into a buffer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_plugin_names(
    engine: Option<&recrawl_engine>,
    buffer: *mut c_char,
    capacity: usize,
    length: Option<&mut usize>,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        copy_out(
            (inner(engine)?.plugin_names().join("\0") + "\0").as_bytes(),
            buffer.cast(),
            capacity,
            need(length, "length")?,
        )
    })
}
