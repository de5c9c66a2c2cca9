//! Uses the Rust API of release 0.1.

use recrawl::fleet::{Demand, shard_of};
use recrawl::model::{
    Context, Forecast, Interval, Known, Layout, Mle, Observation, Pooled, Population,
};
use recrawl::objective::{Binary, Harmonic, Log, Power};
use recrawl::policy::{Candidate, ChangeRate, Index, Lambda, LambdaApprox, Market, Uniform};
use recrawl::*;
use std::sync::Arc;

struct Linear;

impl Objective for Linear {
    fn penalty(&self, missed: u64) -> f64 {
        missed as f64
    }
}

struct Even;

impl Policy for Even {
    fn demand(&self, market: &Market<'_>, source: &Candidate) -> f64 {
        market.penalty.age_at_value(&source.belief, market.price / source.importance).recip()
    }

    fn wait(&self, _: &Candidate, rate: f64, _: f64) -> f64 {
        rate.recip()
    }
}

struct Counting;

impl ChangeModel for Counting {
    fn name(&self) -> &str {
        "counting"
    }

    fn layout(&self) -> Layout {
        Layout::new(1, 1, 0)
    }

    fn observe(&self, context: &Context<'_>, state: &mut [u64], seen: &Observation) {
        state[0] += u64::from(seen.changed);
        context.host.set(0, context.host.get(0) + 1);
    }

    fn forecast(&self, context: &Context<'_>, state: &[u64], since: &Interval) -> Forecast {
        Forecast::new(
            Belief::exactly((1 + state[0]) as f64 / (since.end + context.mean_gap)),
            since,
        )
    }

    fn learn(&self, population: &dyn Population) -> Result<Vec<f32>> {
        let mut changes = 0;
        population.visit(1, &mut |_, state| changes += state[0]);
        Ok(vec![changes as f32])
    }
}

#[test]
fn planning() -> Result<()> {
    let problem = Problem::new(&[4.0, 1.0], &[1.0, 1.0])
        .notified(&[false; 2])
        .intervals(&[[0.0, 9.0]; 2])
        .hosts(&[0; 2], &[5.0]);
    let (rates, plan): (Vec<f64>, Plan) =
        Planner::new(3.0)?.objective(Penalty::new(Linear)?).floor(0.1).threads(2).plan(&problem)?;
    assert!(
        (rates[0] - 2.0).abs() < 1e-6
            && plan.price > 0.0
            && plan.host_prices == [0.0]
            && !plan.overcommitted
    );
    let penalties = [
        Penalty::new(Harmonic)?,
        Penalty::new(Binary)?,
        Penalty::new(Log)?,
        Penalty::new(Power::new(0.5))?,
        Penalty::named("log")?,
    ];
    let policies: [Arc<dyn Policy>; 5] = [
        Arc::new(Index),
        Arc::new(Lambda),
        Arc::new(LambdaApprox),
        Arc::new(Uniform),
        Arc::new(ChangeRate),
    ];
    for (penalty, policy) in penalties.iter().zip(policies) {
        let (planner, mut rates) = (Planner::new(3.0)?.policy(policy), [0.0; 2]);
        assert!(
            (planner.plan_into(&problem, &mut rates)?.spent - 3.0).abs() < 1e-8
                && planner.cost(&problem, &rates, penalty)? > 0.0
        );
    }
    assert!(matches!(Penalty::new(|n: u64| (n * n) as f64), Err(Error::Penalty { n: 2, .. })));
    assert!(Mle::polled_rate(&[1.0], 1.0)? > 0.0 && Mle::notified_rate(1.0, 1.0) > 0.0);
    Ok(())
}

