//! A few sources that go through each step of a refresh together.
//!
//! The steps for one source each wait for the last. Taken a batch at a time, those of different
//! sources overlap, and so do their waits for memory.

use crate::engine::crawl::Dispatcher;
use crate::engine::limits::hosts::HostRow;
use crate::engine::plan::forecast::{Pricing, SourceForecast};
use crate::engine::store::due_state::DueState;
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::store::table::Row;
use crate::engine::types::time::EngineTime;

/// About as many loads as a core keeps in flight.
pub(super) const BATCH: usize = 16;

/// One source of a batch. It is filled in place, since copying would cost as much as a step.
pub(super) struct Examined<'a> {
    pub row: Row<'a>,
    /// Read before the view.
    pub state: DueState,
    pub copy: RowCopy,
    pub host_row: HostRow<'a>,
    pub forecast: Option<SourceForecast<'a>>,
}

impl<'a> Examined<'a> {
    pub fn blank_batch(dispatcher: &'a Dispatcher) -> [Self; BATCH] {
        std::array::from_fn(|_| Self {
            row: dispatcher.row(0),
            state: DueState(0),
            copy: RowCopy::blank(Status(0), dispatcher.plans().layout().source_words),
            host_row: HostRow::default(),
            forecast: None,
        })
    }

    /// Reads the row, and fetches what a forecast needs of its host: the start of its state.
    #[inline(always)]
    pub fn read(&mut self, dispatcher: &'a Dispatcher) {
        self.row.read(&mut self.copy);
        self.host_row = dispatcher.hosts().host_row(self.copy.host);
        self.host_row.prefetch_model(1);
        dispatcher.table().groups().prefetch_states(self.copy.groups);
    }

    #[inline(always)]
    pub fn ask_model(&mut self, pricing: &'a Pricing<'a>, now: EngineTime) {
        let context = pricing.context(self.host_row.model, self.copy.groups);
        self.forecast = Some(pricing.forecast_with(&self.copy, self.host_row.host, &context, now));
    }
}
