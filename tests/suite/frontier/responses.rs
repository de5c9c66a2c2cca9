//! What each kind of response does.

use super::*;
use recrawl::Decision;
use recrawl::frontier::Page;

const URL: &str = "http://a.example/docs/page";

fn with_page(desk: &Desk) -> Frontier {
    let frontier = open(desk, 1.0, START);
    frontier.add([Page::new(URL).importance(5.0)]).unwrap();
    frontier
}

#[test]
fn validators_come_back_and_digests_decide() {
    let desk = Desk::new();
    let (frontier, date) = (with_page(&desk), "Sun, 06 Nov 1994 08:49:37 GMT");
    let full = |etag, body: &'static [u8]| {
        Response::new(200).header("etag", etag).header("LAST-MODIFIED", date).body(body)
    };
    let steps = [
        (full("\"1\"", b"one"), Verdict::First, Some("\"1\"")),
        (Response::new(304), Verdict::Unchanged, Some("\"1\"")),
        (
            Response::new(500).header("ETag", "\"error\"").body(b"oops"),
            Verdict::Failed,
            Some("\"1\""),
        ),
        (Response::new(206).body(b"o"), Verdict::Failed, Some("\"1\"")),
        (Response::failed(), Verdict::Failed, Some("\"1\"")),
        (Response::new(404), Verdict::Gone, Some("\"1\"")),
        (full("\"2\"", b"one"), Verdict::Unchanged, Some("\"2\"")),
        (Response::new(304).header("ETag", "\"3\""), Verdict::Unchanged, Some("\"3\"")),
        (Response::new(200).header("ETag", "W/\"3\""), Verdict::Unchanged, Some("W/\"3\"")),
        (full("x\r\nCookie: y", b"two"), Verdict::Changed, None),
    ];
    for (step, (response, verdict, etag)) in steps.into_iter().enumerate() {
        assert_eq!(fetch(&frontier, URL, START + 100.0 * step as f64, response), verdict, "{step}");
        assert_eq!(frontier.explain(URL).unwrap().unwrap().etag.as_deref(), etag, "{step}");
    }
    frontier.set_time(Some(START + 2000.0)).unwrap();
    assert_eq!(frontier.next(1).unwrap()[0].last_modified.as_deref(), Some(date));
    assert_eq!(frontier.report("http://b.example/", Response::new(200)).unwrap(), Verdict::Unknown);
}

#[test]
fn retry_after_holds_the_whole_host_in_each_of_its_forms_and_over_a_restart() {
    // The server's clock is a year behind ours, and START is 22:13:20.
    let (date, other) = ("Mon, 14 Nov 2022 22:13:20 GMT", "http://a.example:8080/other");
    for (status, retry_after, date) in [
        (429, "600", ""),
        (503, "Tue, 14 Nov 2023 22:23:20 GMT", ""),
        (429, "Monday, 14-Nov-22 22:23:20 GMT", date),
        (503, "Mon Nov 14 22:23:20 2022", date),
    ] {
        let desk = Desk::new();
        let response =
            Response::new(status).header("Retry-After", retry_after).header("Date", date);
        assert_eq!(fetch(&with_page(&desk), URL, START, response), Verdict::RateLimited);
        let frontier = open(&desk, 1.0, START);
        frontier.add([other]).unwrap();
        let Decision::Wait(wait) = frontier.explain(other).unwrap().unwrap().explanation.decision
        else {
            panic!()
        };
        assert!((wait.until - START - 600.0).abs() < 0.01, "{retry_after}: {wait:?}");
    }
}

