//! Moving due times to a new plan.

use super::batch::{BATCH, Examined};
use super::scan::jobs;
use crate::engine::crawl::Dispatcher;
use crate::engine::limits::wait_lists::WaitList;
use crate::engine::plan::forecast::{Appointment, Pricing, SourceForecast};
use crate::engine::plan::prices::Plan;
use crate::engine::plan::published::Retired;
use crate::engine::queue::agenda::{Agenda, Entry};
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::{DueState, Phase, urgency};
use crate::engine::store::table::Row;
use crate::engine::types::decision::Reason;
use crate::engine::types::time::EngineTime;
use crate::error::{Result, push, with_room};
use crate::math::{mix, unit};
use crate::parallel;
use std::ops::Range;
use std::sync::Arc;

/// Sources that are far from due are moved at one refresh in this many. Their times only matter if
/// refreshes stop, so moving all each time would be wasted.
const ROUNDS: u64 = 8;

/// Crawls come due a little closer together than they are allowed, so that one is always ready.
/// Much closer would build a backlog, and crawl sources well before they are worth it.
const AHEAD: f64 = 0.95;

/// Which sources to move.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    /// One bit a slot, for those that the auction chose. With it, sources that neither plan has due
    /// soon are left alone, unless it is their round.
    pub chosen: Option<&'a [u64]>,
    pub round: u64,
    /// Whether the settings or plugins changed, so that many sources may be overdue all at once.
    pub reconfigured: bool,
    /// Crawls that the budget allowed lately and were not made.
    pub unspent: f64,
}

impl Scope<'_> {
    fn wants(&self, slot: u32) -> bool {
        let bits = self.chosen.and_then(|bits| bits.get(slot as usize / 64));
        bits.is_none_or(|bits| {
            bits >> (slot % 64) & 1 == 1 || u64::from(slot / 64) % ROUNDS == self.round % ROUNDS
        })
    }
}

/// How a source that is due before the horizon takes its place among the others.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Fixed,
    NoLater,
    /// Its time only gives its order.
    InTurn,
    /// Its time only gives its order among the sources of its host.
    OnFullHost,
}

#[derive(Clone, Copy)]
struct Near {
    due: EngineTime,
    /// The due state that was read, which must not have changed when `due` is written.
    old: DueState,
    slot: u32,
    host: u32,
    place: Place,
    phase: Phase,
}

/// Returns the backlog.
pub(super) fn reschedule(
    dispatcher: &Dispatcher,
    plan: &Plan,
    scope: Scope<'_>,
    now: EngineTime,
    retired: &mut Retired,
) -> Result<u64> {
    let parts = parallel::map(plan.settings.threads, jobs(dispatcher), |slots| {
        Ok(reschedule_part(dispatcher, plan, slots, scope, now))
    })?;
    let backlog: u64 = parts.iter().map(|part| part.0).sum();
    let mut parts: Vec<Vec<Near>> = parts.into_iter().map(|part| part.1).collect();
    fill_hosts(dispatcher, &mut parts, now)?;
    // Budget that has piled up goes to the backlog at once, as a caller who seldom asks needs.
    let ready = dispatcher
        .budget()
        .available(now)
        .min((backlog as f64 + scope.unspent.clamp(0.0, backlog as f64)) as usize);
    spread(&mut parts, ready, now, plan.until(now));
    list(dispatcher, plan, &parts, retired)?;
    Ok(backlog)
}

/// Publishes the agenda of the near sources, and gives them their times.
fn list(
    dispatcher: &Dispatcher,
    plan: &Plan,
    parts: &[Vec<Near>],
    retired: &mut Retired,
) -> Result<()> {
    let mut entries: Vec<Entry> = with_room(parts.iter().map(Vec::len).sum())?;
    entries.extend(
        parts
            .iter()
            .flatten()
            .filter(|near| near.phase == Phase::Waiting)
            .map(|near| Entry::new(near.slot, near.host, near.due)),
    );
    let agenda = Arc::new(Agenda::new(entries, plan.settings.threads)?);
    dispatcher.publish_agenda(agenda.clone(), retired);
    parallel::map(plan.settings.threads, parts.iter(), |part| {
        let mut repairs = Repairs::new(dispatcher.queue());
        for near in part {
            // If the due state has moved on, whoever moved it used the new plan.
            let row = dispatcher.row(near.slot);
            let (new, on_agenda) =
                (near.old.then(near.phase, near.due), near.phase == Phase::Waiting);
            if !repairs.supersede(row, near.old, if on_agenda { new.listed() } else { new })
                || agenda.has_passed(near.slot, near.due)
            {
                repairs.uncover(row);
            }
        }
        Ok(())
    })
    .map(drop)
}

