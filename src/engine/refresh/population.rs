//! The engine's sources, as a model sees them while it learns.

use super::scan::sample;
use crate::engine::crawl::Dispatcher;
use crate::engine::plan::prices::Plan;
use crate::engine::store::table::MOST_SOURCES;
use crate::engine::types::time::EngineTime;
use crate::model::{Cells, Context, Population};

pub(super) struct Everyone<'a> {
    pub dispatcher: &'a Dispatcher,
    pub plan: &'a Plan,
    pub now: EngineTime,
}

impl Population for Everyone<'_> {
    fn now(&self) -> f64 {
        self.now.seconds()
    }

    fn context(&self) -> Context<'_> {
        self.dispatcher.pricing(self.plan).context(self.dispatcher.hosts().model(0))
    }

    fn sources(&self) -> usize {
        self.dispatcher.table().len()
    }

    fn hosts(&self) -> usize {
        self.dispatcher.hosts().count() as usize
    }

    fn host(&self, index: usize) -> Cells<'_> {
        u32::try_from(index).map_or(Cells::default(), |index| self.dispatcher.hosts().model(index))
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
