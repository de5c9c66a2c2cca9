//! The frontier, from its parsers to its commands.

mod commands;
mod content;
mod crawling;
mod durability;
mod responses;

use crate::helpers::Desk;
use recrawl::frontier::{Frontier, Options, Response, Verdict};

const START: f64 = 1.7e9;

/// A frontier in virtual time, whose hosts have no gap.
fn open(desk: &Desk, budget: f64, now: f64) -> Frontier {
    let mut options = Options::new(budget);
    options.settings.iter_mut().for_each(|settings| settings.host.gap = 0.0);
    options.now = Some(now);
    Frontier::open(desk.path("store"), options).unwrap()
}

/// Hands out `url` at `now`, and reports on it.
#[track_caller]
fn fetch(frontier: &Frontier, url: &str, now: f64, response: Response<'_>) -> Verdict {
    frontier.set_time(Some(now)).unwrap();
    assert!(frontier.expedite(url).unwrap());
    assert_eq!(frontier.next(1).unwrap()[0].url, url);
    frontier.report(url, response).unwrap()
}
