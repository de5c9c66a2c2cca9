//! Politeness: each host's gap, crawls in flight and block, in one cache line.
//!
//! A crawl first counts itself in flight and then sets the last start, each by one compare-and-swap,
//! so both limits hold exactly. No other memory is published through a host's words, so all accesses
//! are relaxed. Its health, wait lists and model state lie in columns that take no memory until they are written.
//! Host 0 stands for no host, and has no limits.

use super::host_health::HostHealth;
use super::wait_lists::{WaitList, WaitLists, write_if_changed};
use crate::engine::store::arena::Column;
use crate::engine::store::due_state::FirstFetchRank;
use crate::engine::types::decision::Reason;
use crate::engine::types::settings::HostLimits;
use crate::engine::types::time::EngineTime;
use crate::error::Result;
use crate::math::{greater, prefetch, within};
use crate::model::Cells;
use crate::sync::AtomicU64;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::AtomicU32;

/// `| 32 bits: the slot that waits for a crawl to end | 3: its list, from 1 | 1: troubled | 16: in flight |`
const TRAFFIC: usize = 0;
const IN_FLIGHT: u64 = 0xffff;
const TROUBLED: u64 = 1 << 16;
const WAITER_LIST_SHIFT: u32 = 17;
const WAITER: u64 = !(IN_FLIGHT | TROUBLED);

const LAST_START: usize = 1;
const GAP: usize = 2;
/// `| 48 bits: the back-off, as the top of an f64 | 16: most in flight |`
const LIMITS: usize = 3;
const BLOCKED_UNTIL: usize = 4;
const PRICE: usize = 5;
/// The recent mean time from lease to report.
const FETCH_TIME: usize = 6;
const KEY: usize = 7;
const HOST_WORDS: usize = 8;

/// The mean fetch time follows about this many crawls: enough that one slow page does not sway it.
const FETCHES_AVERAGED: f64 = 8.0;

pub(crate) struct Hosts {
    rows: Column,
    models: Column,
    /// One bit a host: whether it has the model's state to itself. Host 0's serves those that do not.
    separate: Column,
    /// How much more urgent each host's sources may have become since they were last looked at.
    alerts: Column,
    health: Column,
    wait_lists: Column,
    /// Host numbers in use, with 0.
    count: AtomicU32,
    model_words: usize,
    /// The round of first fetches that is being served.
    round: AtomicU32,
}

impl Hosts {
    pub fn new(model_words: usize) -> Self {
        Self {
            rows: Column::new(HOST_WORDS),
            models: Column::new(if model_words > HOST_WORDS {
                model_words.next_multiple_of(HOST_WORDS)
            } else {
                model_words
            }),
            separate: Column::new(1),
            alerts: Column::new(1),
            health: Column::new(HostHealth::WORDS),
            wait_lists: Column::new(WaitLists::WORDS),
            count: AtomicU32::new(1),
            model_words,
            round: AtomicU32::new(0),
        }
    }

    /// How many host numbers are in use, with 0.
    pub fn count(&self) -> u32 {
        self.count.load(Acquire)
    }

    /// Shows readers the first `count` hosts, which have been reserved.
    pub fn set_count(&self, count: u32) {
        self.count.store(count, Release);
    }

    pub fn reserve(&self, hosts: usize) -> Result<()> {
        self.separate.reserve(hosts.div_ceil(64))?;
        [&self.rows, &self.models, &self.alerts, &self.health, &self.wait_lists]
            .into_iter()
            .try_for_each(|column| column.reserve(hosts))
    }

    /// The caller's key for a host number.
    pub fn key(&self, number: u32) -> u64 {
        self.rows.head::<HOST_WORDS>(number)[KEY].load(Relaxed)
    }

    /// Only the holder of the registry's lock may call it.
    pub fn set_key(&self, number: u32, key: u64) {
        self.rows.head::<HOST_WORDS>(number)[KEY].store(key, Relaxed);
    }

    pub fn round(&self) -> u32 {
        self.round.load(Relaxed)
    }

    pub fn set_round(&self, round: u32) {
        self.round.store(round, Relaxed);
    }

