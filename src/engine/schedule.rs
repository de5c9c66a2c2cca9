//! When one source is due, and keeping its word true to that.

use super::Engine;
use super::host::Host;
use super::plan::{Plan, Prices};
use super::queue::Repairs;
use super::row::{Status, View};
use super::stats::Count;
use super::word::{State, Word, not_before};
use crate::belief::Belief;
use crate::math::{mix, narrow, rough_log2, unit, within};
use crate::model::{Ageing, Cells, Context, Interval};
use crate::policy::Candidate;
use crate::sync::Ordering::SeqCst;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Each crawl's importance is varied by up to half this share, so that equal sources do not tie.
const DITHER: f64 = 0.01;
/// The most epochs by which value moves an overdue source ahead: one for each doubling.
const MOST_AHEAD: f64 = 64.0;
/// A notified source is checked when it has been silent for this many times longer than expected.
const PATIENCE: f64 = 8.0;
/// And after this many mean gaps a signal at most, since silence lowers what is expected.
const MOST_SILENCE: f64 = 32.0;
/// Signals cannot bring a source's crawls closer than its planned interval over this.
const MOST_SIGNALLED: f64 = 64.0;

/// One source under one plan at one time.
pub(super) struct Outlook<'a> {
    plan: &'a Plan,
    pub source: Candidate,
    pub ageing: Ageing,
    pub now: f64,
    pub last: f64,
    /// The least and greatest time between crawls. A paced plan's floor is part of the greatest.
    pub min: f64,
    pub max: f64,
    /// The age or the signals so far, in the unit of [`Policy::wait`](crate::Policy::wait).
    pub waited: f64,
    host: Option<Host<'a>>,
    pub chance: u64,
    signals: u16,
    sources: f64,
}

