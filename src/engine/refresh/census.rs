//! The first pass of a refresh, over the sources that need more than a price: it pardons those that
//! failed through no fault of their own, and adds up what maximum intervals ask for.

use super::scan::jobs;
use crate::engine::crawl::Dispatcher;
use crate::engine::plan::prices::Plan;
use crate::engine::store::due_state::{DueState, Phase};
use crate::engine::store::table::Row;
use crate::error::Result;
use crate::parallel;
use std::ops::Range;

#[derive(Clone, Copy, Default)]
pub(super) struct Census {
    pub sources_backing_off: u64,
    pub hosts_backing_off: u64,
    /// The crawls per second that maximum intervals and the floor ask for.
    pub committed: f64,
}

pub(super) fn take_census(dispatcher: &Dispatcher, plan: &Plan) -> Result<Census> {
    let parts = parallel::map(plan.settings.threads, jobs(dispatcher), |slots| {
        Ok((pardon(dispatcher, slots.clone()), committed_rate(dispatcher, plan, slots)))
    })?;
    // A host backs off only after some of its sources have failed, so a clean web needs no pass over hosts.
    let failing = parts.iter().map(|part| part.0).sum();
    let hosts = (0..if failing > 0 { dispatcher.hosts().count() } else { 0 })
        .filter_map(|number| dispatcher.hosts().get(number));
    Ok(Census {
        sources_backing_off: failing,
        hosts_backing_off: hosts.filter(|host| host.is_backing_off()).count() as u64,
        committed: parts.iter().map(|part| part.1).sum(),
    })
}

/// Pardons the sources that failed while their host or the network was away. Returns how many others are failing.
fn pardon(dispatcher: &Dispatcher, slots: Range<u32>) -> u64 {
    let (outage, mut failing) = (dispatcher.network().last_absence(), 0);
    let unplanned = dispatcher.table().filter_rows(slots, |state| !state.is_waiting());
    for row in unplanned.filter(|row| !row.due_state().is(Phase::New)) {
        let Some(setback) = row.copy().unpardoned() else { continue };
        let host = dispatcher.hosts().get(row.host());
        if outage.excuses(setback)
            || host.is_some_and(|host| host.health().last_absence().excuses(setback))
        {
            row.pardon(setback);
        } else {
            failing += 1;
        }
    }
    failing
}

pub(super) fn committed_rate(dispatcher: &Dispatcher, plan: &Plan, slots: Range<u32>) -> f64 {
    let (table, pricing) = (dispatcher.table(), dispatcher.pricing(plan));
    let usual = pricing.intervals(None).1.recip();
    if usual == 0.0 && !table.has_had_intervals() {
        return 0.0;
    }
    let active = |state: DueState| !(state.is(Phase::Free) | state.is(Phase::Paused));
    let rate = |row: Row<'_>| match row.has_had_intervals() {
        true => pricing.intervals(row.copy().intervals).1.recip(),
        false => usual,
    };
    table.filter_rows(slots, active).map(rate).sum()
}
