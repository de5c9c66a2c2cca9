//! The published prices.

pub mod forecast;
pub mod prices;

pub mod published;
