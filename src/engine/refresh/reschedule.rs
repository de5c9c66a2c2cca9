//! Moving due times to a new plan.

use super::batch::{BATCH, Examined};
use super::marks::Marks;
use super::scan::jobs;
use super::solve::{Situation, Solution};
use super::sort::merge_sorted;
use super::survey::{Sketch, Survey};
use crate::engine::crawl::Dispatcher;
use crate::engine::limits::wait_lists::WaitList;
use crate::engine::plan::forecast::{Appointment, Pricing, SourceForecast};
use crate::engine::plan::prices::Plan;
use crate::engine::plan::published::Retired;
use crate::engine::queue::agenda::{Agenda, Entry};
use crate::engine::queue::repairs::Repairs;
use crate::engine::queue::tree::QueueKind;
use crate::engine::store::due_state::{DueState, Phase, urgency};
use crate::engine::store::table::Row;
use crate::engine::types::decision::Reason;
use crate::engine::types::time::EngineTime;
use crate::error::{Result, push, with_room};
use crate::math::{greater, lesser, mix, unit, widen, within};
use crate::parallel;
use std::ops::Range;
use std::sync::Arc;

/// Where every source is a candidate, those far from due are moved at one refresh in this many.
/// Their times then matter only if refreshes stop.
const ROUNDS: u64 = 8;

/// Crawls come due a little closer together than they are allowed, so that one is always ready.
/// Much closer would build a backlog, and crawl sources well before they are worth it.
const AHEAD: f64 = 0.95;

/// Which sources to move, besides those that the old plan has due before the new horizon.
pub(super) struct Scope<'a> {
    solution: &'a Solution,
    refreshes: u64,
    /// Whether the settings or plugins changed, so that many sources may be overdue all at once.
    reconfigured: bool,
    /// Whether it is worth reading the host of each due source, to put it behind a block.
    may_be_blocked: bool,
    priced_hosts: Marks,
    /// Crawls that the budget allowed lately and were not made.
    unspent: f64,
}

impl<'a> Scope<'a> {
    pub fn new(
        dispatcher: &Dispatcher,
        solution: &'a Solution,
        situation: &Situation<'_>,
        host_prices: &[(u32, f64)],
        unspent: f64,
    ) -> Result<Self> {
        let mut priced_hosts =
            Marks::new(if host_prices.is_empty() { 0 } else { dispatcher.hosts().count() })?;
        host_prices.iter().for_each(|&(host, _)| priced_hosts.mark(host));
        Ok(Self {
            solution,
            refreshes: situation.refreshes,
            reconfigured: situation.reconfigured,
            priced_hosts,
            may_be_blocked: !situation.reconfigured && (situation.upset || !host_prices.is_empty()),
            unspent,
        })
    }

    /// Whether a source keeps its time under a policy without values, whose times do not depend on who else is due.
    #[inline(always)]
    fn keeps_time(&self, slot: u32, is_due: bool) -> bool {
        self.wanted_from(slot) & 1 == 0 && !(is_due && self.may_be_blocked)
    }

