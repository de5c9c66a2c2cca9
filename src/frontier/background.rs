//! The frontier's own threads. Each ends when the frontier is closed.

use super::shared::Shared;
use crate::error::Result;
use parking_lot::Mutex;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

/// The time between commits of the journal. With the commit itself it must stay under a second.
const FLUSH_EVERY: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Threads(Mutex<Vec<JoinHandle<()>>>);

impl Threads {
    pub fn start(&self, name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
        let builder = std::thread::Builder::new().name(format!("recrawl-{name}"));
        self.0.lock().push(crate::threads::without_signals(|| builder.spawn(work))?);
        Ok(())
    }

    /// Keeps the store durable while the caller is busy or idle. A failure shows in the caller's next call.
    pub fn keep_store(&self, shared: Arc<Shared>) -> Result<()> {
        self.start("store", move || while shared.pause(FLUSH_EVERY) && shared.maintain().is_ok() {})
    }

    /// Syncs with a fleet: once before it returns, so that no crawl goes out on a budget that is not ours.
    #[cfg(feature = "redis")]
    pub fn keep_share(
        &self,
        shared: Arc<Shared>,
        settings: crate::fleet::RedisSettings,
        last_error: Arc<Mutex<Option<String>>>,
    ) -> Result<()> {
        let longest =
            Duration::from_secs_f64(crate::math::within(settings.expiry / 3.0, 0.001, 1e7));
        let mut fleet = crate::fleet::RedisFleet::new(settings)?;
        let engine = shared.change(|state| {
            state.schedule.share_budget();
            Ok(state.schedule.engine().clone())
        })?;
        // Shares settle in a few syncs, so sync often as long as that is cheap.
        let mut sync = move |now: f64| {
            let began = std::time::Instant::now();
            *last_error.lock() = fleet.sync(&engine, now).err().map(|error| error.to_string());
            (20 * began.elapsed()).max(Duration::from_secs(1)).min(longest)
        };
        let now = shared.lock()?.now();
        let mut rest = sync(now);
        self.start("fleet", move || {
            while shared.pause(rest) {
                let Ok(now) = shared.lock().map(|state| state.now()) else { break };
                rest = sync(now);
                let _ = shared.change(|_| Ok(()));
            }
        })
    }

    pub fn join(&self) {
        let threads = std::mem::take(&mut *self.0.lock());
        threads.into_iter().for_each(|thread| _ = thread.join());
    }
}
