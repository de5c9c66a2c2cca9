//! Ending leases, one at a time or many at once.

use super::Dispatcher;
use super::counters::{Count, Tally};
use super::learn::HeldSource;
use super::schedule::Hold;
use crate::engine::limits::clock::Reading;
use crate::engine::plan::forecast::{Pricing, Quote, SourceForecast};
use crate::engine::plan::prices::Plan;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::{DueState, Phase};
use crate::engine::store::table::Row;
use crate::engine::types::lease::Lease;
use crate::engine::types::outcome::{Outcome, Report};
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result};
use crate::sync::Ordering::SeqCst;
use crate::sync::fence;
use arrayvec::ArrayVec;

/// Reports that go through each step together: about as many loads as a core keeps in flight.
const BATCH: usize = 16;

/// One report on its way through the steps.
struct Ending<'a> {
    report: &'a Report,
    hold: Hold,
    held: HeldSource<'a>,
    /// `None` if no plugin is to be asked, or if one has failed.
    forecast: Option<SourceForecast<'a>>,
    quote: Quote,
    /// The due state to give the source next.
    state: DueState,
    count: Count,
}

impl Dispatcher {
    /// See [`Engine::report`](crate::Engine::report).
    pub fn report(&self, lease: Lease, outcome: Outcome, now: f64) -> Result<()> {
        let report = &Report::new(lease, outcome);
        report.check()?;
        let now = self.clock.advance(now)?;
        if self.end_all::<1>(std::slice::from_ref(report), now) == 1 {
            Ok(())
        } else if self.row(report.lease.source.slot()).status().is(report.lease.source) {
            Err(Error::StaleLease)
        } else {
            Err(Error::StaleSource)
        }
    }

    /// See [`Engine::report_all`](crate::Engine::report_all).
    pub fn report_all(&self, reports: &[Report], now: f64) -> Result<usize> {
        reports
            .iter()
            .enumerate()
            .try_for_each(|(index, report)| report.check().map_err(|error| error.at(index)))?;
        Ok(self.end_all::<BATCH>(reports, self.clock.advance(now)?))
    }

    /// Ends leases `N` at a time. Returns how many were not stale.
    ///
    /// Each step runs over a whole batch before the next begins. So memory is fetched well before
    /// its use, and the arithmetic of one report overlaps that of the next, which an atomic write
    /// between them would prevent.
    fn end_all<const N: usize>(&self, reports: &[Report], reading: Reading) -> usize {
        let plan = self.plans.current();
        // A lone report is not worth taking the agenda for.
        let agenda = (reports.len() > 1).then(|| self.agenda.load());
        let (pricing, mut tally) = (self.pricing(&plan), Tally::default());
        let (mut repairs, mut endings) =
            (Repairs::new(&self.queue), ArrayVec::<Ending<'_>, N>::new());
        endings.extend(reports.iter().take(N).map(|report| Ending {
            report,
            hold: Hold { before: DueState(0), held: DueState(0) },
            held: HeldSource::blank(self, &pricing),
            forecast: None,
            quote: Quote::default(),
            state: DueState(0),
            count: Count::Unused,
        }));
        for reports in reports.chunks(N) {
            let endings = self.hold_all(reports, &mut endings);
            if let Some(agenda) = &agenda {
                for ending in endings.iter().filter(|ending| ending.hold.before.is_listed()) {
                    agenda.reported(ending.report.lease.origin, ending.held.row.slot);
                }
            }
            self.conclude_all(&pricing, endings, reading);
            self.schedule_all(&pricing, endings, reading.time);
            self.release_all(&plan, endings, reading.time, &mut tally, &mut repairs);
        }
        self.counters.add_all(&tally);
        tally.iter().sum::<u64>() as usize
    }

    /// Holds the sources whose leases stand, and returns their endings.
    #[inline(never)]
    fn hold_all<'a, 'e>(
        &'a self,
        reports: &'a [Report],
        endings: &'e mut [Ending<'a>],
    ) -> &'e mut [Ending<'a>] {
        for (report, Ending { held, .. }) in reports.iter().zip(&mut *endings) {
            held.row = self.row(report.lease.source.slot());
            held.row.prefetch();
            if matches!(report.outcome, Outcome::Digest(_)) {
                held.row.prefetch_digest();
            }
        }
        let mut count = 0;
        for (index, report) in reports.iter().enumerate() {
            let row = endings[index].held.row;
            let Some(hold) = take_back(row, &report.lease) else { continue };
            let ending = &mut endings[count];
            (ending.report, ending.hold) = (report, hold);
            let host_row = ending.held.load(report.lease.source, row, &self.hosts);
            host_row.prefetch_host();
            host_row.prefetch_model(3);
            self.table().groups().prefetch_states(ending.held.copy.groups);
            row.prefetch_hint();
            count += 1;
        }
        &mut endings[..count]
    }

    #[inline(never)]
    fn conclude_all(&self, pricing: &Pricing<'_>, endings: &mut [Ending<'_>], reading: Reading) {
        for ending in endings {
            let (count, retry) = self.conclude(pricing, &mut ending.held, ending.report, reading);
            (ending.count, ending.state) = (count, ending.hold.pinned(retry));
        }
    }

    /// Finds the due state that follows each one.
    #[inline(never)]
    fn schedule_all<'a>(
        &self,
        pricing: &'a Pricing<'a>,
        endings: &mut [Ending<'a>],
        now: EngineTime,
    ) {
        for Ending { held: HeldSource { copy, host, context, .. }, state, forecast, .. } in
            &mut *endings
        {
            *forecast = None;
            match pricing.fixed_state(copy, *state, now) {
                Some(fixed) => *state = fixed,
                None => {
                    _ = self.run_plugin(
                        #[inline(always)]
                        || *forecast = Some(pricing.forecast_with(copy, *host, context, now)),
                    )
                }
            }
        }
        for Ending { forecast, quote, .. } in &mut *endings {
            match forecast.as_ref().and_then(|forecast| self.run_plugin(|| forecast.quote())) {
                Some(given) => *quote = given,
                None => *forecast = None,
            }
        }
        for Ending { held, state, forecast, quote, .. } in endings {
            if state.is(Phase::Held) {
                let due = forecast
                    .as_ref()
                    .and_then(|forecast| self.run_plugin(|| forecast.due_after(*quote)));
                *state = pricing.waiting_state(&held.copy, *state, due);
            }
        }
    }

    #[inline(never)]
    fn release_all(
        &self,
        plan: &Plan,
        endings: &[Ending<'_>],
        now: EngineTime,
        tally: &mut Tally,
        repairs: &mut Repairs<'_>,
    ) {
        for Ending { held, state, .. } in endings {
            self.leave(held.host, now, repairs);
            held.row.release(*state);
        }
        fence(SeqCst);
        for Ending { held, hold, state, count, .. } in endings {
            let status = held.copy.status;
            self.released(plan, (held.row, *hold), status, *state, now, repairs);
            tally[*count as usize] += u64::from(status.is(held.source));
        }
    }
}

/// Holds the source of a lease, if that lease is the one that stands.
#[inline(always)]
fn take_back(row: Row<'_>, lease: &Lease) -> Option<Hold> {
    let generations_on = row.status().generation().wrapping_sub(lease.source.generation());
    let sound =
        DueState(lease.state).is(Phase::Leased) && generations_on <= 1 && lease.started.is_finite();
    loop {
        // A lease can be unlisted at any moment, and is still the same lease.
        let state = row.due_state();
        if !sound || state.unlisted() != DueState(lease.state) {
            return None;
        } else if let Some(hold) = Hold::take(row, state) {
            return Some(hold);
        }
    }
}
