//! Sequences of C calls, with nonsense among the arguments, under the same referee as the simulation.
#![no_main]

#[path = "../../tests/support/referee.rs"]
mod referee;

use arbitrary::Arbitrary;
use recrawl::ffi::boundary::recrawl_result::{self, RECRAWL_ERROR_INTERNAL, RECRAWL_OK};
use recrawl::ffi::{
    crawl::*, engine::*, fleet::*, lease::*, outcome::*, plugins::*, settings::*, snapshot::*,
    sources::*, stats::*,
};
use referee::{GAP, IN_FLIGHT, Known, LEASE, Referee};
use std::ffi::c_void;
use std::mem::zeroed;
use std::ptr::{null, null_mut};

#[derive(Arbitrary, Debug)]
enum Call {
    Wait(u8),
    Jump(i8),
    Add { key: u8, host: Option<u8>, notified: bool, numbers: [Option<f64>; 5] },
    Remove(u8),
    Next(u8),
    Claim(u8),
    Report { lease: u8, outcome: u8, digest: bool, retry_after: u8, last_modified: Option<f64> },
    Forge(u8, u64),
    Signal(u8),
    Expedite(u8),
    Pause(u8, bool),
    Change { key: u8, which: u8, numbers: [f64; 2] },
    Refresh,
    Swap { objective: u8, policy: u8, budget: u8 },
    Restore,
    Look(u8),
}

unsafe extern "C" fn write(user: *mut c_void, bytes: *const u8, length: usize) -> i32 {
    unsafe {
        (*user.cast::<Vec<u8>>()).extend_from_slice(std::slice::from_raw_parts(bytes, length))
    };
    0
}

unsafe extern "C" fn read(user: *mut c_void, buffer: *mut u8, capacity: usize) -> isize {
    unsafe {
        std::io::Read::read(
            &mut *user.cast::<&[u8]>(),
            std::slice::from_raw_parts_mut(buffer, capacity),
        )
        .unwrap() as isize
    }
}

fn ok(result: recrawl_result) -> bool {
    assert_ne!(result, RECRAWL_ERROR_INTERNAL);
    result == RECRAWL_OK
}

struct Run {
    engine: *mut recrawl_engine,
    plugins: *mut recrawl_plugins,
    settings: recrawl_settings,
    referee: Referee,
    leases: Vec<recrawl_lease>,
}

impl Run {
    fn note(&mut self, lease: recrawl_lease) {
        self.referee.leased(lease.key, lease.source);
        self.leases.push(lease);
    }

    /// The handle that a key has or last had, and whether its source exists.
    fn source(&self, key: u8) -> (u64, bool) {
        let key = u64::from(key % 12);
        let stale = || {
            (
                self.referee
                    .leases
                    .iter()
                    .find(|lease| lease.key == key)
                    .map_or(key, |lease| lease.handle),
                false,
            )
        };
        self.referee.sources.get(&key).map_or_else(stale, |source| (source.handle, true))
    }

