//! An optional thread that refreshes an engine when it is due.

use super::Engine;
use super::types::time::EngineTime;
use crate::error::Result;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// Refreshes an engine in the background, until it is dropped.
///
/// It goes by the times that the engine is given, so an engine that nobody calls is left alone.
/// It rests at least four times as long as it works. Failures show in [`Engine::stats`].
#[derive(Debug)]
pub struct Refresher {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Refresher {
    /// Starts the thread.
    pub fn start(engine: Arc<Engine>) -> Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let work = move || {
            let mut rest = Duration::ZERO;
            let mut seen = EngineTime::NONE;
            while stopped.recv_timeout(rest) == Err(RecvTimeoutError::Timeout) {
                let (began, now) = (Instant::now(), engine.dispatcher.clock().latest().time);
                if engine.replanner.due_at(&engine.dispatcher) <= now {
                    let _ =
                        engine.replanner.refresh(&engine.dispatcher, &engine.registry, None, now);
                }
                // While no calls come, look ever less often.
                let ahead = if now == seen {
                    2.0 * rest.as_secs_f64()
                } else {
                    (engine.replanner.due_at(&engine.dispatcher) - now).min(0.25)
                };
                rest = Duration::from_secs_f64(crate::math::within(ahead, 0.01, 1.0))
                    .max(4 * began.elapsed());
                seen = now;
            }
        };
        let builder = std::thread::Builder::new().name("recrawl-refresh".into());
        let thread = crate::threads::without_signals(|| builder.spawn(work))?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Refresher {
    /// Waits for a refresh that is under way.
    fn drop(&mut self) {
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
