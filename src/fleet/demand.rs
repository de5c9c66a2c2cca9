//! A shard's demand for crawls at every price.

use crate::engine::Engine;
use crate::error::{Error, Result, require};
use crate::frame::{Kind, Reader, Writer};
use crate::math::within;
use std::collections::BTreeMap;

/// Price levels in each doubling.
const PER_OCTAVE: f64 = 8.0;
/// Levels run from minus this to this: the whole range of `f64`.
const TOP: i32 = 8 * 1080;
/// The levels that one shard's summary spans. Demand above them counts at the highest.
const SPAN: i32 = 240;
/// Rates are whole multiples of 2⁻⁶⁴ a second, so that merging is exact in any order.
const UNIT: f64 = 18_446_744_073_709_551_616.0;
/// The most that one shard asks at one level: far above any budget, and far below what sums can hold.
const MOST_RATE: u128 = 1 << 108;
/// A summary reaches to this many times the shard's own budget, so a share grows that fast at most.
const REACH: f64 = 8.0;
/// This part of the budget is divided by number of sources, so that no shard stops.
const ASSURED: f64 = 0.02;

/// How many crawls a second one shard, or several merged, would buy at each price.
///
/// One shard's is at most 6 KB, however many sources it has. The default is that of no shards.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    /// Stands for the objective and the policy, whose prices only compare with their own.
    kind: u64,
    shards: u64,
    sources: u64,
    /// Sources, less one for every two findings. A young shard has only guessed at its demand, so these get their
    /// share by number: otherwise a small share would teach it too little to ever ask for more.
    untried: u64,
    /// The demand that sets in at each level.
    steps: BTreeMap<i32, u128>,
}

/// One shard's part in a fleet's budget.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Share {
    /// The fleet's price, the same for every shard; 0 with budget to spare.
    pub price: f64,
    /// The shard's crawls per second. The shares of all shards add up to the fleet's budget.
    pub budget: f64,
}

impl Demand {
    /// The most bytes of any summary, merged or not.
    pub const MAX_BYTES: usize = 1 << 19;

    /// The most bytes of one shard's summary: 24 for each level, and the frame.
    pub(crate) const SHARD_BYTES: usize = 24 * (SPAN as usize + 16);

    /// An engine's demand over its next two epochs. It takes about half as long as a refresh.
    pub fn of(engine: &Engine, now: f64) -> Result<Self> {
        Self::reaching(engine, None, now)
    }

    /// The same for an engine that had `budget`, in place of its own.
    pub(super) fn reaching(engine: &Engine, budget: Option<f64>, now: f64) -> Result<Self> {
        let budget = budget.unwrap_or_else(|| engine.settings().budget);
        let mut rates = vec![0.0; 2 * TOP as usize + 1];
        engine.demand_steps(budget, REACH, now, &mut |price, rate| {
            rates[(within((price.log2() * PER_OCTAVE).floor(), (-TOP).into(), TOP.into()) as i32
                + TOP) as usize] += rate;
        })?;
        // The span is laid around the level at which the shard spends its own budget.
        let (mut total, mut middle) = (0.0, TOP);
        let used = || (-TOP..TOP + 1).zip(&rates).rev().filter(|step| *step.1 > 0.0);
        for (level, rate) in used() {
            if total < budget {
                middle = level;
            }
            total += rate;
        }
        let mut steps = BTreeMap::new();
        for (level, rate) in used().filter(|step| step.0 > middle - SPAN / 2) {
            let step: &mut u128 = steps.entry(level.min(middle + SPAN / 2)).or_default();
            *step = step.saturating_add((rate * UNIT) as u128).min(MOST_RATE);
        }
        let [objective, _, policy] = engine.plugin_names();
        let kind =
            1 << 32 | u64::from(crc32fast::hash(format!("{objective}\0{policy}").as_bytes()));
        let stats = engine.stats();
        Ok(Self {
            kind,
            shards: 1,
            sources: stats.sources,
            untried: stats.sources.saturating_sub(stats.changed / 2 + stats.unchanged / 2),
            steps,
        })
    }

