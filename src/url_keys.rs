//! Deriving a source's key, host and groups from its URL.

use crate::engine::{Groups, Source};
use xxhash_rust::xxh64::xxh64;

/// What a URL says about a source. The same URL gives the same keys in every release.
///
/// ```
/// use recrawl::{Engine, Settings, UrlKeys};
///
/// let page = UrlKeys::of("https://example.org/de/docs/install.html").unwrap();
/// let english = UrlKeys::of("HTTPS://Example.org:443/en/docs/install.html#top").unwrap();
/// assert_eq!((page.host, page.groups.keys()[3]), (english.host, english.groups.keys()[3]));
///
/// let engine = Engine::new(Settings::new(1.0), 0.0)?;
/// engine.add_grouped(&[(page.source(), page.groups)], 0.0)?;
/// # Ok::<(), recrawl::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UrlKeys {
    /// A hash of the URL without its fragment or a default port, with scheme and host in lower case.
    pub key: u64,
    /// A hash of the host's name, whatever the scheme and port.
    pub host: u64,
    /// Within that host: the first one, two and three folders, and the file name. An `index.*`
    /// file goes by the name of its folder.
    pub groups: Groups,
}

/// The parts of an `http` or `https` URL that matter here.
struct Parts<'a> {
    secure: bool,
    user: &'a str,
    host: &'a str,
    port: &'a str,
    path: &'a str,
    query: &'a str,
}

fn split(url: &str) -> Option<Parts<'_>> {
    let (scheme, rest) = url.trim().split('#').next()?.split_once("://")?;
    let secure = scheme.eq_ignore_ascii_case("https");
    let (rest, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let (user, server) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    // An IPv6 address has colons of its own, within brackets.
    let (host, port) =
        server.rsplit_once(':').filter(|(_, port)| !port.contains(']')).unwrap_or((server, ""));
    let sound = (secure || scheme.eq_ignore_ascii_case("http"))
        && !host.is_empty()
        && port.bytes().all(|byte| byte.is_ascii_digit());
    let port = if port == if secure { "443" } else { "80" } { "" } else { port };
    sound.then_some(Parts { secure, user, host, port, path, query })
}

/// The name of a URL's host, as it is written; `None` unless it is an `http` or `https` URL.
#[cfg(feature = "cli")]
pub(crate) fn host_name(url: &str) -> Option<&str> {
    split(url).map(|parts| parts.host)
}

fn hash(seed: u64, text: &str) -> u64 {
    xxh64(text.as_bytes(), seed)
}

impl UrlKeys {
    /// The keys of an `http` or `https` URL; `None` for any other text. Nothing is decoded, so write
    /// each URL one way, with an international host name in its ASCII form.
    pub fn of(url: &str) -> Option<Self> {
        let Parts { secure, user, host, port, path, query } = split(url)?;
        let host = Self::of_host(host);
        let key = [user, port, path.strip_prefix('/').unwrap_or(path), query]
            .into_iter()
            .fold(host ^ u64::from(secure), hash);

        let mut names = path.split('/').filter(|name| !name.is_empty());
        if names.clone().next_back().is_some_and(|name| name.starts_with("index.")) {
            names.next_back();
        }
        let mut groups = [0, 0, 0, names.clone().next_back().map_or(0, |name| hash(!host, name))];
        // A page counts as a member of the folder that has its name, as it often is that folder's own page.
        let mut folder = host;
        for (group, name) in groups[..3].iter_mut().zip(names) {
            folder = hash(folder, name);
            *group = folder;
        }
        Some(Self { key, host, groups: groups.into() })
    }

    /// The key of the host with this name, as in [`host`](Self::host).
    pub fn of_host(name: &str) -> u64 {
        hash(0, &name.strip_suffix('.').unwrap_or(name).to_ascii_lowercase())
    }

    /// A source with this key and host.
    pub fn source(&self) -> Source {
        Source::new(self.key).host(self.host)
    }
}
