//! Politeness: each host's gap, crawls in flight, back-off and block, in one cache line.
//!
//! The gate holds the last start and the number in flight in one word, so one compare-and-swap
//! enforces both limits exactly. No other memory is published through a host's words, so all
//! accesses are relaxed. Host 0 stands for no host, and has no limits.

use crate::engine::store::arena::Column;
use crate::engine::store::due_state::{URGENCY, not_before, time_of, urgency};
use crate::engine::types::decision::Reason;
use crate::engine::types::settings::{HostLimits, Settings};
use crate::engine::types::time::EngineTime;
use crate::error::Result;
use crate::math::{prefetch, two_to};
use crate::model::Cells;
use crate::sync::AtomicU64;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::AtomicU32;

/// `| 48 bits: urgency of the last start, or 0 | 16: in flight |`
const GATE: usize = 0;
const GAP: usize = 1;
/// `| 48 bits: the back-off, as the top of an f64 | 16: most in flight |`
const LIMITS: usize = 2;
const BLOCKED_UNTIL: usize = 3;
/// The time given to the last source in the host's line.
const WAIT_LIST_END: usize = 4;
/// `| 32 bits: the slot that failed last | 32: errors in a row |`
const RECENT_FAILURES: usize = 5;
const PRICE: usize = 6;
/// The recent mean time from lease to report.
const FETCH_TIME: usize = 7;
const HOST_WORDS: usize = 8;

/// Failures in a row, of different sources, that make a host back off.
const FAILURES_BEFORE_BACKOFF: u32 = 3;

/// Each row is the engine's line and then the model's words, which so lie on the same page.
pub(crate) struct Hosts {
    rows: Column,
    /// Host numbers in use, with 0.
    count: AtomicU32,
    model_words: usize,
}

impl Hosts {
    pub fn new(model_words: usize) -> Self {
        Self {
            rows: Column::new((HOST_WORDS + model_words).next_multiple_of(HOST_WORDS)),
            count: AtomicU32::new(1),
            model_words,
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
        self.rows.reserve(hosts)
    }

    #[inline(always)]
    pub fn host_row(&self, index: u32) -> HostRow<'_> {
        match self.rows.row(index).split_first_chunk() {
            Some((own, model)) => HostRow {
                host: (index != 0).then_some(Host(own)),
                model: Cells(&model[..self.model_words.min(model.len())]),
            },
            None => HostRow::default(),
        }
    }

    /// The host with this number, unless it is 0.
    #[inline(always)]
    pub fn get(&self, index: u32) -> Option<Host<'_>> {
        self.host_row(index).host
    }

    #[inline(always)]
    pub fn model(&self, index: u32) -> Cells<'_> {
        self.host_row(index).model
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
        self.host.inspect(|host| prefetch(host.0));
    }

    /// Fetches the first `lines` cache lines of the model's state.
    #[inline(always)]
    pub fn prefetch_model(self, lines: usize) {
        (0..lines).filter_map(|line| self.model.0.get(line * HOST_WORDS)).for_each(prefetch);
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Host<'a>(&'a [AtomicU64; HOST_WORDS]);

/// Why a host takes no crawl now, and the time before which it will not.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Obstacle {
    pub until: EngineTime,
    pub reason: Reason,
}

/// The gate before and after [`Host::enter`].
#[derive(Clone, Copy, Default)]
pub(crate) struct HostEntry([u64; 2]);

/// What a snapshot keeps of a host's row, apart from its limits.
#[derive(Clone, Copy)]
pub(crate) struct HostState {
    /// Minus infinity if there was none.
    pub last_start: EngineTime,
    pub blocked_until: EngineTime,
    pub wait_list_end: EngineTime,
    pub recent_failures: u64,
    pub price: f64,
    pub fetch_time: f64,
}

impl HostState {
    pub const FRESH: Self = Self {
        last_start: EngineTime::LONG_AGO,
        blocked_until: EngineTime::START,
        wait_list_end: EngineTime::START,
        recent_failures: 0,
        price: 0.0,
        fetch_time: 0.0,
    };
}

