//! Bringing what release 0.1 stored up to date.

use crate::engine::crawl::Dispatcher;
use crate::engine::limits::host_health::HostHealth;
use crate::engine::limits::hosts::HostState;
use crate::engine::store::due_state::{DueState, Phase};
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::store::setback::{Cause, Setback};
use crate::engine::types::lease::Lease;
use crate::engine::types::time::EngineTime;
use crate::error::Result;
use crate::frame::Reader;
use crate::model::{ChangeModel, Layout, Pooled};

impl Lease {
    /// The due state of a lease that release 0.1 handed out.
    pub(crate) fn state_of_format_1(word: u64) -> u64 {
        DueState::from_format_1(word).map_or(0, |state| state.0)
    }
}

/// Completes a source's row, and returns its due state; `None` if `word` is not one.
///
/// Format 1 kept the time of a retry, but not of the failure. The source keeps that time until a
/// refresh, which counts its wait from its last success. Without a host it keeps the time for good,
/// since that may hold a Retry-After.
pub(super) fn upgrade_source(word: u64, copy: &mut RowCopy) -> Option<DueState> {
    let (state, failures) = (DueState::from_format_1(word)?, (copy.status.0 >> 8) as u8);
    copy.status = copy.status.with(Status::INTERRUPTED, false).with_failures(failures);
    copy.setback = Setback::new(Cause::Failed, copy.last.max(EngineTime::START), 0.0);
    Some(match state.phase() {
        Phase::Pinned if failures > 0 && copy.host != 0 => state.then(Phase::Retry, state.time()),
        Phase::Deferred if failures == 0 && copy.last.is_none() => {
            state.then(Phase::NewDeferred, state.time())
        }
        _ => state,
    })
}

/// Reads a host's state, which had a count of errors in place of its health and one wait list.
pub(super) fn read_host_state(input: &mut Reader<'_>) -> Result<HostState> {
    let errors = input.word()? as u32;
    let [last_start, blocked_until, _wait_list_end] =
        input.numbers()?.map(EngineTime::from_seconds);
    let [price, fetch_time] = input.numbers()?;
    let health = HostHealth::after_errors(errors, last_start.max(EngineTime::START));
    Ok(HostState { last_start, blocked_until, price, fetch_time, health, ..HostState::default() })
}

/// Has the next refresh share first fetches among hosts. Format 1 ranked them by importance alone.
pub(super) fn ask_for_turns(dispatcher: &Dispatcher) {
    let is_new = |state: DueState| state.is(Phase::New) | state.is(Phase::NewDeferred);
    for row in dispatcher.table().filter_rows(0..dispatcher.table().slots(), is_new) {
        dispatcher.hosts().get(row.host()).inspect(|host| host.wait_lists().mark_out_of_order());
    }
}

/// Whether `model` can take up state that it saved with this `layout`, before there were groups.
pub(super) fn fits_format_1(layout: Layout, model: &dyn ChangeModel) -> bool {
    layout == model.layout().with_groups(0) || (is_pooled(model) && layout == Pooled::FIRST_LAYOUT)
}

pub(super) fn upgrade_learned(learned: &mut Vec<f32>, model: &dyn ChangeModel) {
    if is_pooled(model) {
        Pooled::upgrade_learned(learned);
    }
}

fn is_pooled(model: &dyn ChangeModel) -> bool {
    model.name() == Pooled.name() && model.layout() == Pooled.layout()
}
