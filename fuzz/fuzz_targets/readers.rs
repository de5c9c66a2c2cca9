//! A file is refused with its name, or gives sound rows whose ids survive being written and read again.
#![no_main]

use recrawl::files::{
    Input, Needs, Style, parse_duration, parse_rate, parse_time, read_changes, read_crawl_log,
    read_sources, text_cell,
};

const HEADERS: [&str; 16] = [
    "",
    "id,importance,change_rate,notified,host\n",
    "id;change_rate\n",
    "id,time,changed\n",
    "id\ttime\tchanged\na\t",
    "1\t0.5\t[[",
    "url,date,time,status,digest,host,importance\n",
    "url,fetched_at,changed\na,Tue Feb 20 00:00:00 ",
    "url,timestamp,changed\na,20",
    "{\"url\": \"a\", \"time\": 45342, \"changed\": true}\n{\"url\": \"a\", ",
    "[[\"original\",\"timestamp\",\"digest\"],[",
    " CDX N b a m s k\n",
    "a)/ 20240220000000 http://a/ text/html 200 AAAA 9\n",
    "a)/ 20240220000000 {\"url\": \"a\", \"digest\": \"x\"}\n",
    "2024-02-20T00:00:00.250Z 200 9 http://a/ L - text/html #021 20240220000000000+2 sha1:A - -\n",
    "http://a.example/",
];

fn input(bytes: &[u8]) -> Input<'_> {
    Input { name: "file".into(), bytes: Box::new(bytes), style: Style::default(), warn: &drop }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&header, rest)) = data.split_first() else { return };
    let header = HEADERS[usize::from(header) % HEADERS.len()];
    let bytes = [header.as_bytes(), rest].concat();
    let needs = Needs { change_rate: false, hosts: true };
    match read_sources(input(&bytes), needs) {
        Err(error) => assert!(error.0.starts_with("file")),
        Ok(sources) => {
            assert!(sources.importance.iter().all(|&value| value.is_finite() && value >= 0.0));
            assert!(
                sources
                    .change_rate
                    .iter()
                    .all(|&value| value.is_nan() || (value.is_finite() && value >= 0.0))
            );
            let rows: String = (0..sources.len())
                .map(|index| format!("{},1\n", text_cell(sources.ids.get(index))))
                .collect();
            assert!(!rows.starts_with(['=', '+', '-', '@']));
            let again = read_sources(input(format!("id,importance,change_rate,notified,host,and padding to 64 bytes....\n{rows}").as_bytes()), needs).unwrap();
            assert!(
                again.len() == sources.len()
                    && (0..again.len()).all(|index| again.ids.get(index) == sources.ids.get(index))
            );
            if let Ok(changes) = read_changes(input(&bytes), &sources.ids) {
                // Without a time column, the first line is a title to this reader.
                assert!(!header.contains("time") || changes.len() == sources.len());
                assert!(changes.is_sorted_by(|a, b| a.0 <= b.0));
                assert!(
                    changes.iter().all(
                        |&(time, source)| time.is_finite() && (source as usize) < sources.len()
                    )
                );
            }
        }
    }
    match read_crawl_log(input(&bytes)) {
        Err(error) => assert!(error.0.starts_with("file")),
        Ok(log) => {
            // Each source has a visit, and none has two at one time.
            assert!(log.crawls.is_sorted_by(|a, b| (a.time, a.source) < (b.time, b.source)));
            assert!(
                (0..log.ids.len())
                    .all(|source| log.crawls.iter().any(|it| it.source as usize == source))
            );
            assert!(
                log.crawls
                    .iter()
                    .all(|crawl| crawl.time.is_finite() && (crawl.source as usize) < log.ids.len())
            );
        }
    }
    let text = String::from_utf8_lossy(rest);
    assert!(
        [parse_time(&text), parse_rate(&text), parse_duration(&text)]
            .into_iter()
            .flatten()
            .all(f64::is_finite)
    );
});
