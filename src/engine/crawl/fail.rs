//! Charging a crawl that brought nothing to whoever is at fault: the source, its host or our own network.

use super::Dispatcher;
use super::learn::HeldSource;
use crate::engine::limits::hosts::Host;
use crate::engine::limits::retry::{Fault, Standing};
use crate::engine::plan::prices::Plan;
use crate::engine::store::row::Status;
use crate::engine::store::setback::{Cause, Setback};
use crate::engine::types::time::EngineTime;

/// A source that is refused so many times in a row is refused for its own sake, not for its host's rate.
const OWN_REFUSALS: u8 = 3;

impl Dispatcher {
    /// Takes in a lease that ran out or came back unused. Returns whether the source is due again at once.
    ///
    /// The first time it is, since the worker is the likelier cause. After that the source backs off.
    #[cold]
    pub(super) fn interrupted(
        &self,
        plan: &Plan,
        held: &mut HeldSource<'_>,
        started: EngineTime,
        now: EngineTime,
    ) -> bool {
        let first = !held.copy.status.has(Status::INTERRUPTED);
        if first {
            held.edit_status(|status| status.with(Status::INTERRUPTED, true));
        } else {
            self.fail(plan, held, (Cause::Abandoned, 0.0), started, now);
        }
        first
    }

    /// Takes in a failed crawl, whose host may have asked for `retry_after` seconds of peace.
    #[cold]
    pub(super) fn fail(
        &self,
        plan: &Plan,
        held: &mut HeldSource<'_>,
        (cause, retry_after): (Cause, f64),
        started: EngineTime,
        now: EngineTime,
    ) {
        let (copy, retry_after) = (&held.copy, retry_after.min(plan.settings.max_block));
        let standing = match (copy.status.failures(), copy.last.is_none()) {
            (0, false) => Standing::Healthy,
            (0, true) => Standing::Untried,
            _ => Standing::Failing,
        };
        let fault = Fault { cause, standing, started, now };
        let refused_anyway = cause == Cause::Refused && copy.status.failures() + 1 == OWN_REFUSALS;
        let first_of_host = match held.host {
            Some(host) => self.charge_host(plan, host, &fault, retry_after, refused_anyway),
            None => standing != Standing::Failing,
        };
        if matches!(cause, Cause::Gone | Cause::Refused) {
            self.network_answered(plan, now);
        } else if first_of_host {
            self.network.failed(&fault, self.hosts.count() - 1, self.budget.spacing());
        }

        // Without a host to hold it back, the source itself keeps to Retry-After.
        let time = if held.host.is_some() { now } else { now + retry_after };
        let failing_for = match standing {
            Standing::Failing => copy.setback.failing_for() + (time - copy.setback.time()).max(0.0),
            _ => 0.0,
        };
        held.row.write_setback(Setback::new(cause, time, failing_for));
        let counts = standing != Standing::Failing || !self.network.is_down();
        held.edit_status(|status| status.with_failures(status.failures() + u8::from(counts)));
    }

    /// Returns whether this is the first source to fail since the host's last success.
    fn charge_host(
        &self,
        plan: &Plan,
        host: Host<'_>,
        fault: &Fault,
        retry_after: f64,
        refused_anyway: bool,
    ) -> bool {
        let (settings, backoff, mut health) =
            (&plan.settings, host.limits().backoff, host.health());
        let first_since_success = health.failures() == 0;
        let (first, was_backing_off) = (health.witness(fault), health.is_backing_off());
        match fault.cause {
            Cause::Gone => health.answered(),
            Cause::Failed if !self.network.is_down() => health.blame(fault, backoff, settings),
            Cause::Failed | Cause::Abandoned => {}
            Cause::Refused => {
                host.block(fault.now + retry_after.max(backoff.min(settings.max_backoff)));
                health.blame(fault, backoff, settings);
                if fault.standing != Standing::Failing {
                    health.slow_down(self.closest_spacing(host), settings);
                } else if refused_anyway && first_since_success {
                    health.undo_slowdown();
                }
            }
        }
        host.set_health(health);
        if fault.cause == Cause::Refused || health.is_backing_off() != was_backing_off {
            self.note_upset();
        }
        first
    }

    /// Takes in what a successful crawl says about its host and the network.
    #[inline(always)]
    pub(super) fn all_well(&self, plan: &Plan, host: Option<Host<'_>>, now: EngineTime) {
        self.network_answered(plan, now);
        if let Some(host) = host.filter(|host| host.is_troubled()) {
            self.host_recovers(plan, host, now);
        }
    }

    #[cold]
    fn host_recovers(&self, plan: &Plan, host: Host<'_>, now: EngineTime) {
        let (before, mut health) = (host.health(), host.health());
        health.succeeded(now, self.closest_spacing(host), plan.solved_at());
        host.set_health(health);
        if before.is_backing_off() || before.last_absence() != health.last_absence() {
            self.note_upset();
        }
    }

    #[inline(always)]
    fn network_answered(&self, plan: &Plan, now: EngineTime) {
        if self.network.answered(now, plan.solved_at()) {
            self.note_upset();
        }
    }

    /// The least time between two crawls of a host that is not slowed, over any longer stretch.
    fn closest_spacing(&self, host: Host<'_>) -> f64 {
        host.limits().gap.max(host.busy_time()).max(self.budget.spacing())
    }
}
