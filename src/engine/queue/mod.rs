//! Who is due, and in what order.

pub mod agenda;
pub mod repairs;
pub mod tree;
