//! The bare engine. Python names sources by their keys, and never sees a handle.

use crate::convert::{self, PluginNames, detached, raise};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use recrawl::{Decision, Error, Groups, HostLimits, Outcome, Report, Settings, Source, SourceId};
use std::path::PathBuf;

/// The most leases in one call, whatever is asked for.
const MOST_LEASES: usize = 1 << 16;

/// The key, importance, host, groups, change rate, last crawl, intervals, and whether it is notified.
type GivenSource =
    (u64, f64, Option<u64>, Vec<u64>, Option<f64>, Option<f64>, Option<(f64, f64)>, bool);

/// The right to crawl one source once.
#[pyclass(frozen, module = "recrawl._recrawl")]
pub struct Lease(recrawl::Lease);

#[pymethods]
impl Lease {
    /// The key of the source to crawl.
    #[getter]
    fn key(&self) -> u64 {
        self.0.key()
    }

    fn __repr__(&self) -> String {
        format!("Lease(key={})", self.0.key())
    }
}

#[pyclass(frozen, module = "recrawl._recrawl")]
pub struct Engine(Box<recrawl::Engine>);

impl Engine {
    fn on_source<T: Send>(
        &self,
        py: Python<'_>,
        key: u64,
        call: impl FnOnce(&recrawl::Engine, SourceId) -> recrawl::Result<T> + Send,
    ) -> PyResult<T> {
        detached(py, || call(&self.0, self.0.find(key).ok_or(Error::StaleSource)?))
    }

    fn refresh_if_due(&self, now: f64) -> recrawl::Result<()> {
        if self.0.next_refresh() <= now { self.0.refresh(now) } else { Ok(()) }
    }
}

fn outcome(name: &str, digest: u64, retry_after: f64) -> recrawl::Result<Outcome> {
    Ok(match name {
        "changed" => Outcome::Changed,
        "unchanged" => Outcome::Unchanged,
        "first" => Outcome::First,
        "digest" => Outcome::Digest(digest),
        "failed" => Outcome::Failed,
        "rate_limited" => Outcome::RateLimited(retry_after),
        "gone" => Outcome::Gone,
        "unused" => Outcome::Unused,
        other => return Err(Error::UnknownName(format!("there is no outcome {other:?}"))),
    })
}

#[pymethods]
impl Engine {
    #[new]
    fn new(settings: &Bound<'_, PyDict>, plugins: PluginNames, now: f64) -> PyResult<Self> {
        let (settings, plugins) =
            (convert::with_given(Settings::new(0.0), settings)?, convert::plugins(&plugins)?);
        Ok(Self(recrawl::Engine::with_plugins(settings, plugins, now).map_err(raise)?.into()))
    }

    #[staticmethod]
    fn restore(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        detached(py, || Ok(Self(recrawl::Engine::restore(path, recrawl::Plugins::new())?.into())))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.save(path))
    }

    fn configure(&self, settings: &Bound<'_, PyDict>, now: f64) -> PyResult<()> {
        let new = convert::with_given(self.0.settings(), settings)?;
        detached(settings.py(), || self.0.reconfigure(new, recrawl::Plugins::new(), now))
    }

    fn add(&self, py: Python<'_>, source: GivenSource, now: f64) -> PyResult<()> {
        let (key, importance, host, groups, change_rate, last_crawl, intervals, notified) = source;
        let mut source = Source::new(key).importance(importance).notified(notified);
        (source.host, source.change_rate) = (host, change_rate);
        (source.last_crawl, source.intervals) = (last_crawl, intervals);
        detached(py, || self.0.add_grouped(&[(source, Groups::new(&groups)?)], now).map(drop))
    }

    fn remove(&self, py: Python<'_>, key: u64) -> PyResult<()> {
        self.on_source(py, key, recrawl::Engine::remove)
    }

    fn next(&self, py: Python<'_>, most: usize, now: f64) -> PyResult<(Vec<Lease>, f64)> {
        detached(py, || {
            let mut leases = vec![recrawl::Lease::default(); most.min(MOST_LEASES)];
            self.refresh_if_due(now)?;
            let batch = self.0.next(now, &mut leases)?;
            let leases = leases.into_iter().take(batch.count).map(Lease).collect();
            Ok((leases, batch.next_at.min(self.0.next_refresh())))
        })
    }

    fn claim(&self, py: Python<'_>, key: u64, now: f64) -> PyResult<(Option<Lease>, f64)> {
        self.on_source(py, key, |engine, source| {
            self.refresh_if_due(now)?;
            Ok(match engine.claim(source, now)? {
                Decision::Crawl(lease) => (Some(Lease(lease)), now),
                Decision::Wait(wait) => (None, wait.until),
            })
        })
    }

    fn report(
        &self,
        lease: &Lease,
        found: (String, u64, f64),
        last_modified: Option<f64>,
        now: f64,
    ) -> PyResult<bool> {
        let mut report = Report::new(lease.0, outcome(&found.0, found.1, found.2).map_err(raise)?);
        report.last_modified = last_modified;
        Ok(self.0.report_all(&[report], now).map_err(raise)? == 1)
    }

    fn signal(&self, py: Python<'_>, key: u64, now: f64) -> PyResult<()> {
        self.on_source(py, key, |engine, source| engine.signal(source, now))
    }

    fn expedite(&self, py: Python<'_>, key: u64, now: f64) -> PyResult<()> {
        self.on_source(py, key, |engine, source| engine.expedite(source, now))
    }

    fn set_importance(&self, py: Python<'_>, key: u64, importance: f64, now: f64) -> PyResult<()> {
        self.on_source(py, key, |engine, source| engine.set_importance(source, importance, now))
    }

    fn set_host_limits(
        &self,
        py: Python<'_>,
        host: u64,
        gap: f64,
        max_in_flight: u16,
        now: f64,
    ) -> PyResult<()> {
        detached(py, || {
            self.0.set_host_limits(host, Some(HostLimits::new(gap, max_in_flight)), now)
        })
    }

    fn explain<'py>(&self, py: Python<'py>, key: u64, now: f64) -> PyResult<Bound<'py, PyDict>> {
        convert::explanation(
            py,
            &self.on_source(py, key, |engine, source| engine.explain(source, now))?,
        )
    }

    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        convert::stats(py, &self.0.stats())
    }
}
