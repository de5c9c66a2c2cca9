//! The engine and its leases. Every change is an event, so that replaying the journal repeats it.

use super::store::records::{Checkpoint, Event, NewSource, PageId, Terms};
use crate::error::{Error, Result, with_room};
use crate::{Engine, Groups, HostLimits, Lease, Plugins, Report, Settings, Source, SourceId};
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// The least interval of a URL on fetch lists, in windows. At a whole one, each delay would add to the last.
const LEAST_REPEAT: f64 = 0.9;

/// A lease that has not been reported.
struct Outstanding {
    lease: Lease,
    expiry: f64,
    is_listed: bool,
}

pub(super) struct Schedule {
    engine: Arc<Engine>,
    terms: Terms,
    /// Whether a fleet sets the budget.
    shares_budget: bool,
    leases: HashMap<PageId, Outstanding>,
    crawl_delays: BTreeMap<u64, f64>,
    /// When the last fetch list was asked for, and the end of its window.
    listed: Option<(f64, f64)>,
}

impl Terms {
    /// The engine's settings. The crawls of a fetch list are all out together, until the end of the
    /// next window, and their times alone keep the budget and the gaps.
    fn for_engine(&self) -> Settings {
        let mut settings = self.settings;
        if let Some(window) = self.window {
            (settings.lease, settings.burst) = (2.0 * window, Some(1.0));
            settings.host.max_in_flight = u16::MAX;
            // A URL comes once a list, and a plan that counted on more would leave budget idle.
            settings.min_interval =
                settings.min_interval.max((LEAST_REPEAT * window).min(settings.max_interval));
        }
        settings
    }
}

impl Schedule {
    pub fn new(engine: Engine, checkpoint: Checkpoint) -> Self {
        let Checkpoint { terms, leases, crawl_delays, listed } = checkpoint;
        let outstanding = |(bits, expiry, is_listed)| {
            let lease = Lease::from_bits(bits);
            (lease.key(), Outstanding { lease, expiry, is_listed })
        };
        Self {
            engine: Arc::new(engine),
            terms,
            shares_budget: false,
            leases: leases.into_iter().map(outstanding).collect(),
            crawl_delays: crawl_delays.into_iter().collect(),
            listed,
        }
    }

