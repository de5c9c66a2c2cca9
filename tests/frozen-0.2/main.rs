//! Uses the Rust API that release 0.2 added, and opens what that release stored.

use recrawl::frontier::{self, Frontier, Options, Page, Response, Sitemap, Verdict};
use recrawl::{Engine, Groups, Lease, Outcome, Plugins, Reason, Result, Settings, UrlKeys, Visits};
use std::path::{Path, PathBuf};
use std::time::Duration;

const START: f64 = 1.7e9;

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frozen-0.2").join(name)
}

#[test]
fn the_engine_has_groups_and_stored_leases() -> Result<()> {
    let (engine, keys) =
        (Engine::new(Settings::new(1.0), 0.0)?, UrlKeys::of("https://a.example/x/y").unwrap());
    assert_eq!(keys.host, UrlKeys::of_host("A.example"));
    let sources = engine.add_grouped(
        &[(keys.source(), keys.groups.clone()), (recrawl::Source::new(1), Groups::new(&[4])?)],
        0.0,
    )?;
    engine.set_groups(sources[1], &Groups::from([1, 2, 3, 4]), 0.0)?;
    engine.report(
        Lease::from_bits(engine.reclaim(sources[0], 0.0)?.to_bits()),
        Outcome::First,
        0.0,
    )?;
    engine.inherit(sources[1], sources[0], 0.0)?;
    assert_eq!(engine.explain(sources[1], 0.0)?.last_crawl, Some(0.0));
    assert!(
        !engine.spend(0.0)? && engine.spend(1.0)? && Reason::NetworkDown.name() == "network_down"
    );
    let mut visits = Visits::default();
    visits.push(1.0, true)?;
    assert!(visits.always_changed() && recrawl::estimate_rates(&[visits])?.is_some());
    Ok(())
}

#[test]
fn the_frontier_takes_urls_and_responses() -> Result<()> {
    let (folder, url, mut options) =
        (tempfile::tempdir()?, "https://a.example/", Options::new(10.0));
    (options.now, options.shard, options.ignore_flapping) = (Some(START), Some((0, 1)), true);
    let frontier = Frontier::open(&folder, options)?;
    assert_eq!(frontier.add([Page::new(url).importance(2.0).intervals(0.0, 1e6)])?.new, 1);
    assert_eq!(frontier.add_sitemap(&Sitemap::read(url.as_bytes())?)?.known, 1);
    frontier.set_crawl_delay("a.example", Some(5.0))?;
    assert!(
        frontier.wait(Duration::ZERO)? && frontier.time_to_next()? == 0.0 && frontier.owns(url)?
    );
    assert_eq!(frontier.next(9)?[0].url, frontier::normalize("HTTPS://a.example")?);
    assert!(frontier.report(url, Response::new(200).header("ETag", "1").body(b"x"))?.is_new());
    assert!(frontier.signal(url)? && frontier.expedite(url)? && frontier.spend()?);
    assert_eq!(frontier.fetch_list(60.0)?[0].etag.as_deref(), Some("1"));
    assert!(frontier.give_back(url)?);
    assert_eq!(frontier.report(url, Response::failed().fetched_at(START))?, Verdict::Failed);
    frontier.configure(frontier.settings()?)?;
    assert_eq!((frontier.remove([url])?, frontier.stats()?.sources), (1, 0));
    frontier.flush().and(frontier.close())
}

#[test]
fn a_snapshot_of_format_2_opens_whole() -> Result<()> {
    let engine = Engine::restore(stored("store/snapshot-1"), Plugins::new())?;
    let explain = |key| engine.explain(engine.find(key).unwrap(), engine.time()).unwrap();
    assert_eq!((engine.len(), engine.stats().crawls), (40, 1626));
    assert!(
        explain(0).change_rate > 3.0 * explain(1).change_rate
            && explain(1).group_factors != [1.0; 4]
    );
    assert!(
        explain(7).retry_at.is_some()
            && explain(3).importance == 4.0
            && explain(2).host_gap == 30.0
    );
    Ok(())
}

#[test]
fn a_store_of_format_1_opens_whole() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for name in ["frontier.redb", "snapshot-1"] {
        std::fs::copy(stored("store").join(name), folder.path().join(name))?;
    }
    let (mut options, now) = (Options::default(), START + 30_000.0);
    options.now = Some(now);
    let frontier = Frontier::open(&folder, options)?;
    let page = |url: &str| frontier.explain(url).unwrap().unwrap();
    assert_eq!((frontier.urls(99)?.len(), frontier.settings()?.budget), (40, 0.1));
    assert_eq!(page("https://h1.example/hot/4").url, "https://moved.example/");
    assert_eq!(page("https://h1.example/still/1").etag.as_deref(), Some("\"1\""));
    assert!(page("https://h2.example/hot/2").explanation.host_closed_until > Some(now + 900.0));
    assert!(
        page("https://late.example/").explanation.importance == 9.0
            && frontier.explain("https://h0.example/still/9")?.is_none()
    );
    // What is seen again must have the digest that was stored.
    let again = Response::new(200)
        .header("Content-Type", "text/html")
        .body(b"<p>still <a href=/x>x</a><script>2</script>");
    assert_eq!(frontier.report("https://h1.example/still/1", again)?, Verdict::Unchanged);
    assert!(frontier.fetch_list(3600.0)?.iter().any(|crawl| crawl.data == b"mine"));
    Ok(())
}
