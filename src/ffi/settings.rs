//! Settings, as C sees them.

use super::boundary::{Result, invalid, recrawl_result};
use super::growable::{Growable, init};
use crate::{HostLimits, Settings};

/// An engine's settings. Start from recrawl_settings_init.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct recrawl_settings {
    /// sizeof this struct.
    pub size: usize,
    /// Crawls per second, from 1e-12 to 1e12. It has no default.
    pub budget: f64,
    /// Crawls that may run ahead of the budget, at least 1. Default 0: one second of budget.
    pub burst: f64,
    /// Every source gets at least floor * budget / sources; from 0 to 1. Default 0.
    pub floor: f64,
    /// The least time between crawls of a source that sets none itself. Default 0.
    pub min_interval: f64,
    /// The greatest such time, as far as the budget allows. Default INFINITY.
    pub max_interval: f64,
    /// How long a crawl may go unreported before it is handed out again. Default 600.
    pub lease: f64,
    /// The time between refreshes. Default 0: that of sources / 16 crawls, and of at least 16.
    pub epoch: f64,
    /// The least time between the starts of two crawls of one host. Default 1.
    pub host_gap: f64,
    /// A host's first wait after errors; it doubles while they go on. Default 30.
    pub host_backoff: f64,
    /// The longest that errors make a host wait. Default 3600.
    pub max_backoff: f64,
    /// The longest that Retry-After or a block makes a host wait. Default one week.
    pub max_block: f64,
    /// Fixes every random choice. Default 0.
    pub seed: u64,
    /// The most crawls of one host leased at once, from 1 to 65535. Default 1.
    pub host_max_in_flight: u32,
    /// The threads that a refresh may use, the caller's included. Default 1.
    pub threads: u32,
    /// Not 0 to treat every source as polled. Default 0.
    pub ignore_signals: u64,
}

// SAFETY: repr(C), the size first, and numbers only.
unsafe impl Growable for recrawl_settings {
    fn defaults() -> Self {
        Settings::new(0.0).into()
    }
}

impl From<Settings> for recrawl_settings {
    fn from(settings: Settings) -> Self {
        Self {
            size: size_of::<Self>(),
            budget: settings.budget,
            burst: settings.burst.unwrap_or(0.0),
            floor: settings.floor,
            min_interval: settings.min_interval,
            max_interval: settings.max_interval,
            lease: settings.lease,
            epoch: settings.epoch.unwrap_or(0.0),
            host_gap: settings.host.gap,
            host_backoff: settings.host.backoff,
            max_backoff: settings.max_backoff,
            max_block: settings.max_block,
            seed: settings.seed,
            host_max_in_flight: settings.host.max_in_flight.into(),
            threads: settings.threads as u32,
            ignore_signals: (!settings.use_signals).into(),
        }
    }
}

impl recrawl_settings {
    pub(super) fn into_rust(self) -> Result<Settings> {
        Ok(Settings {
            budget: self.budget,
            burst: (self.burst != 0.0).then_some(self.burst),
            floor: self.floor,
            min_interval: self.min_interval,
            max_interval: self.max_interval,
            lease: self.lease,
            epoch: (self.epoch != 0.0).then_some(self.epoch),
            host: host_limits(self.host_gap, self.host_max_in_flight, self.host_backoff)?,
            max_backoff: self.max_backoff,
            max_block: self.max_block,
            use_signals: self.ignore_signals == 0,
            seed: self.seed,
            threads: self.threads as usize,
        })
    }
}

pub(super) fn host_limits(gap: f64, max_in_flight: u32, backoff: f64) -> Result<HostLimits> {
    let max_in_flight =
        max_in_flight.try_into().map_err(|_| invalid("max_in_flight", "must be at most 65535"))?;
    Ok(HostLimits { gap, max_in_flight, backoff })
}

/// Fills in the defaults for `budget` crawls per second. `size` is sizeof *settings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_settings_init(
    settings: *mut recrawl_settings,
    size: usize,
    budget: f64,
) -> recrawl_result {
    // SAFETY: the header's contract.
    unsafe { init(settings, size, Settings::new(budget).into()) }
}
