//! Change models written in C.

use super::boundary::{Result, invalid, need};
use super::foreign::Foreign;
use super::growable::Growable;
use crate::Belief;
use crate::error::{Error, filled};
use crate::model::{ChangeModel, Context, Forecast, Interval, Layout, Observation, Population};
use std::ffi::{c_char, c_void};

/// What a model is told about one source. The library owns it, and may add fields at its end.
#[repr(C)]
pub struct recrawl_evidence {
    /// The time, in seconds since the engine was first built.
    pub time: f64,
    /// Seconds since the last successful crawl.
    pub elapsed: f64,
    /// For `observe`: how long ago the source claims to have changed; NAN if it does not.
    pub modified_ago: f64,
    /// Sources over budget, in seconds.
    pub mean_gap: f64,
    /// The `learned_count` numbers that `learn` last wrote; NULL before the first refresh.
    pub learned: *const f32,
    /// A copy of the host's `host_words` words. What `observe` changes is written back, though
    /// two threads that change one word together can lose an update.
    pub host: *mut u64,
    /// Signals since the last successful crawl.
    pub signals: u32,
    /// Not 0 if the source is declared notified.
    pub notified: u32,
    /// By kind, a copy of the group's `group_words` words, written back like the host's. NULL where the
    /// source has no group of that kind, or the group has no state: one gets it at a refresh, once it has two members.
    pub groups: [*mut u64; 4],
}

/// A model's answer. It comes filled in for a plain Poisson source: set change_rate.
#[repr(C)]
pub struct recrawl_forecast {
    /// Changes per second; NAN or negative if not known. With weights, the lowest of 20 rates that double.
    pub change_rate: f64,
    /// How likely each of those rates is. All 0 for one exact rate.
    pub weights: [f32; 20],
    /// NAN, or the age in seconds of an ordinary copy that is as stale; the source then counts as polled.
    pub age: f64,
    /// The seconds by which that age grows each second.
    pub pace: f64,
    /// The signals expected per second.
    pub signal_rate: f64,
    /// The age that each of them will add.
    pub age_per_signal: f64,
}

/// All of an engine's sources, during a refresh.
pub struct recrawl_population<'a>(&'a dyn Population);

/// A change model written in C. Zero it, then set `size`, `name`, `source_words` and `forecast`;
/// other callbacks may stay NULL. The engine keeps all state, so that snapshots hold it. State
/// starts as zeros, and callbacks must accept any bits in it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_model {
    /// sizeof this struct.
    pub size: usize,
    /// Names the meaning of the state: a snapshot opens only under a model of the same name. It is copied.
    pub name: *const c_char,
    /// Passed to each callback.
    pub user: *mut c_void,
    /// Called once when `user` is no longer needed. May be NULL.
    pub destroy: Option<unsafe extern "C" fn(user: *mut c_void)>,
    /// 64-bit words of state per source, at most 16.
    pub source_words: usize,
    /// Words per host, at most 64.
    pub host_words: usize,
    /// Numbers that `learn` writes, at most 1048576.
    pub learned_count: usize,
    /// Takes in a guess at a source's changes per second, when it is added (NAN for none) or given one.
    pub start: Option<unsafe extern "C" fn(user: *mut c_void, state: *mut u64, hint: f64)>,
    /// Takes in what one crawl found.
    pub observe: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            state: *mut u64,
            evidence: *const recrawl_evidence,
            changed: i32,
        ),
    >,
    /// Says how a source changes.
    pub forecast: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            state: *const u64,
            evidence: *const recrawl_evidence,
            forecast: *mut recrawl_forecast,
        ),
    >,
    /// At each refresh, updates `learned` from all sources. Anything but 0 fails the refresh.
    pub learn: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            population: *const recrawl_population<'_>,
            learned: *mut f32,
        ) -> i32,
    >,
    /// Words per group, at most 64.
    pub group_words: usize,
}

// SAFETY: repr(C), the size first, and numbers and pointers that may be null.
unsafe impl Growable for recrawl_model {
    const FIRST_SIZE: usize = std::mem::offset_of!(Self, group_words);
}

pub(super) struct ForeignModel {
    foreign: Foreign,
    table: recrawl_model,
}

// SAFETY: the table's only data pointers are the name, which is not used again, and the user data.
unsafe impl Send for ForeignModel {}
// SAFETY: as above.
unsafe impl Sync for ForeignModel {}

impl ForeignModel {
    pub unsafe fn new(table: recrawl_model) -> Result<Self> {
        // SAFETY: passed on from the caller.
        let foreign = unsafe { Foreign::new(table.name, table.user, table.destroy) }?;
        need(table.forecast, "forecast")?;
        if table.learned_count > crate::model::MOST_LEARNED {
            return Err(invalid("learned_count", "must be at most 1048576"));
        }
        Ok(Self { foreign, table })
    }

