//! The near price: the one at which the crawls of the next two epochs just use the budget.
//!
//! Each source bids for the crawls that it could take before the horizon, at what each would be
//! worth. Bids are accepted from the highest down. A host that fills up takes no more, and its
//! last accepted bid is its own price.

use super::batch::{BATCH, Examined};
use super::scan::{jobs, sample};
use crate::engine::crawl::Dispatcher;
use crate::engine::plan::forecast::SourceForecast;
use crate::engine::plan::prices::Plan;
use crate::engine::store::due_state::Phase;
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result, filled, push, with_room};
use crate::math::{mix, narrow, unit, widen};
use crate::parallel;
use crate::solve::search::LOWEST_PRICE;
use std::ops::Range;

/// Above this many sources, a sample says which bids are too low to keep.
const SMALL: u32 = 1 << 15;

#[derive(Clone, Copy)]
struct Bid {
    /// What a crawl is worth, narrowed.
    value: u32,
    crawls: f32,
    slot: u32,
    host: u32,
}

#[derive(Default)]
struct Survey {
    bids: Vec<Bid>,
    /// Sources that await a first fetch, and the others.
    newcomers: f64,
    residents: f64,
}

impl Survey {
    /// Counts a source, and says whether its bids depend on a forecast.
    #[inline(always)]
    fn enter(&mut self, auction: &Auction<'_>, member: &mut Examined<'_>) -> Result<bool> {
        let (weight, state, copy) =
            (f64::from(auction.stride), member.state.phase(), &mut member.copy);
        match state {
            Phase::Free | Phase::Paused => return Ok(false),
            Phase::New | Phase::Deferred if copy.last.is_none() => {
                self.newcomers += weight;
                return Ok(false);
            }
            Phase::Pinned if member.state.time() <= auction.until => {
                self.bid(member, f64::INFINITY, weight)?
            }
            Phase::Leased | Phase::Held => {
                (copy.last, copy.status) = (auction.now, copy.status.with_signals(0))
            }
            _ => {}
        }
        self.residents += weight;
        Ok(state != Phase::Pinned)
    }

    #[inline(always)]
    fn bid(&mut self, member: &Examined<'_>, value: f64, crawls: f64) -> Result<()> {
        let (slot, host) = (member.row.slot, member.copy.host);
        push(&mut self.bids, Bid { value: narrow(value), crawls: crawls as f32, slot, host })
    }
}

pub(super) struct Cleared {
    pub price: f64,
    pub until: EngineTime,
    pub host_prices: Vec<f64>,
    /// One bit a slot: whether one of its bids was accepted.
    pub chosen: Vec<u64>,
    /// Whether the bids ran out before the budget.
    short: bool,
}

/// The terms of one survey.
#[derive(Clone, Copy)]
struct Auction<'a> {
    plan: &'a Plan,
    now: EngineTime,
    until: EngineTime,
    need: f64,
    /// The least value of a first bid, and of the further bids of one source.
    least: f64,
    least_again: f64,
    stride: u32,
}

/// Finds the price at which `need` crawls come due by `until`, and tells `accepted` of each.
pub(super) fn run_auction(
    dispatcher: &Dispatcher,
    plan: &Plan,
    steady: f64,
    now: EngineTime,
    until: EngineTime,
    need: f64,
    accepted: &mut dyn FnMut(f64, f64),
) -> Result<Cleared> {
    let mut auction = Auction {
        plan,
        now,
        until,
        need,
        least: LOWEST_PRICE,
        least_again: (steady / 4.0).max(LOWEST_PRICE),
        stride: 1,
    };
    if dispatcher.table().slots() > SMALL {
        let trial = Auction {
            stride: (dispatcher.table().slots() / SMALL).next_power_of_two().clamp(8, 64),
            need: 1.5 * need,
            ..auction
        };
        auction.least =
            accept(dispatcher, &trial, survey(dispatcher, &trial)?, &mut |_, _| {})?.price;
        let cleared = accept(dispatcher, &auction, survey(dispatcher, &auction)?, accepted)?;
        // The few bids that a bad sample loses are made up for at the next refresh.
        return Ok(Cleared {
            price: if cleared.short { auction.least } else { cleared.price },
            ..cleared
        });
    }
    accept(dispatcher, &auction, survey(dispatcher, &auction)?, accepted)
}

fn survey(dispatcher: &Dispatcher, auction: &Auction<'_>) -> Result<Survey> {
    let parts = parallel::map(auction.plan.settings.threads, jobs(dispatcher), |slots| {
        survey_part(dispatcher, auction, slots)
    })?;
    let mut all = Survey {
        bids: with_room(parts.iter().map(|part| part.bids.len()).sum())?,
        ..Survey::default()
    };
    for part in parts {
        all.bids.extend(part.bids);
        all.newcomers += part.newcomers;
        all.residents += part.residents;
    }
    Ok(all)
}

fn survey_part(
    dispatcher: &Dispatcher,
    auction: &Auction<'_>,
    slots: Range<u32>,
) -> Result<Survey> {
    let (mut survey, weight) = (Survey::default(), f64::from(auction.stride));
    let pricing = dispatcher.pricing(auction.plan);
    let mut batch = Examined::blank_batch(dispatcher);
    let mut slots = sample(slots, auction.stride, auction.now.to_bits()).peekable();
    while slots.peek().is_some() {
        let mut count = 0;
        for slot in slots.by_ref().take(BATCH) {
            let member = &mut batch[count];
            member.row = dispatcher.row(slot);
            member.state = member.row.due_state();
            member.read(dispatcher);
            count += usize::from(survey.enter(auction, member)?);
        }
        for member in &mut batch[..count] {
            member.ask_model(&pricing, auction.now);
        }
        for member in &batch[..count] {
            let Some(forecast) = &member.forecast else { continue };
            place_bids(auction, forecast, &mut |value, crawls| {
                survey.bid(member, value, crawls * weight)
            })?;
        }
    }
    Ok(survey)
}

