//! The input of a plan, as borrowed columns.

use crate::error::{Error, Result, intervals, non_negative, require};
use crate::vector::vectorised;
use fearless_simd::{f64x8, mask64x8, prelude::*};
use std::ops::Range;

/// Sources with known change rates, as columns of one length.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a> {
    pub(super) importance: &'a [f64],
    pub(super) change_rate: &'a [f64],
    pub(super) notified: Option<&'a [bool]>,
    pub(super) intervals: Option<&'a [[f64; 2]]>,
    pub(super) host: Option<&'a [u32]>,
    pub(super) host_limit: &'a [f64],
}

impl<'a> Problem<'a> {
    /// Polled sources with these importances (μ) and change rates (Δ), all finite and not negative.
    pub fn new(importance: &'a [f64], change_rate: &'a [f64]) -> Self {
        Self {
            importance,
            change_rate,
            notified: None,
            intervals: None,
            host: None,
            host_limit: &[],
        }
    }

    /// Says which sources signal every change.
    #[must_use]
    pub fn notified(self, notified: &'a [bool]) -> Self {
        Self { notified: Some(notified), ..self }
    }

    /// Gives each source's least and greatest mean time between crawls; `[0.0, INFINITY]` is no limit.
    #[must_use]
    pub fn intervals(self, intervals: &'a [[f64; 2]]) -> Self {
        Self { intervals: Some(intervals), ..self }
    }

    /// Gives each source's host, as an index into `limit`: the most crawls per unit of time that
    /// each host takes, which may be infinite.
    #[must_use]
    pub fn hosts(self, host: &'a [u32], limit: &'a [f64]) -> Self {
        Self { host: Some(host), host_limit: limit, ..self }
    }

    pub(super) fn len(&self) -> usize {
        self.importance.len()
    }

    pub(super) fn check_shape(&self, rates: usize) -> Result<()> {
        if self.len() > u32::MAX as usize {
            return Err(Error::Limit { what: "sources", limit: u32::MAX.into() });
        }
        for (name, len) in [
            ("the length of change_rate", Some(self.change_rate.len())),
            ("the length of notified", self.notified.map(<[_]>::len)),
            ("the length of intervals", self.intervals.map(<[_]>::len)),
            ("the length of host", self.host.map(<[_]>::len)),
            ("the length of rates", Some(rates)),
        ] {
            let len = len.unwrap_or(self.len());
            require(len == self.len(), name, len as f64, "that of importance")?;
        }
        for (index, &limit) in self.host_limit.iter().enumerate() {
            require(limit >= 0.0, "host limit", limit, "0 or more")
                .map_err(|error| error.at(index))?;
        }
        Ok(())
    }

    /// Names the first bad value among `rows`.
    pub(super) fn check_rows(&self, rows: Range<usize>) -> Result<()> {
        let sound = |column: &[f64]| all_within(&column[rows.clone()], f64::MAX);
        if self.intervals.is_none()
            && self.host.is_none()
            && sound(self.importance)
            && sound(self.change_rate)
        {
            return Ok(());
        }
        rows.into_iter()
            .try_for_each(|index| self.check_row(index).map_err(|error| error.at(index)))
    }

    fn check_row(&self, index: usize) -> Result<()> {
        non_negative("importance", self.importance[index])?;
        non_negative("change_rate", self.change_rate[index])?;
        if let Some(host) = self.host.map(|host| host[index]) {
            require(
                (host as usize) < self.host_limit.len(),
                "host",
                host.into(),
                "below the number of host limits",
            )?;
        }
        self.intervals.map_or(Ok(()), |all| intervals(all[index][0], all[index][1]))
    }
}

/// Whether every value is from 0 to `most`.
pub(super) fn all_within(values: &[f64], most: f64) -> bool {
    let (runs, rest) = values.as_chunks::<8>();
    vectorised!(simd => {
        let mut all = mask64x8::splat(simd, true);
        for run in runs {
            let run = f64x8::load_array(simd, *run);
            all &= run.simd_ge(0.0) & run.simd_le(most);
        }
        all.all_true() && rest.iter().all(|value| (0.0..=most).contains(value))
    })
}

/// A copy of some rows of a problem, without their hosts.
pub(super) struct Subset {
    importance: Vec<f64>,
    change_rate: Vec<f64>,
    notified: Option<Vec<bool>>,
    intervals: Option<Vec<[f64; 2]>>,
}

impl Subset {
    pub fn new(problem: &Problem<'_>, rows: &[u32]) -> Result<Self> {
        fn pick<T: Copy>(column: &[T], rows: &[u32]) -> Result<Vec<T>> {
            let mut picked = crate::error::with_room(rows.len())?;
            picked.extend(rows.iter().map(|&row| column[row as usize]));
            Ok(picked)
        }
        Ok(Self {
            importance: pick(problem.importance, rows)?,
            change_rate: pick(problem.change_rate, rows)?,
            notified: problem.notified.map(|column| pick(column, rows)).transpose()?,
            intervals: problem.intervals.map(|column| pick(column, rows)).transpose()?,
        })
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem {
            notified: self.notified.as_deref(),
            intervals: self.intervals.as_deref(),
            ..Problem::new(&self.importance, &self.change_rate)
        }
    }
}
