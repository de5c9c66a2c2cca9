//! The published prices.

pub mod forecast;
pub mod prices;
