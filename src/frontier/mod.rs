//! URLs in, HTTP responses in, and nothing lost in a crash. It still fetches nothing.
//!
//! ```
//! use recrawl::frontier::{Frontier, Options, Response};
//! use std::time::Duration;
//! # let folder = tempfile::tempdir()?;
//! # let fetch = |_: &recrawl::frontier::Crawl| (200, "\"v1\"", b"<p>Hello");
//!
//! let frontier = Frontier::open(&folder, Options::new(5.0))?; // crawls per second
//! frontier.add(["https://example.org/", "https://example.com/news"])?;
//! while frontier.wait(Duration::from_millis(300))? {
//!     for crawl in frontier.next(16)? {
//!         let (status, etag, body) = fetch(&crawl);
//!         let response = Response::new(status).header("ETag", etag).body(body);
//!         if frontier.report(&crawl.url, response)?.is_new() {
//!             println!("{} has news", crawl.url);
//!         }
//!     }
//! #   if frontier.stats()?.first_fetches == 2 { break; }
//! }
//! frontier.close()?;
//! # Ok::<(), recrawl::Error>(())
//! ```

// Each part imports only from those before it: `web`, `store`, `types`, `schedule`, `state`, the
// three kinds of call (`editing`, `reporting`, `taking`), `shared`, and the threads.
mod background;
#[cfg(unix)]
mod doorbell;
mod editing;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod reporting;
mod schedule;
mod shared;
mod state;
mod store;
mod taking;
mod types;
mod web;

pub use types::{Added, Crawl, Options, Page, PageInfo, Verdict};
pub use web::address::{MAX_URL, normalize};
pub use web::digest::{MAX_BODY, digest};
pub use web::response::Response;
pub use web::sitemap::{Sitemap, SitemapEntry};

use crate::error::{Result, push, require};
use crate::{Outcome, Settings, Stats};
use background::Threads;
use parking_lot::Mutex;
use shared::Shared;
use state::State;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use store::records::{Event, PageId};
use web::address::{host_key, keys_of};
use web::response::Meaning;

/// A durable set of URLs that says which to fetch again, and when. Share one among all threads.
///
/// It goes by the system's clock, and its calls take one lock. Once a write to the store has failed,
/// every call fails until it is opened again. The [module's page](self) shows the loop.
pub struct Frontier {
    shared: Arc<Shared>,
    threads: Threads,
    fleet_error: Arc<Mutex<Option<String>>>,
    #[cfg(unix)]
    doorbell: std::sync::OnceLock<Arc<doorbell::Doorbell>>,
}

impl Frontier {
    /// Opens the store in `folder`, which is made if it is absent. Crawls that `next` handed out
    /// before, and that were never reported, are due again.
    ///
    /// # Errors
    /// [`Error::Busy`](crate::Error::Busy) if the store is in use;
    /// [`Error::Damaged`](crate::Error::Damaged) if it fails its checks.
    pub fn open(folder: impl AsRef<Path>, options: Options) -> Result<Self> {
        #[cfg(feature = "redis")]
        options.fleet.clone().map(crate::fleet::RedisFleet::new).transpose()?;
        let frontier = Self {
            shared: Arc::new(Shared::new(State::open(folder.as_ref(), &options)?)),
            threads: Threads::default(),
            fleet_error: Arc::default(),
            #[cfg(unix)]
            doorbell: std::sync::OnceLock::new(),
        };
        frontier.threads.keep_store(frontier.shared.clone())?;
        #[cfg(feature = "redis")]
        if let Some(fleet) = options.fleet {
            let last_error = frontier.fleet_error.clone();
            frontier.threads.keep_share(frontier.shared.clone(), fleet, last_error)?;
            return Ok(frontier);
        }
        frontier.shared.change(State::leave_fleet)?;
        Ok(frontier)
    }

