//! Policies written in C.

use super::boundary::{Result, need};
use super::foreign::Foreign;
use super::growable::Growable;
use crate::Penalty;
use crate::policy::{Candidate, Index, Lambda, Market, Policy};
use std::ffi::{c_char, c_void};

/// A source as a policy sees it. The library owns it, and may add fields at its end.
#[repr(C)]
pub struct recrawl_candidate {
    /// Its importance.
    pub importance: f64,
    /// Its expected changes per unit of time.
    pub change_rate: f64,
    /// One number for the whole population; 1 unless the policy calibrates. Set for `demand` only.
    pub calibration: f64,
    /// Not 0 if it signals every change.
    pub notified: u64,
    /// The library's own, for recrawl_index_demand and its like.
    pub opaque: [*const c_void; 2],
}

/// A policy written in C. Zero it, then set `size` and `demand`; other callbacks may stay NULL.
/// No answer can break the budget. A demand that is NAN or negative fails a refresh, and on the
/// hot path makes the source wait sources / budget.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_policy {
    /// sizeof this struct.
    pub size: usize,
    /// The name that snapshots record; it is copied. NULL for "custom".
    pub name: *const c_char,
    /// Passed to each callback.
    pub user: *mut c_void,
    /// Called once when `user` is no longer needed. May be NULL.
    pub destroy: Option<unsafe extern "C" fn(user: *mut c_void)>,
    /// Crawls per unit of time that a source buys. It must not rise with the price.
    pub demand: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            source: *const recrawl_candidate,
            price: f64,
        ) -> f64,
    >,
    /// The time, or for a notified source the signals, from one crawl to the next at a mean `rate`.
    /// `draw` is uniform in (0, 1), and fixed until the source is crawled. Default: at random.
    pub wait: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            source: *const recrawl_candidate,
            rate: f64,
            draw: f64,
        ) -> f64,
    >,
    /// The highest price at which the source is crawled after `waited`. With it the engine serves
    /// the most valuable first and fits the price to what is coming due.
    pub value: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            source: *const recrawl_candidate,
            waited: f64,
        ) -> f64,
    >,
    /// The source's mean penalty at `rate`. Default: that of even crawls with `wait`, else of random ones.
    pub cost: Option<
        unsafe extern "C" fn(user: *mut c_void, source: *const recrawl_candidate, rate: f64) -> f64,
    >,
    /// A source's vote on the calibration, or NAN for none. It becomes the mean vote, weighted by importance.
    pub calibrate: Option<
        unsafe extern "C" fn(user: *mut c_void, source: *const recrawl_candidate, rate: f64) -> f64,
    >,
    /// Not 0 to see every source as polled.
    pub ignore_signals: u64,
}

// SAFETY: repr(C), the size first, and numbers and pointers that may be null.
unsafe impl Growable for recrawl_policy {}

type Callback = unsafe extern "C" fn(*mut c_void, *const recrawl_candidate, f64) -> f64;

pub(super) struct ForeignPolicy {
    foreign: Foreign,
    demand: Callback,
    wait: Option<unsafe extern "C" fn(*mut c_void, *const recrawl_candidate, f64, f64) -> f64>,
    value: Option<Callback>,
    cost: Option<Callback>,
    calibrate: Option<Callback>,
    uses_signals: bool,
}

fn candidate(source: &Candidate, penalty: Option<&Penalty>, calibration: f64) -> recrawl_candidate {
    let opaque = [
        std::ptr::from_ref(source).cast(),
        penalty.map_or(std::ptr::null(), |penalty| std::ptr::from_ref(penalty).cast()),
    ];
    recrawl_candidate {
        importance: source.importance,
        change_rate: source.belief.mean(),
        calibration,
        notified: source.notified.into(),
        opaque,
    }
}

