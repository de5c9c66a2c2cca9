//! Plugins that misbehave can neither wedge the engine nor break the budget.

use crate::helpers::*;
use recrawl::model::{Context, Forecast, Interval, Layout, Observation};
use recrawl::policy::{Candidate, Index, Market};
use recrawl::{
    Belief, ChangeModel, Engine, Error, Outcome, Penalty, Plugins, Policy, Settings, Source,
};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// Answers as the index policy and a plain model do, until it is given a fault from 1 to `FAULTS`.
#[derive(Default)]
pub struct Faulty(pub AtomicUsize);

pub const FAULTS: usize = 6;

impl Faulty {
    fn answer(&self, sound: f64) -> f64 {
        match self.0.load(SeqCst) {
            0 => sound,
            // Unwinds without running the panic hook, which would fill the output.
            FAULTS => std::panic::resume_unwind(Box::new("a faulty plugin")),
            fault => {
                [f64::NAN, -1.0, f64::INFINITY, 0.0, (sound.to_bits() % 1000) as f64][fault - 1]
            }
        }
    }
}

impl Policy for Faulty {
    fn demand(&self, market: &Market, source: &Candidate) -> f64 {
        self.answer(Index.demand(market, source))
    }

    fn wait(&self, source: &Candidate, rate: f64, draw: f64) -> f64 {
        self.answer(Index.wait(source, rate, draw))
    }

    fn value(&self, penalty: &Penalty, source: &Candidate, waited: f64) -> Option<f64> {
        Index.value(penalty, source, waited).map(|value| self.answer(value))
    }
}

impl ChangeModel for Faulty {
    fn name(&self) -> &str {
        "faulty"
    }

    fn layout(&self) -> Layout {
        Layout::new(1, 1, 1)
    }

    fn observe(&self, context: &Context, state: &mut [u64], _: &Observation) {
        state[0] += 1;
        context.host.set(0, self.answer(1.0).to_bits());
    }

    fn forecast(&self, _: &Context, _: &[u64], since: &Interval) -> Forecast {
        Forecast::new(Belief::exactly(self.answer(0.01)), since)
    }
}

#[test]
fn no_fault_breaks_the_budget_or_outlasts_its_cure() {
    for (fault, as_model) in (1..=FAULTS).flat_map(|fault| [(fault, false), (fault, true)]) {
        let faulty = Arc::new(Faulty::default());
        let plugins = if as_model {
            Plugins::new().model(faulty.clone())
        } else {
            Plugins::new().policy(faulty.clone())
        };
        let engine = Engine::with_plugins(Settings::new(1.0), plugins, 0.0).unwrap();
        engine.add_all(&(0..20).map(Source::new).collect::<Vec<_>>(), 0.0).unwrap();
        let mut times = Vec::new();
        for (from, fault) in [(0.0, 0), (300.0, fault), (600.0, 0)] {
            faulty.0.store(fault, SeqCst);
            let log = crawl(&engine, from, from + 300.0, |_, _| Outcome::Changed);
            // Only a demand or a rate of 0, which are answers like any other, may stop the crawl.
            if matches!(fault, 0 | 1 | 2 | FAULTS) {
                assert!(
                    (0..20).all(|key| times_of(&log, key).len() > 3),
                    "fault {fault} in the model: {as_model}"
                );
            }
            times.extend(log.iter().map(|crawl| crawl.0));
        }
        assert_within_budget(times, 1.0, 1.0);
        assert_eq!(engine.stats().plugin_panics > 0, fault == FAULTS);
    }
}

#[test]
fn a_failed_solve_leaves_the_old_plan_serving() {
    let (engine, _) = engine_of(Settings::new(1.0), 20, |source| source);
    crawl(&engine, 0.0, 100.0, |_, _| Outcome::Changed);
    let price = engine.stats().price;
    for fault in [1, FAULTS] {
        let result = engine.reconfigure(
            Settings::new(9.0),
            Plugins::new().policy(Arc::new(Faulty(fault.into()))),
            100.0,
        );
        assert!(matches!(result, Err(Error::Plugin(_))));
        let stats = engine.stats();
        assert!(
            stats.refresh_error.is_some()
                && stats.price == price
                && stats.budget == 1.0
                && engine.plugin_names()[2] == "index"
        );
    }
    assert!(
        crawl(&engine, 100.0, 200.0, |_, _| Outcome::Changed).len() > 90
            && engine.stats().refresh_error.is_none()
    );
}
