//! Taking crawls from a frontier, and reporting their responses.

use super::handle::{inner, recrawl_frontier};
use crate::ffi::boundary::{Result, call, invalid, need, recrawl_result};
use crate::ffi::growable::{Growable, read};
use crate::ffi::pointers::{array, utf8};
use crate::frontier::{Crawl, Response, Verdict};
use std::ffi::{CString, c_char, c_void};
use std::time::Duration;

/// A URL to fetch. The library owns it, and may add fields at its end.
#[repr(C)]
pub struct recrawl_crawl {
    /// The URL.
    pub url: *const c_char,
    /// The value for If-None-Match; NULL for none.
    pub etag: *const c_char,
    /// The value for If-Modified-Since; NULL for none.
    pub last_modified: *const c_char,
    /// Fetch no sooner than this, in Unix seconds.
    pub at: f64,
}

/// Crawls that were handed out together. Free them with recrawl_crawls_free.
pub struct recrawl_crawls {
    views: Vec<recrawl_crawl>,
    /// What the views point into.
    texts: Vec<CString>,
}

fn hand_over(crawls: Vec<Crawl>) -> Result<*mut recrawl_crawls> {
    let mut all = recrawl_crawls { views: Vec::new(), texts: Vec::new() };
    all.views
        .try_reserve(crawls.len())
        .and(all.texts.try_reserve(3 * crawls.len()))
        .map_err(crate::Error::from)?;
    for crawl in crawls {
        let [url, etag, last_modified] =
            [Some(crawl.url), crawl.etag, crawl.last_modified].map(|text| {
                let Some(text) = text.and_then(|text| CString::new(text).ok()) else {
                    return std::ptr::null();
                };
                all.texts.push(text);
                all.texts[all.texts.len() - 1].as_ptr()
            });
        all.views.push(recrawl_crawl { url, etag, last_modified, at: crawl.at });
    }
    Ok(Box::into_raw(Box::new(all)))
}

/// The crawl at `index`, from 0; NULL past the last. It lives as long as `crawls`.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_crawls_get(
    crawls: Option<&recrawl_crawls>,
    index: usize,
) -> Option<&recrawl_crawl> {
    crawls?.views.get(index)
}

/// Frees the list. Its crawls stay out until they are reported. NULL is ignored.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_crawls_free(crawls: Option<Box<recrawl_crawls>>) {
    drop(crawls);
}

/// Hands out up to `most` crawls that are due. Take only as many as you can start at once.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_frontier_next(
    frontier: Option<&recrawl_frontier>,
    most: usize,
    crawls: Option<&mut *mut recrawl_crawls>,
) -> recrawl_result {
    call(|| {
        let crawls = need(crawls, "crawls")?;
        hand_over(inner(frontier)?.next(most)?).map(|made| *crawls = made)
    })
}

/// Hands out the crawls of the coming `window` of seconds, in the order of their times. Those keep the
/// budget and every host's gap. A crawl that is not reported by the end of the next window counts as lost.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_frontier_fetch_list(
    frontier: Option<&recrawl_frontier>,
    window: f64,
    crawls: Option<&mut *mut recrawl_crawls>,
) -> recrawl_result {
    call(|| {
        let crawls = need(crawls, "crawls")?;
        hand_over(inner(frontier)?.fetch_list(window)?).map(|made| *crawls = made)
    })
}

/// Waits until recrawl_frontier_next is worth a call, or for `timeout` seconds. It writes 1 or 0 to
/// `ready` for which, unless that is NULL. It hears of reports, adds and signals on other threads.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_frontier_wait(
    frontier: Option<&recrawl_frontier>,
    timeout: f64,
    ready: Option<&mut i32>,
) -> recrawl_result {
    call(|| {
        crate::error::require(timeout >= 0.0, "timeout", timeout, "0 or more seconds")?;
        let timeout = Duration::try_from_secs_f64(timeout).unwrap_or(Duration::MAX);
        let has_work = inner(frontier)?.wait(timeout)?;
        ready.into_iter().for_each(|ready| *ready = has_work.into());
        Ok(())
    })
}

/// A descriptor that polls as readable when recrawl_frontier_next is worth a call, until that call.
/// Do not read or close it.
#[cfg(unix)]
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_frontier_descriptor(
    frontier: Option<&recrawl_frontier>,
    descriptor: Option<&mut i32>,
) -> recrawl_result {
    call(|| {
        *need(descriptor, "descriptor")? =
            std::os::fd::AsRawFd::as_raw_fd(&inner(frontier)?.descriptor()?);
        Ok(())
    })
}