fn reschedule_part(
    dispatcher: &Dispatcher,
    plan: &Plan,
    slots: Range<u32>,
    scope: Scope<'_>,
    now: EngineTime,
) -> (u64, Vec<Near>) {
    let (pricing, mut backlog, mut nears) = (dispatcher.pricing(plan), 0, Vec::new());
    let (mut batch, mut repairs) =
        (Examined::blank_batch(dispatcher), Repairs::new(dispatcher.queue()));
    let horizon = urgency(plan.until(now));
    let is_far = |state: DueState| state.is(Phase::Waiting) & (state.urgency() < horizon);
    let mut rows = dispatcher
        .queue()
        .table
        .filter_rows(slots, |slot, state| !is_far(state) | scope.wants(slot))
        .peekable();
    while rows.peek().is_some() {
        let mut count = 0;
        while count < BATCH
            && let Some(row) = rows.next()
        {
            let old = row.due_state();
            backlog += u64::from(is_due(old, now));
            if needs_new_time(dispatcher, plan, (row, old), scope, now, &mut repairs) {
                row.prefetch();
                (batch[count].row, batch[count].state) = (row, old);
                count += 1;
            } else if old.is_listed() {
                // The old agenda is about to go.
                repairs.uncover(row);
            }
        }
        retime(dispatcher, &pricing, &mut batch[..count], scope, now, &mut nears, &mut repairs);
    }
    (backlog, nears)
}

