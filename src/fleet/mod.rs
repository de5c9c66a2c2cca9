//! One budget across many engines.
//!
//! Each shard sums up its [`Demand`] in a few kilobytes. From the merged summaries every shard
//! derives the same price, and with it its own share of the budget.
//!
//! ```
//! use recrawl::fleet::Demand;
//! # use recrawl::{Engine, Settings, Source};
//! # let now = 0.0;
//! # let shard = |importance| -> recrawl::Result<Engine> {
//! #     let engine = Engine::new(Settings::new(5.0), now)?;
//! #     (0..1000).try_for_each(|key| engine.add(Source::new(key).importance(importance).last_crawl(now), now).map(drop))?;
//! #     Ok(engine)
//! # };
//! # let (engine, from_peer) = (shard(4.0)?, Demand::of(&shard(1.0)?, now)?.to_bytes());
//!
//! let own = Demand::of(&engine, now)?; // send own.to_bytes() to the others
//! let mut fleet = own.clone();
//! fleet.merge(&Demand::from_bytes(&from_peer)?);
//! engine.set_budget(fleet.share(&own, 10.0)?.budget, now)?;
//! engine.refresh(now)?;
//! # assert!((5.0..5.1).contains(&engine.settings().budget));
//! # Ok::<(), recrawl::Error>(())
//! ```

mod demand;
#[cfg(feature = "redis")]
mod redis;

#[cfg(feature = "redis")]
pub use self::redis::{RedisFleet, RedisSettings};
pub use demand::{Demand, Share};

use crate::math::mix;

/// The shard, from 0 to `shards` − 1, that a host belongs to. The answer never changes between releases.
///
/// Going from n shards to n + 1 moves one host in n + 1, and only to the new shard (Lamping and
/// Veach's jump consistent hash).
pub fn shard_of(host: u64, shards: u32) -> u32 {
    let mut shard = 0;
    for step in 1u64.. {
        // The next count of shards at which this host would move.
        let chance = (mix(mix(host).wrapping_add(step)) >> 33) + 1;
        match ((shard + 1) << 31) / chance {
            next if next < u64::from(shards) && next > shard => shard = next,
            _ => break,
        }
    }
    shard as u32
}
