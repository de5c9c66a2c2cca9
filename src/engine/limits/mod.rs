//! What may forbid a crawl: the budget, each host's limits, and the waits after failures.
//!
//! Each limit owns a few atomic cells, which any thread on the hot path may write. A limit that
//! refuses a crawl says when to come back, and no old or racing call can loosen one.

pub mod budget;
pub mod clock;
pub mod host_health;
pub mod hosts;
pub mod network;
pub mod retry;
pub mod wait_lists;
