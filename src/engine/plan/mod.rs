//! The published prices, and when one source is due under them.
//!
//! [`Plans`](published::Plans) owns the model and the plan in force. A plan never changes: only the
//! holder of the refresh lock replaces it, with one swap, and no reader ever frees an old one.

pub mod forecast;
pub mod prices;

pub mod published;