    /// Calls `ask` with the evidence. With `write_back`, what it changes of its host and groups is kept.
    fn with_evidence(
        &self,
        context: &Context<'_>,
        since: &Interval,
        modified_ago: Option<f64>,
        write_back: bool,
        ask: impl FnOnce(&recrawl_evidence),
    ) {
        let group = |kind: usize| (context.group(kind), self.table.group_words);
        let places =
            [(Some(context.host), self.table.host_words), group(0), group(1), group(2), group(3)];
        // Each is the words as they were, and those that the callback gets.
        let mut copies = places
            .map(|(cells, _)| cells.map(|cells| [cells.read::<{ Layout::MOST.host_words }>(0); 2]));
        let [host, groups @ ..] = copies.each_mut().map(|copy| {
            copy.as_mut().map_or(std::ptr::null_mut(), |[_, given]| given.as_mut_ptr())
        });
        ask(&recrawl_evidence {
            time: since.end,
            elapsed: since.length,
            modified_ago: modified_ago.unwrap_or(f64::NAN),
            mean_gap: context.mean_gap,
            learned: if context.learned.len() == self.table.learned_count.max(1) {
                context.learned.as_ptr()
            } else {
                std::ptr::null()
            },
            host,
            groups,
            signals: since.signals,
            notified: since.notified.into(),
        });
        for (copy, (cells, count)) in copies.iter().zip(places).filter(|_| write_back) {
            let changed =
                copy.iter().flat_map(|[before, after]| (0..count).zip(before.iter().zip(after)));
            changed
                .filter(|(_, (before, after))| before != after)
                .for_each(|(word, (_, &after))| cells.unwrap_or_default().set(word, after));
        }
    }
}

impl ChangeModel for ForeignModel {
    fn name(&self) -> &str {
        &self.foreign.name
    }

    fn layout(&self) -> Layout {
        Layout::new(self.table.source_words, self.table.host_words, 0)
            .with_groups(self.table.group_words)
    }

    fn start(&self, _: &Context<'_>, state: &mut [u64], hint: Option<f64>) {
        if let Some(start) = self.table.start {
            // SAFETY: the header's contract for callbacks; the engine passes `source_words` words.
            unsafe { start(self.table.user, state.as_mut_ptr(), hint.unwrap_or(f64::NAN)) };
        }
    }

    fn observe(&self, context: &Context<'_>, state: &mut [u64], seen: &Observation) {
        let Some(observe) = self.table.observe else { return };
        // SAFETY: as in `start`.
        let ask = |evidence: &recrawl_evidence| unsafe {
            observe(self.table.user, state.as_mut_ptr(), evidence, seen.changed.into())
        };
        self.with_evidence(context, &seen.interval, seen.modified_ago, true, ask);
    }

    fn forecast(&self, context: &Context<'_>, state: &[u64], since: &Interval) -> Forecast {
        let mut answer = recrawl_forecast {
            change_rate: f64::NAN,
            weights: [0.0; 20],
            age: f64::NAN,
            pace: 1.0,
            signal_rate: 0.0,
            age_per_signal: 0.0,
        };
        if let Some(forecast) = self.table.forecast {
            // SAFETY: as in `start`.
            self.with_evidence(context, since, None, false, |evidence| unsafe {
                forecast(self.table.user, state.as_ptr(), evidence, &raw mut answer)
            });
        }
        let belief = if answer.weights == [0.0; 20] {
            Belief::exactly(answer.change_rate)
        } else {
            Belief::spread(answer.change_rate, &answer.weights)
        };
        let forecast =
            Forecast::new(belief, since).signalled(answer.signal_rate, answer.age_per_signal);
        if answer.age.is_nan() { forecast } else { forecast.aged(answer.age, answer.pace) }
    }

    fn learn(&self, population: &dyn Population) -> crate::Result<Vec<f32>> {
        let Some(learn) = self.table.learn else { return Ok(Vec::new()) };
        let mut learned = filled(0.0, self.table.learned_count)?;
        learned.iter_mut().zip(population.context().learned).for_each(|(new, old)| *new = *old);
        // SAFETY: the header's contract for callbacks; `learned` has `learned_count` numbers.
        match unsafe {
            learn(self.table.user, &recrawl_population(population), learned.as_mut_ptr())
        } {
            0 => Ok(learned),
            code => Err(Error::Plugin(format!("the learn callback returned {code}"))),
        }
    }
}

/// Calls `each` with the host number (0 for none) and the state of about one source in `stride`.
/// For use inside `learn`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_population_visit(
    population: Option<&recrawl_population<'_>>,
    stride: usize,
    each: Option<unsafe extern "C" fn(user: *mut c_void, host: usize, state: *const u64)>,
    user: *mut c_void,
) -> super::boundary::recrawl_result {
    super::boundary::call(|| {
        let (population, each) = (need(population, "population")?, need(each, "each")?);
        // SAFETY: the header's contract for callbacks.
        population.0.visit(stride, &mut |host, state| unsafe { each(user, host, state.as_ptr()) });
        Ok(())
    })
}