impl Outlook<'_> {
    /// The price at which the source would be crawled after `waited`.
    #[inline]
    pub fn value(&self, waited: f64) -> f64 {
        self.plan.policy.value(&self.plan.penalty, &self.source, waited).unwrap_or(f64::NAN)
    }

    /// What will have been waited at `time`, if no signal comes.
    #[inline]
    pub fn waited_by(&self, time: f64) -> f64 {
        if self.source.notified {
            self.waited
        } else {
            self.waited + self.ageing.pace * (time - self.now)
        }
    }

    /// The price of the source's host; 0 unless its limit binds.
    #[inline]
    pub fn host_price(&self) -> f64 {
        self.host.map_or(0.0, Host::price)
    }

    /// The policy's demand; NaN if it makes no sense.
    #[inline]
    pub fn demand(&self, price: f64) -> f64 {
        let rate = self.plan.policy.demand(&self.plan.market(price), &self.source);
        if rate >= 0.0 { rate } else { f64::NAN }
    }

    #[inline]
    fn mean_gap(&self) -> f64 {
        self.plan.mean_gap(self.sources)
    }

    /// When the source is worth `price`, but not before `earliest` on that account.
    #[inline]
    fn due_at(&self, price: f64, earliest: f64) -> f64 {
        let mut rate = self.demand(price);
        let floor = || self.plan.settings.floor * self.plan.settings.budget / self.sources.max(1.0);
        if rate.is_nan() {
            return self.unplanned();
        } else if !self.plan.paced {
            rate = within(rate, floor().max(self.max.recip()), self.min.recip());
        }
        let wait = self.plan.policy.wait(&self.source, rate, unit(self.chance as u32));
        if !self.source.notified {
            let due = if wait >= 0.0 {
                self.now + (wait - self.waited) / self.ageing.pace
            } else {
                self.unplanned()
            };
            return self.ranked(due, price).max(earliest);
        }
        let (wait, change_rate) = (within(wait, 1.0, f64::INFINITY), self.source.belief.mean());
        if self.waited >= wait.min(u16::MAX.into()) && wait.is_finite() {
            let soonest = self.last + self.mean_gap().min(rate.recip()) / MOST_SIGNALLED;
            return self.ranked(soonest.max(self.now), price).max(earliest);
        }
        let silence = (PATIENCE / change_rate).min(MOST_SILENCE * self.mean_gap())
            * if wait.is_finite() { self.waited + 1.0 } else { wait };
        self.last
            + silence.max(PATIENCE * self.mean_gap()).min(if floor() > change_rate {
                floor().recip()
            } else {
                f64::INFINITY
            })
    }

    /// An overdue source's time says how valuable it is. Delay costs most where a change is known.
    #[inline]
    fn ranked(&self, due: f64, price: f64) -> f64 {
        if due > self.now || !self.plan.paced {
            return due;
        }
        let ahead = rough_log2(within(self.value(self.waited) / price, 1.0, f64::MAX))
            + f64::from(self.signals.min(1));
        self.now - self.plan.epoch(self.sources) * ahead.min(MOST_AHEAD)
    }

    /// With no plan to go by, every source takes its turn.
    fn unplanned(&self) -> f64 {
        match (self.source.notified, self.signals) {
            (false, _) => self.last + self.mean_gap(),
            (true, 0) => self.last + PATIENCE * self.mean_gap(),
            (true, _) => self.now.max(self.last + self.mean_gap() / MOST_SIGNALLED),
        }
    }

    #[inline]
    fn planned(&self, prices: &Prices) -> f64 {
        if !self.plan.paced {
            return self.due_at(prices.steady.max(self.host_price()), f64::NEG_INFINITY);
        } else if self.now >= prices.until {
            return self.due_at(prices.steady, f64::NEG_INFINITY);
        }
        let (near, value) =
            (prices.near.max(self.host_price()), self.value(self.waited_by(prices.until)));
        if value >= near {
            return self.due_at(near, f64::NEG_INFINITY).min(prices.until);
        }
        // Should no refresh come, those that were passed over follow in order of value.
        let behind = rough_log2(within(near / value, 1.0, f64::MAX)).min(MOST_AHEAD) / MOST_AHEAD;
        self.due_at(
            prices.steady,
            not_before(prices.until) + self.plan.epoch(self.sources) * behind,
        )
    }

    /// The soonest that the least interval allows; minus infinity once that has passed.
    #[inline]
    pub fn soonest(&self) -> f64 {
        if self.min > 0.0 && self.last + self.min > self.now {
            not_before(self.last + self.min)
        } else {
            f64::NEG_INFINITY
        }
    }

    /// When the source is due.
    #[inline]
    pub fn due(&self) -> f64 {
        let due = self
            .plan
            .prices
            .as_ref()
            .map_or_else(|| self.unplanned(), |prices| self.planned(prices));
        due.min(self.last + self.max).max(self.soonest())
    }

    /// The time between crawls that the plan has in mind.
    pub fn interval(&self) -> f64 {
        let planned = self
            .plan
            .prices
            .map(|prices| self.demand(prices.steady).recip())
            .filter(|interval| interval.is_finite());
        within(planned.unwrap_or(self.mean_gap()), self.min, self.max)
    }
}

impl Engine {
    #[inline]
    pub(super) fn context<'a>(&'a self, plan: &'a Plan, host: u32) -> Context<'a> {
        let mean_gap = plan.mean_gap(self.planned_sources(plan));
        Context {
            learned: &plan.learned,
            host: self.hosts.model(host),
            shared: Cells(self.shared.row(0)),
            mean_gap,
        }
    }

    /// The stretch from a source's last crawl to `end`, as its model is told of it.
    #[inline]
    pub(super) fn interval(
        plan: &Plan,
        status: Status,
        signals: u16,
        end: f64,
        length: f64,
    ) -> Interval {
        let signals = if plan.use_signals { signals.into() } else { 0 };
        Interval {
            end,
            length,
            signals,
            notified: plan.use_signals && status.has(Status::NOTIFIED),
        }
    }

    /// Asks the model about a source. A source that was never fetched counts as fetched just now.
    #[inline(always)]
    pub(super) fn outlook<'a>(&'a self, plan: &'a Plan, view: &View, now: f64) -> Outlook<'a> {
        let last = if view.last.is_nan() { now } else { view.last };
        let now = now.max(last);
        let since = Self::interval(plan, view.status, view.status.signals(), now, now - last);
        let context = self.context(plan, view.host);
        let mut forecast = self.model.forecast(&context, view.model(), &since);
        if forecast.belief.mean().is_nan() {
            forecast.belief = Belief::exactly(context.mean_gap.recip());
        } else if !plan.paced {
            forecast.belief = Belief::exactly(forecast.belief.mean());
        }
        let chance = mix(mix(view.key ^ plan.salt) ^ view.last.to_bits());
        let importance =
            (view.importance * (1.0 + DITHER * (unit((chance >> 32) as u32) - 0.5))).min(f64::MAX);
        let (min, max) =
            view.intervals.unwrap_or((plan.settings.min_interval, plan.settings.max_interval));
        let sources = self.planned_sources(plan);
        let floored = plan.paced && plan.settings.floor > 0.0;
        Outlook {
            plan,
            source: Candidate::new(importance, forecast.belief, forecast.notified),
            now,
            last,
            min: min.abs(),
            max: if floored {
                max.min(sources.max(1.0) / (plan.settings.floor * plan.settings.budget)).max(min)
            } else {
                max
            },
            waited: if forecast.notified { since.signals.into() } else { forecast.ageing.age },
            host: self.hosts.get(view.host),
            chance,
            signals: since.signals as u16,
            sources,
            ageing: forecast.ageing,
        }
    }

