//! The engine's sources, as a model sees them while it learns.

use super::marks::Marks;
use super::scan::sample;
use crate::engine::crawl::Dispatcher;
use crate::engine::limits::hosts::Host;
use crate::engine::plan::prices::Plan;
use crate::engine::store::table::MOST_SOURCES;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};
use crate::model::{Cells, Context, MOST_LEARNED, Population};

/// Lets the model learn. Returns what it learned, and the hosts that it alerted.
pub(super) fn learn(
    dispatcher: &Dispatcher,
    plan: &Plan,
    alert_level: f64,
    now: EngineTime,
) -> Result<(Vec<f32>, Marks)> {
    let everyone = Everyone {
        dispatcher,
        plan,
        now,
        alert_level,
        alerted: Marks::new(dispatcher.hosts().count())?.into(),
    };
    let learned = dispatcher.plans().model().learn(&everyone)?;
    if learned.len() > MOST_LEARNED {
        return Err(Error::Limit { what: "learned numbers", limit: MOST_LEARNED as u64 });
    }
    Ok((learned, everyone.alerted.into_inner()))
}

struct Everyone<'a> {
    dispatcher: &'a Dispatcher,
    plan: &'a Plan,
    now: EngineTime,
    alert_level: f64,
    /// The hosts whose sources are to be looked at.
    alerted: std::cell::RefCell<Marks>,
}

impl Population for Everyone<'_> {
    fn now(&self) -> f64 {
        self.now.seconds()
    }

    fn context(&self) -> Context<'_> {
        self.dispatcher.pricing(self.plan).context(self.dispatcher.hosts().model(0), [0; _])
    }

    fn sources(&self) -> usize {
        self.dispatcher.table().len()
    }

    fn hosts(&self) -> usize {
        self.dispatcher.hosts().count() as usize
    }

    fn host(&self, index: usize) -> Cells<'_> {
        let hosts = self.dispatcher.hosts();
        u32::try_from(index)
            .ok()
            .filter(|&number| hosts.is_separate(number))
            .map_or(Cells::default(), |number| hosts.model(number))
    }

    fn alert_host(&self, index: usize, rise: f64) {
        let Ok(number) = u32::try_from(index) else { return };
        // Host 0 keeps no sum. It stands for many unrelated sources, which move together if at all.
        let host = self.dispatcher.hosts().get(number);
        let rise = rise + host.map_or(0.0, Host::alerted);
        if rise >= self.alert_level && host.is_some() {
            self.alerted.borrow_mut().mark(number);
        }
        host.inspect(|host| host.set_alerted(if rise >= self.alert_level { 0.0 } else { rise }));
    }

    fn groups(&self) -> usize {
        self.dispatcher.table().groups().count() as usize - 1
    }

    fn group(&self, index: usize) -> Cells<'_> {
        if index < self.groups() {
            self.dispatcher.table().groups().state(index as u32 + 1)
        } else {
            Cells::default()
        }
    }

    fn visit(&self, stride: usize, each: &mut dyn FnMut(usize, &[u64])) {
        for slot in sample(
            0..self.dispatcher.table().slots(),
            stride.clamp(1, MOST_SOURCES) as u32,
            self.now.to_bits(),
        ) {
            let copy = self.dispatcher.row(slot).copy();
            if copy.status.live() {
                each(copy.host as usize, copy.model());
            }
        }
    }
}
