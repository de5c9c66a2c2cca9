//! Which sources and hosts exist.

pub mod key_index;
pub mod slots;
