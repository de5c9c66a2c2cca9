//! Asking each candidate what its crawls before the horizon would be worth.

use super::batch::{BATCH, Examined};
use super::bidder::Bidder;
use super::candidates::{Candidates, Cue};
use super::far_times::FarTimes;
use super::scan::{jobs, sample};
use crate::engine::crawl::Dispatcher;
use crate::engine::plan::forecast::SourceForecast;
use crate::engine::plan::prices::Plan;
use crate::engine::store::due_state::{DueState, Phase};
use crate::engine::store::table::{MOST_SOURCES, Row};
use crate::engine::types::time::EngineTime;
use crate::error::{Result, push};
use crate::math::{greater, mix, narrow, unit};
use crate::parallel;
use arrayvec::ArrayVec;

/// A source can be timed from two values if the later is at most this many times the earlier. The
/// straight line between their roots is then within a few percent of the truth.
const MOST_GROWTH: f64 = 4.0;

/// The terms of one survey.
#[derive(Clone, Copy)]
pub(super) struct Auction<'a> {
    pub plan: &'a Plan,
    pub candidates: &'a Candidates,
    pub now: EngineTime,
    pub until: EngineTime,
    /// The crawls to hand out by then.
    pub need: f64,
    /// The least value of a first bid, and of the further bids of one source.
    pub least: f64,
    pub least_again: f64,
    /// Above 1, only a sample of all sources is asked.
    pub stride: u32,
    /// The price at which to time the sources that are worth too little to bid, if all are to be timed.
    pub far_price: Option<f64>,
}

#[derive(Clone, Copy)]
pub(super) struct Bid {
    /// What a crawl is worth, narrowed.
    pub value: u32,
    pub crawls: f32,
    /// The slot, under two bits for the cue.
    source: u32,
    pub host: u32,
}

impl Bid {
    #[inline(always)]
    pub fn slot(&self) -> u32 {
        self.source % MOST_SOURCES as u32
    }

    #[inline(always)]
    pub fn cue(&self) -> Cue {
        [Cue::Near, Cue::Round, Cue::Alert, Cue::Near][self.source as usize / MOST_SOURCES]
    }
}

/// An ordinary waiting source's value now and at the horizon, narrowed: enough to time it at any
/// price without asking the model again.
#[derive(Clone, Copy)]
pub(super) struct Sketch {
    pub state: DueState,
    pub slot: u32,
    pub host: u32,
    pub values: [u32; 2],
}

/// What the candidates among one job's slots said.
#[derive(Default)]
pub(super) struct Survey {
    pub bids: Vec<Bid>,
    /// In the order of their slots. There are none if everyone is a candidate.
    pub sketches: Vec<Sketch>,
    pub far_times: FarTimes,
    /// Host numbers, each with a number of sources that await a first fetch. One can come many times.
    pub newcomers: Vec<(u32, f32)>,
    /// The sources that are paused.
    pub paused: f64,
    /// The sources that were asked only because of an alert.
    pub alerted: f64,
}

pub(super) fn survey_all(dispatcher: &Dispatcher, auction: &Auction<'_>) -> Result<Vec<Survey>> {
    parallel::map(auction.plan.settings.threads, jobs(dispatcher), |slots| {
        let mut blank = Survey::default();
        if auction.far_price.is_some() {
            blank.far_times = FarTimes::new(slots.clone(), auction.now)?;
        }
        match auction.stride {
            1 => survey(
                dispatcher,
                auction,
                blank,
                auction.candidates.rows(dispatcher.table(), slots),
            ),
            stride => {
                let sampled = sample(slots, stride, auction.now.to_bits());
                survey(dispatcher, auction, blank, sampled.map(|slot| dispatcher.row(slot)))
            }
        }
    })
}

fn survey<'a>(
    dispatcher: &'a Dispatcher,
    auction: &Auction<'_>,
    mut survey: Survey,
    mut rows: impl Iterator<Item = Row<'a>>,
) -> Result<Survey> {
    let pricing = dispatcher.pricing(auction.plan);
    let mut batch = Examined::blank_batch(dispatcher);
    // The rows of one batch are fetched while the one before it is worked on.
    let mut coming = ArrayVec::<Row<'_>, BATCH>::new();
    loop {
        let mut count = 0;
        for &row in &coming {
            let member = &mut batch[count];
            (member.row, member.state) = (row, row.due_state());
            member.read(dispatcher);
            count += usize::from(survey.enter(auction, member)?);
        }
        coming.clear();
        while !coming.is_full()
            && let Some(row) = rows.next()
        {
            row.prefetch();
            coming.push(row);
        }
        batch[..count].iter_mut().for_each(|member| member.ask_model(&pricing, auction.now));
        batch[..count].iter().try_for_each(|member| survey.ask(auction, member))?;
        if coming.is_empty() {
            break;
        }
    }
    // Until the next refresh is done with them, these are most of its memory.
    survey.bids.shrink_to_fit();
    survey.sketches.shrink_to_fit();
    Ok(survey)
}

