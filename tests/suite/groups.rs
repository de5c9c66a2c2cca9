//! Learning which pages change together.

use crate::crawler::*;
use crate::helpers::*;
use rand::RngExt;
use recrawl::model::{Context, Forecast, Interval, Layout, Observation};
use recrawl::replay::{Replay, Trace, Window};
use recrawl::{
    Belief, ChangeModel, Engine, Groups, Outcome, Plugins, Settings, Source, SourceId, UrlKeys,
};
use std::sync::Arc;

const PAGES: u32 = 3000;

/// A site of 30 folders with 100 file names each. `sweep` says whether an edit numbered 0 to 99 touches a page.
fn site(sweep: fn(u32, u32) -> bool, edits: usize) -> (Trace, Window) {
    let (mut trace, window, random) =
        (Trace::default(), Window::new(0.0, 400.0 * DAY), &mut random(1));
    for page in 0..PAGES {
        let url = format!("https://site.example/{}/{}.html", page / 100, page % 100);
        trace.sources.push(&url, 1.0, f64::NAN, false, "site").unwrap();
        trace.changes.extend((0..2).map(|_| (random.random_range(0.0..window.end), page)));
    }
    for _ in 0..edits {
        let (time, edit) = (random.random_range(0.0..window.end), random.random_range(0..100));
        trace.changes.extend((0..PAGES).filter(|&page| sweep(edit, page)).map(|page| (time, page)));
    }
    trace.changes.sort_by(|a, b| a.0.total_cmp(&b.0));
    (trace, window)
}

fn cost_with_groups_over_without((trace, window): (Trace, Window)) -> f64 {
    let cost = |groups: bool| {
        (0..3)
            .map(|seed| {
                let mut replay = Replay { groups, ..Replay::new(200.0 / DAY) };
                replay.settings.seed = seed;
                score(&replay, &trace, window).harmonic
            })
            .sum::<f64>()
    };
    cost(true) / cost(false)
}

#[test]
fn sweeps_of_a_folder_or_of_a_file_name_are_caught_sooner() {
    let by_folder = cost_with_groups_over_without(site(|edit, page| page / 100 == edit % 30, 150));
    let by_name = cost_with_groups_over_without(site(|edit, page| page % 100 == edit, 500));
    assert!(by_folder < 0.75 && by_name < 0.8, "{by_folder} {by_name}");
}

#[test]
fn useless_groups_cost_next_to_nothing() {
    let scattered = |edit: u32, page: u32| {
        page.wrapping_mul(2_654_435_761).rotate_left(9).wrapping_mul(2_654_435_761) / 65_536 % 100
            == edit
            && page % 7 < 2
    };
    let ratio = cost_with_groups_over_without(site(scattered, 2000));
    assert!(ratio < 1.01, "{ratio}");
}

#[test]
fn the_keys_of_a_url_never_change() {
    let keys = UrlKeys::of("https://example.org/a/b/c/d.html?q=1").unwrap();
    assert_eq!(
        (keys.key, keys.host, keys.groups.keys()),
        (
            16891984857539845375,
            12623172865274049845,
            &[1910351682098033868, 2622595057851013990, 311426979551805359, 6247925301463429250][..]
        )
    );
    let of = |url: &str| UrlKeys::of(url).unwrap();
    assert_eq!(of(" HTTPS://Example.ORG:443/a/b/c/d.html?q=1#part"), keys);
    for other in [
        "http://example.org/a/b/c/d.html?q=1",
        "https://example.org:8443/a/b/c/d.html?q=1",
        "https://me@example.org/a/b/c/d.html?q=1",
        "https://example.org/a/b/c/d.html",
    ] {
        assert!(
            of(other).key != keys.key
                && (of(other).host, of(other).groups) == (keys.host, keys.groups.clone())
        );
    }
    assert_eq!(of("http://[::1]/x/index.html").groups, of("http://[::1]:81/x/").groups);
    assert_eq!(
        (of("http://a.example").key, of("http://a.example").groups),
        (of("http://a.example/").key, Groups::default())
    );
    assert!(
        ["ftp://example.org/", "example.org/a", "https:///a", "https://a:b/"]
            .iter()
            .all(|text| UrlKeys::of(text).is_none())
    );
    assert!(Groups::new(&[1; 5]).unwrap_err().to_string().contains("groups"));
}

/// Two hosts with ten groups of 20 pages, which have learned that a group changes as one.
fn learned() -> (Engine, Vec<SourceId>) {
    let engine = Engine::new(Settings::new(200.0 / DAY), 0.0).unwrap();
    let ids: Vec<SourceId> =
        (0..200).map(|key| engine.add(Source::new(key).host(key / 100), 0.0).unwrap()).collect();
    (0..).zip(&ids).for_each(|(key, &id)| {
        engine.set_groups(id, &Groups::from([0, 1 + key / 20, 0, 0]), 0.0).unwrap()
    });
    crawl(&engine, 0.0, 100.0 * DAY, |key, now| every((3.1 + (key / 20) as f64) * DAY, now));
    (engine, ids)
}

/// Reports a change for three pages from `first`.
fn find_a_sweep(engine: &Engine, first: u64) -> f64 {
    for key in first..first + 3 {
        let now = engine.time() + 900.0;
        engine
            .report(force(engine, engine.find(key).unwrap(), now), Outcome::Changed, now)
            .unwrap();
    }
    engine.time()
}