    /// Takes a host's next turn at a first fetch. A source without a host needs none.
    pub fn take_turn(&self, number: u32, importance: f64) -> FirstFetchRank {
        let round = self.round();
        self.get(number).map_or(FirstFetchRank { round, importance }, |host| {
            host.wait_lists().take_turn(round, importance)
        })
    }

    #[inline(always)]
    pub fn host_row(&self, number: u32) -> HostRow<'_> {
        HostRow {
            host: self.get(number),
            model: self.model(if self.is_separate(number) { number } else { 0 }),
        }
    }

    #[inline(always)]
    pub fn is_separate(&self, number: u32) -> bool {
        number == 0
            || self.separate.head::<1>(number / 64)[0].load(Relaxed) >> (number % 64) & 1 == 1
    }

    /// Gives a host the model's state to itself.
    #[inline]
    pub fn separate(&self, number: u32) {
        if !self.is_separate(number) {
            self.separate.head::<1>(number / 64)[0].fetch_or(1 << (number % 64), Relaxed);
        }
    }

    /// Forgets what the model knows of a host, whose number another is about to take.
    pub fn clear_model(&self, number: u32) {
        self.separate.head::<1>(number / 64)[0].fetch_and(!(1 << (number % 64)), Relaxed);
        self.models.row(number).iter().for_each(|cell| write_if_changed(cell, 0));
        self.get(number).inspect(|host| host.set_alerted(0.0));
    }

    /// The host with this number, unless it is 0.
    #[inline(always)]
    pub fn get(&self, number: u32) -> Option<Host<'_>> {
        let cells = self.rows.row(number).as_array().filter(|_| number != 0)?;
        Some(Host { cells, hosts: self, number })
    }

    /// A host's own state for the model, whether or not it uses it.
    #[inline(always)]
    pub fn model(&self, number: u32) -> Cells<'_> {
        Cells(self.models.row(number).get(..self.model_words).unwrap_or_default())
    }
}

/// All that is kept for one host number.
#[derive(Clone, Copy, Default)]
pub(crate) struct HostRow<'a> {
    pub host: Option<Host<'a>>,
    pub model: Cells<'a>,
}

impl HostRow<'_> {
    #[inline(always)]
    pub fn prefetch_host(self) {
        self.host.inspect(|host| prefetch(host.cells));
    }

    /// Fetches the first `lines` cache lines of the model's state.
    #[inline(always)]
    pub fn prefetch_model(self, lines: usize) {
        (0..lines).filter_map(|line| self.model.0.get(line * HOST_WORDS)).for_each(prefetch);
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Host<'a> {
    cells: &'a [AtomicU64; HOST_WORDS],
    hosts: &'a Hosts,
    number: u32,
}

/// Why a crawl cannot go now, and the time before which it will not.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Obstacle {
    pub until: EngineTime,
    pub reason: Reason,
}

/// The host's last start before and after [`Host::enter`].
#[derive(Clone, Copy, Default)]
pub(crate) struct HostEntry([EngineTime; 2]);

/// What a snapshot keeps of a host, apart from its limits.
#[derive(Clone, Copy)]
pub(crate) struct HostState {
    /// Long ago if there was none.
    pub last_start: EngineTime,
    pub blocked_until: EngineTime,
    pub price: f64,
    pub fetch_time: f64,
    pub alerted: f64,
    pub waiter: u64,
    pub health: HostHealth,
    pub wait_lists: [u64; WaitLists::WORDS],
}

impl Default for HostState {
    fn default() -> Self {
        Self {
            last_start: EngineTime::LONG_AGO,
            blocked_until: EngineTime::START,
            price: 0.0,
            fetch_time: 0.0,
            alerted: 0.0,
            waiter: 0,
            health: HostHealth::default(),
            wait_lists: [0; _],
        }
    }
}

impl<'a> Host<'a> {
    #[inline(always)]
    fn number(self, word: usize) -> f64 {
        f64::from_bits(self.cells[word].load(Relaxed))
    }

