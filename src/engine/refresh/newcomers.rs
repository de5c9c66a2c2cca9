//! Giving a host's first fetches new turns, when their order or their places no longer hold.

use crate::engine::crawl::Dispatcher;
use crate::engine::queue::repairs::Repairs;
use crate::engine::queue::tree::QueueKind;
use crate::engine::store::due_state::{DueState, FirstFetchRank, Phase};
use crate::engine::types::time::EngineTime;
use crate::error::{Result, push, with_room};
use crate::math::{narrow, widen};

/// Past this round all turns are taken anew from 0, long before the numbers run out.
const RENUMBER_AFTER: u32 = FirstFetchRank::LAST_ROUND / 2;

pub(super) fn reorder_first_fetches(dispatcher: &Dispatcher, now: EngineTime) -> Result<()> {
    let (hosts, table) = (dispatcher.hosts(), dispatcher.table());
    let renumber = hosts.round() > RENUMBER_AFTER;
    if !renumber
        && dispatcher.queue().top(QueueKind::New) | dispatcher.queue().top(QueueKind::NewDeferred)
            == 0
    {
        return Ok(());
    }
    let mut chosen: Vec<bool> = with_room(hosts.count() as usize)?;
    chosen.extend((0..chosen.capacity().min(hosts.count() as usize) as u32).map(|number| {
        renumber
            || hosts.get(number).is_some_and(|host| {
                host.wait_lists().need_new_turns(dispatcher.list_spacing(host), now)
            })
    }));
    if !chosen.contains(&true) {
        return Ok(());
    }
    let mut newcomers: Vec<(u32, u32, DueState)> = Vec::new();
    let is_new = |state: DueState| state.is(Phase::New) | state.is(Phase::NewDeferred);
    for row in table.filter_rows(0..table.slots(), is_new) {
        let (state, copy) = (row.due_state(), row.copy());
        if is_new(state) && chosen.get(copy.host as usize) == Some(&true) {
            push(&mut newcomers, (narrow(copy.importance), row.slot, state))?;
        }
    }
    newcomers.sort_unstable_by_key(|&(importance, slot, _)| (!importance, slot));
    if renumber {
        hosts.set_round(0);
    }
    for (number, _) in (0..).zip(&chosen).filter(|(_, chosen)| **chosen) {
        hosts.get(number).inspect(|host| host.wait_lists().reset_turns());
    }
    let mut repairs = Repairs::new(dispatcher.queue());
    for (importance, slot, state) in newcomers {
        let row = table.row(slot);
        repairs.swap(row, state, state.then_new(hosts.take_turn(row.host(), widen(importance))));
    }
    Ok(())
}
