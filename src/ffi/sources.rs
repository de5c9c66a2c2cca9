//! Adding, changing and removing sources and hosts.

use super::boundary::{call, given, invalid, need, recrawl_result};
use super::engine::{inner, recrawl_engine};
use super::growable::{Growable, Out, init, read, read_array};
use super::lease::recrawl_source_id;
use super::outcome::outcome_of;
use super::pointers::{array, array_mut, utf8};
use super::settings::host_limits;
use crate::error::{Error, with_room};
use crate::{Engine, Groups, Source, SourceId, UrlKeys};

/// A source to add. Start from recrawl_source_init.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_source {
    /// sizeof this struct.
    pub size: usize,
    /// Your name for it, such as a hash of the URL or a row number.
    pub key: u64,
    /// The key of the host whose limits it shares, if has_host is not 0.
    pub host: u64,
    /// How much its freshness matters: finite and not negative. Only ratios count. Default 1.
    pub importance: f64,
    /// A guess at its changes per second. Default NAN: none.
    pub change_rate: f64,
    /// When your copy was fetched. Default NAN: there is none, and a first fetch is due.
    pub last_crawl: f64,
    /// Its own least time between crawls. Default NAN, in both: the engine's apply.
    pub min_interval: f64,
    /// Its own greatest time between crawls. If only one of the two is NAN, it sets no limit.
    pub max_interval: f64,
    /// Not 0 if `host` is set. Default 0: no host, and no limits.
    pub has_host: u32,
    /// Not 0 if every change will be signalled. Default 0.
    pub notified: u32,
    /// The keys of groups whose members tend to change together, such as a folder's pages. Give the
    /// same kind of group the same place in every source, the widest first. Default 0: none of that kind.
    pub groups: [u64; 4],
}

// SAFETY: repr(C), the size first, and numbers only.
unsafe impl Growable for recrawl_source {
    const FIRST_SIZE: usize = std::mem::offset_of!(Self, groups);

    fn defaults() -> Self {
        let none = f64::NAN;
        Self {
            size: size_of::<Self>(),
            key: 0,
            host: 0,
            importance: 1.0,
            change_rate: none,
            last_crawl: none,
            min_interval: none,
            max_interval: none,
            has_host: 0,
            notified: 0,
            groups: [0; 4],
        }
    }
}

fn own_intervals(min: f64, max: f64) -> Option<(f64, f64)> {
    given(min)
        .or(given(max))
        .map(|_| (given(min).unwrap_or(0.0), given(max).unwrap_or(f64::INFINITY)))
}

impl From<recrawl_source> for (Source, Groups) {
    fn from(source: recrawl_source) -> Self {
        let plain = Source {
            key: source.key,
            importance: source.importance,
            host: (source.has_host != 0).then_some(source.host),
            notified: source.notified != 0,
            change_rate: given(source.change_rate),
            last_crawl: given(source.last_crawl),
            intervals: own_intervals(source.min_interval, source.max_interval),
        };
        (plain, source.groups.into())
    }
}

/// Fills in the defaults for the source with this key. `size` is sizeof *source.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_source_init(
    source: *mut recrawl_source,
    size: usize,
    key: u64,
) -> recrawl_result {
    // SAFETY: the header's contract.
    unsafe { init(source, size, recrawl_source { key, ..recrawl_source::defaults() }) }
}

/// Sets the key, host and groups of a source that has been initialised, from an http or https URL.
/// The groups are its first three folders and its file name. The results never change between releases.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_source_from_url(
    source: *mut recrawl_source,
    url: *const std::ffi::c_char,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let (given, out) = (read(source.cast_const(), "source")?, Out::new(source, "source")?);
        let keys = UrlKeys::of(utf8(url, "url")?)
            .ok_or_else(|| invalid("url", "is not an http or https URL"))?;
        let groups = std::array::from_fn(|kind| keys.groups.keys().get(kind).copied().unwrap_or(0));
        out.write(recrawl_source { key: keys.key, host: keys.host, has_host: 1, groups, ..given });
        Ok(())
    })
}

/// Gives a source the groups with these `count` keys, at most 4, as in recrawl_source. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_set_groups(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    groups: *const u64,
    count: usize,
    now: f64,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let groups = Groups::new(unsafe { array(groups, count, "groups") }?)?;
        Ok(inner(engine)?.set_groups(SourceId::from_bits(source), &groups, now)?)
    })
}

/// Adds a source. `id` may be NULL. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_add(
    engine: Option<&recrawl_engine>,
    source: *const recrawl_source,
    now: f64,
    id: Option<&mut recrawl_source_id>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (engine, source) = (inner(engine)?, unsafe { read(source, "source") }?.into());
        let added = engine.add_grouped(&[source], now).map_err(Error::of_only_item)?[0];
        id.into_iter().for_each(|id| *id = added.to_bits());
        Ok(())
    })
}

