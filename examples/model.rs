//! A custom change model: changes found over time watched, with old evidence fading.

use recrawl::model::{Context, Forecast, Interval, Layout, Observation};
use recrawl::{Belief, ChangeModel, Engine, Lease, Outcome, Plugins, Settings, Source};
use std::sync::Arc;

const DAY: f64 = 86_400.0;

/// The engine keeps two numbers for each source: its changes, and the time in which they were found.
struct Fading {
    keep: f64,
}

impl ChangeModel for Fading {
    fn name(&self) -> &str {
        "fading"
    }

    fn layout(&self) -> Layout {
        Layout::new(2, 0, 0)
    }

    fn observe(&self, _: &Context<'_>, state: &mut [u64], seen: &Observation) {
        for (word, more) in state.iter_mut().zip([f64::from(seen.changed), seen.interval.length]) {
            *word = (self.keep * f64::from_bits(*word) + more).to_bits();
        }
    }

    fn forecast(&self, context: &Context<'_>, state: &[u64], since: &Interval) -> Forecast {
        let (changes, watched) = (f64::from_bits(state[0]), f64::from_bits(state[1]));
        Forecast::new(Belief::exactly((changes + 0.5) / (watched + context.mean_gap)), since)
    }
}

fn main() -> recrawl::Result<()> {
    let engine = Engine::with_plugins(
        Settings::new(6.0 / DAY),
        Plugins::new().model(Arc::new(Fading { keep: 0.98 })),
        0.0,
    )?;
    // A source's key is the number of days between its changes.
    let ids = engine.add_all(&[1, 4, 16].map(Source::new), 0.0)?;
    let mut leases = [Lease::default(); 4];
    for now in (0..200 * 24).map(|hour| f64::from(hour) * 3600.0) {
        if engine.next_refresh() <= now {
            engine.refresh(now)?;
        }
        let count = engine.next(now, &mut leases)?.count;
        leases[..count].iter().try_for_each(|&lease| {
            engine.report(lease, Outcome::Digest((now / DAY) as u64 / lease.key()), now)
        })?;
    }
    for id in ids {
        let known = engine.explain(id, engine.time())?;
        println!(
            "changes every {:2} days; the model says every {:.1}",
            known.key,
            1.0 / (known.change_rate * DAY)
        );
    }
    Ok(())
}
