//! Teaching the model about a source outside of any lease.

use super::Dispatcher;
use super::learn::{Fetch, HeldSource};
use super::schedule::Hold;
use crate::engine::plan::forecast::Pricing;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::Phase;
use crate::engine::types::outcome::Outcome;
use crate::engine::types::source::SourceId;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result, contain, require};

impl Dispatcher {
    /// Gives the model a new guess at a source's changes per second.
    pub fn set_change_rate(&self, source: SourceId, change_rate: f64, now: f64) -> Result<()> {
        self.with_held(source, self.clock.advance(now)?.time, |_, held| {
            let mut copy = held.copy;
            contain(|| {
                self.plans.model().start(&held.context, copy.model_mut(), Some(change_rate));
                Ok(())
            })?;
            held.copy = copy;
            held.row.write_learned(&copy);
            Ok(())
        })
    }

    /// Gives a source the model's state and the last crawl of another.
    pub fn inherit(&self, heir: SourceId, from: SourceId, now: f64) -> Result<()> {
        let old = self.row(from.slot()).copy();
        if !old.status.is(from) {
            return Err(Error::StaleSource);
        }
        self.with_held(heir, self.clock.advance(now)?.time, |_, held| {
            held.copy.model_mut().copy_from_slice(old.model());
            held.copy.last = old.last;
            held.row.write_learned(&held.copy);
            Ok(())
        })
    }

    /// Learns from a successful crawl at `time`.
    pub fn record(&self, source: SourceId, time: f64, outcome: Outcome, now: f64) -> Result<()> {
        let reading = self.clock.advance(now)?;
        let own = reading.of("time", time)?;
        self.with_held(source, reading.time, |pricing, held| {
            let copy = &held.copy;
            require(
                own <= reading.time && (copy.last.is_none() || own >= copy.last),
                "time",
                time,
                "between the source's last crawl and now",
            )?;
            let fetch =
                Fetch { time: own, outcome, signals: copy.status.signals(), modified_ago: None };
            self.succeed(pricing, held, &fetch);
            Ok(())
        })
    }

    /// Holds a source that is not leased while `change` writes its row.
    fn with_held(
        &self,
        source: SourceId,
        now: EngineTime,
        change: impl FnOnce(&Pricing<'_>, &mut HeldSource<'_>) -> Result<()>,
    ) -> Result<()> {
        let (row, plan) = (self.row(source.slot()), self.plans.current());
        let hold = loop {
            let old = row.due_state();
            if !row.status().is(source) {
                return Err(Error::StaleSource);
            } else if matches!(old.phase(), Phase::Leased | Phase::Held | Phase::Free) {
                return Err(Error::Busy("the source"));
            } else if let Some(hold) = Hold::take(row, old) {
                break hold;
            }
        };
        let pricing = self.pricing(&plan);
        let mut held = HeldSource::blank(self, &pricing);
        held.load(source, row, &self.hosts);
        let (old, before) = (hold.before, held.copy.last);
        let (result, copy) = (change(&pricing, &mut held), &held.copy);
        let pinned = (old.phase() == Phase::Pinned && copy.last.to_bits() == before.to_bits())
            .then_some(old.time());
        self.hand_back(&pricing, (row, hold), copy, pinned, now, &mut Repairs::new(&self.queue));
        result
    }
}
