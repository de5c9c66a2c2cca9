//! Files as people save them.

use crate::helpers::*;

const CLEAN: &str =
    "id,importance,change_rate,notified\nhttp://é.example/a,2.5,0.25,0\nb,1200,3,1\n";

fn plan_of(bytes: impl AsRef<[u8]>) -> String {
    let desk = Desk::new();
    desk.write("s.csv", bytes);
    desk.run("plan s.csv --budget 2/day --out -")
}

fn refusal(command: &str, bytes: impl AsRef<[u8]>) -> String {
    let desk = Desk::new();
    desk.write("f.csv", bytes);
    desk.refused(1, command)
}

#[test]
fn every_way_of_saving_sources_gives_the_same_plan() {
    let utf16 = |order: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{CLEAN}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let variants: Vec<Vec<u8>> = vec![
        format!("\u{feff}{CLEAN}").into(),
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
        CLEAN.chars().map(|letter| letter as u8).collect(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace(',', "\t").into(),
        CLEAN.replace(',', " , ").trim_end().into(),
        format!("Crawl budget, 2024\n\n{}", CLEAN.replace('\n', "\n,,,\n\n")).into(),
        "sep=;\nid;importance;change_rate;notified\nhttp://é.example/a;2,5;0,25;0,0E+00\nb;1.200,0;3;YES\n".into(),
        "Notified,note, Change Rate ,URL,IMPORTANCE\nfalse,\"two\nlines, \"\"quoted\"\"\",2.5e-1,http://é.example/a,2.50\nTRUE,,3,\"b\",\"1,200.0\"\n".into(),
    ];
    let clean = plan_of(CLEAN);
    for variant in variants {
        assert_eq!(plan_of(&variant), clean, "{}", text(&variant));
    }
}

#[test]
fn every_spelling_of_a_time_means_the_same() {
    let estimate = |first: &str, second: &str, options: &str| {
        let desk = Desk::new();
        desk.write(
            "log.csv",
            format!("id,time,changed\na,\"{second}\",no\na,\"{first}\",yes\na,1707000000,no\n"),
        );
        desk.run(&format!("estimate log.csv {options}"))
    };
    let clean = estimate("1704164400", "1705708800.0", "");
    for (first, second, options) in [
        ("2024-01-02T03:00:00Z", "2024-01-20", ""),
        ("2024-01-02 04:00:00+01:00", "2024/01/20 00:00", ""),
        ("Tue, 02 Jan 2024 03:00:00 GMT", "Jan 20, 2024", ""),
        ("02/Jan/2024:05:00:00 +0200", "20 January 2024 12:00 AM", ""),
        ("1/2/2024 3:00 AM", "1/20/2024", ""),
        ("02/01/24 03:00", "20/01/24", ""),
        ("02.01.2024 03:00:00", "20.01.2024", ""),
        ("1704164400000", "1705708800000000", ""),
        ("20240102030000", "20240120000000000", ""),
        ("Tue Jan 02 04:00:00 CET 2024", "Sat Jan 20 00:00:00 2024", ""),
        ("Tue Jan 02 2024 04:00:00 GMT+0100 (Central European Time)", "/Date(1705708800000)/", ""),
        ("2024-01-02 03:00:00+00", "2024-01-20 01:00:00.0000000 +01:00", ""),
        ("2024-01-02 03:00:00,000", "2024-01-20 00:00:00 +0000 UTC", ""),
        ("02-JAN-24 03.00.00.000000 AM", "2024-01-20-00.00.00.000000", ""),
        ("2024-01-02T04:00+01:00[Europe/Paris]", "20240120T000000Z", ""),
        ("Tue Jan 02 08:30:00 IST 2024", "2024-01-20 05:30", "--utc-offset +05:30"),
        ("01/02/2024 03:00", "2024-01-20 00:00:00 UTC", "--dates mdy"),
    ] {
        assert_eq!(estimate(first, second, options), clean, "{first}");
    }
}

#[test]
fn what_is_ambiguous_or_wrong_is_named_with_its_place() {
    let plan = "plan f.csv --budget 1/day";
    for (command, file, message) in [
        (
            plan,
            "id,change_rate\r\n\r\na,1\r\nb,fast\r\n",
            r#"f.csv, line 4, column 2 (change_rate): "fast" is not a finite number"#,
        ),
        (plan, "id,change_rate\na,-1\n", "line 2, column 2 (change_rate): \"-1\" is negative"),
        (plan, "id,change_rate\na,NaN\n", "is not a finite number"),
        (plan, "id,change_rate\na,\n", "line 2, column 2 (change_rate): \"\" is empty"),
        (
            plan,
            "id,change_rate\na,1\na,2\n",
            "line 3, column 1 (id): \"a\" is the id of an earlier row",
        ),
        (plan, "id,change_rate\na,0,5\n", "line 2: 3 fields where the header has 2"),
        (plan, "id,change_rate\n\"a,1\nb,2\n", "line 2: a quote opens here"),
        (plan, "id,rate\na,1\n", "line 1: no column named change_rate"),
        (plan, "id,change_rate,Change Rate\na,1,2\n", "two columns are named change_rate"),
        (plan, "id;change_rate\na;1.234\n", "line 2: \"1.234\" may be a fraction or thousands"),
        (
            plan,
            "id,change_rate\na,0.5\nb,\"1,234\"\n",
            "line 3: \"1,234\" may be a fraction or thousands",
        ),
        (plan, "id,change_rate\na,1\nb,2.5\nTotal,3.5\n", "line 4: the last row is a total"),
        (plan, "change_rate,id\n1,\u{feff}\n", "column 2 (id): \"\" is empty"),
        (plan, "", "the file is empty"),
        ("estimate f.csv", "id,time,changed\na,01/02/2024,0\n", "pass --dates dmy or --dates mdy"),
        ("estimate f.csv", "id,time,changed\na,1e25,0\n", "too large"),
        ("estimate f.csv", "id,time,changed\na,2024-02-30,0\n", "column 2 (time)"),
        ("estimate f.csv", "id,time,changed\na,5,maybe\n", "column 3 (changed)"),
        ("estimate f.csv", "1\t0.5\t[[1.0, 0]]\n2\t0.5\t[[1.0, 2]]\n", "line 2: column 3"),
    ] {
        let actual = refusal(command, file);
        assert!(actual.contains(message), "{actual}");
    }
    assert!(
        refusal(plan, format!("id,change_rate\n{},1\n", "x".repeat(2 << 20)))
            .contains("line 2: the line is longer than the limit")
    );
    assert!(refusal(plan, b"PK\x03\x04rest").contains("save it as CSV"));
}

#[test]
fn ids_stay_text_and_read_back_as_themselves() {
    let desk = Desk::new();
    let ids = ["=1+1", "+x", "-2", "@a", "'plain", "\"a,\"\"b\"\"\"", "''=twice"];
    desk.write("t/sources.csv", format!("id\n{}\n", ids.join("\n")));
    desk.write("t/changes.csv", "id,time\n=1+1,5\n");
    desk.run("replay t --budget 1/s --start 0 --end 100 --crawl-log log.csv");
    desk.run("estimate log.csv --sources t/sources.csv --out rates.csv");
    let mut written: Vec<String> = desk
        .run("plan rates.csv --budget 9/day --out -")
        .lines()
        .skip(1)
        .map(|line| line.rsplitn(4, ',').last().unwrap().into())
        .collect();
    written.sort();
    assert_eq!(written, ["\"a,\"\"b\"\"\"", "''=twice", "'+x", "'-2", "'=1+1", "'@a", "'plain"]);
}

#[test]
fn blank_lines_at_the_top_never_make_a_file_look_empty() {
    assert_eq!(plan_of("\n".repeat(100) + CLEAN), plan_of(CLEAN));
    let log = "\n".repeat(100_000) + "id,time,changed\na,1,0\na,2,1\n";
    assert!(refusal("estimate f.csv", log).contains("line 100001: 64 KB or more of blank space"));
}