    /// Adds the demand of other shards. The order of merging makes no difference at all.
    ///
    /// # Errors
    /// [`Error::Incompatible`] if they use another objective or policy.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if self.kind != other.kind && self.shards > 0 && other.shards > 0 {
            return Err(Error::Incompatible(
                "the summary is from a shard with another objective or policy".into(),
            ));
        }
        let fits = |(level, &rate): (&i32, &u128)| {
            self.steps.get(level).is_none_or(|own| own.checked_add(rate).is_some())
        };
        let counts =
            self.shards.checked_add(other.shards).zip(self.sources.checked_add(other.sources));
        let Some((shards, sources)) = counts.filter(|_| other.steps.iter().all(fits)) else {
            return Err(Error::Damaged(
                "the summaries count more shards, sources or demand than there can be",
            ));
        };
        (self.kind, self.shards, self.sources) = (self.kind.max(other.kind), shards, sources);
        self.untried += other.untried;
        for (&level, &rate) in &other.steps {
            *self.steps.entry(level).or_default() += rate;
        }
        Ok(())
    }

    /// The part of `budget` that goes to the shard whose demand is `own`. `self` is the demand of
    /// the whole fleet, `own` included.
    pub fn share(&self, own: &Self, budget: f64) -> Result<Share> {
        require(
            (1e-12..=1e12).contains(&budget),
            "budget",
            budget,
            "from 1e-12 to 1e12 crawls a second",
        )?;
        let included = own
            .steps
            .iter()
            .all(|(level, rate)| self.steps.get(level).is_some_and(|total| total >= rate));
        if own.kind != self.kind
            || !(1..=self.shards).contains(&own.shards)
            || own.sources > self.sources
            || own.untried > self.untried
            || !included
        {
            return Err(Error::Incompatible(
                "the fleet's summary does not include this shard's".into(),
            ));
        }
        // Each shard counts one source more, so that an empty one can still begin.
        let size = |demand: &Self| demand.sources as f64 + demand.shards as f64;
        let by_size = size(own) / size(self);
        let (mut left, mut bought, mut price) = (budget, 0.0, 0.0);
        for (level, &rate) in self.steps.iter().rev().filter(|step| *step.1 > 0) {
            let part = (left / (rate as f64 / UNIT)).min(1.0);
            bought += part * own.steps.get(level).map_or(0.0, |&rate| rate as f64 / UNIT);
            left -= part * (rate as f64 / UNIT);
            if part < 1.0 {
                (left, price) =
                    (0.0, ((f64::from(*level) + 1.0 - part) / PER_OCTAVE).exp2().min(f64::MAX));
                break;
            }
        }
        let [untried, own_untried] = [self, own].map(|demand| demand.untried as f64 / size(self));
        let earned = (1.0 - untried) * (bought + left.max(0.0) * by_size) + own_untried * budget;
        Ok(Share {
            price,
            budget: ((1.0 - ASSURED) * earned + ASSURED * budget * by_size).max(1e-12),
        })
    }

    /// The summary as bytes, versioned and checksummed, for any transport.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let steps = self
            .steps
            .iter()
            .flat_map(|(&level, &rate)| [(level + TOP) as u64, rate as u64, (rate >> 64) as u64]);
        let words: Vec<u64> =
            [self.kind, self.shards, self.sources, self.untried, self.steps.len() as u64]
                .into_iter()
                .chain(steps)
                .collect();
        // Writing to memory cannot fail.
        let _ = Writer::new(&mut bytes, Kind::Demand)
            .and_then(|mut writer| writer.words(&words).and_then(|()| writer.finish()));
        bytes
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(mut bytes: &[u8]) -> Result<Self> {
        if bytes.len() > Self::MAX_BYTES {
            return Err(Error::Limit {
                what: "bytes in a demand summary",
                limit: Self::MAX_BYTES as u64,
            });
        }
        let mut reader = Reader::new(&mut bytes, Kind::Demand)?;
        let [kind, shards, sources, untried, count] = reader.array()?;
        let mut demand = Self { kind, shards, sources, untried, steps: BTreeMap::new() };
        for _ in 0..count {
            let [level, low, high] = reader.array()?;
            if level > 2 * TOP as u64
                || demand.steps.last_key_value().is_some_and(|last| *last.0 >= level as i32 - TOP)
            {
                return Err(Error::Damaged("price levels are out of range or out of order"));
            }
            demand.steps.insert(level as i32 - TOP, u128::from(high) << 64 | u128::from(low));
        }
        reader.finish()?;
        if !bytes.is_empty() || untried > sources || (shards == 0 && demand != Self::default()) {
            return Err(Error::Damaged("the summary holds more than it declares"));
        }
        Ok(demand)
    }
}
