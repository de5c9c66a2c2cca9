//! The frontier. Every call lets go of the GIL, since any may wait for the store.

use crate::convert::{self, PluginNames, detached, raise};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};
use pyo3::types::PyDict;
use recrawl::Settings;
use recrawl::fleet::RedisSettings;
use recrawl::frontier::{Crawl, Options, Page, Response, Sitemap, Verdict};
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::time::Duration;

/// The URL, importance, intervals, change rate and data.
type GivenPage = (PyBackedStr, Option<f64>, Option<(f64, f64)>, Option<f64>, Option<PyBackedBytes>);
/// The URL, time, ETag, Last-Modified and data.
type GivenCrawl = (String, f64, Option<String>, Option<String>, Vec<u8>);
/// The server's URL, the fleet's name, the shard's name, and the expiry.
type GivenFleet = (String, String, String, f64);

#[pyclass(frozen, module = "recrawl._recrawl")]
pub struct Frontier {
    inner: ManuallyDrop<recrawl::Frontier>,
    /// A forked child has the memory but not the threads, and must leave the store to its parent.
    process: u32,
}

impl Drop for Frontier {
    fn drop(&mut self) {
        if self.process == std::process::id() {
            // SAFETY: it is dropped here only, and never used again.
            unsafe { ManuallyDrop::drop(&mut self.inner) };
        }
    }
}

impl Frontier {
    fn call<T: Send>(
        &self,
        py: Python<'_>,
        call: impl FnOnce(&recrawl::Frontier) -> recrawl::Result<T> + Send,
    ) -> PyResult<T> {
        if self.process != std::process::id() {
            return Err(PyRuntimeError::new_err("a frontier cannot be used after a fork"));
        }
        detached(py, || call(&self.inner))
    }
}

fn unpack(crawls: Vec<Crawl>) -> Vec<GivenCrawl> {
    crawls.into_iter().map(|it| (it.url, it.at, it.etag, it.last_modified, it.data)).collect()
}

#[pymethods]
impl Frontier {
    #[new]
    fn new(
        folder: PathBuf,
        settings: &Bound<'_, PyDict>,
        plugins: PluginNames,
        ignore_flapping: bool,
        shard: Option<(u32, u32)>,
        fleet: Option<GivenFleet>,
        now: Option<f64>,
    ) -> PyResult<Self> {
        let (mut options, given) =
            (Options::default(), convert::with_given(Settings::new(0.0), settings)?);
        options.settings = settings.contains("budget")?.then_some(given);
        (options.plugins, options.ignore_flapping) = (convert::plugins(&plugins)?, ignore_flapping);
        (options.shard, options.now) = (shard, now);
        options.fleet = fleet.map(|(url, fleet, shard, expiry)| {
            let mut fleet = RedisSettings::new(&url, &fleet, &shard, given.budget);
            fleet.expiry = expiry;
            fleet
        });
        let inner = detached(settings.py(), || recrawl::Frontier::open(folder, options))?;
        let frontier = Self { inner: ManuallyDrop::new(inner), process: std::process::id() };
        frontier.configure(settings).map(|()| frontier)
    }

    fn configure(&self, settings: &Bound<'_, PyDict>) -> PyResult<()> {
        let new =
            convert::with_given(self.call(settings.py(), recrawl::Frontier::settings)?, settings)?;
        self.call(settings.py(), |frontier| frontier.configure(new))
    }

    fn add(&self, py: Python<'_>, pages: Vec<GivenPage>) -> PyResult<usize> {
        let pages = pages.iter().map(|(url, importance, intervals, change_rate, data)| {
            let mut page = Page::new(url);
            (page.importance, page.intervals) = (*importance, *intervals);
            (page.change_rate, page.data) = (*change_rate, data.as_deref());
            page
        });
        self.call(py, |frontier| Ok(frontier.add(pages)?.new))
    }

    fn add_sitemap(&self, py: Python<'_>, content: &[u8]) -> PyResult<Vec<String>> {
        self.call(py, |frontier| {
            let sitemap = Sitemap::read(content)?;
            frontier.add_sitemap(&sitemap)?;
            Ok(sitemap.children.into_iter().map(|child| child.url).collect())
        })
    }

    fn remove(&self, py: Python<'_>, urls: Vec<String>) -> PyResult<usize> {
        self.call(py, |frontier| frontier.remove(urls))
    }