    /// What a snapshot of the engine leaves out. Leases that have run out are forgotten.
    pub fn checkpoint(&mut self) -> Checkpoint {
        let now = self.listed.map_or(f64::INFINITY, |listed| listed.0).min(self.engine.time());
        self.leases
            .retain(|_, out| out.expiry >= if out.is_listed { now } else { self.engine.time() });
        let stored = |out: &Outstanding| (out.lease.to_bits(), out.expiry, out.is_listed);
        Checkpoint {
            terms: self.terms,
            leases: self.leases.values().map(stored).collect(),
            crawl_delays: self.crawl_delays.iter().map(|(host, gap)| (*host, *gap)).collect(),
            listed: self.listed,
        }
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    pub fn terms(&self) -> Terms {
        self.terms
    }

    #[cfg(feature = "redis")]
    pub fn share_budget(&mut self) {
        self.shares_budget = true;
    }

    pub fn crawl_delay(&self, host: u64) -> Option<f64> {
        self.crawl_delays.get(&host).copied()
    }

    /// The end of the last fetch list, if `now` is before it and not long before the list was made.
    /// The engine has then run ahead to that end, and must not take `now` for a clock that was set back.
    pub fn listed_until(&self, now: f64) -> Option<f64> {
        let (asked, until) = self.listed?;
        (asked - (until - asked).max(86_400.0) <= now && now < until).then_some(until)
    }

    pub fn is_leased(&self, id: PageId) -> bool {
        self.leases.contains_key(&id)
    }

    /// The pages that `next` has handed out, and that have not been reported.
    pub fn in_flight(&self) -> Vec<PageId> {
        let mut ids: Vec<PageId> =
            self.leases.iter().filter(|(_, out)| !out.is_listed).map(|(id, _)| *id).collect();
        ids.sort_unstable();
        ids
    }

    pub fn source(&self, id: PageId) -> Result<SourceId> {
        self.engine.find(id).ok_or(Error::StaleSource)
    }

    /// Keeps a lease that the engine has just handed out.
    pub fn hold(&mut self, lease: Lease, now: f64) -> Result<()> {
        let (expiry, is_listed) =
            (now + self.terms.for_engine().lease, self.terms.window.is_some());
        self.leases.try_reserve(1)?;
        self.leases.insert(lease.key(), Outstanding { lease, expiry, is_listed });
        Ok(())
    }

    pub fn apply(&mut self, now: f64, event: &Event) -> Result<()> {
        let engine = &self.engine;
        match *event {
            Event::Added(ref sources) => self.add(sources, now),
            Event::Removed(id) => {
                // Nobody can report it any more, and its host must not wait for that.
                self.end_lease(id, crate::Outcome::Unused, None, now).ok();
                self.engine.remove(self.source(id)?)
            }
            Event::Regrouped(id, ref keys) => {
                engine.set_groups(self.source(id)?, &Groups::new(keys)?, now)
            }
            Event::Importance(id, importance) => {
                engine.set_importance(self.source(id)?, importance, now)
            }
            Event::Intervals(id, own) => engine.set_intervals(self.source(id)?, Some(own), now),
            Event::Signalled(id) => engine.signal(self.source(id)?, now),
            Event::Expedited(id) => engine.expedite(self.source(id)?, now),
            Event::Inherited(heir, from) => {
                engine.inherit(self.source(heir)?, self.source(from)?, now)
            }
            Event::Noted(..) => Ok(()),
            Event::Leased(id) => self.hold(engine.reclaim(self.source(id)?, now)?, now),
            Event::Reported(id, outcome, modified) => self.end_lease(id, outcome, modified, now),
            Event::Recorded(id, outcome, time) => {
                engine.record(self.source(id)?, time, outcome, now)
            }
            Event::Blocked(host, until) => engine.block_host(host, until, now),
            Event::CrawlDelay(host, gap) => {
                self.limit_host(host, gap, now)?;
                match gap {
                    Some(gap) => self.crawl_delays.insert(host, gap),
                    None => self.crawl_delays.remove(&host),
                };
                Ok(())
            }
            Event::Configured(ref terms) => self.configure(**terms, now),
            Event::Refreshed => engine.refresh(now),
            Event::Listed(until, asked) => {
                self.listed = Some((asked, until));
                Ok(())
            }
        }
    }

    fn add(&self, sources: &[NewSource], now: f64) -> Result<()> {
        let mut grouped = with_room(sources.len())?;
        for new in sources {
            let source = Source {
                intervals: new.intervals,
                change_rate: new.change_rate,
                ..Source::new(new.id).host(new.host).importance(new.importance)
            };
            grouped.push((source, Groups::new(&new.groups)?));
        }
        self.engine.add_grouped(&grouped, now).map(drop)
    }

    fn end_lease(
        &mut self,
        id: PageId,
        outcome: crate::Outcome,
        last_modified: Option<f64>,
        now: f64,
    ) -> Result<()> {
        let lease = self.leases.remove(&id).ok_or(Error::StaleLease)?.lease;
        match self.engine.report_all(&[Report { lease, outcome, last_modified }], now)? {
            0 => Err(Error::StaleLease),
            _ => Ok(()),
        }
    }

    /// A Crawl-delay can lengthen the gap that every host has, but not shorten it.
    fn limit_host(&self, host: u64, delay: Option<f64>, now: f64) -> Result<()> {
        let usual = self.terms.for_engine().host;
        let own = delay.map(|delay| HostLimits { gap: delay.max(usual.gap), ..usual });
        self.engine.set_host_limits(host, own, now)
    }

    fn configure(&mut self, terms: Terms, now: f64) -> Result<()> {
        let mut settings = terms.for_engine();
        if self.shares_budget {
            settings.budget = self.engine.settings().budget;
        }
        self.engine.reconfigure(settings, Plugins::new(), now)?;
        self.terms = terms;
        self.crawl_delays.iter().try_for_each(|(host, gap)| self.limit_host(*host, Some(*gap), now))
    }
}
