//! Errors, settings and figures, between Rust and Python.

use pyo3::exceptions::{PyMemoryError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use recrawl::{Decision, Error, Explanation, Penalty, Plugins, Settings, Stats};

mod kinds {
    pyo3::import_exception!(recrawl._errors, Error);
    pyo3::import_exception!(recrawl._errors, InvalidInput);
    pyo3::import_exception!(recrawl._errors, UnknownSource);
    pyo3::import_exception!(recrawl._errors, InUse);
    pyo3::import_exception!(recrawl._errors, Damaged);
    pyo3::import_exception!(recrawl._errors, Closed);
}

pub fn raise(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Io(error) => error.into(),
        Error::OutOfMemory => PyMemoryError::new_err(message),
        Error::StaleSource => kinds::UnknownSource::new_err(message),
        Error::Busy(_) => kinds::InUse::new_err(message),
        Error::Damaged(_) | Error::Incompatible(_) => kinds::Damaged::new_err(message),
        Error::Closed => kinds::Closed::new_err(message),
        Error::Plugin(_) | Error::Transport(_) | Error::StaleLease => {
            kinds::Error::new_err(message)
        }
        _ => kinds::InvalidInput::new_err(message),
    }
}

/// Runs a call that may block, without the GIL.
pub fn detached<T: Send>(
    py: Python<'_>,
    call: impl FnOnce() -> recrawl::Result<T> + Send,
) -> PyResult<T> {
    py.detach(call).map_err(raise)
}

#[pyfunction]
pub fn parse_duration(text: &str) -> PyResult<f64> {
    recrawl::units::parse_duration(text)
        .map_err(|advice| kinds::InvalidInput::new_err(format!("{text:?}: {advice}")))
}

#[pyfunction]
pub fn parse_rate(text: &str) -> PyResult<f64> {
    let per_day = recrawl::units::parse_rate(text)
        .map_err(|advice| kinds::InvalidInput::new_err(format!("{text:?}: {advice}")));
    Ok(per_day? / recrawl::units::DAY)
}

/// `settings` with the numbers that `given` names.
pub fn with_given(mut settings: Settings, given: &Bound<'_, PyDict>) -> PyResult<Settings> {
    for (name, value) in given {
        match &name.extract::<String>()?[..] {
            "budget" => settings.budget = value.extract()?,
            "burst" => settings.burst = value.extract()?,
            "floor" => settings.floor = value.extract()?,
            "min_interval" => settings.min_interval = value.extract()?,
            "max_interval" => settings.max_interval = value.extract()?,
            "lease" => settings.lease = value.extract()?,
            "epoch" => settings.epoch = value.extract()?,
            "host_gap" => settings.host.gap = value.extract()?,
            "host_max_in_flight" => settings.host.max_in_flight = value.extract()?,
            "host_backoff" => settings.host.backoff = value.extract()?,
            "max_backoff" => settings.max_backoff = value.extract()?,
            "max_block" => settings.max_block = value.extract()?,
            "seed" => settings.seed = value.extract()?,
            "threads" => settings.threads = value.extract()?,
            other => return Err(PyTypeError::new_err(format!("there is no setting {other:?}"))),
        }
    }
    Ok(settings)
}

/// The names of an objective, a model and a policy.
pub type PluginNames = (Option<String>, Option<String>, Option<String>);

pub fn plugins((objective, model, policy): &PluginNames) -> PyResult<Plugins> {
    let mut plugins = Plugins::new();
    if let Some(name) = objective {
        plugins = plugins.objective(Penalty::named(name).map_err(raise)?);
    }
    if let Some(name) = model {
        plugins = plugins.model(recrawl::model::named(name).map_err(raise)?);
    }
    if let Some(name) = policy {
        plugins = plugins.policy(recrawl::policy::named(name).map_err(raise)?);
    }
    Ok(plugins)
}

/// A dictionary of a struct's fields, by their own names.
macro_rules! fields {
    ($py:expr, $from:expr, [$($field:ident)*]) => {{
        let all = PyDict::new($py);
        $(all.set_item(stringify!($field), &$from.$field)?;)*
        all
    }};
}

pub fn stats<'py>(py: Python<'py>, stats: &Stats) -> PyResult<Bound<'py, PyDict>> {
    Ok(fields!(py, stats, [
        sources crawls changed unchanged first_fetches failed rate_limited gone unused expired signals
        refreshes budget budget_used backlog price expected_staleness overcommitted last_refresh
        refresh_error lost_to_burst sources_backing_off hosts_backing_off network_down
    ]))
}

pub fn explanation<'py>(py: Python<'py>, known: &Explanation) -> PyResult<Bound<'py, PyDict>> {
    let all = fields!(py, known, [
        importance change_rate interval last_crawl signals failures retry_at host_failures
        host_closed_until host_gap group_factors
    ]);
    let (state, until) = match known.decision {
        Decision::Wait(wait) => (wait.reason.name(), Some(wait.until)),
        Decision::Crawl(()) => ("due", None),
    };
    all.set_item("state", state).and(all.set_item("until", until))?;
    Ok(all)
}
