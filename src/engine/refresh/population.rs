//! The engine's sources, as a model sees them while it learns.

use super::sample;
use crate::engine::Engine;
use crate::engine::plan::prices::Plan;
use crate::model::{Cells, Context, Population};

pub(super) struct Everyone<'a> {
    pub engine: &'a Engine,
    pub plan: &'a Plan,
    pub now: f64,
}

impl Population for Everyone<'_> {
    fn now(&self) -> f64 {
        self.now
    }

    fn context(&self) -> Context<'_> {
        self.engine.pricing(self.plan).context(self.engine.hosts.model(0))
    }

    fn sources(&self) -> usize {
        self.engine.len()
    }

    fn hosts(&self) -> usize {
        self.engine.host_numbers() as usize
    }

    fn host(&self, index: usize) -> Cells<'_> {
        u32::try_from(index).map_or(Cells::default(), |index| self.engine.hosts.model(index))
    }

    fn visit(&self, stride: usize, each: &mut dyn FnMut(usize, &[u64])) {
        for slot in sample(
            0..self.engine.slots(),
            stride.clamp(1, Engine::MAX_SOURCES) as u32,
            self.now.to_bits(),
        ) {
            let copy = self.engine.row(slot).copy();
            if copy.status.live() {
                each(copy.host as usize, copy.model());
            }
        }
    }
}