impl Host<'_> {
    #[inline(always)]
    fn number(self, word: usize) -> f64 {
        f64::from_bits(self.0[word].load(Relaxed))
    }

    #[inline(always)]
    fn set_number(self, word: usize, value: f64) {
        self.0[word].store(value.to_bits(), Relaxed);
    }

    #[inline(always)]
    fn time(self, word: usize) -> EngineTime {
        EngineTime::from_seconds(self.number(word))
    }

    #[inline(always)]
    fn set_time(self, word: usize, time: EngineTime) {
        self.set_number(word, time.seconds());
    }

    #[inline]
    pub fn limits(self) -> HostLimits {
        let limits = self.0[LIMITS].load(Relaxed);
        HostLimits {
            gap: self.number(GAP),
            max_in_flight: limits as u16,
            backoff: f64::from_bits(limits & URGENCY),
        }
    }

    pub fn set_limits(self, limits: &HostLimits) {
        self.set_number(GAP, limits.gap);
        self.0[LIMITS]
            .store(limits.backoff.to_bits() & URGENCY | u64::from(limits.max_in_flight), Relaxed);
    }

    pub fn state(self) -> HostState {
        HostState {
            last_start: last_start(self.0[GATE].load(Relaxed)),
            blocked_until: self.time(BLOCKED_UNTIL),
            wait_list_end: self.time(WAIT_LIST_END),
            recent_failures: self.0[RECENT_FAILURES].load(Relaxed),
            price: self.price(),
            fetch_time: self.number(FETCH_TIME),
        }
    }

    /// Leaves the number in flight alone: a thread that lost a race may still have to leave.
    pub fn set_state(self, state: &HostState) {
        let start = if state.last_start.is_finite() { urgency(state.last_start) } else { 0 };
        let _ = self.0[GATE].fetch_update(Relaxed, Relaxed, |gate| Some(start | gate & !URGENCY));
        self.set_time(BLOCKED_UNTIL, state.blocked_until);
        self.set_time(WAIT_LIST_END, state.wait_list_end);
        self.0[RECENT_FAILURES].store(state.recent_failures, Relaxed);
        self.set_number(PRICE, state.price);
        self.set_number(FETCH_TIME, state.fetch_time);
    }

    /// Takes on another engine's record of this host, wherever that is the stricter.
    pub fn adopt(self, other: &HostState) {
        let later = |gate: u64| {
            (other.last_start > last_start(gate))
                .then(|| urgency(other.last_start) | gate & !URGENCY)
        };
        let _ = self.0[GATE].fetch_update(Relaxed, Relaxed, later);
        self.block(other.blocked_until);
        self.0[RECENT_FAILURES].fetch_max(other.recent_failures & u64::from(u32::MAX), Relaxed);
        self.set_number(FETCH_TIME, other.fetch_time);
    }

    pub fn in_flight(self) -> u16 {
        self.0[GATE].load(Relaxed) as u16
    }

    #[inline(always)]
    fn judge(self, gate: u64, now: EngineTime) -> Result<(), Obstacle> {
        let (limits, blocked) = (self.limits(), self.time(BLOCKED_UNTIL));
        let free =
            if limits.gap > 0.0 { last_start(gate) + limits.gap } else { EngineTime::LONG_AGO };
        if blocked > now && blocked >= free {
            Err(Obstacle { until: blocked, reason: Reason::HostBlocked })
        } else if free > now {
            Err(Obstacle { until: free, reason: Reason::HostGap })
        } else if gate as u16 >= limits.max_in_flight {
            Err(Obstacle { until: now + self.spacing(), reason: Reason::HostBusy })
        } else {
            Ok(())
        }
    }

    /// Whether the host takes a crawl now.
    #[inline]
    pub fn check(self, now: EngineTime) -> Result<(), Obstacle> {
        self.judge(self.0[GATE].load(Relaxed), now)
    }

    /// Starts a crawl if the host takes one.
    #[inline(always)]
    pub fn enter(self, now: EngineTime) -> Result<HostEntry, Obstacle> {
        let mut gate = self.0[GATE].load(Relaxed);
        loop {
            self.judge(gate, now)?;
            // Another thread may have started a crawl at a later time, which is a lesser urgency.
            let last = if gate & URGENCY == 0 { URGENCY } else { gate & URGENCY };
            let start = urgency(not_before(now)).min(last);
            let entered = start | ((gate & !URGENCY) + 1);
            match self.0[GATE].compare_exchange(gate, entered, Relaxed, Relaxed) {
                Ok(_) => return Ok(HostEntry([gate, entered])),
                Err(current) => gate = current,
            }
        }
    }

    /// Takes back an entry whose crawl was never handed out, with its claim on the gap.
    pub fn withdraw(self, HostEntry([before, after]): HostEntry) {
        let _ = self.0[GATE].fetch_update(Relaxed, Relaxed, |gate| {
            // Without a gap, another crawl may have started at the same time.
            let own = (gate ^ after) & URGENCY == 0 && self.number(GAP) > 0.0;
            Some((if own { before } else { gate }) & URGENCY | (gate & !URGENCY).saturating_sub(1))
        });
    }

    /// Ends a crawl.
    #[inline]
    pub fn leave(self) {
        let _ =
            self.0[GATE].fetch_update(Relaxed, Relaxed, |gate| (gate as u16 > 0).then(|| gate - 1));
    }

    /// Counts a crawl that a snapshot found in flight.
    pub fn resume(self) {
        let _ = self.0[GATE]
            .fetch_update(Relaxed, Relaxed, |gate| ((gate as u16) < u16::MAX).then(|| gate + 1));
    }

    /// The time that one crawl is expected to take from the host.
    #[inline]
    fn spacing(self) -> f64 {
        let limits = self.limits();
        limits.gap.max(self.number(FETCH_TIME) / f64::from(limits.max_in_flight.max(1)))
    }

    /// The most crawls per second that a plan should give the host. Fetch times are only an
    /// estimate, so they count at half.
    pub fn rate_limit(self) -> f64 {
        self.number(GAP).max(self.spacing() / 2.0).abs().recip()
    }

    /// The most crawls that a plan should give the host from `now` to `until`.
    pub fn room(self, now: EngineTime, until: EngineTime) -> f64 {
        let from = self.check(now).err().map_or(now, |closed| closed.until);
        if from < until { ((until - from) * self.rate_limit()).ceil() } else { 0.0 }
    }

    /// When a source that was turned away should be looked at again.
    ///
    /// Sources line up one crawl apart, so that a host with a long line costs one step per source,
    /// not one per source and opening. One whose turn has come may stay at the `front`.
    pub fn join_wait_list(
        self,
        closed: Obstacle,
        now: EngineTime,
        front: bool,
        least_spacing: f64,
    ) -> EngineTime {
        let spacing = self.spacing().max(least_spacing);
        let opening = if closed.reason == Reason::HostBusy { now + spacing } else { closed.until };
        if front && opening <= now + 2.0 * spacing {
            return opening;
        }
        // A lost update only puts two sources at one place in the line.
        let place = (self.time(WAIT_LIST_END) + spacing).max(opening);
        self.set_time(WAIT_LIST_END, place);
        place
    }

    /// Sets the host's own price, and dissolves its line.
    pub fn reprice(self, price: f64) {
        self.set_number(PRICE, price);
        self.set_time(WAIT_LIST_END, EngineTime::START);
    }

    /// The host's own price; 0 unless its limit binds.
    #[inline]
    pub fn price(self) -> f64 {
        self.number(PRICE)
    }

    /// Blocks the host until `time`, unless it is blocked for longer.
    pub fn block(self, time: EngineTime) {
        let later = |bits: u64| (time > EngineTime::from_bits(bits)).then_some(time.to_bits());
        let _ = self.0[BLOCKED_UNTIL].fetch_update(Relaxed, Relaxed, later);
    }

    /// Notes that the host gave a proper answer after `took` seconds.
    #[inline]
    pub fn answered(self, took: f64) {
        self.0[RECENT_FAILURES].store(0, Relaxed);
        let mean = self.number(FETCH_TIME);
        self.set_number(FETCH_TIME, mean + (took - mean) / 8.0);
    }

    /// Notes a failed crawl, or one that the host `refused` for coming too often.
    ///
    /// One source that fails again and again is the source's trouble, not the host's.
    pub fn failed(self, slot: u32, refused: bool, now: EngineTime, settings: &Settings) {
        let mut errors = 0;
        let counted = self.0[RECENT_FAILURES].fetch_update(Relaxed, Relaxed, |recent_failures| {
            errors = (recent_failures as u32).saturating_add(1).max(if refused {
                FAILURES_BEFORE_BACKOFF
            } else {
                0
            });
            let again = (1..FAILURES_BEFORE_BACKOFF).contains(&(recent_failures as u32))
                && (recent_failures >> 32) as u32 == slot;
            (refused || !again).then_some(u64::from(slot) << 32 | u64::from(errors))
        });
        if counted.is_ok() && errors >= FAILURES_BEFORE_BACKOFF {
            let wait =
                self.limits().backoff * two_to((errors - FAILURES_BEFORE_BACKOFF).min(64) as i32);
            self.block(now + wait.min(settings.max_backoff));
        }
    }
}

#[inline(always)]
fn last_start(gate: u64) -> EngineTime {
    if gate & URGENCY == 0 { EngineTime::LONG_AGO } else { time_of(gate & URGENCY) }
}
