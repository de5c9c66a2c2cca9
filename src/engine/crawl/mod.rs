//! The hot path.

pub mod claim;
pub mod counters;
pub mod learn;
pub mod next;
pub mod report;
pub mod schedule;