    #[inline(always)]
    fn set_number(self, word: usize, value: f64) {
        self.cells[word].store(value.to_bits(), Relaxed);
    }

    #[inline(always)]
    fn time(self, word: usize) -> EngineTime {
        EngineTime::from_seconds(self.number(word))
    }

    /// Moves a time to `time`, unless it is later.
    fn postpone(self, word: usize, time: EngineTime) {
        let later = |bits: u64| (time > EngineTime::from_bits(bits)).then_some(time.to_bits());
        let _ = self.cells[word].fetch_update(Relaxed, Relaxed, later);
    }

    #[inline(always)]
    fn update_traffic(self, step: impl FnMut(u64) -> Option<u64>) -> Result<u64, u64> {
        self.cells[TRAFFIC].fetch_update(Relaxed, Relaxed, step)
    }

    #[inline]
    pub fn limits(self) -> HostLimits {
        let limits = self.cells[LIMITS].load(Relaxed);
        HostLimits {
            gap: self.number(GAP),
            max_in_flight: limits as u16,
            backoff: f64::from_bits(limits & !IN_FLIGHT),
        }
    }

    pub fn set_limits(self, limits: &HostLimits) {
        self.set_number(GAP, limits.gap);
        self.cells[LIMITS].store(
            limits.backoff.to_bits() & !IN_FLIGHT | u64::from(limits.max_in_flight),
            Relaxed,
        );
    }

