//! One history, in the forms that crawlers and archives keep it.

use crate::helpers::*;

/// A fetch: its URL, its day in March 2024, its status, and the version that the page had.
type Fetch = (&'static str, u32, u32, u32);

const A: &str = "https://a.example/x?p=1";
const B: &str = "http://b.example/";
const HISTORY: [Fetch; 9] = [
    (A, 1, 200, 1),
    (B, 2, 200, 1),
    (A, 3, 304, 1),
    (A, 4, 503, 9),
    (A, 5, 200, 1),
    (B, 6, 200, 2),
    (A, 14, 200, 2),
    (B, 20, 304, 2),
    (B, 21, 200, 3),
];

fn rows(row: impl Fn(&str, u32, u32, String) -> String) -> String {
    let digest = |status, version: u32| format!("{:A>32}", if status == 304 { 0 } else { version });
    HISTORY
        .iter()
        .map(|&(url, day, status, version)| row(url, day, status, digest(status, version)) + "\n")
        .collect()
}

/// The successful fetches, each with whether it found a change.
fn flags(row: impl Fn(&str, u32, bool) -> String) -> String {
    let visits = HISTORY.iter().filter(|fetch| fetch.2 != 503);
    visits.map(|&(url, day, ..)| row(url, day, [6, 14, 21].contains(&day)) + "\n").collect()
}

fn seconds(day: u32) -> u32 {
    1_709_164_800 + 86_400 * day
}

fn estimate(text: &str, options: &str) -> Vec<String> {
    let desk = Desk::new();
    desk.write("log", text);
    let mut lines: Vec<String> =
        desk.run(&format!("estimate log {options}")).lines().map(String::from).collect();
    lines.sort();
    lines
}

#[test]
fn every_form_of_one_history_gives_the_same_rates() {
    let clean = estimate(
        &("id,time,changed\n".to_owned()
            + &flags(|url, day, changed| format!("{url},{},{}", seconds(day), u8::from(changed)))),
        "",
    );
    assert!(
        clean[0].starts_with(B)
            && clean[0].contains(",4,2,1,b.example,")
            && clean[1].contains(",4,1,1,a.example,"),
        "{clean:?}"
    );
    let object = |url: &str, day, status, digest| {
        format!(
            r#"{{"url": "{url}", "at": {{"x": "}}"}}, "fetchedAt": {{"$date": {}000}}, "response": {{"status": {status}, "sha1": "{digest}"}}}}"#,
            seconds(day)
        )
    };
    let revisit = |status| {
        if status == 304 {
            ("warc/revisit", "-".to_owned())
        } else {
            ("text/html", format!("{status}"))
        }
    };
    let cdx = rows(|url, day, status, digest| {
        let digest = if status == 304 { "3I42H3S6NNFQ2MSVX7XZKYAYSCX5QBYJ".into() } else { digest };
        format!(
            "example)/ 202403{day:02}000000 {url} {} {} {digest} 9",
            revisit(status).0,
            revisit(status).1
        )
    });
    let table = rows(|url, day, status, digest| {
        format!("{day},{url},0.{day},2024-03-{day:02} 00:00:00+00,{status},{digest}")
    });
    let forms = [
        (format!("id,url,time,fetched_at,http_status,content_hash\n{table}{table}"), ""),
        (
            format!("n,u,ms,moment,s,d\n{}", table.lines().rev().collect::<Vec<_>>().join("\n")),
            "--id-column u --time-column moment --status-column s --digest-column d",
        ),
        (table, "--header n,url,latency,time,status,digest"),
        (rows(object), ""),
        (format!("[{}]", rows(object).trim().replace('\n', ",")), ""),
        (
            format!(
                "{{\"rows\": [\n{}], \"more\": [1]}}",
                rows(object).trim().replace('\n', ",\n")
            ),
            "",
        ),
        (rows(object) + "{\"url\": \"http://cut", ""),
        (
            format!(
                "[[\"timestamp\",\"original\",\"statuscode\",\"digest\"]{}]",
                rows(|url, day, status, digest| format!(
                    ",[\"202403{day:02}000000\",\"{url}\",\"{status}\",\"{digest}\"]"
                ))
            ),
            "",
        ),
        (format!(" CDX N b a m s k S\n{cdx}"), ""),
        (cdx, ""),
        (
            rows(|url, day, status, digest| {
                format!("202403{day:02}000000 {url} {digest} {status}")
            }),
            "",
        ),
        (
            "!meta 0 {}\n".to_owned()
                + &rows(|url, day, status, digest| {
                    format!(
                        r#"example)/ 202403{day:02}000000 {{"url": "{url}", "status": "{status}", "digest": "sha1:{digest}"}}"#
                    )
                }),
            "",
        ),
        (
            rows(|url, day, status, digest| {
                format!(
                    "2024-03-{day:02}T00:00:09.000Z {status:5} 99 {url} L - text/html #001 202403{day:02}000000000+9 sha1:{digest} - -"
                )
            }),
            "",
        ),
        (
            "Page URL;Date;Unchanged\n".to_owned()
                + &flags(|url, day, changed| {
                    format!("{url};{};{}", 45_351 + day, if changed { "FALSCH" } else { "WAHR" })
                }),
            "",
        ),
        (
            "uri\tday\tis_changed\n".to_owned()
                + &flags(|url, day, changed| {
                    format!(
                        "{url}\t202403{day:02}\t{}",
                        ["f", "t", "\\N"][if day < 3 { 2 } else { changed.into() }]
                    )
                }),
            "",
        ),
        (
            "url,date,time,result\n".to_owned()
                + &flags(|url, day, changed| {
                    format!(
                        "{url},3/{day}/2024,1:00 AM,{}",
                        if changed { "changed" } else { "same" }
                    )
                }),
            "",
        ),
    ];
    for (text, options) in forms {
        assert_eq!(estimate(&text, options), clean, "{text}");
    }
}

#[test]
fn several_files_are_one_log_packed_or_not_and_what_was_understood_is_said() {
    let (desk, table) = (
        Desk::new(),
        rows(|url, day, status, digest| format!("{url},{},{status},{digest},2,9", seconds(day))),
    );
    let (header, (early, late)) = (
        "url,time,status,digest,importance,priority\n",
        table.split_at(table.find("http://b").unwrap()),
    );
    desk.write("all", format!("{header}{table}"));
    desk.write("early", format!("{header}{early}"));
    let mut packed = flate2::write::GzEncoder::new(
        std::fs::File::create(desk.path("late")).unwrap(),
        flate2::Compression::fast(),
    );
    std::io::Write::write_all(&mut packed, format!("{header}{late}").as_bytes()).unwrap();
    packed.finish().unwrap();
    assert_eq!(desk.run("estimate early late"), desk.run("estimate all"));
    assert!(desk.run("estimate all").contains(",4,2,2,b.example,"));
    let said = text(&desk.command("estimate all").output().unwrap().stderr);
    for part in [
        "a table of 9 rows",
        "digest from \"digest\"",
        "ignored \"priority\"",
        "from 2024-03-01T00:00:00Z to 2024-03-21",
        "skipped 1 rows of fetches that failed",
    ] {
        assert!(said.contains(part), "{part}: {said}");
    }
}

#[test]
fn what_is_in_doubt_names_the_flag_that_settles_it() {
    for (log, flag) in [
        (
            "url,fetched_at,crawled_at,changed\na,2024-01-01T05:00Z,2024-02-01T07:00Z,0\n",
            "--time-column",
        ),
        ("url,time,moment,changed\na,0.3,2024-02-01,0\n", "--time-column"),
        ("url,time,hash,checksum\na,1,x,p\na,2,x,q\n", "--digest-column"),
        ("url,time,size\na,1,5\n", "--digest-column"),
        ("url,time,status,changed\na,1,active,0\n", "--status-column none"),
        ("url,time,status,changed\na,1,1,0\n", "--status-column none"),
        ("thing,time,changed\na,1,0\n", "--id-column"),
        ("a,1,0\n", "--header"),
        ("", "empty"),
        ("url,time,changed\na,Tue Jan 02 08:30:00 IST 2024,0\n", "--utc-offset"),
        ("[{\"url\": \"a\", \"time\": 1, \"changed\": 0},", "ends inside"),
    ] {
        let desk = Desk::new();
        desk.write("log", log);
        let message = desk.refused(1, "estimate log");
        assert!(message.contains(flag), "{log}: {message}");
    }
}

#[test]
fn a_key_that_first_comes_after_many_rows_is_still_read() {
    let first = (0..3000)
        .map(|page| format!("{{\"url\": \"p{page}\", \"time\": 1700000000}}\n"))
        .collect::<String>();
    let lines =
        estimate(&(first + "{\"url\": \"p0\", \"time\": 1700086400, \"changed\": true}"), "");
    assert!(lines[1].starts_with("p0,") && lines[1].ends_with(",2,1,1"), "{}", lines[1]);
}

#[test]
fn sources_may_be_a_sitemap_or_a_list_and_rates_may_have_units() {
    let desk = Desk::new();
    desk.write(
        "units.csv",
        "id,change_rate\nhttp://a.example/1,7/week\nhttp://a.example/2,365.25/year\n",
    );
    desk.write("map.xml", "<urlset><url><loc>http://a.example/1</loc><changefreq>daily</changefreq></url><url><loc>http://a.example/2</loc></url></urlset>");
    assert_eq!(
        desk.run("plan units.csv --budget 14/week --out -"),
        desk.run("plan map.xml --budget 2/day --out -")
    );
    desk.write("list", "\"http://a.example/1 \"\t4\n");
    desk.write("log", "url,time,changed\nhttp://b.example/,1,0\n");
    assert!(
        desk.run("estimate log --sources list")
            .lines()
            .any(|it| it.starts_with("http://a.example/1,") && it.contains(",0,0,4,a.example,0,"))
    );
}
