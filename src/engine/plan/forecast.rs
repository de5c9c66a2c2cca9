//! When one source is due: the model's forecast, priced by the policy.

use super::prices::{Plan, Prices};
use super::published::Plans;
use crate::belief::Belief;
use crate::engine::limits::hosts::{Host, Hosts};
use crate::engine::limits::retry::retry_wait;
use crate::engine::store::due_state::{Phase, after, not_before};
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::store::setback::Setback;
use crate::engine::store::table::Table;
use crate::engine::types::time::EngineTime;
use crate::math::{greater, lesser, mix, rough_log2, unit, within};
use crate::model::{Ageing, Cells, ChangeModel, Context, GROUP_KINDS, GroupStore, Interval};
use crate::policy::Candidate;

/// Each crawl's importance is varied by up to half this share, so that equal sources do not tie.
/// It must pass the rounding of values, and stay too small to cost freshness.
const DITHER: f64 = 0.01;
/// The most epochs by which value moves an overdue source ahead: one for each doubling. It spans
/// any real range of values, and keeps the times fine enough to order.
const MOST_AHEAD: f64 = 64.0;
/// A notified source is checked when it has been silent for this many times longer than expected.
/// An honest one is that quiet once in 3,000 times, so few checks are wasted.
const SILENCE_FACTOR: f64 = 8.0;
/// And after this many mean gaps a signal at most, since silence lowers what is expected.
const MOST_SILENCE: f64 = 32.0;
/// A source whose maximum interval ends within so many epochs goes ahead of the plan. With less, one
/// could reach it unseen between two refreshes, behind a backlog.
const DEADLINE_EPOCHS: f64 = 2.0;
/// Waits after failures take a source's interval to be so many mean gaps at most, or one that hardly
/// matters would never be seen to recover.
const LONGEST_RETRY_INTERVAL: f64 = 4.0;
/// Those waits vary by this share either way, so that sources that failed together drift apart.
const RETRY_JITTER: f64 = 0.1;
/// Signals cannot bring a source's crawls closer than its planned interval over this. That bounds
/// what a flood of pings can take between two refreshes, and hardly delays an honest one.
const MOST_SIGNALLED: f64 = 64.0;

/// What all sources have in common under one plan.
pub(crate) struct Pricing<'a> {
    pub plan: &'a Plan,
    pub model: &'a dyn ChangeModel,
    pub hosts: &'a Hosts,
    /// With no host.
    context: Context<'a>,
    sources: f64,
    pub epoch: f64,
}

/// One source under one plan at one time.
pub(crate) struct SourceForecast<'a> {
    pricing: &'a Pricing<'a>,
    pub source: Candidate,
    pub ageing: Ageing,
    pub now: EngineTime,
    pub last: EngineTime,
    /// The least and greatest time between crawls. Under a policy with values, the floor is part of the greatest.
    pub min: f64,
    pub max: f64,
    /// The age or the signals so far, in the unit of [`Policy::wait`](crate::Policy::wait).
    pub waited: f64,
    host: Option<Host<'a>>,
    pub random: u64,
    signals: u16,
    /// Crawls in a row that have failed.
    failures: u8,
    setback: Setback,
}

/// When a source is due, and in which phase it waits for that.
#[derive(Clone, Copy)]
pub(crate) struct Appointment {
    pub time: EngineTime,
    pub phase: Phase,
}

/// A price, and a source's demand at it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Quote {
    price: f64,
    rate: f64,
}

