//! The C ABI. `include/recrawl.h` is generated from these files, and their doc comments are its manual.
//!
//! The conventions are stated once, at the top of the header (`cbindgen.toml`). They are the safety
//! contract of every function here: each pointer is null, or valid for what its parameter describes.

#![allow(non_camel_case_types)]

pub mod boundary;
pub mod crawl;
pub mod engine;
pub mod fleet;
mod foreign;
#[cfg(feature = "frontier")]
pub mod frontier;
mod growable;
pub mod lease;
pub mod model;
pub mod outcome;
pub mod plan;
pub mod plugins;
mod pointers;
pub mod policy;
pub mod redis;
pub mod settings;
pub mod snapshot;
pub mod sources;
pub mod stats;
