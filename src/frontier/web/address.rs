//! Writing each URL one way, so that a page is known by one name.

use crate::UrlKeys;
use crate::error::{Error, Result, shown};
use url::Url;

/// The longest URL, in bytes, before and after it is normalised.
pub const MAX_URL: usize = 8192;

/// A URL as a frontier stores it: scheme and host in lower case, an international host in ASCII, and
/// no default port or fragment. The path is resolved and escaped as a browser would send it.
///
/// # Errors
/// [`Error::Input`] unless it is an `http` or `https` URL of at most [`MAX_URL`] bytes.
pub fn normalize(url: &str) -> Result<String> {
    resolve(None, url)
}

/// The same for a `reference` that may be relative to `base`.
pub(crate) fn resolve(base: Option<&str>, reference: &str) -> Result<String> {
    let refuse = |problem: &str| Error::Input(format!("the URL {} {problem}", shown(reference)));
    let too_long = || refuse(&format!("is longer than the limit of {MAX_URL} bytes"));
    if reference.len() > MAX_URL {
        return Err(too_long());
    }
    let base = base.and_then(|base| Url::parse(base).ok());
    let mut url = match Url::options().base_url(base.as_ref()).parse(reference) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => url,
        Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase) => {
            return Err(refuse("does not begin with http:// or https://"));
        }
        Err(error) => return Err(refuse(&format!("is malformed: {error}"))),
    };
    url.set_fragment(None);
    Some(String::from(url)).filter(|url| url.len() <= MAX_URL).ok_or_else(too_long)
}

/// The host and groups of a normalised URL.
pub(crate) fn keys_of(url: &str) -> Result<UrlKeys> {
    UrlKeys::of(url).ok_or_else(|| Error::Input(format!("the URL {} has no host", shown(url))))
}

/// The key of a host that is named alone, with a port, or by any of its URLs.
pub(crate) fn host_key(host: &str) -> Result<u64> {
    let url = if host.contains("://") { host.into() } else { format!("http://{host}") };
    keys_of(&normalize(&url)?).map(|keys| keys.host)
}
