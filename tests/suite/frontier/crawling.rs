//! Adding URLs, and getting them back at the right times.

use super::*;
use crate::helpers::*;
use recrawl::Error;
use recrawl::frontier::Page;
use std::time::Duration;

#[test]
fn an_add_is_all_or_nothing_and_a_known_url_is_harmless() {
    let desk = Desk::new();
    let frontier = open(&desk, 1.0, START);
    for bad in [
        Page::new("mailto:x@a.example"),
        Page::new("http://b.example/").importance(-1.0),
        Page::new("http://b.example/").intervals(2.0, 1.0),
    ] {
        let message = frontier.add([Page::new("http://a.example/"), bad]).unwrap_err().to_string();
        assert!(message.contains(bad.url) && frontier.urls(9).unwrap().is_empty(), "{message}");
    }
    let mut page = Page::new("http://a.example/").importance(3.0);
    page.data = Some(b"mine");
    assert_eq!(frontier.add([page]).unwrap().new, 1);
    let added =
        frontier.add(["HTTP://A.example:80", "http://b.example/", "http://b.example/#x"]).unwrap();
    assert_eq!((added.new, added.known), (1, 2));
    assert_eq!(frontier.explain(page.url).unwrap().unwrap().explanation.importance, 3.0);
    assert_eq!(frontier.next(1).unwrap()[0].data, b"mine");
    assert_eq!(frontier.remove([page.url, page.url, "http://c.example/"]).unwrap(), 1);
    assert!(matches!(Frontier::open(desk.path("store"), Options::default()), Err(Error::Busy(_))));
}

#[test]
fn shards_divide_the_hosts_among_them() {
    let (desk, urls) = (
        Desk::new(),
        (0..60).map(|page| format!("http://h{}.example/{page}", page % 20)).collect::<Vec<_>>(),
    );
    let mut all = Vec::new();
    for shard in 0..3 {
        let mut options = Options::new(1.0);
        options.shard = Some((shard, 3));
        let frontier = Frontier::open(desk.path(&shard.to_string()), options).unwrap();
        let (added, own) = (frontier.add(&urls).unwrap(), frontier.urls(99).unwrap());
        assert!(added.new > 0 && added.new + added.foreign == 60);
        assert!(urls.iter().all(|url| frontier.owns(url).unwrap() == own.contains(url)));
        all.extend(own);
    }
    assert_eq!(all.len(), 60);
}

#[test]
fn a_wait_ends_on_an_add_a_report_and_a_close() {
    let (desk, mut settings) = (Desk::new(), with_burst(1e-3, 10.0));
    (settings.host.gap, settings.min_interval) = (0.0, 1e6);
    let frontier = Frontier::open(desk.path("store"), settings.into()).unwrap();
    let woken_by = |act: &dyn Fn()| {
        assert!(!frontier.wait(Duration::from_millis(20)).unwrap());
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| frontier.wait(Duration::from_secs(100)));
            std::thread::sleep(Duration::from_millis(20));
            act();
            waiter.join().unwrap()
        })
    };
    assert!(
        woken_by(&|| _ = frontier.add(["http://a.example/1", "http://a.example/2"]).unwrap())
            .unwrap()
    );
    // Work that is there needs no time to show, although the clock runs on.
    assert!((0..100).all(|_| frontier.wait(Duration::ZERO).unwrap()));
    let first = frontier.next(9).unwrap();
    // The second waits for its host's one slot.
    assert!(
        first.len() == 1
            && woken_by(&|| _ = frontier.report(&first[0].url, Response::new(200)).unwrap())
                .unwrap()
    );
    assert_eq!(frontier.next(9).unwrap().len(), 1);
    assert!(matches!(woken_by(&|| frontier.close().unwrap()), Err(Error::Closed)));
}

#[test]
fn fetch_lists_keep_the_budget_and_every_gap_however_they_are_asked_for() {
    let desk = Desk::new();
    let reopen = |now: f64| open(&desk, 300.0 / HOUR, now);
    let frontier = reopen(START);
    frontier
        .add(
            &(0..2000)
                .map(|page| format!("http://h{}.example/{page}", page % 5))
                .collect::<Vec<_>>(),
        )
        .unwrap();
    frontier.set_crawl_delay("H0.example", Some(200.0)).unwrap();
    drop(frontier);
    let mut all = Vec::new();
    // Hourly, but now and then early, twice, or late.
    for hour in [0.0, 1.0, 1.5, 1.5, 2.5, 3.49, 4.5, 7.0, 8.0, 9.0, 10.0, 11.0] {
        let (now, frontier) = (START + hour * HOUR, reopen(START + hour * HOUR));
        for crawl in frontier.fetch_list(HOUR).unwrap() {
            assert!((now..now + HOUR).contains(&crawl.at));
            // Some are never reported.
            if !crawl.url.ends_with("77") {
                frontier.report(&crawl.url, Response::new(200).digest(hour as u64 / 2)).unwrap();
            }
            all.push(crawl);
        }
        assert!(frontier.next(9).unwrap().is_empty());
    }
    assert_within_budget(all.iter().map(|crawl| crawl.at), 300.0 / HOUR, 1.01);
    assert!(all.len() as f64 > 0.97 * 10.5 * 300.0, "{}", all.len());
    let slow: Vec<f64> =
        all.iter().filter(|crawl| crawl.url.contains("//h0")).map(|crawl| crawl.at).collect();
    assert!(slow.len() > 100 && least(&gaps(&slow)) > 199.999);
}

#[test]
fn a_listed_crawl_is_lost_at_the_end_of_the_next_window() {
    let desk = Desk::new();
    open(&desk, 1.0, START).add(["http://a.example/"]).unwrap();
    let listed =
        |hour: u8| open(&desk, 1.0, START + f64::from(hour) * HOUR).fetch_list(HOUR).unwrap().len();
    assert_eq!([0, 1, 2].map(listed), [1, 0, 1]);
}