impl ForeignPolicy {
    pub unsafe fn new(table: recrawl_policy) -> Result<Self> {
        let recrawl_policy { wait, value, cost, calibrate, .. } = table;
        // SAFETY: passed on from the caller.
        let foreign = unsafe { Foreign::new(table.name, table.user, table.destroy) }?;
        Ok(Self {
            foreign,
            demand: need(table.demand, "demand")?,
            wait,
            value,
            cost,
            calibrate,
            uses_signals: table.ignore_signals == 0,
        })
    }

    fn ask(&self, callback: Callback, source: &recrawl_candidate, number: f64) -> f64 {
        // SAFETY: the header's contract for callbacks.
        unsafe { callback(self.foreign.user.pointer, source, number) }
    }
}

impl Policy for ForeignPolicy {
    fn name(&self) -> &str {
        &self.foreign.name
    }

    fn demand(&self, market: &Market<'_>, source: &Candidate) -> f64 {
        self.ask(
            self.demand,
            &candidate(source, Some(market.penalty), market.calibration),
            market.price,
        )
    }

    fn wait(&self, source: &Candidate, rate: f64, draw: f64) -> f64 {
        match self.wait {
            // SAFETY: the header's contract for callbacks.
            Some(wait) => unsafe {
                wait(self.foreign.user.pointer, &candidate(source, None, 1.0), rate, draw)
            },
            None => Lambda.wait(source, rate, draw),
        }
    }

    fn cost(&self, penalty: &Penalty, source: &Candidate, rate: f64) -> f64 {
        match (self.cost, self.wait) {
            (Some(cost), _) => self.ask(cost, &candidate(source, Some(penalty), 1.0), rate),
            (None, Some(_)) => Index.cost(penalty, source, rate),
            (None, None) => Lambda.cost(penalty, source, rate),
        }
    }

    fn value(&self, penalty: &Penalty, source: &Candidate, waited: f64) -> Option<f64> {
        self.value.map(|value| self.ask(value, &candidate(source, Some(penalty), 1.0), waited))
    }

    fn uses_signals(&self) -> bool {
        self.uses_signals
    }

    fn calibrate(&self, penalty: &Penalty, source: &Candidate, rate: f64) -> Option<f64> {
        self.calibrate
            .map(|calibrate| self.ask(calibrate, &candidate(source, Some(penalty), 1.0), rate))
            .filter(|vote| !vote.is_nan())
    }

    fn calibrates(&self) -> bool {
        self.calibrate.is_some()
    }
}

/// Asks a built-in policy about a candidate that a callback was given; NaN without a penalty.
unsafe fn built_in(
    source: Option<&recrawl_candidate>,
    ask: impl FnOnce(&Penalty, &Candidate) -> f64,
) -> f64 {
    // SAFETY: `candidate` made these pointers from references that outlive the callback.
    let parts = source.and_then(|source| unsafe {
        source.opaque[1]
            .cast::<Penalty>()
            .as_ref()
            .zip(source.opaque[0].cast::<Candidate>().as_ref())
    });
    parts.map_or(f64::NAN, |(penalty, source)| ask(penalty, source))
}

/// The index policy's demand, under the objective in force. For use inside any callback but `wait`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_index_demand(
    source: Option<&recrawl_candidate>,
    price: f64,
) -> f64 {
    // SAFETY: the header's contract.
    unsafe {
        built_in(source, |penalty, source| Index.demand(&Market::new(price, penalty), source))
    }
}

/// The index policy's value, likewise.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_index_value(
    source: Option<&recrawl_candidate>,
    waited: f64,
) -> f64 {
    // SAFETY: the header's contract.
    unsafe {
        built_in(source, |penalty, source| Index.value(penalty, source, waited).unwrap_or(f64::NAN))
    }
}

/// The lambda policy's demand, likewise.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_lambda_demand(
    source: Option<&recrawl_candidate>,
    price: f64,
) -> f64 {
    // SAFETY: the header's contract.
    unsafe {
        built_in(source, |penalty, source| Lambda.demand(&Market::new(price, penalty), source))
    }
}
