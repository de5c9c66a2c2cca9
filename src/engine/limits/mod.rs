//! What may forbid a crawl.

pub mod budget;
pub mod clock;
pub mod hosts;