/// What a fetch brought. Zero it, then set `size` and what you have.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_response {
    /// sizeof this struct.
    pub size: usize,
    /// The HTTP status; 0 if no whole response came.
    pub status: u32,
    /// Not 0 to go by `digest` in place of the body. With neither, the validators are compared.
    pub has_digest: u32,
    /// A digest of your own.
    pub digest: u64,
    /// The headers as they came, "Name: value" on each line. Of several responses, the last counts.
    pub headers: *const c_char,
    /// Their length in bytes.
    pub headers_length: usize,
    /// The body, decompressed; NULL if you have not kept it.
    pub body: *const c_void,
    /// Its length in bytes.
    pub body_length: usize,
}

// SAFETY: repr(C), the size first, and numbers and raw pointers only.
unsafe impl Growable for recrawl_response {}

/// What a report found. More may be added: treat one that you do not know as a failure.
#[repr(i32)]
#[derive(Clone, Copy)]
pub enum recrawl_verdict {
    /// The page was fetched, with nothing to compare it with.
    RECRAWL_PAGE_FIRST = 1,
    /// It has changed.
    RECRAWL_PAGE_CHANGED = 2,
    /// It has not.
    RECRAWL_PAGE_UNCHANGED = 3,
    /// It has the URL in Location for good, which takes its place if it belongs to this shard.
    RECRAWL_PAGE_MOVED = 4,
    /// It points elsewhere for now. Its URL stays, and where it points counts as its content.
    RECRAWL_PAGE_REDIRECTED = 5,
    /// The host asked to be left alone, and will be.
    RECRAWL_PAGE_RATE_LIMITED = 6,
    /// The page does not exist. It is tried ever more rarely.
    RECRAWL_PAGE_GONE = 7,
    /// The fetch failed, and will be tried again.
    RECRAWL_PAGE_FAILED = 8,
    /// The frontier does not hold this URL.
    RECRAWL_PAGE_UNKNOWN = 9,
}

impl From<Verdict> for recrawl_verdict {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::First => Self::RECRAWL_PAGE_FIRST,
            Verdict::Changed => Self::RECRAWL_PAGE_CHANGED,
            Verdict::Unchanged => Self::RECRAWL_PAGE_UNCHANGED,
            Verdict::Moved(_) => Self::RECRAWL_PAGE_MOVED,
            Verdict::Redirected(_) => Self::RECRAWL_PAGE_REDIRECTED,
            Verdict::RateLimited => Self::RECRAWL_PAGE_RATE_LIMITED,
            Verdict::Gone => Self::RECRAWL_PAGE_GONE,
            Verdict::Failed => Self::RECRAWL_PAGE_FAILED,
            Verdict::Unknown | Verdict::Outdated => Self::RECRAWL_PAGE_UNKNOWN,
        }
    }
}

fn with_headers(status: u16, headers: &[u8]) -> Response<'_> {
    let lines =
        headers.split(|&byte| byte == b'\n').filter_map(|line| std::str::from_utf8(line).ok());
    lines.fold(Response::new(status), |response, line| match line.split_once(':') {
        _ if line.starts_with("HTTP/") => Response::new(status),
        Some((name, value)) => response.header(name, value),
        None => response,
    })
}

/// Takes in what a fetch of `url` brought, and writes a recrawl_verdict to `verdict` unless that is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_report(
    frontier: Option<&recrawl_frontier>,
    url: *const c_char,
    response: *const recrawl_response,
    verdict: Option<&mut i32>,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let given = read(response, "response")?;
        let status =
            given.status.try_into().map_err(|_| invalid("status", "is not an HTTP status"))?;
        let headers = array(given.headers.cast::<u8>(), given.headers_length, "headers")?;
        let mut response = with_headers(status, headers);
        if given.has_digest != 0 {
            response = response.digest(given.digest);
        } else if !given.body.is_null() {
            response = response.body(array(given.body.cast::<u8>(), given.body_length, "body")?);
        }
        let found = recrawl_verdict::from(inner(frontier)?.report(utf8(url, "url")?, response)?);
        verdict.into_iter().for_each(|verdict| *verdict = found as i32);
        Ok(())
    })
}
