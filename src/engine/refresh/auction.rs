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

/// Above this many sources, a sample says which bids are too low to keep. Below it, keeping all
/// costs less than the sample, which would also be too small to trust.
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
    /// Host numbers, each with a number of sources that await a first fetch. One can come many times.
    newcomers: Vec<(u32, f32)>,
    /// The number of other sources.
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
            Phase::New | Phase::NewDeferred => {
                match self.newcomers.last_mut() {
                    Some((host, count)) if *host == copy.host => *count += weight as f32,
                    _ => push(&mut self.newcomers, (copy.host, weight as f32))?,
                }
                return Ok(false);
            }
            Phase::Expedited => self.bid(member, f64::INFINITY, weight)?,
            Phase::Pinned if member.state.time() <= auction.until => {
                self.bid(member, f64::INFINITY, weight)?
            }
            Phase::Leased | Phase::Held => {
                (copy.last, copy.status) =
                    (auction.now, copy.status.with_signals(0).with_failures(0))
            }
            _ => {}
        }
        self.residents += weight;
        Ok(!matches!(state, Phase::Pinned | Phase::Expedited))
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
    /// Whether any host had more demand than room.
    pub full_hosts: bool,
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
        all.newcomers.try_reserve(part.newcomers.len())?;
        all.newcomers.extend(part.newcomers);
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
    let hosts = dispatcher.hosts().count() as usize;
    let mut cleared = Cleared {
        price: LOWEST_PRICE,
        until: auction.until,
        host_prices: filled(0.0, hosts)?,
        chosen: filled(0, (dispatcher.table().slots() as usize).div_ceil(64))?,
        short: true,
        full_hosts: false,
    };
    let mut room: Vec<f64> = with_room(hosts)?;
    room.extend((0..hosts as u32).map(|number| {
        dispatcher
            .hosts()
            .get(number)
            .map_or(f64::INFINITY, |host| host.room(auction.now, auction.until))
    }));
    let (first_fetches, crowded) = admit_newcomers(&survey, auction.need, &mut room)?;
    accepted(f64::INFINITY, first_fetches);
    cleared.full_hosts = crowded;
    let mut left = auction.need - first_fetches;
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
                    cleared.full_hosts |= *price > 0.0 && *price < f64::MAX;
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

/// Takes the room for first fetches from their hosts. Returns their number, and whether any host has more than fit.
///
/// They get up to half of a host's room, up to nine tenths of the budget, and past half of it no more
/// than their share of the sources. They also take whatever the plan leaves unused.
fn admit_newcomers(survey: &Survey, need: f64, room: &mut [f64]) -> Result<(f64, bool)> {
    if survey.newcomers.is_empty() {
        return Ok((0.0, false));
    }
    let mut waiting = filled(0.0, room.len())?;
    for &(host, count) in &survey.newcomers {
        waiting.get_mut(host as usize).into_iter().for_each(|waiting| *waiting += f64::from(count));
    }
    let fitting = |waiting: f64, room: f64| waiting.min(room / 2.0);
    let (all, fit) =
        waiting.iter().zip(&*room).fold((0.0, 0.0), |(all, fit), (&waiting, &room)| {
            (all + waiting, fit + fitting(waiting, room))
        });
    let residents_share = (survey.residents / (survey.residents + all).max(1.0)).clamp(0.1, 0.5);
    let admitted = f64::min(fit, need * (1.0 - residents_share)).max(0.0);
    let crowded = waiting
        .iter()
        .zip(&*room)
        .any(|(waiting, &room)| *waiting > room && room > 0.0 && room < need);
    for (room, waiting) in room.iter_mut().zip(waiting).filter(|_| admitted > 0.0) {
        *room -= fitting(waiting, *room) * admitted / fit;
    }
    Ok((admitted, crowded))
}

/// Bids for the j-th crawl before the horizon at the value of the longest wait that leaves room for j.
#[inline]
fn place_bids(
    auction: &Auction<'_>,
    forecast: &SourceForecast<'_>,
    bid: &mut impl FnMut(f64, f64) -> Result<()>,
) -> Result<()> {
    if let Some(retry) = forecast.retry_at() {
        // Its wait has weighed its chance already. The few turns of a host that is down are kept
        // for sources that have worked, or it could never show that it is up.
        let comes = retry <= auction.until && !forecast.host_is_backing_off();
        return if comes { bid(f64::INFINITY, 1.0) } else { Ok(()) };
    }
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
