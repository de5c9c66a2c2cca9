//! The near price: the one at which the crawls before the horizon just use the budget.
//!
//! Bids are accepted from the highest down. A host that fills up takes no more, and its last
//! accepted bid is its own price.

use super::candidates::{Candidates, Cue};
use super::marks::Marks;
use super::sort::merge_sorted;
use super::survey::{Auction, Bid, Survey, survey_all};
use crate::engine::crawl::Dispatcher;
use crate::engine::plan::prices::Plan;
use crate::engine::types::time::EngineTime;
use crate::error::{Result, filled, push};
use crate::math::{lesser, widen};
use crate::parallel;
use crate::solve::search::LOWEST_PRICE;
use std::num::NonZero;
use std::ops::Range;

/// Above this many sources, a sample says which bids are too low to keep. Below it, keeping all
/// costs less than the sample, which would also be too small to trust.
const SMALL: u32 = 1 << 15;
/// That sample clears this many times the need, so that it seldom sets the bar too high.
const TRIAL_MARGIN: f64 = 1.5;
/// A source bids for further crawls down to this share of the steady price. The near price is
/// seldom lower, and without a floor each source would bid for the whole budget.
const LEAST_REPEAT: f64 = 0.25;

/// So many bids place the price to within this share of the need, but for one time in hundreds.
const PRICE_SAMPLE: usize = 2048;
const PRICE_MARGIN: f64 = 0.08;

/// An alert has paid if its source is worth so many times the last price. Noise lifts many just past it.
const CLEAR_WIN: f64 = 3.0;

pub(super) struct Cleared {
    pub price: f64,
    pub until: EngineTime,
    /// The hosts that filled up, and their prices.
    pub host_prices: Vec<(u32, f64)>,
    /// The sources one of whose bids was accepted.
    pub chosen: Marks,
    /// Whether any host had more demand than room.
    pub full_hosts: bool,
    /// Whether the bids ran out before the budget.
    pub short: bool,
    /// The share of the need that went to sources which seemed far from due: those in the round,
    /// and so all like them, and the clear wins among those that were alerted.
    pub missed: f64,
    pub alerted: f64,
    /// By job, without their bids.
    pub surveys: Vec<Survey>,
}

/// Finds the price at which `need` crawls come due by `until`, and tells `accepted` of each.
/// If the refresh `times_everyone`, the surveys also bring the times of those far from due.
pub(super) fn run_auction(
    dispatcher: &Dispatcher,
    (plan, candidates): (&Plan, &Candidates),
    (steady, times_everyone): (f64, bool),
    (now, until): (EngineTime, EngineTime),
    need: f64,
    accepted: Option<&mut dyn FnMut(f64, f64)>,
) -> Result<Cleared> {
    let least_again = (steady * LEAST_REPEAT).max(LOWEST_PRICE);
    let mut auction = Auction {
        plan,
        candidates,
        now,
        until,
        need,
        least: LOWEST_PRICE,
        least_again,
        stride: 1,
        far_price: None,
    };
    let slots = dispatcher.table().slots();
    if slots > SMALL && candidates.is_everyone() {
        let trial = Auction {
            stride: (slots / SMALL).next_power_of_two().clamp(8, 64),
            need: TRIAL_MARGIN * need,
            ..auction
        };
        auction.least = accept(dispatcher, &trial, survey_all(dispatcher, &trial)?, None)?.price;
        auction.far_price = times_everyone.then_some(steady);
    }
    let mut cleared = accept(dispatcher, &auction, survey_all(dispatcher, &auction)?, accepted)?;
    if cleared.short {
        // The few bids that a bad sample loses are made up for at the next refresh. In a cold start
        // there are none at all, and at no price the first page fetched would be due again at once.
        let waiting = cleared.chosen.is_empty()
            && cleared.surveys.iter().any(|survey| !survey.newcomers.is_empty());
        cleared.price = if waiting { steady.max(auction.least) } else { auction.least };
    }
    Ok(cleared)
}

