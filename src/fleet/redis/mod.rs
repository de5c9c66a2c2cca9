//! Sharing one budget through Redis or Valkey, with no coordinator.
//!
//! The server keeps, for each shard, its summary, the share that it holds, and an expiry. A shard
//! lowers its share before it says so, and raises it only by what the server finds unheld, in one
//! atomic script. So the shares on record never add up to more than the budget.

use super::{Demand, Share};
use crate::engine::Engine;
use crate::error::{Error, Result, require};
use redis::{Client, Connection, RedisError};
use std::time::Duration;

/// The part of the fleet's budget that a shard uses while it has been granted less.
const TRICKLE: f64 = 1e-4;
/// The most shards in one fleet.
const MOST_SHARDS: u64 = 4096;

/// KEYS: the summaries, the holdings. ARGV: shard, expiry in ms, held, wanted, budget, summary, most shards.
/// Returns the share granted, whether shares can rise yet, and the other shards' summaries if one was sent.
///
/// A server that has lost its data knows nothing of shares still held, so for one expiry after it
/// learns of the fleet, it raises no share of a shard that holds one, and gives newcomers none.
const SCRIPT: &str = "
local time = redis.call('TIME')
local now, ttl = time[1] * 1000 + math.floor(time[2] / 1000), tonumber(ARGV[2])
local held, wanted, unheld = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
redis.call('HSETNX', KEYS[2], '', string.format('%.0f 0', now + ttl))
local reply, settled, holdings = {'', ''}, false, redis.call('HGETALL', KEYS[2])
for i = 1, #holdings, 2 do
  local shard, expiry, share = holdings[i], string.match(holdings[i + 1], '^(%d+) (%S+)$')
  expiry, share = tonumber(expiry) or 0, tonumber(share) or 0
  if shard == '' then
    settled = expiry <= now
  elseif expiry <= now then
    redis.call('HDEL', KEYS[1], shard)
    redis.call('HDEL', KEYS[2], shard)
  elseif shard ~= ARGV[1] then
    unheld = unheld - share
    if ARGV[6] ~= '' then reply[#reply + 1] = redis.call('HGET', KEYS[1], shard) or '' end
  end
end
if #reply - 1 > tonumber(ARGV[7]) then return redis.error_reply('ERR the fleet has too many shards') end
reply[1] = string.format('%.17g', math.min(wanted, settled and math.max(held, unheld) or held))
reply[2] = settled and 'settled' or ''
redis.call('HSET', KEYS[2], ARGV[1], string.format('%.0f %s', now + ttl, reply[1]))
if ARGV[6] ~= '' then redis.call('HSET', KEYS[1], ARGV[1], ARGV[6]) end
redis.call('PEXPIRE', KEYS[1], 2 * ttl)
redis.call('PEXPIRE', KEYS[2], 2 * ttl)
return reply
";

/// Where a fleet meets, and on what terms. Times are in seconds.
#[derive(Clone)]
#[non_exhaustive]
pub struct RedisSettings {
    /// `redis://[user][:password@]host[:port][/db]`, or `unix:///path`. It never appears in an error.
    pub url: String,
    /// The fleet's name, which is part of its two keys.
    pub fleet: String,
    /// This shard's name: its own within the fleet, and the same after a restart.
    pub shard: String,
    /// The whole fleet's crawls per second. Every shard must be given the same.
    pub budget: f64,
    /// How long after its last sync a shard counts as dead. Allow three syncs. Default 30.
    pub expiry: f64,
    /// The longest wait for a connection, and for each read or write. Default 1.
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
    connection: Option<Connection>,
    /// The share that the server has granted.
    held: f64,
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
        let client = Client::open(&settings.url[..]).map_err(|_| {
            Error::Transport(
                "the URL is not of the form redis://[:password@]host[:port][/db]".into(),
            )
        })?;
        Ok(Self { settings, client, connection: None, held: 0.0 })
    }

    /// Publishes the engine's demand, reads the other shards', and sets the engine's budget to its share.
    ///
    /// Call it off the hot path before the first crawl and then several times per expiry. A
    /// [`Refresher`](crate::Refresher), or a refresh after it, fits the plan to the new share.
    ///
    /// # Errors
    /// [`Error::Transport`] if the server is down, slow or refuses. The engine then keeps its last
    /// share; before its first, it gets a ten-thousandth of the budget. If another shard's summary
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
        let Reply { settled, summaries, .. } = self.exchange(self.held, &own.to_bytes())?;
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
        let granted = self.exchange(share.budget, &[])?.granted;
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

    /// Runs the script. A connection that failed is dropped, and the next call makes a new one.
    fn exchange(&mut self, wanted: f64, summary: &[u8]) -> Result<Reply> {
        let (RedisSettings { fleet, shard, budget, expiry, .. }, timeout) =
            (&self.settings, Duration::from_secs_f64(self.settings.timeout));
        let mut command = redis::cmd("EVAL");
        // The braces keep both keys on one node of a cluster.
        command
            .arg(SCRIPT)
            .arg(2)
            .arg(format!("recrawl:{{{fleet}}}:summaries"))
            .arg(format!("recrawl:{{{fleet}}}:shares"));
        command
            .arg(shard)
            .arg((expiry * 1000.0) as u64)
            .arg(self.held)
            .arg(wanted)
            .arg(budget)
            .arg(summary)
            .arg(MOST_SHARDS);
        let ask =
            |connection: Option<Connection>| -> Result<(Connection, Vec<Vec<u8>>), RedisError> {
                let mut connection = connection
                    .map_or_else(|| self.client.get_connection_with_timeout(timeout), Ok)?;
                connection.set_read_timeout(Some(timeout))?;
                connection.set_write_timeout(Some(timeout))?;
                command.query(&mut connection).map(|reply| (connection, reply))
            };
        let kept = self.connection.take();
        // A kept connection may have been closed by a server that is up again.
        let result = match (kept.is_some(), ask(kept)) {
            (true, Err(error)) if error.is_connection_dropped() => ask(None),
            (_, result) => result,
        };
        let (connection, parts) = result.map_err(|error| self.without_password(&error))?;
        self.connection = Some(connection);
        let mut parts = parts.into_iter();
        let granted = parts
            .next()
            .and_then(|text| std::str::from_utf8(&text).ok()?.parse().ok())
            .filter(|&granted: &f64| granted >= 0.0)
            .ok_or_else(|| Error::Transport("the server's reply is not a share".into()))?;
        let settled = parts.next().is_some_and(|word| word == b"settled");
        // A shard whose summary was lost with the server's data sends it again at its next sync.
        let summaries = parts.filter(|summary| !summary.is_empty()).collect();
        Ok(Reply { granted, settled, summaries })
    }

    /// A server can quote the arguments of a command that it refuses.
    fn without_password(&self, error: &RedisError) -> Error {
        let secret = self
            .client
            .get_connection_info()
            .redis_settings()
            .password()
            .is_some_and(|password| !password.is_empty());
        Error::Transport(match error.code() {
            _ if error.is_timeout() => "the server did not answer in time".into(),
            _ if error.is_io_error() || !secret => error.to_string(),
            Some(code) => format!("the server refused the request ({code})"),
            None => format!("the request failed ({})", error.category()),
        })
    }
}
