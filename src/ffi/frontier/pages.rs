//! Telling a frontier about URLs.

use super::handle::{inner, recrawl_frontier};
use crate::Frontier;
use crate::error::push;
use crate::ffi::boundary::{Result, call, given, need, recrawl_result};
use crate::ffi::growable::{Growable, init, read_array};
use crate::ffi::pointers::{array, utf8};
use crate::frontier::{Page, Sitemap};
use std::ffi::{CString, c_char, c_void};

/// A URL to add. NAN means that a number is not given. One that is given also replaces a known URL's.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_page {
    /// sizeof this struct.
    pub size: usize,
    /// An http or https URL of at most 8,192 bytes.
    pub url: *const c_char,
    /// How much its freshness matters; only ratios count. A new URL's default is 1.
    pub importance: f64,
    /// Its own least time between crawls.
    pub min_interval: f64,
    /// Its own greatest time between crawls.
    pub max_interval: f64,
    /// A hint at its changes per second, should it be new.
    pub change_rate: f64,
}

// SAFETY: repr(C), the size first, and numbers and raw pointers only.
unsafe impl Growable for recrawl_page {
    fn defaults() -> Self {
        let [importance, min_interval, max_interval, change_rate] = [f64::NAN; 4];
        Self { size: 0, url: std::ptr::null(), importance, min_interval, max_interval, change_rate }
    }
}

/// Fills in a page with only its URL, which is not copied. `size` is sizeof *page.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_page_init(
    page: *mut recrawl_page,
    size: usize,
    url: *const c_char,
) -> recrawl_result {
    // SAFETY: the header's contract.
    unsafe { init(page, size, recrawl_page { url, ..recrawl_page::defaults() }) }
}

/// Adds all of `count` pages, or none, and writes how many were new to `added` unless that is NULL.
/// They are on disk when it returns, which takes a sync, so add many at once. A known URL is harmless.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_add_all(
    frontier: Option<&recrawl_frontier>,
    pages: *const recrawl_page,
    count: usize,
    added: Option<&mut usize>,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let mut all = Vec::new();
        for page in read_array(pages, count, "pages")? {
            let (min, max) = (given(page.min_interval), given(page.max_interval));
            let page = Page {
                importance: given(page.importance),
                intervals: min.or(max).map(|_| (min.unwrap_or(0.0), max.unwrap_or(f64::INFINITY))),
                change_rate: given(page.change_rate),
                ..Page::new(utf8(page.url, "url")?)
            };
            push(&mut all, page)?;
        }
        let new = inner(frontier)?.add(all)?.new;
        added.into_iter().for_each(|added| *added = new);
        Ok(())
    })
}

/// Runs a call on one URL.
unsafe fn on_url<T>(
    frontier: Option<&recrawl_frontier>,
    url: *const c_char,
    body: impl FnOnce(&Frontier, &str) -> crate::Result<T>,
) -> Result<T> {
    // SAFETY: passed on from the caller.
    Ok(body(inner(frontier)?, unsafe { utf8(url, "url") }?)?)
}

/// Adds one URL, with the defaults.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_add(
    frontier: Option<&recrawl_frontier>,
    url: *const c_char,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe { on_url(frontier, url, |frontier, url| frontier.add([url])) }.map(drop))
}

/// Removes all of `count` URLs, or none. One that the frontier does not hold is harmless.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_remove(
    frontier: Option<&recrawl_frontier>,
    urls: *const *const c_char,
    count: usize,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let mut all = Vec::new();
        for &url in array(urls, count, "urls")? {
            push(&mut all, utf8(url, "url")?)?;
        }
        Ok(inner(frontier)?.remove(all).map(drop)?)
    })
}

/// Hears of a sitemap that an index lists. It may call the frontier.
pub type recrawl_sitemap_fn = Option<unsafe extern "C" fn(user: *mut c_void, url: *const c_char)>;

/// Adds the pages of a sitemap, plain or gzipped. Its priority and changefreq are hints, and a newer
/// lastmod is a signal. For an index it calls `child`, unless that is NULL, with each sitemap to fetch.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_add_sitemap(
    frontier: Option<&recrawl_frontier>,
    bytes: *const c_void,
    length: usize,
    user: *mut c_void,
    child: recrawl_sitemap_fn,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let sitemap = Sitemap::read(array(bytes.cast::<u8>(), length, "bytes")?)?;
        inner(frontier)?.add_sitemap(&sitemap)?;
        for url in sitemap.children.into_iter().filter_map(|entry| CString::new(entry.url).ok()) {
            child.inspect(|child| child(user, url.as_ptr()));
        }
        Ok(())
    })
}

/// Says that a page has changed, or may have. One that the frontier does not hold is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_signal(
    frontier: Option<&recrawl_frontier>,
    url: *const c_char,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe { on_url(frontier, url, Frontier::signal) }.map(drop))
}

/// Asks for a crawl ahead of all planned ones. A URL that the frontier does not hold is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_expedite(
    frontier: Option<&recrawl_frontier>,
    url: *const c_char,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe { on_url(frontier, url, Frontier::expedite) }.map(drop))
}

/// Gives back a crawl that was not made. It is due again at once the first time, and ever later after that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_give_back(
    frontier: Option<&recrawl_frontier>,
    url: *const c_char,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe { on_url(frontier, url, Frontier::give_back) }.map(drop))
}

/// Writes 1 to `owned` if a URL belongs to this shard, and otherwise 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_owns(
    frontier: Option<&recrawl_frontier>,
    url: *const c_char,
    owned: Option<&mut i32>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        *need(owned, "owned")? = unsafe { on_url(frontier, url, Frontier::owns) }?.into();
        Ok(())
    })
}

/// Keeps the crawls of a host, such as "example.org", this many seconds apart, if that is more than
/// the gap in the settings. NAN takes it back.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_frontier_set_crawl_delay(
    frontier: Option<&recrawl_frontier>,
    host: *const c_char,
    seconds: f64,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| Ok(inner(frontier)?.set_crawl_delay(unsafe { utf8(host, "host") }?, given(seconds))?))
}
