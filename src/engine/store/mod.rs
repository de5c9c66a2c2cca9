//! Every source's state.

pub mod arena;
pub mod due_state;
pub mod row;
pub mod table;
