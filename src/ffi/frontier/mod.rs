//! The frontier: URLs, HTTP responses and a durable store.

pub mod crawl;
pub mod handle;
pub mod pages;