fn accept(
    dispatcher: &Dispatcher,
    auction: &Auction<'_>,
    mut survey: Survey,
    accepted: &mut dyn FnMut(f64, f64),
) -> Result<Cleared> {
    // First fetches take up to nine tenths of the budget, and no more than their share of the sources.
    let residents_share =
        (survey.residents / (survey.residents + survey.newcomers).max(1.0)).clamp(0.1, 0.5);
    let first_fetches = survey.newcomers.min(auction.need * (1.0 - residents_share));
    accepted(f64::INFINITY, first_fetches);
    let mut left = auction.need - first_fetches;

    let hosts = dispatcher.hosts().count() as usize;
    let mut cleared = Cleared {
        price: LOWEST_PRICE,
        until: auction.until,
        host_prices: filled(0.0, hosts)?,
        chosen: filled(0, (dispatcher.table().slots() as usize).div_ceil(64))?,
        short: true,
    };
    let mut room: Vec<f64> = with_room(hosts)?;
    room.extend((0..hosts as u32).map(|number| {
        dispatcher
            .hosts()
            .get(number)
            .map_or(f64::INFINITY, |host| host.room(auction.now, auction.until))
    }));
    let order =
        |bid: &Bid| ((u64::from(!bid.value) << 32) | u64::from(bid.slot), bid.crawls.to_bits());
    let mut rest = &mut survey.bids[..];
    let mut batch = (left * 1.25 / f64::from(auction.stride)) as usize + 16;
    while !rest.is_empty() {
        if batch < rest.len() {
            rest.select_nth_unstable_by_key(batch, order);
        }
        let best;
        (best, rest) = rest.split_at_mut(batch.min(rest.len()));
        parallel::sort(auction.plan.settings.threads, best, order)?;
        for bid in best {
            let (value, mut crawls) = (widen(bid.value), f64::from(bid.crawls));
            if let Some((room, price)) =
                room.get_mut(bid.host as usize).zip(cleared.host_prices.get_mut(bid.host as usize))
            {
                if *room <= 0.0 {
                    *price = if *price == 0.0 { f64::MAX } else { *price };
                    continue;
                }
                crawls = crawls.min(*room);
                *room -= crawls;
                *price = if *room <= 0.0 { value.min(f64::MAX) } else { 0.0 };
            }
            if let Some(bits) = cleared.chosen.get_mut(bid.slot as usize / 64) {
                *bits |= 1 << (bid.slot % 64);
            }
            accepted(value, crawls);
            left -= crawls;
            if left <= 0.0 {
                return Ok(Cleared { price: value.min(f64::MAX), short: false, ..cleared });
            }
        }
        batch = batch.saturating_mul(2);
    }
    Ok(cleared)
}

/// Bids for the j-th crawl before the horizon at the value of the longest wait that leaves room for j.
#[inline]
fn place_bids(
    auction: &Auction<'_>,
    forecast: &SourceForecast<'_>,
    bid: &mut impl FnMut(f64, f64) -> Result<()>,
) -> Result<()> {
    let (horizon, ageing) = ((auction.until - forecast.now).max(0.0), &forecast.ageing);
    // Signals to come are rounded at random, since a fraction of one is worth nothing.
    let signals = |rate: f64| {
        (rate * horizon + unit(mix(forecast.random ^ auction.now.to_bits()) as u32)).floor()
    };
    // What is waited grows steadily with time, and by a step with each signal.
    let (drift, steps, step) = match forecast.source.notified {
        true => (0.0, signals(forecast.source.belief.mean()), 1.0),
        false if ageing.signal_rate > 0.0 => {
            (ageing.pace * horizon, signals(ageing.signal_rate), ageing.age_per_signal)
        }
        false => (ageing.pace * horizon, 0.0, 0.0),
    };
    let (total, pending) = (
        forecast.waited + drift + steps * step,
        if forecast.source.notified { forecast.waited } else { 0.0 },
    );
    let (mut made, mut least) = (0.0, auction.least);
    while made < auction.need {
        let crawls = if made < 16.0 { 1.0 } else { (made / 8.0f64).floor() };
        let nth = made + (crawls + 1.0) / 2.0;
        let longest =
            |total: f64, ahead: f64| if made == 0.0 { total } else { (total / nth).min(ahead) };
        let interval = longest(auction.until - forecast.last, horizon / (nth - 1.0));
        let whole_steps = || {
            if steps > 0.0 {
                (steps / (nth - 1.0)).min((steps + pending) / nth).floor() * step
            } else {
                0.0
            }
        };
        let waited =
            if made == 0.0 { total } else { longest(total, drift / (nth - 1.0) + whole_steps()) };
        let value = if interval >= forecast.max { f64::INFINITY } else { forecast.value(waited) };
        if value.is_nan() {
            return Err(Error::Plugin(format!(
                "policy {:?} gives a value that is NaN",
                auction.plan.policy.name()
            )));
        } else if interval < forecast.min || value < least {
            break;
        }
        bid(value, crawls)?;
        (made, least) = (made + crawls, auction.least_again.max(auction.least));
        if value < least || made > 1e6 {
            break;
        }
    }
    Ok(())
}