    fn next(&self, py: Python<'_>, most: usize) -> PyResult<Vec<GivenCrawl>> {
        self.call(py, |frontier| frontier.next(most).map(unpack))
    }

    fn fetch_list(&self, py: Python<'_>, window: f64) -> PyResult<Vec<GivenCrawl>> {
        self.call(py, |frontier| frontier.fetch_list(window).map(unpack))
    }

    fn wait(&self, py: Python<'_>, seconds: f64) -> PyResult<bool> {
        self.call(py, |frontier| {
            frontier.wait(Duration::try_from_secs_f64(seconds).unwrap_or_default())
        })
    }

    fn time_to_next(&self, py: Python<'_>) -> PyResult<f64> {
        self.call(py, recrawl::Frontier::time_to_next)
    }

    #[cfg(unix)]
    fn fileno(&self, py: Python<'_>) -> PyResult<i32> {
        self.call(py, |frontier| Ok(std::os::fd::AsRawFd::as_raw_fd(&frontier.descriptor()?)))
    }

    /// Returns the verdict's name, and the URL that it points to.
    fn report(
        &self,
        py: Python<'_>,
        url: &str,
        status: u16,
        headers: Vec<(PyBackedStr, PyBackedStr)>,
        body: Option<&[u8]>,
        digest: Option<u64>,
    ) -> PyResult<(&'static str, Option<String>)> {
        let mut response = headers
            .iter()
            .fold(Response::new(status), |all, (name, value)| all.header(name, value));
        response = body.map_or(response, |body| response.body(body));
        response = digest.map_or(response, |digest| response.digest(digest));
        let verdict = self.call(py, |frontier| frontier.report(url, response))?;
        Ok((
            verdict.name(),
            if let Verdict::Moved(to) | Verdict::Redirected(to) = verdict {
                Some(to)
            } else {
                None
            },
        ))
    }

    fn give_back(&self, py: Python<'_>, url: &str) -> PyResult<bool> {
        self.call(py, |frontier| frontier.give_back(url))
    }

    fn spend(&self, py: Python<'_>) -> PyResult<bool> {
        self.call(py, recrawl::Frontier::spend)
    }

    fn signal(&self, py: Python<'_>, url: &str) -> PyResult<bool> {
        self.call(py, |frontier| frontier.signal(url))
    }

    fn expedite(&self, py: Python<'_>, url: &str) -> PyResult<bool> {
        self.call(py, |frontier| frontier.expedite(url))
    }

    fn owns(&self, py: Python<'_>, url: &str) -> PyResult<bool> {
        self.call(py, |frontier| frontier.owns(url))
    }

    fn set_crawl_delay(&self, py: Python<'_>, host: &str, seconds: Option<f64>) -> PyResult<()> {
        self.call(py, |frontier| frontier.set_crawl_delay(host, seconds))
    }

    fn set_time(&self, py: Python<'_>, now: Option<f64>) -> PyResult<()> {
        self.call(py, |frontier| frontier.set_time(now))
    }

    fn explain<'py>(&self, py: Python<'py>, url: &str) -> PyResult<Option<Bound<'py, PyDict>>> {
        let Some(page) = self.call(py, |frontier| frontier.explain(url))? else { return Ok(None) };
        let all = convert::explanation(py, &page.explanation)?;
        for (name, text) in
            [("url", Some(page.url)), ("etag", page.etag), ("last_modified", page.last_modified)]
        {
            all.set_item(name, text)?;
        }
        Ok(Some(all))
    }

    fn urls(&self, py: Python<'_>, most: usize) -> PyResult<Vec<String>> {
        self.call(py, |frontier| frontier.urls(most))
    }

    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let all = convert::stats(py, &self.call(py, recrawl::Frontier::stats)?)?;
        all.set_item("fleet_error", self.inner.fleet_error()).map(|()| all)
    }

    fn flush(&self, py: Python<'_>) -> PyResult<()> {
        self.call(py, recrawl::Frontier::flush)
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.call(py, recrawl::Frontier::close)
    }
}

#[pyfunction]
pub fn normalize(url: &str) -> PyResult<String> {
    recrawl::frontier::normalize(url).map_err(raise)
}

#[pyfunction]
pub fn digest(py: Python<'_>, body: &[u8], content_type: Option<&str>) -> u64 {
    py.detach(|| recrawl::frontier::digest(body, content_type))
}
