//! Plans for known rates, and rates from visits.

use crate::convert::detached;
use pyo3::prelude::*;
use recrawl::{Penalty, Planner, Problem, Visits, estimate_rates};

#[pyfunction]
pub fn plan(
    py: Python<'_>,
    sources: (Vec<f64>, Vec<f64>, Vec<bool>),
    budget: f64,
    objective: &str,
    policy: &str,
    floor: f64,
) -> PyResult<Vec<f64>> {
    detached(py, || {
        let planner = Planner::new(budget)?.objective(Penalty::named(objective)?).floor(floor);
        let problem = Problem::new(&sources.0, &sources.1).notified(&sources.2);
        Ok(planner.policy(recrawl::policy::named(policy)?).plan(&problem)?.0)
    })
}

/// Takes each source's gaps, with whether each ended in a change.
#[pyfunction]
pub fn estimate(py: Python<'_>, sources: Vec<Vec<(f64, bool)>>) -> PyResult<Option<Vec<f64>>> {
    detached(py, || {
        let mut all = vec![Visits::default(); sources.len()];
        for (visits, gaps) in all.iter_mut().zip(&sources) {
            gaps.iter().try_for_each(|&(gap, changed)| visits.push(gap, changed))?;
        }
        estimate_rates(&all)
    })
}