#[test]
fn a_permanent_redirect_hands_on_what_was_learned() {
    for (location, target) in
        [("../new#x", "http://a.example/new"), ("//b.example", "http://b.example/")]
    {
        let desk = Desk::new();
        let frontier = with_page(&desk);
        (0..30).for_each(|turn| {
            _ = fetch(
                &frontier,
                URL,
                START + 2.0 * turn as f64,
                Response::new(200).header("ETag", "1").digest(7),
            )
        });
        frontier.set_time(Some(START + 62.0)).unwrap();
        assert!(frontier.next(0).unwrap().is_empty());
        let before = frontier.explain(URL).unwrap().unwrap().explanation;
        let moved =
            fetch(&frontier, URL, START + 62.0, Response::new(308).header("Location", location));
        assert_eq!(moved, Verdict::Moved(target.into()));
        drop(frontier);

        let frontier = open(&desk, 1.0, START + 62.0);
        assert_eq!(
            (frontier.add([URL]).unwrap().new, frontier.urls(9).unwrap()),
            (0, vec![target.to_owned()])
        );
        let after = frontier.explain(target).unwrap().unwrap().explanation;
        assert_eq!((after.importance, after.last_crawl), (5.0, before.last_crawl));
        crate::helpers::assert_close(after.change_rate, before.change_rate, 0.2);
        frontier.set_time(Some(START + 64.0)).unwrap();
        let crawls = frontier.next(9).unwrap();
        assert!(crawls.len() == 1 && crawls[0].url == target && crawls[0].etag.is_none());
        assert_eq!(
            frontier.report(target, Response::new(200).digest(7)).unwrap(),
            Verdict::Unchanged
        );
        assert_eq!((frontier.remove([URL]).unwrap(), frontier.stats().unwrap().sources), (1, 0));
        assert_eq!(frontier.add([URL, target]).unwrap().new, 2);
    }
}

#[test]
fn temporary_redirects_keep_the_url_and_loops_and_merges_end() {
    let (desk, other) = (Desk::new(), "http://b.example/");
    let frontier = with_page(&desk);
    let verdict = fetch(&frontier, URL, START, Response::new(302).header("Location", other));
    assert_eq!(
        (verdict, frontier.urls(9).unwrap()),
        (Verdict::Redirected(other.into()), vec![URL.to_owned()])
    );
    let mut crawls = 0;
    for second in 1..300 {
        frontier.set_time(Some(START + f64::from(second))).unwrap();
        for crawl in frontier.next(9).unwrap() {
            let target = if crawl.url == URL { other } else { URL };
            frontier.report(&crawl.url, Response::new(301).header("Location", target)).unwrap();
            crawls += 1;
        }
    }
    assert!((8..20).contains(&crawls) && frontier.stats().unwrap().sources == 1, "{crawls}");

    frontier.add(["http://c.example/1", "http://c.example/2"]).unwrap();
    fetch(
        &frontier,
        "http://c.example/1",
        START + 301.0,
        Response::new(301).header("Location", "2"),
    );
    assert_eq!(frontier.explain("http://c.example/1").unwrap().unwrap().url, "http://c.example/2");
    assert_eq!(frontier.stats().unwrap().sources, 2);
}

#[test]
fn a_page_behind_two_servers_can_count_as_unchanged() {
    for (ignore_flapping, changes) in [(false, 5), (true, 2)] {
        let (desk, mut options) = (Desk::new(), Options::new(1.0));
        (options.ignore_flapping, options.now) = (ignore_flapping, Some(START));
        let frontier = Frontier::open(desk.path("store"), options).unwrap();
        frontier.add([URL]).unwrap();
        let report = |(turn, digest): (u8, u64)| {
            fetch(&frontier, URL, START + 9.0 * f64::from(turn), Response::new(200).digest(digest))
        };
        let verdicts = (0..).zip([1, 2, 1, 2, 1, 3]).map(report);
        assert_eq!(verdicts.filter(|verdict| *verdict == Verdict::Changed).count(), changes);
    }
}

#[test]
fn data_and_validators_are_kept_up_to_their_limits() {
    let desk = Desk::new();
    let (frontier, data) = (with_page(&desk), vec![7; (1 << 20) + 1]);
    let mut page = Page::new(URL);
    page.data = Some(&data[1..]);
    frontier.add([page]).unwrap();
    page.data = Some(&data);
    let refusal = frontier.add([Page::new("http://b.example/"), page]).unwrap_err().to_string();
    assert!(refusal.contains("bytes of data"), "{refusal}");
    assert!(frontier.explain("http://b.example/").unwrap().is_none());

    for (step, length, kept) in [(0.0, 1024, true), (100.0, 1025, false)] {
        let etag = "e".repeat(length);
        fetch(&frontier, URL, START + step, Response::new(200).header("ETag", &etag));
        assert_eq!(frontier.explain(URL).unwrap().unwrap().etag, kept.then_some(etag));
    }
    frontier.set_time(Some(START + 2000.0)).unwrap();
    assert!(frontier.next(1).unwrap()[0].data == data[1..]);
}
