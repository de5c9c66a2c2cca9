//! Who goes first, and that every way of asking gets the budget.

use crate::crawler::*;
use crate::helpers::*;
use recrawl::{Decision, HostLimits, Lease, Settings};
use std::collections::BTreeSet;

fn polite(budget: f64, gap: f64) -> Settings {
    let mut settings = Settings::new(budget);
    settings.host.gap = gap;
    settings
}

#[test]
fn a_maximum_interval_holds_among_many_pages_on_a_full_host_and_during_an_import() {
    for (pages, hosts, gap, import) in
        [(20_000, 100, 1.0, 0), (1000, 1, 10.0, 0), (1000, 100, 1.0, 20_000)]
    {
        let mut crawler = Crawler::new(polite(1.0, gap), pages, |key| key % hosts);
        crawler.engine.set_intervals(crawler.id(6), Some((0.0, 300.0)), 0.0).unwrap();
        crawler.run(8.0 * HOUR, healthy);
        crawler.add(pages..pages + import, |key| key % hosts);
        let times = times_of(&crawler.run(4.0 * HOUR, healthy), 6);
        assert!(times.len() > 40 && greatest(&gaps(&times)) <= 301.5 + gap, "{pages} {hosts}");
    }
}

#[test]
fn an_expedited_source_takes_its_hosts_next_turn() {
    for (hosts, gap, fetch_time) in [(2000, 1.0, 0.2), (2, 10.0, 0.2), (2, 0.0, 10.0)] {
        let mut crawler = Crawler::new(polite(0.5, gap), 2000, |key| key % hosts);
        crawler.fetch_time = fetch_time;
        crawler.run(8.0 * HOUR, healthy);
        for key in (0..2000).step_by(67) {
            crawler.run(11.0, healthy);
            crawler.now += HOUR;
            crawler.run(100.0 + key as f64 / 70.0, healthy);
            crawler.engine.expedite(crawler.id(key), crawler.now).unwrap();
            let log = crawler.run(f64::max(gap, fetch_time) + 2.1, healthy);
            assert!(!times_of(&log, key).is_empty(), "{hosts} {gap}: {key}");
        }
    }
}

#[test]
fn overcommitment_is_exact_and_starves_no_one() {
    for (key, need) in [(0, 2.0), (517, 1.02), (0, 0.98), (517, 0.4)] {
        let mut crawler = Crawler::new(Settings::new(1000.0 / DAY), 1000, |key| key);
        crawler.engine.set_intervals(crawler.id(key), Some((0.0, 86.4 / need)), 0.0).unwrap();
        crawler.run(2.0 * DAY, healthy);
        let log = crawler.run(2.0 * DAY, healthy);
        assert_eq!(crawler.engine.stats().overcommitted, need > 1.0);
        assert!(need < 1.0 || count(&log, |other| other != key) > 150.0);
    }
}

#[test]
fn a_trap_or_an_import_delays_no_one_elses_new_pages() {
    for gap in [0.0, 1.0, 30.0] {
        let mut crawler = Crawler::new(Settings::new(0.2), 500, |key| key % 100);
        crawler.engine.set_host_limits(999, Some(HostLimits::new(gap, 1)), 0.0).unwrap();
        crawler.run(2.0 * HOUR, healthy);
        for round in 1..10 {
            crawler.add(round * 10_000..round * 10_000 + 2000, |_| 999);
            crawler.add(round * 1000..round * 1000 + 3, |_| round);
            let log = crawler.run(120.0, healthy);
            assert_eq!(
                log.iter()
                    .filter(|crawl| crawl.1 / 1000 == round && crawl.1 % 1000 < 3)
                    .map(|crawl| crawl.1)
                    .collect::<BTreeSet<_>>()
                    .len(),
                3,
                "{gap}"
            );
        }
    }
}

#[test]
fn a_hosts_first_fetches_go_by_importance() {
    let crawler = Crawler::new(Settings::new(0.1), 0, |_| 1);
    for key in 0..50 {
        let source = recrawl::Source::new(key).host(1).importance((key * 37 % 50) as f64);
        crawler.engine.add(source, 0.0).unwrap();
    }
    let (mut crawler, mut seen) = (crawler, BTreeSet::new());
    let log = crawler.run(2000.0, healthy);
    let firsts: Vec<u64> =
        log.iter().filter(|crawl| seen.insert(crawl.1)).map(|crawl| crawl.1 * 37 % 50).collect();
    assert_eq!(firsts, (0..50).rev().collect::<Vec<u64>>());
}

