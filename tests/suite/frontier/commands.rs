//! A crawler that has only the command line.

use super::*;
use crate::helpers::*;
use recrawl::files::{Input, Needs, Style, read_changes, read_sources};

#[test]
fn a_store_is_made_filled_asked_and_told() {
    let desk = Desk::new();
    desk.write(
        "urls",
        "# mine\nhttp://a.example/1 3\r\n\nhttp://a.example/a,b\nhttp://a.example/1 3\n",
    );
    desk.write("more.csv", "id;URL;max_interval\n7;http://b.example/;2h\n");
    desk.write(
        "index.xml",
        "<sitemapindex><sitemap><loc>http://a.example/s.xml</loc></sitemap></sitemapindex>",
    );
    desk.write("bad", "http://c.example/\nftp://c.example/\n");
    assert!(
        desk.refused(2, "add store urls").contains("--budget")
            && desk.refused(1, "due store").contains("no store")
    );
    assert!(
        desk.refused(1, "add store bad --budget 1/s").contains("bad, line 2")
            && !desk.path("store").exists()
    );
    assert_eq!(
        desk.run("add store urls more.csv index.xml --budget 60/h --now 1000"),
        "http://a.example/s.xml\n"
    );
    assert_eq!(desk.run("due store --now 1000").lines().count(), 3);

    desk.write("empty", "url,time,status,digest\n");
    desk.write("log", "url,time,status,digest,etag\nhttp://a.example/1,1500,200,d,e1\nhttp://b.example/,1500,000,,\nhttp://z.example/,1500,200,d,\n");
    desk.run("report store empty --now 2000");
    let [first, again] = [0, 1].map(|_| desk.json("report store log --now 2000"));
    assert!(
        first["first"] == 1
            && first["failed"] == 1
            && first["unknown"] == 1
            && again["outdated"] == 2
    );
    let crawls = desk.json("due store --now 4600")["crawls"].clone();
    assert!(
        crawls
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["etag"] == "e1" && it["at"].as_f64() >= Some(4600.0))
    );

    desk.run("add store --budget 9/day --now 4700");
    let shown = desk.json("inspect store --url HTTP://a.example/1");
    assert!(shown["sources"] == 3 && shown["explained"][0]["importance"] == 3.0);
    assert_close(shown["budget_per_day"].as_f64().unwrap(), 9.0, 1e-9);
    assert_eq!(desk.json("add store urls --remove --now 4700")["sources"], 1);
    let _holder = Frontier::open(desk.path("store"), Options::default()).unwrap();
    assert!(desk.refused(1, "due store").contains("in use"));
}

#[test]
fn a_job_that_runs_four_times_a_day_spends_its_budget_and_is_nearly_as_fresh_as_a_replay() {
    let (desk, window, days) = (Desk::new(), 6.0 * HOUR, 30.0);
    desk.run("synth --sources 300 --out t");
    let input = |name: &str| Input {
        name: name.into(),
        bytes: Box::new(std::fs::File::open(desk.path(name)).unwrap()),
        style: Style::default(),
        warn: &drop,
    };
    let sources =
        read_sources(input("t/sources.csv"), Needs { change_rate: false, hosts: false }).unwrap();
    let changes = read_changes(input("t/changes.csv"), &sources.ids).unwrap();
    let (start, end) = (changes[0].0, changes[0].0 + days * DAY);
    let urls = (0..300)
        .map(|page| format!("http://h{}.example/{page} {}\n", page % 9, sources.importance[page]));
    desk.write("urls", urls.collect::<String>());
    desk.run(&format!("add store urls --budget 150/day --now {start}"));
    let mut visits = vec![vec![start]; 300];
    for now in (0..(days * DAY / window) as u32).map(|turn| start + f64::from(turn) * window) {
        let mut log = "url,time,status,digest\n".to_owned();
        for crawl in
            desk.json(&format!("due store --window 6h --now {now}"))["crawls"].as_array().unwrap()
        {
            let (url, at) = (crawl["url"].as_str().unwrap(), crawl["at"].as_f64().unwrap());
            let page: usize = url.rsplit('/').next().unwrap().parse().unwrap();
            log += &format!(
                "{url},{at},200,v{}\n",
                changes.iter().filter(|it| it.1 as usize == page && it.0 <= at).count()
            );
            visits[page].push(at);
        }
        desk.write("log", log);
        desk.run(&format!("report store log --now {}", now + window));
    }
    // The k-th change since a visit adds 1/k until the next one.
    let cost_of = |&(time, page): &(f64, u32)| {
        let own = &visits[page as usize];
        let next = own.partition_point(|&visit| visit < time).max(1);
        let rank = changes
            .iter()
            .filter(|it| it.1 == page && it.0 > own[next - 1] && it.0 <= time)
            .count();
        sources.importance[page as usize] * (own.get(next).unwrap_or(&end) - time)
            / rank.max(1) as f64
    };
    let cost =
        changes.iter().filter(|it| it.0 < end).map(cost_of).sum::<f64>() / (days * DAY * 300.0);
    let replayed = desk
        .json(&format!("replay t --budget 150/day --ignore-signals --start {start} --end {end}"));
    assert!((visits.concat().len() - 300) as f64 > 0.95 * 150.0 * days);
    assert_close(cost, replayed["harmonic_cost"].as_f64().unwrap(), 0.15);
}