fn accept(
    dispatcher: &Dispatcher,
    auction: &Auction<'_>,
    mut surveys: Vec<Survey>,
    accepted: Option<&mut dyn FnMut(f64, f64)>,
) -> Result<Cleared> {
    let mut sale = Sale::new(dispatcher, auction, &surveys)?;
    let bids: Vec<Vec<Bid>> =
        surveys.iter_mut().map(|survey| std::mem::take(&mut survey.bids)).collect();
    let order = |bid: &Bid| (u64::from(!bid.value), bid.slot());
    let threads = auction.plan.settings.threads;
    // Unless a host fills up, only the bids around the price need to be put in order.
    if let Some(values) = around_the_price(&bids, sale.left).filter(|_| accepted.is_none()) {
        let near_price = |bids: &Vec<Bid>| {
            let mut kept = Vec::new();
            bids.iter()
                .filter(|bid| values.contains(&bid.value))
                .try_for_each(|&bid| push(&mut kept, bid))
                .map(|()| kept)
        };
        let close = merge_sorted(threads, parallel::map(threads, bids.iter(), near_price)?, order)?;
        let sure = bids.iter().flatten().filter(|bid| bid.value >= values.end);
        let unlimited = |_| f32::INFINITY;
        if !sale.take(sure, unlimited, &mut |_, _| {})?
            && sale.take(close.iter(), unlimited, &mut |_, _| {})?
            && sale.fits_all_hosts()
        {
            return Ok(Cleared { surveys, ..sale.cleared });
        }
        sale = Sale::new(dispatcher, auction, &surveys)?;
    }
    let mut unheard = |_, _| {};
    let accepted = accepted.unwrap_or(&mut unheard);
    accepted(f64::INFINITY, auction.need - sale.left);
    sale.take(
        merge_sorted(threads, bids, order)?.iter(),
        |host| room_of(dispatcher, auction, host) as f32,
        accepted,
    )?;
    Ok(Cleared { surveys, ..sale.cleared })
}

/// A range of narrowed values that almost surely holds the price of `need` crawls, going by a sample.
fn around_the_price(bids: &[Vec<Bid>], need: f64) -> Option<Range<u32>> {
    let stride = bids.iter().map(Vec::len).sum::<usize>() / PRICE_SAMPLE;
    let mut sample: Vec<Bid> =
        bids.iter().flatten().step_by(NonZero::new(stride)?.get()).copied().collect();
    sample.sort_unstable_by_key(|bid| !bid.value);
    let value_at = |share: f64| {
        let mut left = share * need / stride as f64;
        sample
            .iter()
            .find(|bid| {
                left -= f64::from(bid.crawls);
                left <= 0.0
            })
            .map_or(0, |bid| bid.value)
    };
    Some(value_at(1.0 + PRICE_MARGIN)..value_at(1.0 - PRICE_MARGIN).saturating_add(1))
}

fn room_of(dispatcher: &Dispatcher, auction: &Auction<'_>, host: u32) -> f64 {
    dispatcher.hosts().get(host).map_or(f64::INFINITY, |host| host.room(auction.now, auction.until))
}

/// The bids that have been accepted so far.
struct Sale<'a> {
    dispatcher: &'a Dispatcher,
    auction: &'a Auction<'a>,
    /// By host: the crawls accepted, or minus 1 once it is full.
    taken: Vec<f32>,
    /// The crawls that are still needed.
    left: f64,
    cleared: Cleared,
}

impl<'a> Sale<'a> {
    /// One that has admitted the first fetches.
    fn new(
        dispatcher: &'a Dispatcher,
        auction: &'a Auction<'a>,
        surveys: &[Survey],
    ) -> Result<Self> {
        let mut taken = filled(0f32, dispatcher.hosts().count() as usize)?;
        let (first_fetches, full_hosts) =
            admit_newcomers(dispatcher, auction, surveys, &mut taken)?;
        let chosen = Marks::new(dispatcher.table().slots())?;
        let cleared = Cleared {
            price: LOWEST_PRICE,
            until: auction.until,
            host_prices: Vec::new(),
            chosen,
            full_hosts,
            short: true,
            missed: 0.0,
            alerted: 0.0,
            surveys: Vec::new(),
        };
        Ok(Self { dispatcher, auction, taken, left: auction.need - first_fetches, cleared })
    }