    unsafe fn apply(&mut self, call: Call) {
        let (engine, now) = (unsafe { self.engine.as_ref() }, self.referee.now());
        let on = |(handle, exists): (u64, bool), call: &dyn Fn(u64) -> recrawl_result| {
            assert_eq!(ok(call(handle)), exists)
        };
        match call {
            Call::Wait(tenths) => self.referee.step(f64::from(tenths) / 10.0),
            Call::Jump(size) => self.referee.step(f64::from(size).powi(3)),
            Call::Add { key, host, notified, numbers } => unsafe {
                let (mut source, mut handle, key, host): (recrawl_source, _, _, _) =
                    (zeroed(), 0, u64::from(key % 12), host.map(|host| u64::from(host % 3)));
                assert!(ok(recrawl_source_init(&mut source, size_of_val(&source), key)));
                let fields = [
                    &mut source.importance,
                    &mut source.change_rate,
                    &mut source.last_crawl,
                    &mut source.min_interval,
                    &mut source.max_interval,
                ];
                fields
                    .into_iter()
                    .zip(numbers)
                    .for_each(|(field, number)| *field = number.unwrap_or(*field));
                (source.host, source.has_host, source.notified) =
                    (host.unwrap_or(0), host.is_some().into(), notified.into());
                if ok(recrawl_add(engine, &source, now, Some(&mut handle))) {
                    assert!(
                        self.referee
                            .sources
                            .insert(key, Known { handle, host, ..Known::default() })
                            .is_none()
                    );
                } else {
                    assert!(self.referee.sources.contains_key(&key) || numbers != [None; 5]);
                }
            },
            Call::Remove(key) => {
                on(self.source(key), &|handle| recrawl_remove(engine, handle));
                self.referee.sources.remove(&u64::from(key % 12));
            }
            Call::Next(capacity) => unsafe {
                let (mut leases, mut count, mut next_at) =
                    (vec![recrawl_lease::default(); capacity.into()], 0, 0.0);
                assert!(
                    ok(recrawl_next(
                        engine,
                        now,
                        leases.as_mut_ptr(),
                        leases.len(),
                        Some(&mut count),
                        Some(&mut next_at)
                    )) && next_at >= now - 1e-6
                );
                leases[..count].iter().for_each(|&lease| self.note(lease));
            },
            Call::Claim(key) => {
                let ((handle, exists), mut decision, mut lease) = (
                    self.source(key),
                    unsafe { zeroed::<recrawl_decision>() },
                    recrawl_lease::default(),
                );
                assert_eq!(
                    ok(recrawl_claim(engine, handle, now, Some(&mut decision), Some(&mut lease))),
                    exists
                );
                assert!(!decision.until.is_nan());
                if exists && decision.reason == 0 {
                    self.note(lease);
                }
            }
            Call::Report { lease, outcome, digest, retry_after, last_modified }
                if !self.leases.is_empty() =>
            unsafe {
                let (number, outcome, mut crawled, mut accepted) = (
                    self.leases.len() - 1 - usize::from(lease) % self.leases.len(),
                    i32::from(outcome % 10),
                    zeroed::<recrawl_crawled>(),
                    0,
                );
                assert!(ok(recrawl_crawled_init(
                    &mut crawled,
                    size_of_val(&crawled),
                    Some(&self.leases[number]),
                    outcome
                )));
                (crawled.digest, crawled.retry_after, crawled.last_modified) =
                    (digest.into(), retry_after.into(), last_modified.unwrap_or(f64::NAN));
                assert_eq!(
                    ok(recrawl_report_all(engine, &crawled, 1, now, Some(&mut accepted))),
                    (1..=8).contains(&outcome)
                );
                if (1..=8).contains(&outcome) {
                    self.referee.reported(
                        number,
                        accepted == 1,
                        if outcome == 6 { retry_after.into() } else { 0.0 },
                    );
                }
            },
            Call::Forge(key, word) => {
                let lease = recrawl_lease { key: 0, source: self.source(key).0, opaque: [word; 4] };
                assert!(
                    self.leases.iter().any(|real| real.opaque[0] == word)
                        || !ok(recrawl_report(engine, Some(&lease), 1, now))
                );
            }
            Call::Signal(key) => {
                on(self.source(key), &|handle| recrawl_signal(engine, handle, now))
            }
            Call::Expedite(key) => {
                on(self.source(key), &|handle| recrawl_expedite(engine, handle, now))
            }
            Call::Pause(key, paused) => {
                on(self.source(key), &|handle| {
                    recrawl_set_paused(engine, handle, paused.into(), now)
                });
                self.referee
                    .sources
                    .entry((key % 12).into())
                    .and_modify(|source| source.paused = paused);
            }
            Call::Change { key, which, numbers: [first, second] } => {
                let (handle, exists) = self.source(key);
                let result = match which % 5 {
                    0 => recrawl_set_importance(engine, handle, first, now),
                    1 => recrawl_set_intervals(engine, handle, first, second, now),
                    2 => recrawl_set_change_rate(engine, handle, first, now),
                    3 => recrawl_set_notified(engine, handle, (first > 0.0).into(), now),
                    _ => recrawl_record(engine, handle, now - first, (which / 5).into(), 0, now),
                };
                assert!(!ok(result) || exists);
            }
            Call::Refresh => assert!(ok(recrawl_refresh(engine, now))),
            Call::Swap { objective, policy, budget } => unsafe {
                let objective = [c"harmonic", c"binary", c"log"][usize::from(objective % 3)];
                let policy = [c"index", c"lambda", c"lambda-approx", c"uniform", c"change-rate"]
                    [usize::from(policy % 5)];
                self.settings.budget = f64::from(budget) / 40.0;
                assert!(ok(recrawl_plugins_choose(
                    self.plugins.as_mut(),
                    objective.as_ptr(),
                    null(),
                    policy.as_ptr()
                )));
                assert_eq!(
                    ok(recrawl_reconfigure(engine, &self.settings, self.plugins.as_ref(), now)),
                    budget > 0
                );
                if budget > 0 {
                    self.referee.set_budget(self.settings.budget);
                }
            },
            Call::Restore => unsafe {
                let mut bytes: Vec<u8> = Vec::new();
                assert!(ok(recrawl_save_to(engine, Some(write), (&raw mut bytes).cast())));
                let (mut rest, old) = (&bytes[..], self.engine);
                assert!(ok(recrawl_restore_from(
                    Some(read),
                    (&raw mut rest).cast(),
                    None,
                    Some(&mut self.engine)
                )));
                recrawl_engine_free(Some(Box::from_raw(old)));
            },
            Call::Look(key) => unsafe {
                let (mut stats, mut known, mut summary): (recrawl_stats, recrawl_explanation, _) =
                    (zeroed(), zeroed(), [0; RECRAWL_DEMAND_BYTES]);
                (stats.size, known.size) = (size_of_val(&stats), size_of_val(&known));
                assert!(ok(recrawl_get_stats(engine, &mut stats)) && stats.plugin_panics == 0);
                assert_eq!(
                    (stats.sources, stats.crawls),
                    (self.referee.sources.len() as u64, self.leases.len() as u64)
                );
                assert_eq!(
                    ok(recrawl_explain(engine, self.source(key).0, now, &mut known)),
                    self.source(key).1
                );
                assert!(
                    known.change_rate >= 0.0
                        && (key < 240
                            || ok(recrawl_demand(
                                engine,
                                now,
                                summary.as_mut_ptr(),
                                summary.len(),
                                Some(&mut 0)
                            )))
                );
            },
            Call::Report { .. } => {}
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Call>)| unsafe {
    let mut run = Run {
        engine: null_mut(),
        plugins: null_mut(),
        settings: zeroed(),
        referee: Referee::new(1.0, 3.0, 0.0),
        leases: Vec::new(),
    };
    let settings = &mut run.settings;
    assert!(
        ok(recrawl_settings_init(settings, size_of_val(settings), 1.0))
            && ok(recrawl_plugins_new(Some(&mut run.plugins)))
    );
    (settings.burst, settings.lease, settings.host_gap, settings.host_max_in_flight) =
        (3.0, LEASE, GAP, IN_FLIGHT.into());
    assert!(ok(recrawl_plugins_choose(
        run.plugins.as_mut(),
        null(),
        [c"pooled", c"mle", c"known"][usize::from(input.0 % 3)].as_ptr(),
        null()
    )));
    assert!(ok(recrawl_engine_new(settings, run.plugins.as_ref(), 0.0, Some(&mut run.engine))));
    input.1.into_iter().take(200).for_each(|call| run.apply(call));
    recrawl_engine_free(Some(Box::from_raw(run.engine)));
    recrawl_plugins_free(Some(Box::from_raw(run.plugins)));
});
