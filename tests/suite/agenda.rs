//! The agenda is only a faster way to find what the queue's tree would.

use crate::helpers::*;
use rand::RngExt;
use recrawl::{Decision, Engine, HostLimits, Lease, Outcome, Plugins, Report, Source};

/// Every answer of an engine in a busy life, with `after_refresh` applied after each refresh.
fn answers(seed: u64, after_refresh: fn(Engine) -> Engine) -> Vec<(Vec<Lease>, f64)> {
    let random = &mut random(seed);
    let mut settings = with_burst(20.0, 200.0);
    (settings.lease, settings.host) = (4.0, HostLimits::new(0.1, 2));
    let (mut engine, ids) = engine_of(settings, 3000, |source| {
        source.importance(1.5f64.powi(source.key as i32 % 20)).host(source.key % 97)
    });
    let (mut now, mut out, mut log) = (0.0, Vec::new(), Vec::new());
    for step in 0..1500 {
        now += random.random_range(0.0..1.0f64).powi(4) * 3.0;
        if engine.next_refresh() <= now {
            engine.refresh(now).unwrap();
            engine = after_refresh(engine);
        }
        let id = ids[random.random_range(0..ids.len())];
        match step % 8 {
            0 => drop(engine.remove(id)),
            1 => drop(engine.signal(id, now)),
            2 => drop(engine.set_paused(id, step % 3 == 0, now)),
            3 => drop(engine.add(Source::new(10_000 + step), now)),
            _ => {
                let claimed = ids.iter().skip(step as usize).take(300).find_map(|&id| match engine
                    .claim(id, now)
                {
                    Ok(Decision::Crawl(lease)) => Some(lease),
                    _ => None,
                });
                out.extend(claimed);
            }
        }
        let mut leases = vec![Lease::default(); [1, 7, 100][random.random_range(0..3)]];
        let batch = engine.next(now, &mut leases).unwrap();
        leases.truncate(batch.count);
        // One lease in ten is never reported, and others are reported late.
        out.extend(leases.iter().filter(|_| random.random_range(0..10) > 0));
        let done = out.drain(..random.random_range(0..=out.len()));
        let reports: Vec<Report> = done
            .map(|lease| Report::new(lease, every(5.0 + lease.key() as f64 % 300.0, now)))
            .collect();
        engine.report_all(&reports, now).unwrap();
        log.push((leases, batch.next_at));
    }
    let stats = engine.stats();
    assert!(stats.expired > 500 && stats.changed > 1000 && stats.refreshes > 50, "{stats:?}");
    log
}

/// A snapshot holds no agenda, so a restored engine finds everything through the tree.
#[test]
fn an_engine_with_an_agenda_answers_as_one_without() {
    for seed in 0..4 {
        let with = answers(seed, |engine| engine);
        let without = answers(seed, |engine| {
            Engine::restore_from(&mut &snapshot(&engine)[..], Plugins::new()).unwrap()
        });
        for (step, (with, without)) in with.iter().zip(&without).enumerate() {
            assert_eq!(with, without, "seed {seed}, step {step}");
        }
    }
}

#[test]
fn reports_in_a_batch_do_what_they_do_one_by_one() {
    let run = |report: fn(&Engine, &[Report], f64) -> usize| {
        let (engine, _) =
            engine_of(with_burst(10.0, 50.0), 200, |source| source.host(source.key % 60));
        let mut accepted = 0;
        for step in 1..100u32 {
            let now = 5.0 * f64::from(step);
            engine.refresh(now).unwrap();
            let outcomes = [
                Outcome::Changed,
                Outcome::Unchanged,
                Outcome::Failed,
                Outcome::Digest(3),
                Outcome::Unused,
            ];
            let report_of = |lease: Lease| {
                Report::new(lease, outcomes[(lease.key() + u64::from(step)) as usize % 5])
            };
            let mut reports: Vec<Report> = take(&engine, now).into_iter().map(report_of).collect();
            // A repeated lease is stale, wherever in the batch it falls.
            reports.insert(
                reports.len().min(step as usize % 20),
                Report::new(Lease::default(), Outcome::First),
            );
            reports.extend_from_within(..2.min(reports.len()));
            accepted += report(&engine, &reports, now + 0.5);
        }
        assert_eq!(accepted as u64, engine.stats().crawls);
        assert!(accepted > 1000, "{accepted}");
        snapshot(&engine)
    };
    let singly = |engine: &Engine, reports: &[Report], now| {
        reports
            .iter()
            .filter(|report| engine.report(report.lease, report.outcome, now).is_ok())
            .count()
    };
    assert!(run(singly) == run(|engine, reports, now| engine.report_all(reports, now).unwrap()));
}
