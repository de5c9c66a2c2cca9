//! Who is due, and in what order.
//!
//! It owns two indexes over the due states: trees of hints, which any thread repairs, and the
//! agenda, which a refresh sorts and callers of `next` draw from. The due states stay the truth.
//! Every source that is due can be found through one of the two.

pub mod agenda;
pub mod repairs;
pub mod tree;
