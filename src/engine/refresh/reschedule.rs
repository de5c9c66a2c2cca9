//! Moving due times to a new plan.

use crate::engine::Engine;
use crate::engine::plan::Plan;
use crate::engine::queue::Repairs;
use crate::engine::take::Reason;
use crate::engine::word::{State, Word};
use crate::error::Result;
use crate::parallel;
use std::ops::Range;

/// Sources that are far from due are moved at one refresh in this many.
const ROUNDS: u64 = 8;

/// A source that is due before the horizon.
#[derive(Clone, Copy)]
struct Near {
    due: f64,
    /// The word that was read, which must not have changed when `due` is written.
    old: Word,
    slot: u32,
    /// Whether the crawl may be brought forward.
    movable: bool,
}

impl Engine {
    /// Returns the backlog. With `chosen`, sources that neither plan has due soon are mostly left alone.
    pub(super) fn reschedule(
        &self,
        plan: &Plan,
        chosen: Option<&[u64]>,
        round: u64,
        now: f64,
    ) -> Result<u64> {
        let until = plan.prices.map_or(now, |prices| prices.until);
        let parts = parallel::map(plan.settings.threads, self.jobs(), |slots| {
            Ok(self.reschedule_part(plan, slots, chosen, round, now))
        })?;
        let backlog = parts.iter().map(|part| part.0).sum();
        let mut parts: Vec<Vec<Near>> = parts.into_iter().map(|part| part.1).collect();
        spread(&mut parts, now, until);
        parallel::map(plan.settings.threads, parts.iter(), |part| {
            let mut repairs = Repairs::new(&self.queue);
            for near in part {
                // If the word has moved on, whoever moved it used the new plan.
                repairs.swap(near.slot, near.old, near.old.then(State::Waiting, near.due));
            }
            Ok(())
        })?;
        Ok(backlog)
    }

    fn reschedule_part(
        &self,
        plan: &Plan,
        slots: Range<u32>,
        chosen: Option<&[u64]>,
        round: u64,
        now: f64,
    ) -> (u64, Vec<Near>) {
        let until = plan.prices.map_or(now, |prices| prices.until);
        let (mut backlog, mut nears) = (0, Vec::new());
        let mut repairs = Repairs::new(&self.queue);
        let wanted = |slot: u32| match chosen.and_then(|bits| bits.get(slot as usize / 64)) {
            Some(bits) => {
                bits >> (slot % 64) & 1 == 1 || u64::from(slot / 64) % ROUNDS == round % ROUNDS
            }
            None => true,
        };
        for slot in slots {
            if wanted(slot + 8) {
                self.rows.prefetch(slot + 8);
            }
            let old = self.queue.word(slot);
            let due = old.time() <= now;
            let waits = old.state() == State::Deferred
                || old.state() == State::New
                || (old.state() == State::Waiting && due);
            if waits && self.keep_behind_block(slot, old, now, &mut repairs) {
                backlog += 1;
                continue;
            }
            match old.state() {
                State::Leased if due => self.expire(plan, slot, old, now, &mut repairs),
                State::New => backlog += 1,
                State::Pinned => backlog += u64::from(due),
                State::Waiting if old.time() > until && !wanted(slot) => {}
                State::Waiting | State::Deferred => {
                    backlog += u64::from(due || old.state() == State::Deferred);
                    let view = self.rows.view(slot);
                    let timing = || {
                        self.guarded(|| {
                            let outlook = self.outlook(plan, &view, now);
                            (outlook.due(), outlook.soonest() <= now && !outlook.source.notified)
                        })
                    };
                    if let Some(new) = self.fixed_word(plan, &view, old, now) {
                        repairs.swap(slot, old, new);
                    } else if let Some((due, movable)) = timing() {
                        if plan.paced && due <= until && nears.try_reserve(1).is_ok() {
                            nears.push(Near { due, old, slot, movable });
                        } else {
                            repairs.swap(slot, old, old.then(State::Waiting, due));
                        }
                    }
                }
                _ => {}
            }
        }
        (backlog, nears)
    }

    /// Puts a due source of a blocked host behind the block, so that `next` need not step over it.
    fn keep_behind_block(&self, slot: u32, old: Word, now: f64, repairs: &mut Repairs<'_>) -> bool {
        let closed = self.hosts.get(self.rows.host(slot)).and_then(|host| host.check(now).err());
        closed
            .filter(|closed| closed.reason == Reason::HostBlocked)
            .inspect(|&closed| self.defer(slot, old, closed, now, repairs))
            .is_some()
    }
}

/// Brings crawls forward until they come no slower than evenly, keeping their order.
///
/// Budget that goes unused is lost, and equal sources would otherwise come due in a herd.
fn spread(parts: &mut [Vec<Near>], now: f64, until: f64) {
    let count: usize = parts.iter().map(Vec::len).sum();
    // A counting sort by time, fine enough that order within a bin does not matter.
    let bins = (4 * count).clamp(1, 1 << 16);
    let bin = |due: f64| (((due - now) / (until - now) * bins as f64) as usize).min(bins - 1);
    let mut before = vec![0u32; bins + 1];
    parts.iter().flatten().for_each(|near| before[bin(near.due) + 1] += 1);
    (1..=bins).for_each(|bin| before[bin] += before[bin - 1]);
    // A little ahead of the budget, so that a crawl is always ready when it is allowed.
    let spacing = (until - now) / count as f64 * 0.95;
    for near in parts.iter_mut().flatten() {
        let rank = &mut before[bin(near.due)];
        if near.movable {
            near.due = near.due.min(now + f64::from(*rank) * spacing);
        }
        *rank += 1;
    }
}
