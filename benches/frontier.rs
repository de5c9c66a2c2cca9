//! The frontier on one thread, with its store on disk: `cargo bench --bench frontier [-- URLS...]`.
//!
//! Each size runs in a process of its own, so that its memory is its own.

use recrawl::frontier::{Frontier, Options, Response};
use std::path::Path;
use std::time::Instant;

const START: f64 = 1.7e9;
const MEAN_GAP: f64 = 10.0 * 86_400.0;
const ADDED_AT_ONCE: usize = 10_000;

fn url(page: usize) -> String {
    let (host, folder) = (page.wrapping_mul(2_654_435_761) % 100_000, page % 7);
    format!("https://www.site-{host}.example/section-{folder}/2024/an-article-about-{page}.html")
}

/// A figure from `/proc/self/status`, in bytes.
fn memory(name: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix(name));
    line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or(f64::NAN) * 1024.0
}

fn open(folder: &Path, urls: usize, now: f64) -> Frontier {
    let mut options = Options::new(urls as f64 / MEAN_GAP);
    options.settings.iter_mut().for_each(|settings| settings.burst = Some(64.0));
    options.now = Some(now);
    Frontier::open(folder, options).unwrap()
}

/// Makes `count` crawls, of which a third find a change and a new ETag.
fn crawl(frontier: &Frontier, count: usize, now: &mut f64) {
    let (step, mut made) = (64.0 / frontier.settings().unwrap().budget, 0);
    while made < count {
        *now += step;
        frontier.set_time(Some(*now)).unwrap();
        for crawl in frontier.next(64).unwrap() {
            made += 1;
            let etag = format!("\"{made:016x}\"");
            let response = match crawl.etag.is_none() || made % 3 == 0 {
                true => Response::new(200)
                    .header("ETag", &etag)
                    .header("Last-Modified", "Tue, 14 Nov 2023 22:13:20 GMT")
                    .digest(made as u64),
                false => Response::new(304),
            };
            frontier.report(&crawl.url, response).unwrap();
        }
    }
    frontier.flush().unwrap();
}

fn measure(urls: usize) {
    let (folder, mut now) = (tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), START);
    let (frontier, began) = (open(folder.path(), urls, now), Instant::now());
    for first in (0..urls).step_by(ADDED_AT_ONCE) {
        let batch: Vec<String> = (first..urls.min(first + ADDED_AT_ONCE)).map(url).collect();
        frontier.add(&batch).unwrap();
    }
    let adds = urls as f64 / began.elapsed().as_secs_f64();
    let (began, crawls) = (Instant::now(), urls + urls / 4);
    crawl(&frontier, crawls, &mut now);
    let crawls = crawls as f64 / began.elapsed().as_secs_f64();
    let peak = memory("VmHWM:") / urls as f64;
    drop(frontier);
    // Open at several lengths of the journal, and keep the worst.
    let slowest_open = (0..4).fold(0.0, |slowest: f64, _| {
        let began = Instant::now();
        let frontier = open(folder.path(), urls, now);
        let took = began.elapsed().as_secs_f64();
        crawl(&frontier, urls / 32, &mut now);
        slowest.max(took)
    });
    let files = std::fs::read_dir(folder.path()).unwrap();
    let disk = files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>() / urls as u64;
    println!("| {urls} | {adds:.0} | {crawls:.0} | {peak:.0} | {slowest_open:.1} | {disk} |");
}

fn main() {
    let sizes: Vec<usize> = std::env::args().filter_map(|word| word.parse().ok()).collect();
    if let [urls] = sizes[..] {
        return measure(urls);
    }
    println!(
        "| URLs | adds a second | crawls a second | peak bytes a URL | seconds to open | bytes a URL on disk |"
    );
    for urls in if sizes.is_empty() { vec![1_000_000, 10_000_000] } else { sizes } {
        let program = std::env::current_exe().unwrap();
        assert!(
            std::process::Command::new(program).arg(urls.to_string()).status().unwrap().success()
        );
    }
}
