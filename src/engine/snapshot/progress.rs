//! The end of a snapshot: counters, refreshes, the budget, the clock and the network.

use super::{plausible, sound};
use crate::engine::crawl::{Dispatcher, DispatcherState};
use crate::engine::limits::network::NetworkState;
use crate::engine::limits::retry::Absence;
use crate::engine::refresh::RefreshProgress;
use crate::engine::refresh::history::{RefreshHistory, RefreshReport};
use crate::engine::types::time::EngineTime;
use crate::error::Result;
use crate::frame::{Reader, Writer};

pub(super) fn write_progress(
    out: &mut Writer<'_>,
    dispatcher: &Dispatcher,
    progress: &RefreshProgress,
) -> Result<()> {
    let (history, report) = (&progress.history, &progress.report);
    out.words(&dispatcher.counters().totals())?;
    let DispatcherState { clock, budget, network, turns, recheck, round, upset } =
        dispatcher.state();
    let ([first_contest, contests @ ..], [clock @ .., former_offset]) =
        (turns.contests.map(u64::from), clock);
    out.words(&[
        history.crawls,
        report.refreshes,
        report.backlog,
        report.overcommitted.into(),
        first_contest,
    ])?;
    out.numbers(&[
        history.period,
        history.unspent,
        history.swept_price,
        report.time.seconds(),
        report.budget_used,
        report.expected_staleness,
    ])?;
    out.numbers(&[progress.refresh_at, budget.paid_at].map(EngineTime::seconds))?;
    out.numbers(&clock)?;

    out.words(&contests)?;
    out.words(&[
        history.early.into(),
        report.sources_backing_off,
        report.hosts_backing_off,
        round.into(),
        upset.into(),
        network.streak,
    ])?;
    out.numbers(&[
        former_offset,
        budget.overflow,
        budget.lost_to_burst,
        report.lost_to_burst,
        report.idle_allowance,
    ])?;
    let (probe, Absence { from, until }) =
        (network.next_probe.unwrap_or(EngineTime::LONG_AGO), network.last_absence);
    out.numbers(
        &[probe, network.failing_since, from, until, turns.kept_until, turns.loss_repaid_at]
            .map(EngineTime::seconds),
    )?;
    out.numbers(&recheck)?;
    out.numbers(&[
        history.reach,
        history.alerted_share,
        history.alert_level,
        history.sample.share,
        history.sample.sources,
    ])
}

pub(super) fn read_progress(
    input: &mut Reader<'_>,
    dispatcher: &mut Dispatcher,
) -> Result<RefreshProgress> {
    dispatcher.counters().add_all(&input.array()?);
    let [crawls, refreshes, backlog, overcommitted, first_contest] = input.array()?;
    let [period, unspent, swept_price, time, budget_used, expected_staleness] = input.numbers()?;
    let [refresh_at, paid_at] = input.numbers()?;
    let [offset, latest, behind_since, silence_end, silence] = input.numbers()?;
    let finite = [period, unspent, swept_price, refresh_at, paid_at, offset]
        .iter()
        .all(|number| number.is_finite());
    let ordered =
        (0.0..=latest).contains(&time) && period >= 0.0 && silence >= 0.0 && !behind_since.is_nan();
    let near =
        [latest, silence_end, silence].map(EngineTime::from_seconds).into_iter().all(plausible);
    sound(finite && ordered && near, "a time is out of range")?;

    let mut state = dispatcher.state();
    state.clock[..5].copy_from_slice(&[offset, latest, behind_since, silence_end, silence]);
    let [time, latest, refresh_at, paid_at] =
        [time, latest, refresh_at, paid_at].map(EngineTime::from_seconds);
    (state.budget.paid_at, state.turns.contests[0]) = (paid_at, first_contest as u32);
    let solved = dispatcher.plans().current().prices.is_some();
    let mut progress = RefreshProgress {
        history: RefreshHistory {
            period,
            unspent,
            crawls,
            swept_price,
            ..RefreshHistory::default()
        },
        report: RefreshReport {
            refreshes,
            time,
            budget_used,
            backlog,
            expected_staleness,
            overcommitted: overcommitted != 0,
            crawls,
            idle_allowance: period,
            ..RefreshReport::default()
        },
        refresh_at: if solved { refresh_at } else { refresh_at.min(latest) },
    };
    if input.version() >= 2 {
        read_additions(input, &mut state, &mut progress)?;
    }
    dispatcher.resume(state);
    Ok(progress)
}

/// Reads what format 1 lacks.
fn read_additions(
    input: &mut Reader<'_>,
    state: &mut DispatcherState,
    progress: &mut RefreshProgress,
) -> Result<()> {
    let report = &mut progress.report;
    state.turns.contests[1..].copy_from_slice(&input.array::<2>()?.map(|count| count as u32));
    let [early, sources_backing_off, hosts_backing_off, round, upset, streak] = input.array()?;
    (progress.history.early, state.round, state.upset) = (early as u32, round as u32, upset != 0);
    (report.sources_backing_off, report.hosts_backing_off) =
        (sources_backing_off, hosts_backing_off);
    let [former_offset, amounts @ ..] = input.numbers::<5>()?;
    [
        state.budget.overflow,
        state.budget.lost_to_burst,
        report.lost_to_burst,
        report.idle_allowance,
    ] = amounts;
    let [probe, times @ ..] = input.numbers::<6>()?.map(EngineTime::from_seconds);
    let [failing_since, from, until, kept_until, loss_repaid_at] = times;
    let next_probe = (probe != EngineTime::LONG_AGO).then_some(probe);
    state.network =
        NetworkState { streak, next_probe, failing_since, last_absence: Absence { from, until } };
    (state.turns.kept_until, state.turns.loss_repaid_at) = (kept_until, loss_repaid_at);
    (state.clock[5], state.recheck) = (former_offset, input.numbers()?);
    let (history, pacing) = (&mut progress.history, input.numbers()?);
    [
        history.reach,
        history.alerted_share,
        history.alert_level,
        history.sample.share,
        history.sample.sources,
    ] = pacing;
    sound(pacing.iter().all(|number| (0.0..1e12).contains(number)), "a share is out of range")?;
    let [next_refresh, epoch, cut_at, epoch_before_cut] = state.recheck;
    let waits = next_refresh >= 0.0 && epoch > 0.0 && cut_at.is_finite() && epoch_before_cut > 0.0;
    let times = times.iter().chain(&next_probe).all(|time| time.is_finite())
        && former_offset > f64::NEG_INFINITY;
    sound(
        waits && times && amounts.iter().all(|amount| amount.is_finite()),
        "a time is out of range",
    )
}