/// Sees to a source that is blocked or whose lease has run out. Says whether any other needs a new time.
#[inline(always)]
fn needs_new_time(
    dispatcher: &Dispatcher,
    plan: &Plan,
    (row, old): (Row<'_>, DueState),
    scope: Scope<'_>,
    now: EngineTime,
    repairs: &mut Repairs<'_>,
) -> bool {
    match old.phase() {
        Phase::New | Phase::NewDeferred => {}
        _ if is_due(old, now)
            && !scope.reconfigured
            && keep_behind_block(dispatcher, plan, (row, old), now, repairs) => {}
        Phase::Leased if old.time() <= now => dispatcher.expire(plan, row, old, now, repairs),
        Phase::Waiting => return (old.time() <= plan.until(now)) | scope.wants(row.slot),
        Phase::Retry | Phase::Deadline | Phase::Deferred | Phase::DeadlineDeferred => return true,
        // Its wait list has been dissolved.
        Phase::Expedited if old.time() > now => {
            _ = repairs.swap(row, old, old.then(Phase::Expedited, now))
        }
        _ => {}
    }
    false
}

/// Gives a batch their new times, except those that join `nears`.
#[inline(never)]
fn retime<'a>(
    dispatcher: &'a Dispatcher,
    pricing: &'a Pricing<'a>,
    batch: &mut [Examined<'a>],
    scope: Scope<'_>,
    now: EngineTime,
    nears: &mut Vec<Near>,
    repairs: &mut Repairs<'_>,
) {
    let plan = pricing.plan;
    for member in &mut *batch {
        member.read(dispatcher);
        member.host_row.prefetch_host();
    }
    for member in &mut *batch {
        member.forecast = None;
        match pricing.fixed_state(&member.copy, member.state, now) {
            Some(new) => _ = repairs.supersede(member.row, member.state, new),
            None => {
                _ = dispatcher.run_plugin(
                    #[inline(always)]
                    || member.ask_model(pricing, now),
                )
            }
        }
    }
    for &Examined { row, state: old, ref copy, ref forecast, .. } in &*batch {
        let coming = (!is_due(old, now)).then_some(old.time());
        let timed = forecast
            .as_ref()
            .and_then(|forecast| dispatcher.run_plugin(|| timing(plan, forecast, coming, scope)));
        if let Some((Appointment { time: due, phase }, place)) = timed {
            if plan.has_values && due <= plan.until(now) && nears.try_reserve(1).is_ok() {
                nears.push(Near { due, old, slot: row.slot, host: copy.host, place, phase });
                continue;
            }
            repairs.supersede(row, old, old.then(phase, due));
        }
        if old.is_listed() {
            repairs.uncover(row);
        }
    }
}

/// Gives the chosen sources of each full host places in its wait list, which no backlog
/// holds up, so that it is busy from now on.
fn fill_hosts(dispatcher: &Dispatcher, parts: &mut [Vec<Near>], now: EngineTime) -> Result<()> {
    let mut lined = Vec::new();
    for near in parts.iter_mut().flatten().filter(|near| near.place == Place::OnFullHost) {
        push(&mut lined, near)?;
    }
    lined.sort_unstable_by(|a, b| {
        a.host
            .cmp(&b.host)
            .then(a.due.seconds().total_cmp(&b.due.seconds()))
            .then(a.slot.cmp(&b.slot))
    });
    for line in lined.chunk_by_mut(|a, b| a.host == b.host) {
        let Some(host) = dispatcher.hosts().get(line[0].host) else { continue };
        for (rank, near) in line.iter_mut().enumerate() {
            near.due = now + (rank as f64 - 1.0).max(0.0) * AHEAD / host.rate_limit();
            near.phase = Phase::Deferred;
        }
    }
    Ok(())
}

/// Puts a due source behind a block that outlasts the plan, so that `next` need not step over it.
fn keep_behind_block(
    dispatcher: &Dispatcher,
    plan: &Plan,
    (row, old): (Row<'_>, DueState),
    now: EngineTime,
    repairs: &mut Repairs<'_>,
) -> bool {
    let urgent = WaitList::of(old.phase()).is_urgent();
    let obstacle =
        dispatcher.hosts().get(row.host()).and_then(|host| host.check(now, urgent).err());
    obstacle
        .filter(|obstacle| {
            obstacle.reason == Reason::HostBlocked && obstacle.until > plan.until(now)
        })
        .inspect(|&obstacle| dispatcher.defer(row, old, obstacle, now, repairs))
        .is_some()
}

/// Whether a source counts toward the backlog.
#[inline(always)]
fn is_due(state: DueState, now: EngineTime) -> bool {
    match state.phase() {
        Phase::New => true,
        Phase::Waiting | Phase::Retry | Phase::Deadline | Phase::Pinned => state.time() <= now,
        phase => phase.is_deferred(),
    }
}

/// A source's new time, given its old one if that is still to come. Those that a new plan finds
/// overdue are let in gradually, so that a swap causes no burst.
#[inline]
fn timing(
    plan: &Plan,
    forecast: &SourceForecast<'_>,
    coming: Option<EngineTime>,
    scope: Scope<'_>,
) -> (Appointment, Place) {
    let (due, now) = (forecast.due(), forecast.now);
    let (horizon, at) = (plan.until(now) - now, |time: EngineTime| Appointment { time, ..due });
    match coming.filter(|_| due.time <= now && due.phase != Phase::Deadline) {
        Some(old) if !plan.has_values => (
            at(old.min(now + forecast.interval() * unit(mix(forecast.random) as u32))),
            Place::Fixed,
        ),
        Some(_) if scope.reconfigured => {
            (at(now + horizon * horizon / (2.0 * horizon + 8.0 * (now - due.time))), Place::InTurn)
        }
        _ if forecast.soonest() > now
            || forecast.source.notified
            || forecast.retry_at().is_some() =>
        {
            (due, Place::Fixed)
        }
        _ if forecast.host_price() > 0.0 && due.phase == Phase::Waiting => (due, Place::OnFullHost),
        _ => (due, Place::NoLater),
    }
}

/// Brings crawls forward until they come no slower than evenly, keeping their order. The first `ready` are due now.
///
/// Budget that goes unused is lost, and equal sources would otherwise come due in a herd.
fn spread(parts: &mut [Vec<Near>], ready: usize, now: EngineTime, until: EngineTime) {
    let count: usize = parts.iter().map(Vec::len).sum();
    let ready = ready.max(1);
    // A counting sort by time, fine enough that order within a bin does not matter.
    let bins = (4 * count).clamp(1, 1 << 16);
    let bin =
        |due: EngineTime| (((due - now) / (until - now) * bins as f64) as usize).min(bins - 1);
    let mut before = vec![0u32; bins + 1];
    parts.iter().flatten().for_each(|near| before[bin(near.due) + 1] += 1);
    (1..=bins).for_each(|bin| before[bin] += before[bin - 1]);
    let spacing = (until - now) / count.saturating_sub(ready - 1).max(1) as f64 * AHEAD;
    for near in parts.iter_mut().flatten() {
        let rank = &mut before[bin(near.due)];
        let turn = now + (*rank as usize).saturating_sub(ready - 1) as f64 * spacing;
        if near.place == Place::InTurn || (near.place == Place::NoLater && turn < near.due) {
            near.due = turn;
        }
        *rank += 1;
    }
}
