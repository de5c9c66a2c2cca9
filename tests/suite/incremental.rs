//! A refresh that looks only at what moved does as well as one that reads everything.

use crate::helpers::*;
use recrawl::model::{Cells, Context, Forecast, Interval, Layout, Observation, Pooled, Population};
use recrawl::replay::{Replay, Shape, Signals, Window, synth};
use recrawl::{ChangeModel, Decision, Engine, Plugins, Settings, Source, policy};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The pooled model, which counts its forecasts and may keep quiet about its alerts.
struct Watched {
    alerts: bool,
    forecasts: AtomicU64,
}

impl ChangeModel for Watched {
    fn name(&self) -> &str {
        "watched"
    }

    fn layout(&self) -> Layout {
        Pooled.layout()
    }

    fn alerts(&self) -> bool {
        self.alerts
    }

    fn observe(&self, context: &Context<'_>, state: &mut [u64], seen: &Observation) {
        Pooled.observe(context, state, seen);
    }

    fn forecast(&self, context: &Context<'_>, state: &[u64], since: &Interval) -> Forecast {
        self.forecasts.fetch_add(1, Relaxed);
        Pooled.forecast(context, state, since)
    }

    fn learn(&self, population: &dyn Population) -> recrawl::Result<Vec<f32>> {
        Pooled.learn(population)
    }

    fn adopt_host(&self, host: Cells<'_>) {
        Pooled.adopt_host(host);
    }
}

#[test]
fn it_asks_the_model_far_less_and_costs_the_same() {
    let window = Window::new(0.0, 25.0 * DAY);
    let trace = synth(&Shape::paper(70_000), window, 1).unwrap();
    for (name, recall) in [("index", 0.0), ("index", 0.1), ("lambda", 0.0)] {
        let [all, few] = [false, true].map(|alerts| {
            let model = Arc::new(Watched { alerts, forecasts: AtomicU64::new(0) });
            let plugins = Plugins::new().model(model.clone()).policy(policy::named(name).unwrap());
            let signals = Signals { recall, false_rate: 0.0 };
            let score =
                score(&Replay { plugins, signals, ..Replay::new(14_000.0 / DAY) }, &trace, window);
            [score.harmonic, score.crawls as f64, model.forecasts.load(Relaxed) as f64]
        });
        // Trust in signals drifts with no alert, and only the slow round follows that.
        let allowed = if recall > 0.0 { 1.02 } else { 1.01 };
        assert!(
            few[0] < allowed * all[0] && few[1] > 0.98 * all[1] && few[2] < 0.5 * all[2],
            "{name} {recall}: {few:?} {all:?}"
        );
    }
}

#[test]
fn new_settings_time_every_far_source_from_one_forecast() {
    const SOURCES: u64 = 70_000;
    let model = Arc::new(Watched { alerts: true, forecasts: AtomicU64::new(0) });
    let mut settings = Settings::new(SOURCES as f64 / DAY);
    let engine = Engine::with_plugins(settings, Plugins::new().model(model.clone()), 0.0).unwrap();
    let source = |key: u64| {
        Source::new(key)
            .importance((1 + key % 3) as f64)
            .last_crawl(-DAY * key as f64 / SOURCES as f64)
    };
    let sources = engine.add_all(&Vec::from_iter((0..SOURCES).map(source)), 0.0).unwrap();
    engine.refresh(0.0).unwrap();
    model.forecasts.store(0, Relaxed);
    settings.budget /= 2.0;
    engine.reconfigure(settings, Plugins::new(), 0.0).unwrap();
    assert!(model.forecasts.load(Relaxed) < SOURCES * 3 / 2);

    let mut far = 0;
    for source in sources {
        let told = engine.explain(source, 0.0).unwrap();
        let planned = told.last_crawl.unwrap() + told.interval;
        if planned > DAY {
            let Decision::Wait(wait) = told.decision else { panic!("{told:?}") };
            assert!((wait.until / planned - 1.0).abs() < 1e-3, "{told:?}");
            far += 1;
        }
    }
    assert!(far > SOURCES / 2, "{far}");
}