#[test]
fn explain_names_the_group_and_snapshots_and_moves_carry_it() {
    let (engine, ids) = learned();
    let (mut moved, other) =
        (Vec::new(), Engine::new(Settings::new(100.0 / DAY), engine.time()).unwrap());
    engine.export_hosts(&[1], &mut moved).unwrap();
    other.import_hosts(&mut &moved[..], engine.time()).unwrap();
    crawl(&other, other.time(), other.time() + 2.0 * DAY, |_, _| Outcome::Unchanged);
    let restored = Engine::restore_from(&mut &snapshot(&engine)[..], Plugins::new()).unwrap();
    assert_eq!(
        restored.explain(ids[190], engine.time()).unwrap(),
        engine.explain(ids[190], engine.time()).unwrap()
    );
    for engine in [&engine, &restored, &other] {
        let factors = |now: f64| {
            (190..200)
                .map(|key| engine.explain(engine.find(key).unwrap(), now).unwrap().group_factors)
                .fold([0.0; 2], |sum, told| [sum[0] + told[0] / 10.0, sum[1] + told[1] / 10.0])
        };
        let (before, after) = (factors(engine.time()), factors(find_a_sweep(engine, 180)));
        assert!(
            (after[0] - 1.0).abs() < 1e-9 && after[1] > 1.5 * before[1],
            "{before:?} {after:?}"
        );
    }
}

#[test]
fn a_new_page_starts_from_what_its_groups_know() {
    let engine = Engine::new(Settings::new(400.0 / DAY), 0.0).unwrap();
    let page = |key: u64| (Source::new(key), Groups::from([1 + key % 2, 0, 0, 0]));
    engine.add_grouped(&(0..400).map(page).collect::<Vec<_>>(), 0.0).unwrap();
    crawl(&engine, 0.0, 6.0 * DAY, |key, now| {
        every([2.0, 100.0][key as usize % 2] * DAY, now + key as f64 * 43_210.0)
    });
    let new = engine.add_grouped(&[page(400), page(401)], engine.time()).unwrap();
    let [busy, quiet] = [new[0], new[1]].map(|id| rate_per_day(&engine, id, engine.time()));
    assert!(busy > 2.0 * quiet, "{busy} {quiet}");
}

#[test]
fn groups_of_one_take_no_room_and_a_trap_gets_a_bounded_amount() {
    let bytes_a_source = |members: u64| {
        let engine = Engine::new(Settings::new(1.0), 0.0).unwrap();
        let page = |key: u64| {
            (
                Source::new(key),
                Groups::from([key.checked_div(members).map_or(0, |group| group + 1); 4]),
            )
        };
        engine
            .add_grouped(
                &(0..if members == 2 { 300_000 } else { 2000 }).map(page).collect::<Vec<_>>(),
                0.0,
            )
            .unwrap();
        engine.refresh(0.0).unwrap();
        snapshot(&engine).len() as f64 / engine.len() as f64
    };
    // A snapshot gives each source 16 bytes for its memberships.
    let [none, alone, pairs] = [0, 1, 2].map(bytes_a_source);
    assert!(alone - none < 16.3 && pairs - none < 16.0 + 3.5, "{none} {alone} {pairs}");
}

/// Takes every source to change as many times a second as crawls in its last group have found changes.
struct Counting;

impl ChangeModel for Counting {
    fn name(&self) -> &str {
        "counting"
    }

    fn layout(&self) -> Layout {
        Layout::new(0, 0, 0).with_groups(1)
    }

    fn observe(&self, context: &Context<'_>, _: &mut [u64], seen: &Observation) {
        context.group(3).inspect(|group| group.set(0, group.get(0) + u64::from(seen.changed)));
    }

    fn forecast(&self, context: &Context<'_>, _: &[u64], since: &Interval) -> Forecast {
        Forecast::new(
            Belief::exactly(context.group(3).map_or(0.5, |group| group.get(0) as f64)),
            since,
        )
    }
}

#[test]
fn a_plugin_gets_state_for_each_group() {
    let plugins = || Plugins::new().model(Arc::new(Counting));
    let engine = Engine::with_plugins(Settings::new(1.0), plugins(), 0.0).unwrap();
    let pages = [(0, 7), (1, 7), (2, 8), (3, 8), (4, 9)]
        .map(|(key, group)| (Source::new(key).last_crawl(0.0), Groups::from([0, 0, 0, group])));
    let ids = engine.add_grouped(&pages, 0.0).unwrap();
    engine.refresh(0.0).unwrap();
    [0, 0, 2, 4]
        .into_iter()
        .for_each(|page| engine.record(ids[page], 1.0, Outcome::Changed, 1.0).unwrap());
    let engine = Engine::restore_from(&mut &snapshot(&engine)[..], plugins()).unwrap();
    assert_eq!(
        [1, 3, 4].map(|page| engine.explain(ids[page], 1.0).unwrap().change_rate),
        [2.0, 1.0, 0.5]
    );
}

#[test]
fn a_cold_start_does_not_fetch_one_page_over_and_over() {
    for budget in [20.0, 100.0, 5000.0] {
        let mut settings = Settings::new(budget);
        settings.host.gap = 0.01;
        let mut crawler = Crawler::new(settings, 200, |_| 1);
        crawler.fetch_time = 0.002;
        let log = crawler.run(60.0, |_, _| Some(Outcome::Digest(1)));
        let all_fetched =
            (0..200).map(|key| log.iter().position(|crawl| crawl.1 == key).unwrap()).max().unwrap();
        let most = (0..200).map(|key| times_of(&log[..all_fetched], key).len()).max().unwrap();
        assert!(
            most <= 7
                && log.windows(3).all(|three| three[0].1 != three[1].1 || three[1].1 != three[2].1),
            "{budget}: {most}"
        );
    }
}