    /// One bit for each of the 64 slots from `first`.
    #[inline(always)]
    fn wanted_from(&self, first: u32) -> u64 {
        let Solution { cleared, candidates, everything, .. } = self.solution;
        let in_round = *everything
            | cleared.is_none()
            | (u64::from(first / 64) % ROUNDS == self.refreshes % ROUNDS);
        let round = if candidates.is_everyone() {
            u64::from(in_round).wrapping_neg()
        } else {
            candidates.extra().from(first)
        };
        round | cleared.as_ref().map_or(0, |cleared| cleared.chosen.from(first))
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
    scope: &Scope<'_>,
    surveys: Vec<Survey>,
    now: EngineTime,
    retired: &mut Retired,
) -> Result<u64> {
    dissolve_wait_lists(dispatcher);
    // Each job frees its sketches as it ends, and the next takes their memory.
    let mut surveys = surveys.into_iter();
    let jobs = jobs(dispatcher).map(|slots| (slots, surveys.next().unwrap_or_default()));
    let parts = parallel::map(plan.settings.threads, jobs, |job| {
        Ok(reschedule_part(dispatcher, plan, job, scope, now))
    })?;
    let backlog: u64 = parts.iter().map(|part| part.0).sum();
    let mut parts: Vec<Vec<Near>> = parts.into_iter().map(|part| part.1).collect();
    fill_hosts(dispatcher, &mut parts, now)?;
    // Budget that has piled up goes to the backlog at once, as a caller who seldom asks needs.
    let ready = dispatcher
        .budget()
        .available(now)
        .min((backlog as f64 + scope.unspent.clamp(0.0, backlog as f64)) as usize);
    if plan.has_values {
        spread(&mut parts, ready, now, plan.until(now));
    }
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
    let planned = |part: &Vec<Near>| {
        let mut entries = with_room(part.len())?;
        entries.extend(
            part.iter()
                .filter(|near| near.phase == Phase::Waiting)
                .map(|near| (!urgency(near.due), near.slot, near.host)),
        );
        Ok(entries)
    };
    let order = |&(time, slot, _): &(u64, u32, u32)| (time, slot);
    let sorted =
        merge_sorted(plan.settings.threads, parallel::map(1, parts.iter(), planned)?, order)?;
    let entries =
        sorted.into_iter().map(|(time, slot, host)| Entry::new(slot, host, !time)).collect();
    let agenda = Arc::new(Agenda::new(entries));
    dispatcher.publish_agenda(agenda.clone(), retired);
    parallel::map(plan.settings.threads, parts.iter(), |part| {
        let mut repairs = Repairs::new(dispatcher.queue());
        for (index, near) in part.iter().enumerate() {
            part.get(index + BATCH).inspect(|coming| dispatcher.row(coming.slot).prefetch_state());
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
    (slots, Survey { sketches, far_times, .. }): (Range<u32>, Survey),
    scope: &Scope<'_>,
    now: EngineTime,
) -> (u64, Vec<Near>) {
    let (pricing, mut backlog, mut nears) = (dispatcher.pricing(plan), 0, Vec::new());
    let (mut batch, mut repairs) =
        (Examined::blank_batch(dispatcher), Repairs::new(dispatcher.queue()));
    let mut sketches = sketches.into_iter().peekable();
    let until = listed_until(&pricing, now);
    let horizon = urgency(until);
    let mut rows = dispatcher
        .table()
        .filter_rows_or(
            slots,
            move |state| !state.waits_past(horizon),
            |first| scope.wanted_from(first),
        )
        .peekable();
    while rows.peek().is_some() {
        let mut count = 0;
        while count < BATCH
            && let Some(row) = rows.next()
        {
            let old = row.due_state();
            backlog += u64::from(is_due(old, now));
            while sketches.next_if(|sketch| sketch.slot < row.slot).is_some() {}
            let sketch = sketches.peek().filter(|sketch| {
                sketch.slot == row.slot
                    && sketch.state.unlisted() == old.unlisted()
                    && !scope.priced_hosts.has(sketch.host)
            });
            if let Some(sketch) = sketch {
                let due = time_from_sketch(&pricing, sketch, now);
                if due <= plan.until(now) && nears.try_reserve(1).is_ok() {
                    nears.push(Near {
                        due,
                        old,
                        slot: row.slot,
                        host: sketch.host,
                        place: Place::NoLater,
                        phase: Phase::Waiting,
                    });
                } else if old.is_listed() || urgency(due) != old.urgency() {
                    repairs.supersede(row, old, old.then(Phase::Waiting, due));
                }
            } else if let Some(due) = far_times.get(row.slot, old) {
                repairs.supersede(row, old, old.then(Phase::Waiting, due));
            } else if !plan.has_values
                && old.is_waiting()
                && scope.keeps_time(row.slot, old.time() <= now)
                && old.time() <= until
                && nears.try_reserve(1).is_ok()
            {
                nears.push(Near {
                    due: old.time(),
                    old,
                    slot: row.slot,
                    host: 0,
                    place: Place::Fixed,
                    phase: Phase::Waiting,
                });
            } else if needs_new_time(dispatcher, plan, (row, old), scope, now, &mut repairs) {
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
    nears.shrink_to_fit();
    (backlog, nears)
}

/// The end of the stretch whose crawls go on the agenda.
#[inline(always)]
fn listed_until(pricing: &Pricing<'_>, now: EngineTime) -> EngineTime {
    if pricing.plan.has_values { pricing.plan.until(now) } else { now + pricing.epoch }
}

/// Empties the wait lists on which any source stands, since all of those get new times.
fn dissolve_wait_lists(dispatcher: &Dispatcher) {
    let (table, kinds) =
        (dispatcher.table(), [QueueKind::Deferred, QueueKind::Deadline, QueueKind::Expedited]);
    if kinds.into_iter().any(|kind| dispatcher.queue().top(kind) > 0) {
        let waits = |row: &Row<'_>| {
            matches!(
                row.due_state().phase(),
                Phase::Deferred | Phase::DeadlineDeferred | Phase::Expedited
            )
        };
        for host in table
            .filter_rows(0..table.slots(), |state| state.queue_apart().is_some())
            .filter(waits)
            .filter_map(|row| dispatcher.hosts().get(row.host()))
        {
            host.wait_lists().dissolve();
        }
    }
}

/// When an ordinary source is due, from its values now and at the horizon.
#[inline(always)]
fn time_from_sketch(pricing: &Pricing<'_>, sketch: &Sketch, now: EngineTime) -> EngineTime {
    let (Some(prices), [first, last]) = (&pricing.plan.prices, sketch.values.map(widen)) else {
        return sketch.state.time();
    };
    let horizon = prices.until - now;
    // A value grows at most with the square of the wait, so its root reaches the price no sooner than this.
    let soonest =
        |price: f64| now + horizon * (price.sqrt() - first.sqrt()) / (last.sqrt() - first.sqrt());
    if first >= prices.near {
        pricing.overdue(now, first / prices.near)
    } else if last >= prices.near {
        lesser(soonest(prices.near), prices.until)
    } else {
        // A time that was worked out in full is kept, unless the value would have to grow too fast or too slowly for it.
        let latest = now + horizon * (prices.far() - first) / (last - first);
        greater(
            within(sketch.state.time(), soonest(prices.far()), latest),
            pricing.passed_over(prices.until, last / prices.near),
        )
    }
}

/// Sees to a source that is blocked or whose lease has run out. Says whether any other needs a new time.
#[inline(always)]
fn needs_new_time(
    dispatcher: &Dispatcher,
    plan: &Plan,
    (row, old): (Row<'_>, DueState),
    scope: &Scope<'_>,
    now: EngineTime,
    repairs: &mut Repairs<'_>,
) -> bool {
    match old.phase() {
        Phase::New | Phase::NewDeferred => {}
        _ if is_due(old, now)
            && scope.may_be_blocked
            && keep_behind_block(dispatcher, plan, (row, old), now, repairs) => {}
        Phase::Leased if old.time() <= now => dispatcher.expire(plan, row, old, now, repairs),
        Phase::Waiting
        | Phase::Retry
        | Phase::Deadline
        | Phase::Deferred
        | Phase::DeadlineDeferred => return true,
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
    scope: &Scope<'_>,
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
            if due <= listed_until(pricing, now) && nears.try_reserve(1).is_ok() {
                let place = if plan.has_values { place } else { Place::Fixed };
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
    let has_come = state.urgency() >= urgency(now);
    if state.is_waiting() {
        return has_come;
    }
    match state.phase() {
        Phase::New => true,
        Phase::Retry | Phase::Deadline | Phase::Pinned => has_come,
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
    scope: &Scope<'_>,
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
