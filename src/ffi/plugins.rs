//! Choosing plugins, and objectives written in C.

use super::boundary::{Result, call, need, recrawl_result};
use super::foreign::{Foreign, optional_name};
use super::growable::{Growable, read};
use super::model::{ForeignModel, recrawl_model};
use super::policy::{ForeignPolicy, recrawl_policy};
use crate::{Objective, Penalty, Plugins};
use std::ffi::{c_char, c_void};
use std::sync::Arc;

/// A choice of objective, model and policy. Engines take what they need from it, so it can be
/// freed or changed at any time after. Setting is not thread-safe; using it is.
pub struct recrawl_plugins(Plugins);

impl recrawl_plugins {
    pub(super) fn chosen(plugins: Option<&Self>) -> Plugins {
        plugins.map(|plugins| plugins.0.clone()).unwrap_or_default()
    }
}

/// An objective written in C. Zero it, then set `size` and `penalty`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_objective {
    /// sizeof this struct.
    pub size: usize,
    /// The name that snapshots record; it is copied. NULL for "custom".
    pub name: *const c_char,
    /// Passed to each callback.
    pub user: *mut c_void,
    /// Called once when `user` is no longer needed. May be NULL.
    pub destroy: Option<unsafe extern "C" fn(user: *mut c_void)>,
    /// The cost per unit of time and importance of `missed` changes: 0 at 0, above 0 at 1, never
    /// falling, and concave. It is asked about some 4,000 numbers up to 65,536, and only while it is set.
    pub penalty: Option<unsafe extern "C" fn(user: *mut c_void, missed: u64) -> f64>,
}

// SAFETY: repr(C), the size first, and pointers that may be null.
unsafe impl Growable for recrawl_objective {}

struct ForeignObjective(Foreign, unsafe extern "C" fn(*mut c_void, u64) -> f64);

impl Objective for ForeignObjective {
    fn penalty(&self, missed: u64) -> f64 {
        // SAFETY: the header's contract for callbacks.
        unsafe { self.1(self.0.user.pointer, missed) }
    }

    fn name(&self) -> &str {
        &self.0.name
    }
}

/// Makes an empty choice; free it with recrawl_plugins_free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_plugins_new(
    plugins: Option<&mut *mut recrawl_plugins>,
) -> recrawl_result {
    call(|| {
        need(plugins, "plugins")
            .map(|plugins| *plugins = Box::into_raw(Box::new(recrawl_plugins(Plugins::new()))))
    })
}

/// Frees a choice. NULL is ignored.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_plugins_free(plugins: Option<Box<recrawl_plugins>>) {
    drop(plugins);
}

/// Chooses built-in plugins by name. A NULL name leaves that choice as it is.
/// Objectives: "harmonic", "binary", "log", "power:D". Models: "pooled", "mle", "mle:SECONDS",
/// "known". Policies: "index", "lambda", "lambda-approx", "uniform", "change-rate".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_plugins_choose(
    plugins: Option<&mut recrawl_plugins>,
    objective: *const c_char,
    model: *const c_char,
    policy: *const c_char,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let name = |name: *const c_char, what: &'static str| unsafe { optional_name(name, what) };
        let plugins = need(plugins, "plugins")?;
        let mut chosen = plugins.0.clone();
        if let Some(name) = name(objective, "objective")? {
            chosen = chosen.objective(Penalty::named(name)?);
        }
        if let Some(name) = name(model, "model")? {
            chosen = chosen.model(crate::model::named(name)?);
        }
        if let Some(name) = name(policy, "policy")? {
            chosen = chosen.policy(crate::policy::named(name)?);
        }
        plugins.0 = chosen;
        Ok(())
    })
}

fn set(plugins: Option<&mut recrawl_plugins>, change: impl FnOnce(Plugins) -> Plugins) -> Result {
    need(plugins, "plugins").map(|plugins| plugins.0 = change(std::mem::take(&mut plugins.0)))
}

/// Chooses an objective written in C, after checking and tabulating it. The table is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_plugins_set_objective(
    plugins: Option<&mut recrawl_plugins>,
    objective: *const recrawl_objective,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let table = read(objective, "objective")?;
        let penalty = Penalty::new(ForeignObjective(
            Foreign::new(table.name, table.user, table.destroy)?,
            need(table.penalty, "penalty")?,
        ))?;
        set(plugins, |plugins| plugins.objective(penalty))
    })
}

/// Chooses a model written in C. The table is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_plugins_set_model(
    plugins: Option<&mut recrawl_plugins>,
    model: *const recrawl_model,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let model = unsafe { ForeignModel::new(read(model, "model")?) }?;
        set(plugins, |plugins| plugins.model(Arc::new(model)))
    })
}

/// Chooses a policy written in C. The table is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_plugins_set_policy(
    plugins: Option<&mut recrawl_plugins>,
    policy: *const recrawl_policy,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let policy = unsafe { ForeignPolicy::new(read(policy, "policy")?) }?;
        set(plugins, |plugins| plugins.policy(Arc::new(policy)))
    })
}
