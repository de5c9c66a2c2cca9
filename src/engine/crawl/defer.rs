//! What becomes of a due source that its host turns away.

use super::Dispatcher;
use crate::engine::limits::hosts::{Host, Obstacle};
use crate::engine::limits::wait_lists::WaitList;
use crate::engine::queue::repairs::Repairs;
use crate::engine::store::due_state::{DueState, after, not_before};
use crate::engine::store::row::Status;
use crate::engine::store::table::Row;
use crate::engine::types::decision::Reason;
use crate::engine::types::time::EngineTime;

/// One time in this many, a source at the front of a wait list goes to the back, so that no crowd
/// can gather there and be looked at for every opening.
const STAYS_AT_FRONT: u64 = 8;
/// A source is at the front, and a list keeps pace, within this many of the host's crawls.
const FRONT: f64 = 2.0;

impl Dispatcher {
    /// Moves a source that its host turned away to that host's wait list.
    pub fn defer(
        &self,
        row: Row<'_>,
        state: DueState,
        obstacle: Obstacle,
        now: EngineTime,
        repairs: &mut Repairs<'_>,
    ) {
        let Some(host) = self.hosts.get(row.host()) else { return };
        let (list, spacing) = (WaitList::of(state.phase()), self.list_spacing(host));
        let busy = obstacle.reason == Reason::HostBusy;
        let opening = match obstacle.reason {
            Reason::HostBusy => now + spacing,
            // A source that has worked is the better probe of a host, so one that is failing lets it go first.
            Reason::HostBlocked if row.status().failures() > 0 && host.is_backing_off() => {
                obstacle.until + FRONT * spacing
            }
            _ => obstacle.until,
        };
        let had_its_place = state.phase().is_deferred() || row.status().has(Status::INTERRUPTED);
        let stays = had_its_place
            && !state.version().is_multiple_of(STAYS_AT_FRONT)
            && opening <= now + FRONT * spacing;
        let place = if stays { opening } else { host.wait_lists().join(list, opening, spacing) };
        let deferred = state.then(list.phase(), not_before(place).max(after(now)));
        if repairs.swap(row, state, deferred) && busy && place <= opening {
            host.wake_on_leave(row.slot, list);
        }
    }

    /// The seconds between the places on a host's wait lists.
    pub fn list_spacing(&self, host: Host<'_>) -> f64 {
        host.spacing().max(self.budget.spacing())
    }

    /// Ends a crawl of a host, and brings forward the source that was waiting for that.
    #[inline(always)]
    pub(super) fn leave(&self, host: Option<Host<'_>>, now: EngineTime, repairs: &mut Repairs<'_>) {
        if let Some(slot) = host.and_then(Host::leave) {
            let row = self.row(slot);
            let state = row.due_state();
            if state.phase().is_deferred() && state.time() > now {
                repairs.swap(row, state, state.then(state.phase(), now));
            }
        }
    }

    /// Sends a deferred first fetch back to take a turn if its list has fallen behind: then the
    /// budget holds it up, not its host, and the budget is shared fairly. Returns whether it did.
    pub(super) fn requeue_if_behind(
        &self,
        row: Row<'_>,
        state: DueState,
        now: EngineTime,
        repairs: &mut Repairs<'_>,
    ) -> bool {
        let behind = self.hosts.get(row.host()).is_some_and(|host| {
            now - state.time() > FRONT * self.list_spacing(host) && host.check(now, false).is_ok()
        });
        if behind {
            repairs.swap(
                row,
                state,
                state.then_new(self.hosts.take_turn(row.host(), row.copy().importance)),
            );
        }
        behind
    }
}
