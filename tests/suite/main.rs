//! The integration tests, in one binary so that they link once.

mod agenda;
mod blame;
mod c_abi;
mod closed_form;
mod commands;
mod concurrency;
mod crawler;
mod engine;
mod estimating;
mod faults;
mod files;
mod fleet;
mod frontier;
mod groups;
mod helpers;
mod hosts;
mod incremental;
mod installed;
mod layout;
mod learning;
mod limits;
mod logs;
mod order;
mod penalties;
mod plan_limits;
mod plugins;
#[path = "../support/printed.rs"]
mod printed;
#[cfg(feature = "redis")]
mod redis;
#[path = "../support/referee.rs"]
mod referee;
mod reference;
mod simulation;
mod snapshots;
mod solver;
mod upgrade;
