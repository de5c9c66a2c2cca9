//! Sharing one budget through Redis or Valkey, with no coordinator.
//!
//! The server keeps, for each shard, its summary, the share that it holds, and an expiry. A shard
//! lowers its share before it says so, and raises it only by what the server finds unheld, in one
//! atomic script. So the shares on record never add up to more than the budget.

mod client;
mod socket;

use super::{Demand, Share};
use crate::engine::Engine;
use crate::error::{Error, Result, require};
use client::Client;
use std::time::{Duration, Instant};

/// The part of the fleet's budget that a shard uses while it has been granted less.
const TRICKLE: f64 = 1e-4;
/// The most shards in one fleet.
const MOST_SHARDS: u64 = 4096;

const SCRIPT: &str = include_str!("shares.lua");

/// Where a fleet meets, and on what terms. Times are in seconds.
#[derive(Clone)]
#[non_exhaustive]
pub struct RedisSettings {
    /// `redis://[user][:password@]host[:port][/db]`, `rediss://` with the `redis-tls` feature, or
    /// `unix:///path`. For a cluster, name any node. It never appears in an error.
    pub url: String,
    /// The fleet's name, which is part of its three keys.
    pub fleet: String,
    /// This shard's name: its own within the fleet, and the same after a restart.
    pub shard: String,
    /// The whole fleet's crawls per second. Every shard must be given the same.
    pub budget: f64,
    /// How long after its last sync a shard counts as dead. Allow three syncs. Default 30.
    pub expiry: f64,
    /// The longest that one sync waits for the server, in all. Default 1.
    pub timeout: f64,
}

impl RedisSettings {
    /// Settings with the default expiry and timeout.
    pub fn new(url: &str, fleet: &str, shard: &str, budget: f64) -> Self {
        Self {
            url: url.into(),
            fleet: fleet.into(),
            shard: shard.into(),
            budget,
            expiry: 30.0,
            timeout: 1.0,
        }
    }
}

/// What the script returns.
struct Reply {
    granted: f64,
    settled: bool,
    summaries: Vec<Vec<u8>>,
}

/// One shard's membership of a fleet.
pub struct RedisFleet {
    settings: RedisSettings,
    client: Client,
    /// The share that the server has granted.
    held: f64,
    /// The longest expiry in the fleet at the last sync, in milliseconds.
    longest_expiry: u64,
}

impl RedisFleet {
    /// Checks the settings. It does not connect until the first [`sync`](Self::sync).
    pub fn new(settings: RedisSettings) -> Result<Self> {
        require(
            (1e-8..=1e12).contains(&settings.budget),
            "budget",
            settings.budget,
            "from 1e-8 to 1e12 crawls a second",
        )?;
        require(
            (0.01..=1e7).contains(&settings.expiry),
            "expiry",
            settings.expiry,
            "from 0.01 to 1e7 seconds",
        )?;
        require(
            (0.001..=3600.0).contains(&settings.timeout),
            "timeout",
            settings.timeout,
            "from 0.001 to 3600 seconds",
        )?;
        require(
            (1..=256).contains(&settings.shard.len()),
            "the length of the shard's name",
            settings.shard.len() as f64,
            "from 1 to 256",
        )?;
        Ok(Self { client: Client::new(&settings.url)?, settings, held: 0.0, longest_expiry: 0 })
    }

    /// Publishes the engine's demand, reads the other shards', and sets the engine's budget to its share.
    ///
    /// Call it off the hot path before the first crawl and then several times per expiry. A
    /// [`Refresher`](crate::Refresher), or a refresh after it, fits the plan to the new share.
    ///
    /// # Errors
    /// [`Error::Transport`] if the server is down, slow or refuses. The engine then keeps its last
    /// share, or the lower one that it was moving to; before its first, it gets a ten-thousandth of the budget. If another shard's summary
    /// is damaged or foreign, the error says so and the share stays as it is.
    pub fn sync(&mut self, engine: &Engine, now: f64) -> Result<Share> {
        self.hold(engine, self.held, now)?;
        // A shard that holds nothing yet asks as if it held an even part, or it could only grow slowly.
        let own = Demand::reaching(
            engine,
            (self.held == 0.0).then_some(self.settings.budget / 4.0),
            now,
        )?;
        let mut fleet = own.clone();
        let mut patience = Duration::from_secs_f64(self.settings.timeout);
        let Reply { settled, summaries, .. } =
            self.exchange(self.held, &own.to_bytes(), &mut patience)?;
        for summary in summaries {
            fleet.merge(&Demand::from_bytes(&summary)?)?;
        }
        let mut share = fleet.share(&own, self.settings.budget)?;
        if !settled {
            // No other shard could take up what this one gave away.
            share.budget = self.held;
        } else if self.held > 0.0 {
            // Shards sync at different times, on old news of each other. Going halfway damps their swings.
            share.budget = (share.budget + self.held) / 2.0;
        }
        self.hold(engine, share.budget.min(self.held), now)?;
        let granted = self.exchange(share.budget, &[], &mut patience)?.granted;
        self.hold(engine, granted.min(share.budget), now)?;
        Ok(Share { budget: engine.settings().budget, ..share })
    }

    fn hold(&mut self, engine: &Engine, share: f64, now: f64) -> Result<()> {
        let budget = share.max(TRICKLE * self.settings.budget);
        if budget != engine.settings().budget {
            engine.set_budget(budget, now)?;
        }
        self.held = share;
        Ok(())
    }

    /// Runs the script, and takes the time that this took from `patience`.
    fn exchange(&mut self, wanted: f64, summary: &[u8], patience: &mut Duration) -> Result<Reply> {
        let RedisSettings { fleet, shard, budget, expiry, .. } = &self.settings;
        let mut command = redis::cmd("EVAL");
        // The braces keep all keys on one node of a cluster.
        let keys =
            ["summaries", "shares", "expiries"].map(|name| format!("recrawl:{{{fleet}}}:{name}"));
        command.arg(SCRIPT).arg(keys.len()).arg(&keys[..]).arg(shard).arg((expiry * 1000.0) as u64);
        command
            .arg(self.held)
            .arg(wanted)
            .arg(budget)
            .arg(summary)
            .arg(MOST_SHARDS)
            .arg(self.longest_expiry);
        let deadline = Instant::now() + *patience;
        let mut parts = self.client.query(&command, deadline)?.into_iter();
        *patience = deadline.saturating_duration_since(Instant::now());
        let number = |text: Option<Vec<u8>>| {
            text.and_then(|text| std::str::from_utf8(&text).ok()?.parse().ok())
                .filter(|&number: &f64| number >= 0.0)
                .ok_or_else(|| Error::Transport("the server's reply is not a share".into()))
        };
        let (granted, settled) =
            (number(parts.next())?, parts.next().is_some_and(|word| word == b"settled"));
        self.longest_expiry = number(parts.next())? as u64;
        // A shard whose summary was lost with the server's data sends it again at its next sync.
        let summaries = parts.filter(|summary| !summary.is_empty()).collect();
        Ok(Reply { granted, settled, summaries })
    }
}
