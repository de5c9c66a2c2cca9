//! What passes between the engine and a model.

use super::Cells;
use crate::belief::Belief;
use crate::math::within;

/// The kinds of group, and so the most groups of one source.
pub(crate) const GROUP_KINDS: usize = 4;

/// How many 64-bit words of state a model needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// Per source: at most 16. Up to 4 share a cache line with the engine's own.
    pub source_words: usize,
    /// Per host: at most 64.
    pub host_words: usize,
    /// For all sources together: at most 4,096.
    pub shared_words: usize,
    /// Per group: at most 64.
    pub group_words: usize,
}

impl Layout {
    pub(crate) const MOST: Self = Self::new(16, 64, 4096).with_groups(64);

    /// Words per source, per host, and shared.
    pub const fn new(source_words: usize, host_words: usize, shared_words: usize) -> Self {
        Self { source_words, host_words, shared_words, group_words: 0 }
    }

    /// Also keeps so many words per group.
    #[must_use]
    pub const fn with_groups(self, group_words: usize) -> Self {
        Self { group_words, ..self }
    }
}

/// Where the state of groups lies, by their numbers from 1.
pub(crate) trait GroupStore: Sync + std::panic::RefUnwindSafe {
    fn cells(&self, number: u32) -> Cells<'_>;

    fn alert(&self, _number: u32, _rise: f32) {}
}

impl GroupStore for [Cells<'_>; GROUP_KINDS] {
    fn cells(&self, number: u32) -> Cells<'_> {
        self.get(number as usize - 1).copied().unwrap_or_default()
    }
}

impl std::fmt::Debug for dyn GroupStore + '_ {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("GroupStore")
    }
}

/// What a model may use besides one source's state.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Context<'a> {
    /// What [`learn`](super::ChangeModel::learn) last returned; empty before the first refresh.
    pub learned: &'a [f32],
    /// The state of the source's host. Sources without a host share one.
    pub host: Cells<'a>,
    /// The state shared by all sources.
    pub shared: Cells<'a>,
    /// Sources over budget: the time in which the budget could crawl everything once.
    pub mean_gap: f64,
    pub(crate) group_store: Option<&'a dyn GroupStore>,
    /// By kind; 0 for none.
    pub(crate) group_numbers: [u32; GROUP_KINDS],
}

impl<'a> Context<'a> {
    /// A context with nothing learned and no host or shared state, for testing a model alone.
    pub fn new(mean_gap: f64) -> Self {
        Self {
            learned: &[],
            host: Cells::default(),
            shared: Cells::default(),
            mean_gap,
            group_store: None,
            group_numbers: [0; _],
        }
    }

    /// The same context for a source with a group of each kind, for testing a model alone.
    #[must_use]
    pub fn with_groups(self, groups: &'a [Cells<'a>; 4]) -> Self {
        Self { group_store: Some(groups), group_numbers: [1, 2, 3, 4], ..self }
    }

    /// The state of the source's group of this `kind`, from 0 to 3.
    ///
    /// A group gets state at a refresh once it has two members. There is room for 10,000 groups, or one
    /// for each 24 sources if that is more; the largest get it, and one that loses it starts afresh.
    #[inline(always)]
    pub fn group(&self, kind: usize) -> Option<Cells<'a>> {
        let number = *self.group_numbers.get(kind).filter(|&&number| number != 0)?;
        Some(self.group_store?.cells(number))
    }

    /// Says that a finding has made the copies in a group older in effect, by `rise` mean gaps, or
    /// younger if that is negative. The engine looks at its members again once this adds up.
    #[inline]
    pub fn alert_group(&self, kind: usize, rise: f64) {
        if let Some((store, &number @ 1..)) = self.group_store.zip(self.group_numbers.get(kind)) {
            store.alert(number, rise as f32);
        }
    }

    #[inline(always)]
    pub(crate) fn has_groups(&self) -> bool {
        self.group_numbers != [0; _]
    }
}