    pub fn wait_lists(self) -> WaitLists<'a> {
        WaitLists(self.hosts.wait_lists.head(self.number))
    }

    /// Whether its health needs a look.
    #[inline(always)]
    pub fn is_troubled(self) -> bool {
        self.cells[TRAFFIC].load(Relaxed) & TROUBLED != 0
    }

    pub fn is_backing_off(self) -> bool {
        self.is_troubled() && self.health().is_backing_off()
    }

    pub fn health(self) -> HostHealth {
        HostHealth::from_words(
            self.hosts.health.head(self.number).each_ref().map(|cell| cell.load(Relaxed)),
        )
    }

    pub fn set_health(self, health: HostHealth) {
        let cells = self.hosts.health.row(self.number);
        cells.iter().zip(health.to_words()).for_each(|(cell, word)| write_if_changed(cell, word));
        let troubled = if health.is_troubled() { TROUBLED } else { 0 };
        let _ = self.update_traffic(|traffic| {
            (traffic & TROUBLED != troubled).then_some(traffic ^ TROUBLED)
        });
    }

    pub fn state(self) -> HostState {
        HostState {
            last_start: self.time(LAST_START),
            blocked_until: self.time(BLOCKED_UNTIL),
            price: self.price(),
            fetch_time: self.number(FETCH_TIME),
            alerted: self.alerted(),
            waiter: self.cells[TRAFFIC].load(Relaxed) & WAITER,
            health: self.health(),
            wait_lists: self.wait_lists().words(),
        }
    }

    /// Leaves the number in flight alone: a thread that lost a race may still have to leave.
    pub fn set_state(self, state: &HostState) {
        self.set_number(LAST_START, state.last_start.seconds());
        self.set_number(BLOCKED_UNTIL, state.blocked_until.seconds());
        self.set_number(PRICE, state.price);
        self.set_alerted(state.alerted);
        self.set_number(FETCH_TIME, state.fetch_time);
        let _ = self.update_traffic(|traffic| Some(traffic & !WAITER | state.waiter & WAITER));
        self.set_health(state.health);
        self.wait_lists().set_words(state.wait_lists);
    }

    /// Takes on another engine's record of this host, wherever that is the stricter.
    pub fn adopt(self, other: &HostState) {
        self.postpone(LAST_START, other.last_start);
        self.block(other.blocked_until);
        self.set_number(FETCH_TIME, other.fetch_time);
        if other.health.is_troubled() && other.health.failures() >= self.health().failures() {
            self.set_health(other.health);
        }
    }

    pub fn in_flight(self) -> u16 {
        self.cells[TRAFFIC].load(Relaxed) as u16
    }

    /// The gap in force: the caller's, or the longer one that refusals have shown it to need.
    #[inline(always)]
    pub fn gap(self) -> f64 {
        if self.is_troubled() {
            self.number(GAP).max(self.health().slowed_gap())
        } else {
            self.number(GAP)
        }
    }

    /// When its block and its back-off are over.
    #[inline(always)]
    pub fn closed_until(self, urgent: bool) -> EngineTime {
        let blocked = self.time(BLOCKED_UNTIL);
        if self.is_troubled() { blocked.max(self.health().closed_until(urgent)) } else { blocked }
    }

    #[inline(always)]
    fn check_times(
        self,
        last_start: EngineTime,
        now: EngineTime,
        urgent: bool,
    ) -> Result<(), Obstacle> {
        let (gap, closed) = (self.gap(), self.closed_until(urgent));
        let free = if gap > 0.0 { last_start.at_least_after(gap) } else { EngineTime::LONG_AGO };
        if closed > now && closed >= free {
            Err(Obstacle { until: closed, reason: Reason::HostBlocked })
        } else if free > now {
            Err(Obstacle { until: free, reason: Reason::HostGap })
        } else {
            Ok(())
        }
    }

    fn busy(self, now: EngineTime) -> Obstacle {
        Obstacle { until: now + self.spacing(), reason: Reason::HostBusy }
    }

    /// Whether the host takes a crawl now. One that is `urgent` is expedited or at its maximum interval.
    #[inline(always)]
    pub fn check(self, now: EngineTime, urgent: bool) -> Result<(), Obstacle> {
        self.check_times(self.time(LAST_START), now, urgent)?;
        if self.in_flight() < self.limits().max_in_flight { Ok(()) } else { Err(self.busy(now)) }
    }

    /// Starts a crawl if the host takes one.
    #[inline(always)]
    pub fn enter(self, now: EngineTime, urgent: bool) -> Result<HostEntry, Obstacle> {
        let (mut last, most) = (self.time(LAST_START), self.limits().max_in_flight);
        self.check_times(last, now, urgent)?;
        self.update_traffic(|traffic| ((traffic as u16) < most).then(|| traffic + 1))
            .map_err(|_| self.busy(now))?;
        loop {
            // Another thread may have started a crawl at a later time.
            let start = greater(last, now);
            match self.cells[LAST_START].compare_exchange(
                last.to_bits(),
                start.to_bits(),
                Relaxed,
                Relaxed,
            ) {
                Ok(_) => return Ok(HostEntry([last, start])),
                Err(current) => last = EngineTime::from_bits(current),
            }
            self.check_times(last, now, urgent).inspect_err(|_| self.step_out())?;
        }
    }

    /// Starts a crawl whatever the limits say. Returns false if no more can be counted.
    pub fn enter_anyway(self, now: EngineTime) -> bool {
        self.cells[LAST_START].store(greater(self.time(LAST_START), now).to_bits(), Relaxed);
        self.update_traffic(|traffic| ((traffic as u16) < u16::MAX).then(|| traffic + 1)).is_ok()
    }

    pub fn step_out(self) {
        let _ = self.update_traffic(|traffic| (traffic as u16 > 0).then(|| traffic - 1));
    }

    /// Takes back an entry whose crawl was never handed out, with its claim on the gap.
    pub fn withdraw(self, HostEntry([before, after]): HostEntry) {
        // Without a gap, another crawl may have started at the same time.
        if self.gap() > 0.0 {
            let _ = self.cells[LAST_START].compare_exchange(
                after.to_bits(),
                before.to_bits(),
                Relaxed,
                Relaxed,
            );
        }
        self.step_out();
    }

    /// Ends a crawl. Returns the slot that was waiting for that, if one was.
    #[inline]
    pub fn leave(self) -> Option<u32> {
        let before = self
            .update_traffic(|traffic| (traffic as u16 > 0).then(|| (traffic - 1) & !WAITER))
            .ok()?;
        (before & WAITER != 0).then_some((before >> 32) as u32)
    }

    /// Asks that [`leave`](Self::leave) name this slot, unless one as pressing has asked.
    pub fn wake_on_leave(self, slot: u32, list: WaitList) {
        let waiter = u64::from(slot) << 32 | (list as u64 + 1) << WAITER_LIST_SHIFT;
        let _ = self.update_traffic(|traffic| {
            (((traffic & WAITER) as u32) < waiter as u32).then_some(traffic & !WAITER | waiter)
        });
    }

    /// Counts a crawl that a snapshot found in flight.
    pub fn resume(self) {
        let _ = self.update_traffic(|traffic| ((traffic as u16) < u16::MAX).then(|| traffic + 1));
    }

    /// The time that one crawl keeps the host busy.
    #[inline]
    pub fn busy_time(self) -> f64 {
        self.number(FETCH_TIME) / f64::from(self.limits().max_in_flight.max(1))
    }

    /// The time that one crawl is expected to take from the host.
    #[inline]
    pub fn spacing(self) -> f64 {
        self.gap().max(self.busy_time())
    }

    /// The most crawls per second that a plan should give the host. Fetch times are only an
    /// estimate, so they count at half.
    pub fn rate_limit(self) -> f64 {
        let probes = if self.is_troubled() { self.health().probe_spacing() } else { 0.0 };
        self.gap().max(self.busy_time() / 2.0).max(probes).abs().recip()
    }

    /// The most crawls that a plan should give the host from `now` to `until`.
    pub fn room(self, now: EngineTime, until: EngineTime) -> f64 {
        let from = self.check(now, false).err().map_or(now, |obstacle| obstacle.until);
        if from < until { ((until - from) * self.rate_limit()).ceil() } else { 0.0 }
    }

    /// The host's own price; 0 unless its limit binds.
    #[inline]
    pub fn price(self) -> f64 {
        self.number(PRICE)
    }

    pub fn set_price(self, price: f64) {
        self.set_number(PRICE, price);
    }

    pub fn alerted(self) -> f64 {
        f64::from_bits(self.hosts.alerts.head::<1>(self.number)[0].load(Relaxed))
    }

    pub fn set_alerted(self, rise: f64) {
        write_if_changed(
            &self.hosts.alerts.head::<1>(self.number)[0],
            within(rise, 0.0, 1e6).to_bits(),
        );
    }

    /// Blocks the host until `time`, unless it is blocked for longer.
    pub fn block(self, time: EngineTime) {
        self.postpone(BLOCKED_UNTIL, time);
    }

    /// Notes that the host gave an answer after `took` seconds.
    #[inline]
    pub fn time_fetch(self, took: f64) {
        let mean = self.number(FETCH_TIME);
        self.set_number(FETCH_TIME, mean + (took - mean) / FETCHES_AVERAGED);
    }
}

