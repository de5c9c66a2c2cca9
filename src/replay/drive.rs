//! Drives real engines through a trace. They learn only what a crawler would.

use super::faults::{Fault, Faults, Weather};
use super::score::{Score, World};
use super::{OnCrawl, Signals, Trace, Window, check_events};
use crate::error::{Result, filled, require};
use crate::files::{Crawl, DAY};
use crate::fleet::{Demand, shard_of};
use crate::{Engine, Lease, Outcome, Plugins, Report, Settings, Source, SourceId, UrlKeys};

/// How shards divide the budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// At one price, through their demand summaries.
    Price,
    /// In equal slices.
    Equal,
}

/// One replay's choices.
#[derive(Clone)]
pub struct Replay<'a> {
    /// The settings; the budget is that of all shards together.
    pub settings: Settings,
    /// The objective, model and policy.
    pub plugins: Plugins,
    /// Whether the engine is told the sources' change rates.
    pub hints: bool,
    /// Whether reports carry the true time of the last change.
    pub last_modified: bool,
    /// Unreliable signals.
    pub signals: Signals,
    /// Broken pages, failures and outages.
    pub faults: Faults,
    /// Whether ids that are URLs give their sources groups.
    pub groups: bool,
    /// Earlier crawls to learn from, in time order. Those after the start are not used.
    pub history: &'a [Crawl],
    /// The number of engines, among which the hosts are divided.
    pub shards: u32,
    /// How they divide the budget.
    pub sharing: Sharing,
}

/// A source's shard, and its handle there.
type Handle = (usize, SourceId);

struct Shard {
    engine: Engine,
    wake: f64,
}