impl Survey {
    /// Counts a source, and says whether its bids depend on a forecast.
    #[inline(always)]
    fn enter(&mut self, auction: &Auction<'_>, member: &mut Examined<'_>) -> Result<bool> {
        let (weight, phase, copy) =
            (f64::from(auction.stride), member.state.phase(), &mut member.copy);
        match phase {
            Phase::Waiting => return Ok(true),
            Phase::Free => return Ok(false),
            Phase::Paused => self.paused += weight,
            Phase::New | Phase::NewDeferred => match self.newcomers.last_mut() {
                Some((host, count)) if *host == copy.host => *count += weight as f32,
                _ => push(&mut self.newcomers, (copy.host, weight as f32))?,
            },
            Phase::Leased | Phase::Held => {
                (copy.last, copy.status) =
                    (auction.now, copy.status.with_signals(0).with_failures(0))
            }
            Phase::Pinned if member.state.time() > auction.until => {}
            Phase::Pinned | Phase::Expedited => {
                self.bid(member, Cue::Near, f64::INFINITY, weight)?
            }
            Phase::Retry | Phase::Deferred | Phase::Deadline | Phase::DeadlineDeferred => {}
        }
        Ok(!matches!(
            phase,
            Phase::Paused | Phase::New | Phase::NewDeferred | Phase::Pinned | Phase::Expedited
        ))
    }

    #[inline(always)]
    fn ask(&mut self, auction: &Auction<'_>, member: &Examined<'_>) -> Result<()> {
        let Some(forecast) = &member.forecast else { return Ok(()) };
        let (slot, state, candidates) = (member.row.slot, member.state, auction.candidates);
        let (cue, signals) = (candidates.cue(slot, state), signals_to_come(auction, forecast));
        self.alerted += f64::from(u8::from(cue == Cue::Alert));
        // Signals can bring any source forward, so the round bids for those of all that are not asked.
        let (signals, weight) = match cue {
            Cue::Round if signals > 0.0 => (signals, candidates.round_weight()),
            Cue::Alert => (0.0, 1.0),
            _ => (signals, auction.stride.into()),
        };
        let cue = if signals > 0.0 { Cue::Near } else { cue };
        if let Some(retry) = forecast.retry_at() {
            // Its wait has weighed its chance already. The few turns of a host that is down are kept
            // for sources that have worked, or it could never show that it is up.
            let bids = retry <= auction.until && !forecast.host_is_backing_off();
            return if bids { self.bid(member, cue, f64::INFINITY, weight) } else { Ok(()) };
        }
        let bidder = Bidder::new(auction.plan, forecast, signals, auction.until);
        let is_plain = state.is_waiting() && signals == 0.0 && forecast.is_ordinary(auction.until);
        let sketches = is_plain && !candidates.is_everyone();
        // Asked for together, the two values take little longer than one.
        let (now, first) =
            (sketches.then(|| forecast.value(forecast.waited)), bidder.first_value()?);
        if bidder.may_be_crawled() && first >= auction.least && auction.need > 0.0 {
            self.bid(member, cue, first, weight)?;
            let least = greater(auction.least_again, auction.least);
            if bidder.may_bid_again(first, least) {
                bidder.bid_again(least, auction.need, &mut |value, crawls| {
                    self.bid(member, cue, value, crawls * weight)
                })?;
            }
        } else if let Some(price) = auction.far_price.filter(|_| is_plain)
            && let Some(due) = forecast.far_time(price, auction.until)
        {
            self.far_times.keep(slot, state, due);
        }
        if let Some(now) = now
            && now < first
            && first <= MOST_GROWTH * now
        {
            let values = [now, first].map(narrow);
            push(&mut self.sketches, Sketch { state, slot, host: member.copy.host, values })?;
        }
        Ok(())
    }

    #[inline(always)]
    fn bid(&mut self, member: &Examined<'_>, cue: Cue, value: f64, crawls: f64) -> Result<()> {
        let source = member.row.slot + cue as u32 * MOST_SOURCES as u32;
        push(
            &mut self.bids,
            Bid { value: narrow(value), crawls: crawls as f32, source, host: member.copy.host },
        )
    }
}

/// The signals that a source will send before the horizon. They are rounded at random, since a
/// fraction of one is worth nothing.
#[inline(always)]
fn signals_to_come(auction: &Auction<'_>, forecast: &SourceForecast<'_>) -> f64 {
    let rate = if forecast.source.notified {
        forecast.source.belief.mean()
    } else {
        forecast.ageing.signal_rate
    };
    if rate > 0.0 {
        (rate * (auction.until - forecast.now).max(0.0)
            + unit(mix(forecast.random ^ auction.now.to_bits()) as u32))
        .floor()
    } else {
        0.0
    }
}
