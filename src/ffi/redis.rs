//! The Redis transport. Without the `redis` feature the symbols stay, so that one header serves every build.

use super::boundary::{Result, call, need, recrawl_result};
use super::engine::{inner, recrawl_engine};
use super::growable::{Growable, read};
use super::pointers::utf8;
use crate::Engine;
use std::ffi::c_char;

/// Where a fleet meets, and on what terms. Zero it, then set `size` and the first four fields.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_redis_settings {
    /// sizeof this struct.
    pub size: usize,
    /// redis://user:password@host:port/db, where only the host is needed; rediss:// with
    /// FEATURES=redis-tls. For a cluster, name any node. It never appears in an error.
    pub url: *const c_char,
    /// The fleet's name.
    pub fleet: *const c_char,
    /// This shard's name: its own within the fleet, and the same after a restart.
    pub shard: *const c_char,
    /// The whole fleet's crawls per second. Every shard must be given the same.
    pub budget: f64,
    /// How long after its last sync a shard counts as dead. Allow three syncs. 0 for 30.
    pub expiry: f64,
    /// The longest that one sync waits for the server, in all. 0 for 1.
    pub timeout: f64,
}

// SAFETY: repr(C), the size first, and numbers and raw pointers only.
unsafe impl Growable for recrawl_redis_settings {}

#[cfg(feature = "redis")]
use crate::fleet::{RedisFleet as Member, RedisSettings as Settings};
#[cfg(not(feature = "redis"))]
use std::convert::{Infallible as Member, Infallible as Settings};

/// One shard's membership of a fleet. Use it from one thread at a time.
pub struct recrawl_redis(Member);

impl recrawl_redis_settings {
    pub(super) unsafe fn into_rust(self) -> Result<Settings> {
        // SAFETY: the header's contract.
        let names = unsafe {
            [utf8(self.url, "url")?, utf8(self.fleet, "fleet")?, utf8(self.shard, "shard")?]
        };
        self.with_names(names)
    }

    #[cfg(feature = "redis")]
    fn with_names(self, [url, fleet, shard]: [&str; 3]) -> Result<Settings> {
        let usual = Settings::new(url, fleet, shard, self.budget);
        let or = |given: f64, usual: f64| if given == 0.0 { usual } else { given };
        Ok(Settings {
            expiry: or(self.expiry, usual.expiry),
            timeout: or(self.timeout, usual.timeout),
            ..usual
        })
    }

    #[cfg(not(feature = "redis"))]
    fn with_names(self, _: [&str; 3]) -> Result<Settings> {
        Err(super::boundary::Fault::Call(
            recrawl_result::RECRAWL_ERROR_UNSUPPORTED,
            "this library",
            "was built without the redis feature",
        ))
    }
}

#[cfg(feature = "redis")]
impl recrawl_redis {
    fn join(settings: Settings) -> Result<Self> {
        Ok(Self(Member::new(settings)?))
    }

    fn sync(&mut self, engine: &Engine, now: f64) -> Result<f64> {
        Ok(self.0.sync(engine, now)?.budget)
    }
}

#[cfg(not(feature = "redis"))]
impl recrawl_redis {
    fn join(settings: Settings) -> Result<Self> {
        match settings {}
    }

    fn sync(&mut self, _: &Engine, _: f64) -> Result<f64> {
        match self.0 {}
    }
}

/// Prepares to share a budget through Redis or Valkey; free it with recrawl_redis_free. The
/// strings are copied. It does not connect yet. Needs a library built with FEATURES=redis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_redis_new(
    settings: *const recrawl_redis_settings,
    member: Option<&mut *mut recrawl_redis>,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let (settings, member) = (read(settings, "settings")?, need(member, "member")?);
        *member = Box::into_raw(Box::new(recrawl_redis::join(settings.into_rust()?)?));
        Ok(())
    })
}

/// Publishes the engine's demand, reads the other shards', and sets the engine's budget to its
/// share, which is also written to `share` unless that is NULL. Call it before the first crawl
/// and then several times per expiry. On failure the engine keeps its last share, or the
/// lower one that it was moving to. Blocking.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_redis_sync(
    member: Option<&mut recrawl_redis>,
    engine: Option<&recrawl_engine>,
    now: f64,
    share: Option<&mut f64>,
) -> recrawl_result {
    call(|| {
        let granted = need(member, "member")?.sync(inner(engine)?, now)?;
        share.into_iter().for_each(|share| *share = granted);
        Ok(())
    })
}

/// Frees a membership. Its share returns to the others after the expiry. NULL is ignored.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_redis_free(member: Option<Box<recrawl_redis>>) {
    drop(member);
}