impl Replay<'_> {
    /// One engine with default settings, but without limits on hosts.
    pub fn new(budget: f64) -> Self {
        let mut settings = Settings::new(budget);
        (settings.host.gap, settings.host.max_in_flight) = (0.0, u16::MAX);
        Self {
            settings,
            plugins: Plugins::new(),
            hints: false,
            last_modified: false,
            signals: Signals::default(),
            faults: Faults::default(),
            groups: true,
            history: &[],
            shards: 1,
            sharing: Sharing::Price,
        }
    }

    /// Replays a trace, and returns the engines as they end.
    pub fn run(
        &self,
        trace: &Trace,
        window: Window,
        on_crawl: OnCrawl<'_>,
    ) -> Result<(Score, Vec<Engine>)> {
        let length = window.end - window.start;
        check_events("crawls", self.settings.budget * length)?;
        check_events("refreshes", 100.0 * length / self.settings.epoch.unwrap_or(length))?;
        require((1..=1024).contains(&self.shards), "shards", self.shards.into(), "from 1 to 1024")?;
        let mut world = World::new(trace, window, on_crawl)?;
        let weather = Weather { faults: self.faults, window, seed: self.settings.seed };
        (0..trace.sources.len() as u32)
            .filter(|&source| weather.breakage(source).is_some())
            .for_each(|source| world.write_off(source));
        let (mut shards, handles) = self.build(trace, window.start)?;
        let signals = if self.settings.use_signals {
            self.signals.draw(trace, window, self.settings.seed)?
        } else {
            Vec::new()
        };
        let mut signals = signals.into_iter().peekable();
        let mut leases = [Lease::default(); 64];
        let (mut now, mut refresh_at) = (window.start, window.start);
        while now < window.end && !trace.sources.is_empty() {
            while let Some((_, source)) = signals.next_if(|signal| signal.0 <= now) {
                let (shard, handle) = handles[source as usize];
                shards[shard].engine.signal(handle, now)?;
                shards[shard].wake = now;
            }
            if now >= refresh_at {
                refresh_at = self.refresh(&mut shards, now)?.max(now.next_up());
            }
            for shard in shards.iter_mut().filter(|shard| shard.wake <= now) {
                let batch = shard.engine.next(now, &mut leases)?;
                for &lease in &leases[..batch.count] {
                    let source = lease.key() as u32;
                    let host = trace.sources.host[source as usize];
                    if let Some(fault) = weather.fault(source, host, now) {
                        world.fail();
                        if let Fault::Reported(outcome) = fault {
                            shard.engine.report(lease, outcome, now)?;
                        }
                        continue;
                    }
                    let (changed, modified) = world.crawl(source, now)?;
                    let report = Report::new(
                        lease,
                        if changed { Outcome::Changed } else { Outcome::Unchanged },
                    );
                    shard.engine.report_all(
                        &[if self.last_modified { report.last_modified(modified) } else { report }],
                        now,
                    )?;
                }
                // The reports may have brought a crawl forward, so ask again before moving on.
                shard.wake = if batch.count > 0 { now } else { batch.next_at };
            }
            let wake = shards.iter().map(|shard| shard.wake).fold(refresh_at, f64::min);
            now = signals.peek().map_or(wake, |signal| wake.min(signal.0));
        }
        Ok((world.finish(), shards.into_iter().map(|shard| shard.engine).collect()))
    }

    /// The engines, and each source's handle.
    fn build(&self, trace: &Trace, start: f64) -> Result<(Vec<Shard>, Vec<Handle>)> {
        let list = &trace.sources;
        let mut settings = self.settings;
        settings.budget /= f64::from(self.shards);
        settings.burst = settings.burst.map(|burst| (burst / f64::from(self.shards)).max(1.0));
        if self.shards > 1 {
            // Shards refresh together, at the pace of one engine that held everything.
            settings.epoch = Some(self.settings.epoch_for(list.len() as f64));
        }
        let shard = |_| {
            Ok(Shard {
                engine: Engine::with_plugins(settings, self.plugins.clone(), start)?,
                wake: start,
            })
        };
        let shards = (0..self.shards).map(shard).collect::<Result<Vec<Shard>>>()?;
        let mut handles = filled((0, SourceId::default()), list.len())?;
        for (index, handle) in handles.iter_mut().enumerate() {
            let mut source = Source::new(index as u64)
                .importance(list.importance[index])
                .notified(list.notified[index]);
            source.host = Some(list.host[index].into()).filter(|&host| host > 0);
            source.change_rate =
                Some(list.change_rate[index] / DAY).filter(|rate| self.hints && !rate.is_nan());
            source.last_crawl = self.history.is_empty().then_some(start);
            let shard = shard_of(source.host.unwrap_or(!source.key), self.shards) as usize;
            let url = self.groups.then(|| UrlKeys::of(list.ids.get(index))).flatten();
            let groups = url.map(|url| url.groups).unwrap_or_default();
            let added = shards[shard].engine.add_grouped(&[(source, groups)], start);
            *handle = (shard, added.map_err(crate::Error::of_only_item)?[0]);
        }
        if !self.history.is_empty() {
            let fresh = (0..list.len() as u32).map(|source| (source, start, Outcome::First));
            let outcome = |crawl: &Crawl| {
                (
                    crawl.source,
                    crawl.time,
                    if crawl.changed { Outcome::Changed } else { Outcome::Unchanged },
                )
            };
            for (source, time, outcome) in self
                .history
                .iter()
                .take_while(|crawl| crawl.time <= start)
                .map(outcome)
                .chain(fresh)
            {
                let (shard, handle) = handles[source as usize];
                shards[shard].engine.record(handle, time, outcome, start)?;
            }
        }
        Ok((shards, handles))
    }

    /// Divides the budget and refreshes every shard. Returns when to do so again.
    fn refresh(&self, shards: &mut [Shard], now: f64) -> Result<f64> {
        if shards.len() > 1 && self.sharing == Sharing::Price {
            // A summary goes by what the last refresh learned.
            shards.iter().try_for_each(|shard| shard.engine.refresh(now))?;
            let demands = shards
                .iter()
                .map(|shard| Demand::of(&shard.engine, now))
                .collect::<Result<Vec<Demand>>>()?;
            let mut fleet = Demand::default();
            demands.iter().try_for_each(|demand| fleet.merge(demand))?;
            for (shard, demand) in shards.iter().zip(&demands) {
                shard.engine.set_budget(fleet.share(demand, self.settings.budget)?.budget, now)?;
            }
        }
        shards.iter_mut().try_fold(f64::INFINITY, |again, shard| {
            shard.engine.refresh(now)?;
            shard.wake = now;
            Ok(again.min(shard.engine.next_refresh()))
        })
    }
}
