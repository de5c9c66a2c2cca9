//! Ending leases, one at a time or many at once.

use super::counters::{Count, Tally};
use super::learn::Subject;
use super::schedule::Hold;
use crate::engine::Engine;
use crate::engine::limits::clock::Moment;
use crate::engine::plan::forecast::{Outlook, Quote, Terms};
use crate::engine::plan::prices::Plan;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::{State, Word};
use crate::engine::store::table::Row;
use crate::engine::types::lease::Lease;
use crate::engine::types::outcome::{Outcome, Report};
use crate::error::{Error, Result};
use crate::sync::Ordering::SeqCst;
use crate::sync::fence;
use arrayvec::ArrayVec;

/// Reports that go through each step together.
const GROUP: usize = 16;

/// One report on its way through the steps.
struct Ending<'a> {
    report: &'a Report,
    hold: Hold,
    subject: Subject<'a>,
    /// `None` if no plugin is to be asked, or if one has failed.
    outlook: Option<Outlook<'a>>,
    quote: Quote,
    /// The word to give the source next.
    word: Word,
    count: Count,
}

impl Engine {
    /// Ends a lease, learns from its outcome and schedules the source again. Lock-free.
    ///
    /// # Errors
    /// [`Error::StaleLease`] if the lease was reported before, or expired and was taken back;
    /// [`Error::StaleSource`] if the source was removed meanwhile, which still frees its host's slot.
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

    /// Reports many crawls, faster than one by one and with room for Last-Modified times. Returns how many were not stale.
    ///
    /// If any report holds a bad number, none is applied.
    pub fn report_all(&self, reports: &[Report], now: f64) -> Result<usize> {
        reports
            .iter()
            .enumerate()
            .try_for_each(|(index, report)| report.check().map_err(|error| error.at(index)))?;
        Ok(self.end_all::<GROUP>(reports, self.clock.advance(now)?))
    }

    /// Ends leases `N` at a time. Returns how many were not stale.
    ///
    /// Each step runs over a whole group before the next begins. So memory is fetched well before
    /// its use, and the arithmetic of one report overlaps that of the next, which an atomic write
    /// between them would prevent.
    fn end_all<const N: usize>(&self, reports: &[Report], moment: Moment) -> usize {
        let plan = self.plan.load();
        // A lone report is not worth taking the agenda for.
        let agenda = (reports.len() > 1).then(|| self.agenda.load());
        let (terms, mut tally) = (self.terms(&plan), Tally::default());
        let (mut repairs, mut endings) =
            (Repairs::new(&self.queue), ArrayVec::<Ending<'_>, N>::new());
        endings.extend(reports.iter().take(N).map(|report| Ending {
            report,
            hold: Hold { before: Word(0), held: Word(0) },
            subject: Subject::blank(self, &terms),
            outlook: None,
            quote: Quote::default(),
            word: Word(0),
            count: Count::Unused,
        }));
        for reports in reports.chunks(N) {
            let endings = self.hold_all(reports, &mut endings);
            if let Some(agenda) = &agenda {
                for ending in endings.iter().filter(|ending| ending.hold.before.is_listed()) {
                    agenda.reported(ending.report.lease.origin, ending.subject.row.slot);
                }
            }
            self.conclude_all(&terms, endings, moment);
            self.schedule_all(&terms, endings, moment.time);
            self.release_all(&plan, endings, moment.time, &mut tally, &mut repairs);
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
        for (report, Ending { subject, .. }) in reports.iter().zip(&mut *endings) {
            subject.row = self.row(report.lease.source.slot());
            subject.row.prefetch();
            if matches!(report.outcome, Outcome::Digest(_)) {
                subject.row.prefetch_digest();
            }
        }
        let mut count = 0;
        for (index, report) in reports.iter().enumerate() {
            let row = endings[index].subject.row;
            let Some(hold) = take_back(row, &report.lease) else { continue };
            let ending = &mut endings[count];
            (ending.report, ending.hold) = (report, hold);
            let home = ending.subject.turn_to(report.lease.source, row, &self.hosts);
            home.prefetch_host();
            home.prefetch_model(3);
            row.prefetch_hint();
            count += 1;
        }
        &mut endings[..count]
    }

    #[inline(never)]
    fn conclude_all(&self, terms: &Terms<'_>, endings: &mut [Ending<'_>], moment: Moment) {
        for ending in endings {
            let (count, retry) = self.conclude(terms, &mut ending.subject, ending.report, moment);
            (ending.count, ending.word) = (count, ending.hold.pinned(retry));
        }
    }

    /// Finds the word that follows each one.
    #[inline(never)]
    fn schedule_all<'a>(&self, terms: &'a Terms<'a>, endings: &mut [Ending<'a>], now: f64) {
        for Ending { subject: Subject { view, host, context, .. }, word, outlook, .. } in
            &mut *endings
        {
            *outlook = None;
            match terms.fixed_word(view, *word, now) {
                Some(fixed) => *word = fixed,
                None => {
                    _ = self.guarded(
                        #[inline(always)]
                        || *outlook = Some(terms.outlook_of(view, *host, context, now)),
                    )
                }
            }
        }
        for Ending { outlook, quote, .. } in &mut *endings {
            match outlook.as_ref().and_then(|outlook| self.guarded(|| outlook.quote())) {
                Some(given) => *quote = given,
                None => *outlook = None,
            }
        }
        for Ending { subject, word, outlook, quote, .. } in endings {
            if word.is(State::Held) {
                let due =
                    outlook.as_ref().and_then(|outlook| self.guarded(|| outlook.due_after(*quote)));
                *word = terms.waiting_word(&subject.view, *word, due);
            }
        }
    }

    #[inline(never)]
    fn release_all(
        &self,
        plan: &Plan,
        endings: &[Ending<'_>],
        now: f64,
        tally: &mut Tally,
        repairs: &mut Repairs<'_>,
    ) {
        for Ending { subject, word, .. } in endings {
            subject.host.inspect(|host| host.leave());
            subject.row.release(*word);
        }
        fence(SeqCst);
        for Ending { subject, hold, word, count, .. } in endings {
            let status = subject.view.status;
            self.released(plan, (subject.row, *hold), status, *word, now, repairs);
            tally[*count as usize] += u64::from(status.is(subject.source));
        }
    }
}

/// Holds the source of a lease, if that lease is the one that stands.
#[inline(always)]
fn take_back(row: Row<'_>, lease: &Lease) -> Option<Hold> {
    let generations_on = row.status().generation().wrapping_sub(lease.source.generation());
    let sound =
        Word(lease.word).is(State::Leased) && generations_on <= 1 && lease.started.is_finite();
    loop {
        // A lease can be unlisted at any moment, and is still the same lease.
        let word = row.word();
        if !sound || word.unlisted() != Word(lease.word) {
            return None;
        } else if let Some(hold) = Hold::take(row, word) {
            return Some(hold);
        }
    }
}