impl SourceForecast<'_> {
    /// The price at which the source would be crawled after `waited`.
    #[inline]
    pub fn value(&self, waited: f64) -> f64 {
        self.pricing
            .plan
            .policy
            .value(&self.pricing.plan.penalty, &self.source, waited)
            .unwrap_or(f64::NAN)
    }

    /// What will have been waited at `time`, if no signal comes.
    #[inline]
    pub fn waited_by(&self, time: EngineTime) -> f64 {
        if self.source.notified {
            self.waited
        } else {
            self.waited + self.ageing.pace * (time - self.now)
        }
    }

    /// The changes that are expected to have happened since the last crawl.
    pub fn expected_changes(&self) -> f64 {
        self.source.belief.mean() * self.ageing.age
    }

    /// Whether nothing but its value and the price decides when the source is due, for a good while past `until`.
    #[inline(always)]
    pub fn is_ordinary(&self, until: EngineTime) -> bool {
        self.failures == 0
            && self.signals == 0
            && !self.source.notified
            && self.last + self.min <= self.now
            && self.last + self.max > until + DEADLINE_EPOCHS * self.pricing.epoch
    }

    /// The price of the source's host; 0 unless its limit binds.
    #[inline]
    pub fn host_price(&self) -> f64 {
        self.host.map_or(0.0, Host::price)
    }

    pub fn host_is_backing_off(&self) -> bool {
        self.host.is_some_and(Host::is_backing_off)
    }

    /// The policy's demand; NaN if it makes no sense.
    #[inline]
    pub fn demand(&self, price: f64) -> f64 {
        let rate = self.pricing.plan.policy.demand(&self.pricing.plan.market(price), &self.source);
        if rate >= 0.0 { rate } else { f64::NAN }
    }

    #[inline]
    fn mean_gap(&self) -> f64 {
        self.pricing.mean_gap()
    }

    /// The least rate of any source.
    fn floor(&self) -> f64 {
        self.pricing.plan.settings.floor * self.pricing.plan.settings.budget
            / self.pricing.sources.max(1.0)
    }

    /// When the source is worth `price`, but not before `earliest` on that account.
    fn due_at(&self, price: f64, earliest: EngineTime) -> EngineTime {
        self.due_at_rate(self.demand(price), price, earliest)
    }

    /// When an [ordinary](Self::is_ordinary) source is due at `price`, if that is far past `until`.
    #[inline(always)]
    pub fn far_time(&self, price: f64, until: EngineTime) -> Option<EngineTime> {
        let due = lesser(self.due_at(price, EngineTime::LONG_AGO), self.last + self.max);
        self.is_far(due, until).then_some(due)
    }

    /// Whether a time is so far past the horizon that a refresh will see the source first.
    #[inline(always)]
    fn is_far(&self, due: EngineTime, until: EngineTime) -> bool {
        due > until + self.pricing.epoch
    }

    /// [`due_at`](Self::due_at), given its demand at that price.
    #[inline(always)]
    fn due_at_rate(&self, mut rate: f64, price: f64, earliest: EngineTime) -> EngineTime {
        if rate.is_nan() {
            return self.unplanned();
        } else if !self.pricing.plan.has_values {
            rate = within(rate, self.floor().max(self.max.recip()), self.min.recip());
        }
        let wait = self.pricing.plan.policy.wait(&self.source, rate, unit(self.random as u32));
        if !self.source.notified {
            let due = if wait >= 0.0 {
                self.now + (wait - self.waited) / self.ageing.pace
            } else {
                self.unplanned()
            };
            return greater(self.ranked(due, price), earliest);
        }
        self.due_by_signals(wait, rate, price, earliest)
    }

    /// The same for a notified source, which is to `wait` for so many signals.
    fn due_by_signals(&self, wait: f64, rate: f64, price: f64, earliest: EngineTime) -> EngineTime {
        let (wait, change_rate) = (within(wait, 1.0, f64::INFINITY), self.source.belief.mean());
        if self.waited >= wait.min(u16::MAX.into()) && wait.is_finite() {
            let soonest = self.last + self.mean_gap().min(rate.recip()) / MOST_SIGNALLED;
            return self.ranked(soonest.max(self.now), price).max(earliest);
        }
        let silence = (SILENCE_FACTOR / change_rate).min(MOST_SILENCE * self.mean_gap())
            * if wait.is_finite() { self.waited + 1.0 } else { wait };
        self.last
            + silence.max(SILENCE_FACTOR * self.mean_gap()).min(if self.floor() > change_rate {
                self.floor().recip()
            } else {
                f64::INFINITY
            })
    }

    /// An overdue source's time says how valuable it is. Delay costs most where a change is known.
    #[inline]
    fn ranked(&self, due: EngineTime, price: f64) -> EngineTime {
        if due > self.now || !self.pricing.plan.has_values {
            return due;
        }
        let worth = self.value(self.waited) / f64::from(self.strikes() + 1) / price;
        self.pricing.overdue(self.now, worth * f64::from(1 + self.signals.min(1)))
    }

    /// The failures that count against the source. A retry succeeds about one time in one more than this.
    #[inline(always)]
    fn strikes(&self) -> u8 {
        if self.setback.is_pardoned() { 0 } else { self.failures }
    }

    /// When the source is to be tried again, if it is backing off.
    #[inline(always)]
    pub fn retry_at(&self) -> Option<EngineTime> {
        (self.strikes() > 0).then(|| self.after_backoff())
    }

    #[cold]
    fn after_backoff(&self) -> EngineTime {
        let least = self.host.map_or(self.pricing.plan.settings.host, Host::limits).backoff;
        let interval = self.interval().min(LONGEST_RETRY_INTERVAL * self.mean_gap());
        let jitter = 1.0 + RETRY_JITTER * (2.0 * unit(self.random as u32) - 1.0);
        let wait = retry_wait(self.setback, self.failures, interval * jitter, least);
        not_before(self.setback.time() + within(wait, self.min, self.max))
    }

    /// With no plan to go by, every source takes its turn.
    fn unplanned(&self) -> EngineTime {
        match (self.source.notified, self.signals) {
            (false, _) => self.last + self.mean_gap(),
            (true, 0) => self.last + SILENCE_FACTOR * self.mean_gap(),
            (true, _) => self.now.max(self.last + self.mean_gap() / MOST_SIGNALLED),
        }
    }

    /// The lowest price that can apply, unless that is far below the long-run one; NaN without a plan.
    #[inline(always)]
    fn first_price(&self) -> f64 {
        let Some(prices) = &self.pricing.plan.prices else { return f64::NAN };
        let near = greater(prices.near, self.host_price());
        match self.pricing.plan.has_values {
            false => greater(prices.steady, self.host_price()),
            true if self.now >= prices.until || near < prices.steady / 2.0 => prices.steady,
            true => lesser(near, prices.steady),
        }
    }

    /// The first half of [`due`](Self::due).
    #[inline(always)]
    pub fn quote(&self) -> Quote {
        let price = self.first_price();
        Quote { price, rate: if price.is_nan() { price } else { self.demand(price) } }
    }

    #[inline(always)]
    fn planned(&self, prices: &Prices, Quote { price, rate }: Quote) -> EngineTime {
        let (due, near) = (
            self.due_at_rate(rate, price, EngineTime::LONG_AGO),
            greater(prices.near, self.host_price()),
        );
        // Most sources are far from due even at the lower price.
        let far = price <= near && self.is_far(due, prices.until);
        if far || self.now >= prices.until || !self.pricing.plan.has_values {
            due
        } else {
            self.near_horizon(near, prices)
        }
    }

    /// When a source is due that may be worth the `near` price while that lasts.
    fn near_horizon(&self, near: f64, prices: &Prices) -> EngineTime {
        let value = self.value(self.waited_by(prices.until));
        if value >= near {
            return self.due_at(near, EngineTime::LONG_AGO).min(prices.until);
        }
        self.due_at(prices.far(), self.pricing.passed_over(prices.until, value / near))
    }

    /// The soonest that the least interval allows, from the last try; long ago once that has passed.
    #[inline]
    pub fn soonest(&self) -> EngineTime {
        let tried = if self.failures > 0 { self.setback.time() } else { self.last };
        if tried + self.min > self.now {
            not_before(tried + self.min)
        } else {
            EngineTime::LONG_AGO
        }
    }

    /// When the source is due.
    pub fn due(&self) -> Appointment {
        self.due_after(self.quote())
    }

    /// The second half of [`due`](Self::due).
    #[inline(always)]
    pub fn due_after(&self, quote: Quote) -> Appointment {
        let deadline = self.last + self.max;
        let (time, phase) = match (self.retry_at(), &self.pricing.plan.prices) {
            (Some(retry), Some(prices)) if retry <= self.now => {
                (self.ranked(retry, prices.near), Phase::Retry)
            }
            (Some(retry), _) => (retry, Phase::Retry),
            (None, Some(prices)) => (lesser(self.planned(prices, quote), deadline), Phase::Waiting),
            (None, None) => (lesser(self.unplanned(), deadline), Phase::Waiting),
        };
        if deadline > self.now + DEADLINE_EPOCHS * self.pricing.epoch {
            return Appointment { time: greater(time, self.soonest()), phase };
        }
        // Among these, a source that is merely worth a crawl must not pass one whose time is up.
        let time = if phase == Phase::Retry {
            time.max(self.now)
        } else {
            time.max(self.now).min(deadline)
        };
        Appointment { time: time.max(self.soonest()), phase: Phase::Deadline }
    }

    /// The time between crawls that the plan has in mind.
    pub fn interval(&self) -> f64 {
        let planned = self
            .pricing
            .plan
            .prices
            .map(|prices| self.demand(prices.steady).recip())
            .filter(|interval| interval.is_finite());
        within(planned.unwrap_or(self.mean_gap()), self.min, self.max)
    }
}