#[test]
fn crawling() -> Result<()> {
    let models: [Arc<dyn ChangeModel>; 5] = [
        Arc::new(Pooled),
        Arc::new(Known),
        Arc::new(Mle::with_window(1e3)?),
        model::named("mle")?,
        Arc::new(Counting),
    ];
    for model in models {
        let (mut settings, plugins) =
            (Settings::new(2.0), Plugins::new().model(model).policy(Arc::new(Even)));
        (settings.burst, settings.host, settings.use_signals) =
            (Some(5.0), HostLimits::new(0.5, 2), false);
        let engine = Engine::with_plugins(settings, plugins.clone(), 0.0)?;
        let first = engine.add(
            Source::new(1)
                .importance(2.0)
                .host(7)
                .notified(false)
                .change_rate(0.1)
                .last_crawl(0.0)
                .intervals(0.0, 60.0),
            0.0,
        )?;
        let second = engine.add_all(&[Source::new(2)], 0.0)?[0];
        for now in (0..100).map(f64::from) {
            if engine.next_refresh() <= now {
                engine.refresh(now)?;
            }
            let mut leases = [Lease::default(); 4];
            let Batch { count, .. } = engine.next(now, &mut leases)?;
            let reports: Vec<Report> = leases[..count]
                .iter()
                .map(|&lease| {
                    Report::new(lease, Outcome::Digest(now as u64 / 9)).last_modified(now)
                })
                .collect();
            assert_eq!(engine.report_all(&reports, now)?, count);
        }
        engine.signal(first, 100.0)?;
        engine.set_importance(first, 3.0, 100.0)?;
        engine.set_intervals(first, None, 100.0)?;
        engine.set_notified(first, true, 100.0)?;
        engine.set_change_rate(first, 0.2, 100.0)?;
        engine.record(first, 100.0, Outcome::Unchanged, 100.0)?;
        engine.set_paused(second, true, 100.0)?;
        assert!(matches!(
            engine.decide(second, 100.0)?,
            Decision::Wait(Wait { reason: Reason::Paused, .. })
        ));
        engine.set_host_limits(7, Some(HostLimits::default()), 100.0)?;
        engine.block_host(7, 105.0, 100.0)?;
        engine.expedite(first, 100.0)?;
        let Decision::Crawl(lease) = engine.claim(first, 105.0)? else { panic!("not handed out") };
        engine.report(lease, Outcome::RateLimited(5.0), 105.0)?;
        assert!(matches!(engine.report(lease, Outcome::Failed, 105.0), Err(Error::StaleLease)));
        engine.reconfigure(
            engine.settings(),
            Plugins::new().policy(policy::named("index")?),
            105.0,
        )?;

        let (mut saved, mut host) = (Vec::new(), Vec::new());
        engine.save_to(&mut saved)?;
        engine.export_hosts(&[7], &mut host)?;
        let restored = Arc::new(Engine::restore_from(&mut &saved[..], plugins)?);
        let known: Explanation =
            restored.explain(SourceId::from_bits(lease.source().to_bits()), restored.time())?;
        assert_eq!((known.key, known.host, known.last_crawl), (lease.key(), Some(7), Some(100.0)));
        assert_eq!(
            (restored.remove_hosts(&[7])?, restored.import_hosts(&mut &host[..], 105.0)?.len()),
            (1, 1)
        );
        restored.remove(second)?;
        let stats: Stats = restored.stats();
        assert!(
            stats.crawls > 50
                && stats.changed_share() > 0.0
                && stats.prometheus().contains("recrawl_sources 1\n")
        );
        assert_eq!(
            (restored.len(), restored.find(2), restored.sources().count(), shard_of(7, 1)),
            (1, None, 1, 0)
        );

        let own = Demand::from_bytes(&Demand::of(&engine, 105.0)?.to_bytes())?;
        let mut fleet = Demand::default();
        fleet.merge(&own)?;
        engine.set_budget(fleet.share(&own, 3.0)?.budget, 105.0)?;
        assert!((engine.settings().budget - 3.0).abs() < 1e-6);
        drop(Refresher::start(restored)?);
    }
    Ok(())
}