/// Adds all `count` sources, or none. `ids` is NULL or has room for `count` handles. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_add_all(
    engine: Option<&recrawl_engine>,
    sources: *const recrawl_source,
    count: usize,
    now: f64,
    ids: *mut recrawl_source_id,
) -> recrawl_result {
    call(|| {
        if count > Engine::MAX_SOURCES {
            return Err(Error::Limit { what: "sources", limit: Engine::MAX_SOURCES as u64 }.into());
        }
        // SAFETY: the header's contract.
        let (given, ids) = unsafe {
            (
                read_array(sources, count, "sources")?,
                array_mut(ids, if ids.is_null() { 0 } else { count }, "ids")?,
            )
        };
        let mut sources: Vec<(Source, Groups)> = with_room(count)?;
        sources.extend(given.map(recrawl_source::into));
        let added = inner(engine)?.add_grouped(&sources, now)?;
        ids.iter_mut().zip(added).for_each(|(id, added)| *id = added.to_bits());
        Ok(())
    })
}

/// Removes a source. A lease on it keeps its host's slot until it is reported or expires. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_remove(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.remove(SourceId::from_bits(source))?))
}

/// The handle of the source with this key, or 0 if there is none. It can wait for an add or a
/// remove, so keep handles for the hot path.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_find(
    engine: Option<&recrawl_engine>,
    key: u64,
    id: Option<&mut recrawl_source_id>,
) -> recrawl_result {
    call(|| {
        *need(id, "id")? = inner(engine)?.find(key).map_or(0, SourceId::to_bits);
        Ok(())
    })
}

/// Writes the handles of up to `capacity` sources, and how many it wrote. Lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_list(
    engine: Option<&recrawl_engine>,
    ids: *mut recrawl_source_id,
    capacity: usize,
    count: Option<&mut usize>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (ids, count) = (unsafe { array_mut(ids, capacity, "ids") }?, need(count, "count")?);
        *count = ids
            .iter_mut()
            .zip(inner(engine)?.sources())
            .map(|(id, source)| *id = source.to_bits())
            .count();
        Ok(())
    })
}

/// Changes a source's importance. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_set_importance(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    importance: f64,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.set_importance(SourceId::from_bits(source), importance, now)?))
}

/// Gives a source its own least and greatest time between crawls; with both NAN, the engine's. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_set_intervals(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    min: f64,
    max: f64,
    now: f64,
) -> recrawl_result {
    call(|| {
        Ok(inner(engine)?.set_intervals(
            SourceId::from_bits(source),
            own_intervals(min, max),
            now,
        )?)
    })
}

/// Declares whether every change of a source will be signalled. Lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_set_notified(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    notified: i32,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.set_notified(SourceId::from_bits(source), notified != 0, now)?))
}

/// Gives the model a new guess at a source's changes per second. RECRAWL_ERROR_BUSY while it is leased. Lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_set_change_rate(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    change_rate: f64,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.set_change_rate(SourceId::from_bits(source), change_rate, now)?))
}

/// Learns from a successful crawl at `time` that had no lease, such as a line of an old crawl log.
/// Give each source's crawls in order. `outcome` is RECRAWL_CHANGED, _UNCHANGED, _FIRST or _DIGEST;
/// only the last uses `digest`. RECRAWL_ERROR_BUSY while the source is leased. Lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_record(
    engine: Option<&recrawl_engine>,
    source: recrawl_source_id,
    time: f64,
    outcome: i32,
    digest: u64,
    now: f64,
) -> recrawl_result {
    call(|| {
        Ok(inner(engine)?.record(
            SourceId::from_bits(source),
            time,
            outcome_of(outcome, digest, 0.0)?,
            now,
        )?)
    })
}

/// Gives a host its own gap, limit on crawls in flight (1 to 65535) and first back-off. It needs
/// no sources yet. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_set_host_limits(
    engine: Option<&recrawl_engine>,
    host: u64,
    gap: f64,
    max_in_flight: u32,
    backoff: f64,
    now: f64,
) -> recrawl_result {
    call(|| {
        Ok(inner(engine)?.set_host_limits(
            host,
            Some(host_limits(gap, max_in_flight, backoff)?),
            now,
        )?)
    })
}

/// Returns a host to the engine's limits. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_reset_host_limits(
    engine: Option<&recrawl_engine>,
    host: u64,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.set_host_limits(host, None, now)?))
}

/// Hands out nothing on a host before `until`, or for max_block. A block cannot be shortened. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_block_host(
    engine: Option<&recrawl_engine>,
    host: u64,
    until: f64,
    now: f64,
) -> recrawl_result {
    call(|| Ok(inner(engine)?.block_host(host, until, now)?))
}