#[cfg(all(test, not(recrawl_loom)))]
mod tests {
    use super::*;

    fn at(seconds: f64) -> EngineTime {
        EngineTime::from_seconds(seconds)
    }

    #[test]
    fn a_host_keeps_its_gap_its_limit_in_flight_and_its_block() {
        let hosts = Hosts::new(0);
        hosts.reserve(2).unwrap();
        let host = hosts.get(1).unwrap();
        host.set_state(&HostState::default());
        host.set_limits(&HostLimits::new(5.0, 2));
        let refusal =
            |now| host.enter(at(now), false).err().map(|why| (why.until.seconds(), why.reason));

        host.withdraw(host.enter(at(0.0), false).ok().unwrap());
        assert_eq!([1.0, 5.9, 6.0].map(refusal), [None, Some((6.0, Reason::HostGap)), None]);
        assert_eq!((refusal(20.0), host.in_flight()), (Some((25.0, Reason::HostBusy)), 2));

        [(7, WaitList::Ordinary), (0, WaitList::Expedited), (9, WaitList::Deadline)]
            .into_iter()
            .for_each(|(slot, list)| host.wake_on_leave(slot, list));
        assert_eq!([host.leave(), host.leave()], [Some(0), None]);

        host.block(at(90.0));
        host.block(at(30.0));
        assert_eq!([40.0, 90.0].map(refusal), [Some((90.0, Reason::HostBlocked)), None]);
    }
}