    /// Adds all of `pages`, URLs or [`Page`]s, or none. They are on disk when it returns, which takes
    /// a sync, so add many at once. Adding a known URL is harmless.
    pub fn add<'a>(&self, pages: impl IntoIterator<Item: Into<Page<'a>>>) -> Result<Added> {
        let pages = editing::check(pages.into_iter().map(Into::into))?;
        self.shared.write(|state| editing::add(state, &pages))
    }

    /// Adds a sitemap's pages. `priority` and `changefreq` are hints, and a newer `lastmod` is a signal.
    pub fn add_sitemap(&self, sitemap: &Sitemap) -> Result<Added> {
        self.add(sitemap.pages.iter().map(Page::listed))
    }

    /// Removes all of `urls`, or none, and returns how many it held.
    pub fn remove(&self, urls: impl IntoIterator<Item: AsRef<str>>) -> Result<usize> {
        let mut normalized = Vec::new();
        urls.into_iter().try_for_each(|url| push(&mut normalized, normalize(url.as_ref())?))?;
        self.shared.write(|state| editing::remove(state, &normalized))
    }

    /// Hands out up to `most` crawls that are due, within the budget and their hosts' limits. Take
    /// only as many as you can start at once.
    pub fn next(&self, most: usize) -> Result<Vec<Crawl>> {
        let crawls = taking::next(&mut *self.shared.lock()?, most)?;
        #[cfg(unix)]
        self.doorbell.get().inspect(|doorbell| doorbell.answer());
        Ok(crawls)
    }

    /// Blocks until [`next`](Self::next) is worth a call, or returns false after `timeout`. It hears of
    /// reports, adds and signals on other threads, and fails when one of them closes the frontier.
    pub fn wait(&self, timeout: Duration) -> Result<bool> {
        self.shared.wait(timeout)
    }

    /// The seconds until [`next`](Self::next) is worth a call, unless a report, an add or a signal
    /// comes first. It is infinite for an empty frontier.
    pub fn time_to_next(&self) -> Result<f64> {
        let state = &mut *self.shared.lock()?;
        let refresh = if state.len() > 0 { taking::refresh_at(state) } else { f64::INFINITY };
        let now = state.clock();
        let listed = state.schedule.listed_until(now);
        Ok((listed.unwrap_or(taking::ready_at(state, now)?.min(refresh)) - now).max(0.0))
    }

    /// A descriptor that polls as readable when [`next`](Self::next) is worth a call, until that call.
    #[cfg(unix)]
    pub fn descriptor(&self) -> Result<std::os::fd::BorrowedFd<'_>> {
        // Holding the lock keeps two callers from starting a thread each.
        let _state = self.shared.lock()?;
        let doorbell = match self.doorbell.get() {
            Some(doorbell) => doorbell,
            None => {
                let started = doorbell::Doorbell::start(self.shared.clone(), &self.threads)?;
                self.doorbell.get_or_init(|| started)
            }
        };
        Ok(doorbell.descriptor())
    }

    /// Hands out the crawls of the coming `window`, in seconds, in the order of their times. Those times
    /// keep the budget and every host's gap, with earlier lists too, and a URL comes once at most.
    ///
    /// A crawl that is not reported by the end of the next window counts as lost.
    pub fn fetch_list(&self, window: f64) -> Result<Vec<Crawl>> {
        self.shared.write(|state| taking::fetch_list(state, window))
    }

    /// Takes in what a fetch of `url` brought. It is on disk within a second. A successful fetch
    /// that was not handed out is learned from too, at no cost to the budget.
    pub fn report(&self, url: &str, response: Response<'_>) -> Result<Verdict> {
        let meaning = response.meaning(url);
        let commits = matches!(meaning, Meaning::Moved(_));
        let report = |state: &mut State| reporting::report(state, url, &response, meaning);
        if commits { self.shared.write(report) } else { self.shared.change(report) }
    }

    /// Gives back a crawl that was not made. It is due again at once the first time, and ever later
    /// after that. Returns whether it was out.
    pub fn give_back(&self, url: &str) -> Result<bool> {
        self.tell(url, |id| Event::Reported(id, Outcome::Unused, None))
    }

    /// Takes one crawl from the budget for a fetch of your own, such as following a temporary redirect,
    /// and returns whether there was one to take.
    pub fn spend(&self) -> Result<bool> {
        let state = self.shared.lock()?;
        state.schedule.engine().spend(state.now())
    }

    /// Says that a page has changed, or may have. Returns whether the frontier holds it.
    pub fn signal(&self, url: &str) -> Result<bool> {
        self.tell(url, Event::Signalled)
    }

    /// Asks for a crawl ahead of all planned ones. Returns whether the frontier holds the page.
    pub fn expedite(&self, url: &str) -> Result<bool> {
        self.tell(url, Event::Expedited)
    }

    fn tell(&self, url: &str, event: impl FnOnce(PageId) -> Event) -> Result<bool> {
        self.shared.change(|state| match state.find(url)? {
            Some((id, _)) => state.attempt(state.now(), &event(id)),
            None => Ok(false),
        })
    }

    /// Keeps the crawls of a host, such as `example.org`, this many seconds apart, if that is more
    /// than the gap in the settings. `None` takes it back.
    pub fn set_crawl_delay(&self, host: &str, seconds: Option<f64>) -> Result<()> {
        let (host, given) = (host_key(host)?, seconds.unwrap_or(0.0));
        require((0.0..=1e11).contains(&given), "the crawl delay", given, "from 0 to 1e11 seconds")?;
        self.shared.change(|state| match state.schedule.crawl_delay(host) == seconds {
            true => Ok(()),
            false => state.happen(state.now(), &Event::CrawlDelay(host, seconds)),
        })
    }

    /// The settings that the store keeps.
    pub fn settings(&self) -> Result<Settings> {
        Ok(self.shared.lock()?.schedule.terms().settings)
    }

    /// Changes the settings, such as the budget.
    pub fn configure(&self, settings: Settings) -> Result<()> {
        self.shared.change(|state| state.configure(settings))
    }

    /// Goes by this time, in Unix seconds, until another is set; with `None`, by the system's clock.
    /// It is for simulations and tests.
    pub fn set_time(&self, now: Option<f64>) -> Result<()> {
        self.shared.change(|state| state.set_time(now))
    }

    /// Whether a URL belongs to this shard.
    pub fn owns(&self, url: &str) -> Result<bool> {
        let host = keys_of(&normalize(url)?)?.host;
        Ok(self.shared.lock()?.owns(host))
    }

    /// Why the last sync with the fleet failed, if it did. The shard keeps its last share meanwhile.
    pub fn fleet_error(&self) -> Option<String> {
        self.fleet_error.lock().clone()
    }

    /// What is known about the page that has or had this URL.
    pub fn explain(&self, url: &str) -> Result<Option<PageInfo>> {
        let state = self.shared.lock()?;
        let Some((id, row)) = state.find(url)? else { return Ok(None) };
        let explanation =
            state.schedule.engine().explain(state.schedule.source(id)?, state.now())?;
        let [etag, last_modified] = row.seen.validators.map(|text| text.map(String::from));
        Ok(Some(PageInfo { url: row.url, etag, last_modified, explanation }))
    }

    /// Up to `most` of its URLs, the oldest first.
    pub fn urls(&self, most: usize) -> Result<Vec<String>> {
        let (state, mut urls) = (self.shared.lock()?, Vec::new());
        state.store.pages()?.scan(false, |_, url| match urls.len() < most {
            true => push(&mut urls, url.into()).map(|()| true),
            false => Ok(false),
        })?;
        Ok(urls)
    }

    /// The engine's figures.
    pub fn stats(&self) -> Result<Stats> {
        Ok(self.shared.lock()?.schedule.engine().stats())
    }

    /// The engine's latest time, and the names of its objective, model and policy.
    #[doc(hidden)]
    pub fn about(&self) -> Result<(f64, [String; 3])> {
        let state = self.shared.lock()?;
        Ok((state.schedule.engine().time(), state.schedule.engine().plugin_names()))
    }

    /// Returns once all that has happened is on disk.
    pub fn flush(&self) -> Result<()> {
        self.shared.flush()
    }

    /// Flushes, and lets go of the store. Dropping does the same, but cannot tell of a failure.
    pub fn close(&self) -> Result<()> {
        let closed = self.shared.close();
        self.threads.join();
        closed
    }
}

impl Drop for Frontier {
    fn drop(&mut self) {
        let _ = self.close();
    }
}

impl std::fmt::Debug for Frontier {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Frontier").finish_non_exhaustive()
    }
}