    /// Runs plugins on the hot path. A panic is counted, and gives `None`.
    #[inline]
    pub(super) fn guarded<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        catch_unwind(AssertUnwindSafe(work))
            .inspect_err(|_| self.counters.add(Count::PluginPanics, 1))
            .ok()
    }

    /// The word that should follow `old`, for the states that need no plugin.
    #[inline]
    pub(super) fn fixed_word(&self, plan: &Plan, view: &View, old: Word, now: f64) -> Option<Word> {
        Some(if !view.status.live() {
            old.then_idle(State::Free)
        } else if view.status.has(Status::PAUSED) {
            old.then_idle(State::Paused)
        } else if view.status.has(Status::URGENT) {
            old.then(State::Pinned, now - 2.0 * MOST_AHEAD * plan.epoch(self.planned_sources(plan)))
        } else if old.state() == State::Pinned {
            old.then_like(old)
        } else if view.status.failures() > 0 {
            old.then(State::Pinned, now)
        } else if view.last.is_nan() {
            old.then_new(narrow(view.importance))
        } else {
            return None;
        })
    }

    /// The word that should follow `old`.
    #[inline]
    pub(super) fn next_word(&self, plan: &Plan, view: &View, old: Word, now: f64) -> Word {
        self.fixed_word(plan, view, old, now).unwrap_or_else(|| {
            let due = self.guarded(|| self.outlook(plan, view, now).due());
            old.then(
                State::Waiting,
                due.unwrap_or_else(|| view.last + plan.mean_gap(self.planned_sources(plan))),
            )
        })
    }

    /// Brings a source's word in line with its row, after a change to the row.
    ///
    /// The word always moves on, so a thread that read the row before the change loses its
    /// compare-and-swap. If the source is leased or held, whoever hands it back looks at the row.
    /// With `only_sooner`, a due time is kept if it is the earlier.
    pub(super) fn settle(
        &self,
        slot: u32,
        now: f64,
        mut only_sooner: bool,
        repairs: &mut Repairs<'_>,
    ) {
        loop {
            let (plan, old) = (self.plan.load(), self.queue.word(slot));
            if matches!(old.state(), State::Free | State::Leased | State::Held) {
                return;
            }
            let mut new = self.next_word(&plan, &self.rows.view(slot), old, now);
            let sooner = new.state() != State::Waiting
                || (old.state() == State::Waiting && new.time() < old.time());
            if only_sooner && !sooner && matches!(old.state(), State::Waiting | State::Deferred) {
                new = old.then_like(old);
            }
            if repairs.swap(slot, old, new) {
                if self.plan_version.load(SeqCst) <= plan.version {
                    return;
                }
                only_sooner = false;
            }
        }
    }

    /// Gives up a source whose word this thread has set to `held`, and schedules it from `view`:
    /// at `pinned` if that is given, otherwise by the plan.
    #[inline]
    pub(super) fn hand_back(
        &self,
        plan: &Plan,
        (slot, held): (u32, Word),
        view: &View,
        pinned: Option<f64>,
        now: f64,
        repairs: &mut Repairs<'_>,
    ) {
        let from = pinned.map_or(held, |time| held.then(State::Pinned, time));
        repairs.swap(slot, held, self.next_word(plan, view, from, now));
        // Whoever changed the row or the plan meanwhile saw the source held, and left it to us.
        if self.rows.status(slot) != view.status || self.plan_version.load(SeqCst) > plan.version {
            self.settle(slot, now, false, repairs);
        }
    }
}