/// A stretch of time that began with a successful crawl.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Interval {
    /// When it ends, in seconds since the engine was first built.
    pub end: f64,
    /// How long it is; never negative.
    pub length: f64,
    /// The signals that came during it.
    pub signals: u32,
    /// Whether the caller declared that the source signals every change.
    pub notified: bool,
}

impl Interval {
    /// Describes an interval.
    pub fn new(end: f64, length: f64, signals: u32, notified: bool) -> Self {
        Self { end, length, signals, notified }
    }
}

/// What a crawl found.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Observation {
    /// The time since the last successful crawl.
    pub interval: Interval,
    /// Whether the source changed in that time.
    pub changed: bool,
    /// How long before the crawl the source claims to have last changed. It may be anything.
    pub modified_ago: Option<f64>,
}

impl Observation {
    /// An observation without a Last-Modified time.
    pub fn new(interval: Interval, changed: bool) -> Self {
        Self { interval, changed, modified_ago: None }
    }
}

/// How a source changes, and how stale its copy is.
#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    pub(crate) belief: Belief,
    pub(crate) notified: bool,
    pub(crate) ageing: Ageing,
}

/// How old a copy is in effect, and how that grows with time and signals.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ageing {
    pub age: f64,
    pub pace: f64,
    pub signal_rate: f64,
    pub age_per_signal: f64,
}

impl Forecast {
    /// Poisson changes at the believed rate, with signals trusted if the source is declared notified.
    #[inline]
    pub fn new(belief: Belief, since: &Interval) -> Self {
        Self {
            belief,
            notified: since.notified,
            ageing: Ageing { age: since.length, pace: 1.0, signal_rate: 0.0, age_per_signal: 0.0 },
        }
    }

    /// Treats the source as polled, with a copy as stale as an ordinary one of `age` seconds,
    /// growing older by `pace` seconds each second. This is how bursts and weak signals enter.
    #[inline]
    #[must_use]
    pub fn aged(self, age: f64, pace: f64) -> Self {
        Self {
            notified: false,
            ageing: Ageing {
                age: within(age, 0.0, 1e100),
                pace: within(pace, 1e-3, 1e3),
                ..self.ageing
            },
            ..self
        }
    }

    /// Expects `rate` signals a second, each of which will add `age` seconds.
    #[inline]
    #[must_use]
    pub fn signalled(self, rate: f64, age: f64) -> Self {
        Self {
            ageing: Ageing {
                signal_rate: within(rate, 0.0, 1e100),
                age_per_signal: within(age, 0.0, 1e100),
                ..self.ageing
            },
            ..self
        }
    }

    /// What is believed about the change rate.
    pub fn belief(&self) -> &Belief {
        &self.belief
    }
}

/// All of an engine's sources, during a refresh.
pub trait Population {
    /// The time, on the clock of [`Interval::end`].
    fn now(&self) -> f64;

    /// The state of the last refresh, with the cells of host 0.
    fn context(&self) -> Context<'_>;

    /// The number of sources.
    fn sources(&self) -> usize;

    /// The number of hosts. They are numbered from 0, which stands for no host.
    fn hosts(&self) -> usize;

    /// One host's state; empty for one that is [pooled](super::ChangeModel::pools_lone_hosts).
    fn host(&self, index: usize) -> Cells<'_>;

    /// Says that the copies on a host have become older in effect, as for [`Context::alert_group`].
    fn alert_host(&self, index: usize, rise: f64) {
        let _ = (index, rise);
    }

    /// The number of groups with state. They are numbered from 0.
    fn groups(&self) -> usize {
        0
    }

    /// One group's state.
    fn group(&self, index: usize) -> Cells<'_> {
        let _ = index;
        Cells::default()
    }

    /// Calls `each` with the host number and the state of about one source in `stride`.
    fn visit(&self, stride: usize, each: &mut dyn FnMut(usize, &[u64]));
}
