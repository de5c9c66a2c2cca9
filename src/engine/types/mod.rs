//! What callers pass in and get back.

pub mod decision;
pub mod explanation;
pub mod lease;
pub mod outcome;
pub mod settings;
pub mod source;
pub mod stats;
