//! Starting threads that leave the host program's signals to it.

/// Runs `start`, so that any thread that it starts has every asynchronous signal blocked.
///
/// A thread inherits its mask. Setting it from inside the thread would leave a moment in which a
/// SIGTERM that the program means to wait for could kill it.
pub(crate) fn without_signals<T>(start: impl FnOnce() -> T) -> T {
    #[cfg(unix)]
    let _blocked = Blocked::new();
    start()
}

/// Holds the calling thread's own mask, and puts it back when dropped.
#[cfg(unix)]
struct Blocked(libc::sigset_t);

#[cfg(unix)]
impl Blocked {
    fn new() -> Self {
        // SAFETY: zeros are a valid signal set, and each call gets pointers to sets that outlive it.
        unsafe {
            let (mut all, mut before): (libc::sigset_t, libc::sigset_t) = std::mem::zeroed();
            libc::sigfillset(&mut all);
            // A fault goes to the thread that caused it, and blocking it would bypass a crash handler.
            for fault in [
                libc::SIGSEGV,
                libc::SIGBUS,
                libc::SIGFPE,
                libc::SIGILL,
                libc::SIGTRAP,
                libc::SIGSYS,
            ] {
                libc::sigdelset(&mut all, fault);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, &all, &mut before);
            Self(before)
        }
    }
}

#[cfg(unix)]
impl Drop for Blocked {
    fn drop(&mut self) {
        // SAFETY: the set came from `pthread_sigmask`.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, std::ptr::null_mut()) };
    }
}
