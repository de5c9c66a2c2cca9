//! Lets a fuzzer reach the journal, which the database's checksums otherwise guard.

use super::schedule::Schedule;
use super::store::batch::read_events;
use super::store::records::{Checkpoint, Event, NewSource, Row, Terms, decode, encode};
use crate::{Engine, Outcome, Settings};
use std::sync::Arc;

/// A journal with every kind of event.
pub fn sample_journal() -> Vec<u8> {
    let source = |id| NewSource {
        id,
        host: id % 2,
        groups: vec![5],
        importance: 1.0,
        intervals: None,
        change_rate: Some(0.1),
    };
    let events = [
        Event::Added((0..4).map(source).collect()),
        Event::Leased(0),
        Event::Reported(0, Outcome::First, Some(1.0)),
        Event::Refreshed,
        Event::Configured(Terms { settings: Settings::new(2.0), window: Some(9.0) }.into()),
        Event::Leased(0),
        Event::Leased(1),
        Event::Noted(1, Box::default()),
        Event::Reported(1, Outcome::RateLimited(3.0), None),
        Event::Recorded(2, Outcome::Changed, 5.0),
        Event::Inherited(3, 2),
        Event::Regrouped(3, vec![1, 2]),
        Event::Importance(3, 2.0),
        Event::Intervals(3, (1.0, 50.0)),
        Event::Signalled(2),
        Event::Expedited(1),
        Event::Blocked(1, 30.0),
        Event::CrawlDelay(0, Some(2.0)),
        Event::Listed(40.0, 20.0),
        Event::Removed(0),
    ];
    let mut bytes = Vec::new();
    (0..).zip(events).for_each(|(time, event)| _ = encode(&(f64::from(time), event), &mut bytes));
    bytes
}

/// Reads `bytes` as each kind of record, and returns the engine that they give as a journal.
pub fn replay(bytes: &[u8]) -> crate::Result<Arc<Engine>> {
    let _ = (decode::<Row>(&mut &*bytes), decode::<Checkpoint>(&mut &*bytes));
    let settings = Settings::new(1.0);
    let mut schedule = Schedule::new(Engine::new(settings, 0.0)?, Checkpoint::first(settings));
    let _ = read_events(bytes, &mut |time, event| schedule.apply(time, &event).or(Ok(())));
    Ok(schedule.engine().clone())
}
