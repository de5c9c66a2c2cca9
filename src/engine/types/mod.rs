//! What callers pass in and get back, and the engine's own time.
//!
//! These are plain values that own no shared state. Each one that a caller fills in has a `check`,
//! which runs before anything changes.

pub mod decision;
pub mod explanation;
pub mod groups;
pub mod lease;
pub mod outcome;
pub mod settings;
pub mod source;
pub mod stats;
pub mod time;
