//! Noticing that our own network is down: nearly every host fails at once.
//!
//! While it is, single probes go out, and no host or source is blamed. The first answer ends it.

use super::retry::{Absence, Fault, Standing};
use crate::engine::store::due_state::after;
use crate::engine::store::setback::Cause;
use crate::engine::types::time::{AtomicEngineTime, EngineTime};
use crate::math::within;
use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;

/// Healthy sources on so many hosts, failing with no answer between them, mean that the network
/// is down. At 10% random failures that happens once in 10⁸ crawls, and costs a moment.
const MOST_HOSTS: u32 = 8;
/// So does this share of all hosts, if they are at least `LEAST_HOSTS`. Fewer back off each alone.
const SHARE_OF_HOSTS: f64 = 0.8;
const LEAST_HOSTS: u32 = 3;
/// Probes are this share of the outage apart, so that a short one is soon over.
const PROBE_SHARE: f64 = 1.0 / 8.0;
/// And at most so many seconds, which is how late the return is noticed.
const LONGEST_PROBE_WAIT: f64 = 180.0;
/// But where the budget is so small, they may be this many crawls apart, or nothing would be saved.
const CRAWLS_A_PROBE: f64 = 2.5;

pub(crate) struct Network {
    /// `| 32 bits: hosts that began to fail since the last answer | 32: the weight of that |`
    streak: AtomicU64,
    /// When the next crawl may go out; long ago unless the network is down.
    next_probe: AtomicEngineTime,
    failing_since: AtomicEngineTime,
    last_absence: [AtomicEngineTime; 2],
}

/// What a snapshot keeps of it.
#[derive(Clone, Copy, Default)]
pub(crate) struct NetworkState {
    pub streak: u64,
    pub next_probe: Option<EngineTime>,
    pub failing_since: EngineTime,
    pub last_absence: Absence,
}

impl Network {
    pub fn new(state: NetworkState) -> Self {
        Self {
            streak: AtomicU64::new(state.streak),
            next_probe: AtomicEngineTime::new(state.next_probe.unwrap_or(EngineTime::LONG_AGO)),
            failing_since: AtomicEngineTime::new(state.failing_since),
            last_absence: [state.last_absence.from, state.last_absence.until]
                .map(AtomicEngineTime::new),
        }
    }

    pub fn state(&self) -> NetworkState {
        NetworkState {
            streak: self.streak.load(Relaxed),
            next_probe: self.is_down().then(|| self.ready_at()),
            failing_since: self.failing_since.get(),
            last_absence: self.last_absence(),
        }
    }

    #[inline(always)]
    pub fn is_down(&self) -> bool {
        self.ready_at() > EngineTime::LONG_AGO
    }

    /// When the next crawl is allowed.
    #[inline(always)]
    pub fn ready_at(&self) -> EngineTime {
        self.next_probe.get()
    }

    pub fn last_absence(&self) -> Absence {
        Absence { from: self.last_absence[0].get(), until: self.last_absence[1].get() }
    }

    /// How many crawls are allowed now.
    #[inline(always)]
    pub fn available(&self, now: EngineTime) -> usize {
        if self.is_down() { usize::from(self.ready_at() <= now) } else { usize::MAX }
    }

    /// Takes up to `want` crawls, and says how many. The budget allows one each `spacing` seconds.
    #[inline(always)]
    pub fn take(&self, want: usize, now: EngineTime, spacing: f64) -> usize {
        if want == 0 || !self.is_down() {
            return want;
        }
        let next = self.probe_after(now, spacing);
        self.next_probe
            .update(|probe| (probe > EngineTime::LONG_AGO && probe <= now).then_some(next))
            .into()
    }

    fn probe_after(&self, now: EngineTime, spacing: f64) -> EngineTime {
        let longest = LONGEST_PROBE_WAIT.max(CRAWLS_A_PROBE * spacing);
        after(now + within((now - self.failing_since.get()) * PROBE_SHARE, spacing, longest))
    }

    /// Notes the first fault of one of `hosts` hosts since its last success, or of a source without one.
    pub fn failed(&self, fault: &Fault, hosts: u32, spacing: f64) {
        // A lost lease says that the crawler is in trouble, which excuses sources but needs no pause.
        let weight = if fault.cause == Cause::Failed { fault.standing.weight() } else { 0 };
        let more = 1 << 32 | u64::from(weight);
        let before = self.streak.fetch_add(more, Relaxed);
        if before == 0 {
            self.failing_since.set(fault.started);
        }
        let streak = before.wrapping_add(more);
        let (failing, total) = ((streak >> 32) as u32, streak as u32);
        let nearly_all = hosts >= LEAST_HOSTS
            && f64::from(failing.min(total))
                >= (SHARE_OF_HOSTS * f64::from(hosts)).max(LEAST_HOSTS.into());
        if weight > 0
            && (nearly_all || total >= MOST_HOSTS * Standing::FULL_WEIGHT)
            && !self.is_down()
        {
            self.next_probe.set(self.probe_after(fault.now, spacing));
        }
    }

    /// Notes that some host answered. Returns whether that ends an absence. The last refresh was at `refreshed`.
    #[inline(always)]
    pub fn answered(&self, now: EngineTime, refreshed: EngineTime) -> bool {
        (self.streak.load(Relaxed) != 0 || self.is_down()) && self.end_streak(now, refreshed)
    }

    #[cold]
    fn end_streak(&self, now: EngineTime, refreshed: EngineTime) -> bool {
        let absent = (self.streak.swap(0, Relaxed) >> 32) as u32 >= MOST_HOSTS || self.is_down();
        if absent {
            self.next_probe.set(EngineTime::LONG_AGO);
            let absence = Absence { from: self.failing_since.get(), until: now };
            let absence = self.last_absence().followed_by(absence, refreshed);
            self.last_absence[0].set(absence.from);
            self.last_absence[1].set(absence.until);
        }
        absent
    }
}