    /// Accepts bids within each host's `room`. Returns whether they met the need.
    #[inline(always)]
    fn take<'b>(
        &mut self,
        bids: impl Iterator<Item = &'b Bid>,
        room: impl Fn(u32) -> f32,
        accepted: &mut (impl FnMut(f64, f64) + ?Sized),
    ) -> Result<bool> {
        let (cleared, per_crawl) = (&mut self.cleared, self.auction.need.max(1.0).recip());
        let clear_win = CLEAR_WIN * self.auction.plan.prices.map_or(0.0, |prices| prices.near);
        for bid in bids {
            let (value, mut crawls) = (lesser(widen(bid.value), f64::MAX), bid.crawls);
            if let Some(taken) = self.taken.get_mut(bid.host as usize) {
                let room = room(bid.host);
                if *taken < 0.0 {
                    cleared.full_hosts |= room > 0.0;
                    continue;
                }
                *taken += crawls;
                if *taken >= room {
                    (crawls, *taken) = (crawls - (*taken - room), -1.0);
                    push(
                        &mut cleared.host_prices,
                        (bid.host, if crawls > 0.0 { value } else { f64::MAX }),
                    )?;
                    if crawls <= 0.0 {
                        continue;
                    }
                }
            }
            cleared.chosen.mark(bid.slot());
            match bid.cue() {
                Cue::Near => {}
                Cue::Round => {
                    cleared.missed += per_crawl * self.auction.candidates.round_weight();
                }
                Cue::Alert if value > clear_win => cleared.alerted += per_crawl,
                Cue::Alert => {}
            }
            accepted(widen(bid.value), crawls.into());
            self.left -= f64::from(crawls);
            if self.left <= 0.0 {
                (cleared.price, cleared.short) = (value, false);
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn fits_all_hosts(&self) -> bool {
        (0..).zip(&self.taken).all(|(host, &taken)| {
            taken == 0.0 || f64::from(taken) < room_of(self.dispatcher, self.auction, host)
        })
    }
}

/// Counts first fetches as `taken` from their hosts. Returns their number, and whether any host has more than fit.
///
/// They get up to half of a host's room, up to nine tenths of the budget, and past half of it no more
/// than their share of the sources. They also take whatever the plan leaves unused.
fn admit_newcomers(
    dispatcher: &Dispatcher,
    auction: &Auction<'_>,
    surveys: &[Survey],
    taken: &mut [f32],
) -> Result<(f64, bool)> {
    let mut hosts = Vec::new();
    for &(host, count) in surveys.iter().flat_map(|survey| &survey.newcomers) {
        let Some(waiting) = taken.get_mut(host as usize) else { continue };
        if *waiting == 0.0 {
            push(&mut hosts, host)?;
        }
        *waiting += count;
    }
    let (mut all, mut fit, mut crowded) = (0.0, 0.0, false);
    for &host in &hosts {
        let room = room_of(dispatcher, auction, host);
        let waiting = f64::from(taken[host as usize]);
        (all, fit) = (all + waiting, fit + waiting.min(room / 2.0));
        crowded |= waiting > room && room > 0.0 && room < auction.need;
        taken[host as usize] = waiting.min(room / 2.0) as f32;
    }
    let active =
        dispatcher.table().len() as f64 - surveys.iter().map(|survey| survey.paused).sum::<f64>();
    let admitted = f64::min(fit, auction.need * (all / active.max(1.0)).clamp(0.5, 0.9)).max(0.0);
    hosts
        .iter()
        .for_each(|&host| taken[host as usize] *= (admitted / fit.max(f64::MIN_POSITIVE)) as f32);
    Ok((admitted, crowded))
}