impl<'a> Pricing<'a> {
    #[inline]
    pub fn new(plans: &'a Plans, plan: &'a Plan, hosts: &'a Hosts, table: &'a Table) -> Self {
        let sources = plan.prices.map_or_else(|| table.len() as f64, |prices| prices.sources);
        let context = Context {
            learned: &plan.learned,
            host: Cells::default(),
            shared: plans.shared(),
            mean_gap: plan.settings.mean_gap(sources),
            group_store: (plans.layout().group_words > 0)
                .then_some(table.groups() as &dyn GroupStore),
            group_numbers: [0; _],
        };
        Self { plan, model: plans.model(), hosts, context, sources, epoch: plan.epoch(sources) }
    }

    #[inline(always)]
    pub fn context(&self, host: Cells<'a>, group_numbers: [u32; GROUP_KINDS]) -> Context<'a> {
        Context { host, group_numbers, ..self.context }
    }

    #[inline(always)]
    pub fn mean_gap(&self) -> f64 {
        self.context.mean_gap
    }

    /// The time of an overdue source whose crawl is `worth` so many times its price.
    #[inline(always)]
    pub fn overdue(&self, now: EngineTime, worth: f64) -> EngineTime {
        now - self.epoch * lesser(rough_log2(within(worth, 1.0, f64::MAX)), MOST_AHEAD)
    }

    /// The earliest time of a source that is `worth` less than its price at the horizon. Should no
    /// refresh come, such sources follow in order of value.
    #[inline(always)]
    pub fn passed_over(&self, until: EngineTime, worth: f64) -> EngineTime {
        after(until)
            + self.epoch * lesser(rough_log2(within(worth.recip(), 1.0, f64::MAX)), MOST_AHEAD)
                / MOST_AHEAD
    }

    /// The least and greatest time between crawls of a source that has these of its `own`.
    #[inline(always)]
    pub fn intervals(&self, own: Option<(f64, f64)>) -> (f64, f64) {
        let settings = &self.plan.settings;
        let (min, max) = own.unwrap_or((settings.min_interval, settings.max_interval));
        if self.plan.has_values && settings.floor > 0.0 {
            (min, max.min(self.sources.max(1.0) / (settings.floor * settings.budget)).max(min))
        } else {
            (min, max)
        }
    }

    /// The stretch from a source's last crawl to `end`, as its model is told of it.
    #[inline(always)]
    pub fn interval(&self, status: Status, signals: u16, end: EngineTime, length: f64) -> Interval {
        let signals = if self.plan.use_signals { signals.into() } else { 0 };
        Interval {
            end: end.seconds(),
            length,
            signals,
            notified: self.plan.use_signals && status.has(Status::NOTIFIED),
        }
    }

    #[inline(always)]
    pub fn forecast(&'a self, copy: &RowCopy, now: EngineTime) -> SourceForecast<'a> {
        let host_row = self.hosts.host_row(copy.host);
        self.forecast_with(copy, host_row.host, &self.context(host_row.model, copy.groups), now)
    }

    /// Asks the model about a source. A source that was never fetched counts as fetched just now.
    #[inline(always)]
    pub fn forecast_with(
        &'a self,
        copy: &RowCopy,
        host: Option<Host<'a>>,
        context: &Context<'_>,
        now: EngineTime,
    ) -> SourceForecast<'a> {
        let plan = self.plan;
        let last = if copy.last.is_none() { now } else { copy.last };
        let now = greater(last, now);
        let random =
            mix((copy.key ^ plan.salt).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ copy.last.to_bits());
        let importance =
            copy.importance * (1.0 - DITHER / 2.0 + DITHER * unit((random >> 32) as u32));
        let (min, max) = self.intervals(copy.intervals);
        let since = self.interval(copy.status, copy.status.signals(), now, now - last);
        let mut told = self.model.forecast(context, copy.model(), &since);
        if told.belief.mean().is_nan() || !plan.has_values {
            self.cut_to_mean(&mut told.belief);
        }
        SourceForecast {
            pricing: self,
            source: Candidate::new(lesser(importance, f64::MAX), told.belief, told.notified),
            now,
            last,
            min: min.abs(),
            max,
            waited: if told.notified { since.signals.into() } else { told.ageing.age },
            host,
            random,
            signals: since.signals as u16,
            failures: copy.status.failures(),
            setback: copy.setback,
            ageing: told.ageing,
        }
    }

    /// A rate that is not known is taken to be one change in a mean gap.
    #[inline(never)]
    fn cut_to_mean(&self, belief: &mut Belief) {
        let rate = belief.mean();
        *belief = Belief::exactly(if rate.is_nan() { self.mean_gap().recip() } else { rate });
    }
}