#[test]
fn a_slow_hosts_first_fetches_leave_no_budget_idle_and_go_once_it_speeds_up() {
    let mut crawler = Crawler::new(Settings::new(4000.0 / DAY), 1000, |key| key + 1);
    crawler.run(DAY, healthy);
    crawler.engine.set_host_limits(0, Some(HostLimits::new(HOUR, 1)), crawler.now).unwrap();
    crawler.add(1000..3000, |_| 0);
    let log = crawler.run(2.0 * DAY, healthy);
    assert!(log.len() > 7600 && count(&log, |key| key >= 1000) >= 46.0, "{}", log.len());
    crawler.engine.set_host_limits(0, None, crawler.now).unwrap();
    crawler.run(1.2 * DAY, healthy);
    assert_eq!(crawler.engine.stats().first_fetches, 3000);
}

#[test]
fn a_host_with_more_demand_than_its_gap_allows_is_kept_busy() {
    let mut worst: Vec<String> = Vec::new();
    for (pages, others, gap) in [
        (600, 400, 10.0),
        (600, 400, 5.01),
        (600, 400, 7.5),
        (5, 100, 60.0),
        (20, 20, 5.0),
        (900, 0, 3.0),
        (3000, 3000, 20.0),
        (100, 1000, 300.0),
    ] {
        let mut crawler =
            Crawler::new(
                Settings::new(1.0),
                pages + others,
                |key| if key < pages { 0 } else { key },
            );
        crawler.engine.set_host_limits(0, Some(HostLimits::new(gap, 1)), 0.0).unwrap();
        crawler.run(DAY, healthy);
        let log = crawler.run(0.5 * DAY, healthy);
        let (host, budget) =
            (count(&log, |key| key < pages) * gap / (0.5 * DAY), log.len() as f64 / (0.5 * DAY));
        if host < 0.95 || (others > 0 && budget < 0.94) {
            worst.push(format!("{pages} pages at {gap} s: host {host}, budget {budget}"));
        }
    }
    assert_eq!(worst, [""; 0]);
}

#[test]
fn a_caller_with_its_own_queue_gets_what_next_hands_out() {
    let settings = Settings::new(2000.0 / DAY);
    let (crawler, end) = (Crawler::new(settings, 500, |key| key % 50), 10.0 * DAY);
    let (engine, mut log) = (&crawler.engine, Log::new());
    let mut queue: BTreeSet<(u64, u64)> = (0..500).map(|key| (0, key)).collect();
    while let Some((now, key)) =
        queue.pop_first().map(|(bits, key)| (f64::from_bits(bits), key)).filter(|ask| ask.0 < end)
    {
        if engine.next_refresh() <= now {
            engine.refresh(now).unwrap();
        }
        let again = match engine.claim(crawler.id(key), now).unwrap() {
            Decision::Wait(wait) => wait.until,
            Decision::Crawl(lease) => {
                log.push((now, key));
                engine.report(lease, healthy(key, now).unwrap(), now).map(|()| now).unwrap()
            }
        };
        queue.insert((again.to_bits(), key));
    }
    let by_next = Crawler::new(settings, 500, |key| key % 50).run(end, healthy);
    for speed in 0..7 {
        assert_close(
            count(&log, |key| key % 7 == speed),
            count(&by_next, |key| key % 7 == speed),
            0.06,
        );
    }
}

#[test]
fn an_hourly_caller_gets_its_budget_or_is_told_about_the_burst() {
    for (burst, refresh_first) in [(1.0, true), (100.0, true), (100.0, false), (200.0, true)] {
        let crawler = Crawler::new(with_burst(100.0 / HOUR, burst), 1000, |key| key);
        let (engine, mut crawls) = (&crawler.engine, 0);
        for now in (1..=200).map(|hour| f64::from(hour) * HOUR) {
            refresh_first.then(|| engine.refresh(now).unwrap());
            let leases: Vec<Lease> = take(engine, now);
            crawls += leases.len();
            leases.iter().for_each(|&lease| {
                engine.report(lease, healthy(lease.key(), now).unwrap(), now).unwrap()
            });
            (!refresh_first).then(|| engine.refresh(now).unwrap());
        }
        let (stats, told) = (engine.stats(), engine.explain(crawler.id(0), engine.time()).unwrap());
        if burst == 1.0 {
            assert!(stats.lost_to_burst > 0.95 && told.lost_to_burst > 0.95);
            assert!(stats.prometheus().contains("\nrecrawl_budget_lost_to_burst_ratio 0.9"));
        } else {
            assert!(
                crawls > 18_600 && stats.lost_to_burst < 0.1,
                "{burst} {refresh_first}: {crawls}"
            );
        }
    }
}
