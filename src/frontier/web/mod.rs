//! The web's formats: URLs, HTTP responses, HTML, feeds and sitemaps. Nothing here has state.

pub mod address;
pub mod digest;
pub mod response;
pub mod sitemap;
mod xml;
