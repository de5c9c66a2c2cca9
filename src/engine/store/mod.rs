//! Where each source's state lies in memory.
//!
//! The [`Table`](table::Table) owns every source's due state and row. Any thread may move a due
//! state by compare-and-swap; `row` says who may write each of a row's words. Nothing ever moves or
//! is freed while the engine lives, so readers need no lock and no lookup can panic.

pub mod arena;
pub mod due_state;
pub mod groups;
pub mod row;
pub mod setback;
pub mod table;
