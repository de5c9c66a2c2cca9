//! A descriptor that is readable while there is work, for event loops.

use super::background::Threads;
use super::shared::Shared;
use crate::error::Result;
use parking_lot::{Condvar, Mutex};
use std::io::{PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

pub(super) struct Doorbell {
    pipe: (PipeReader, PipeWriter),
    /// Whether the pipe holds a byte. It never holds more, so neither end can block.
    is_ringing: Mutex<bool>,
    answered: Condvar,
}

impl Doorbell {
    /// Starts the thread that rings it. It also rings when the frontier closes or fails.
    pub fn start(shared: Arc<Shared>, threads: &Threads) -> Result<Arc<Self>> {
        let pipe = std::io::pipe()?;
        let bell = Arc::new(Self { pipe, is_ringing: Mutex::new(false), answered: Condvar::new() });
        let own = bell.clone();
        threads.start("doorbell", move || {
            loop {
                let waited = shared.wait(Duration::MAX);
                let mut is_ringing = own.is_ringing.lock();
                *is_ringing = *is_ringing || (&own.pipe.1).write_all(&[1]).is_ok();
                if waited.is_err() {
                    break;
                }
                // The limit only lets this thread notice that the frontier has closed.
                own.answered.wait_for(&mut is_ringing, Duration::from_millis(100));
            }
        })?;
        Ok(bell)
    }

    /// Silences it, until there is work again.
    pub fn answer(&self) {
        let mut is_ringing = self.is_ringing.lock();
        if std::mem::take(&mut *is_ringing) {
            let mut ready = libc::pollfd { fd: self.raw(), events: libc::POLLIN, revents: 0 };
            // SAFETY: one valid entry, and no wait. The caller may have read the byte itself.
            if unsafe { libc::poll(&mut ready, 1, 0) } == 1 {
                let _ = (&self.pipe.0).read(&mut [0]);
            }
            self.answered.notify_one();
        }
    }

    fn raw(&self) -> std::os::fd::RawFd {
        std::os::fd::AsRawFd::as_raw_fd(&self.pipe.0)
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.pipe.0.as_fd()
    }
}
