//! `recrawl add`, `due` and `report`: a frontier for crawlers in any language.

use crate::io::{Failure, Result, note, open, print, report as print_result, warn};
use crate::options::{Reading, budget, positive_duration};
use crate::text::fields;
use recrawl::files::{
    Columns, DAY, FetchLog, ListedPage, PageList, parse_duration, parse_time, read_pages,
};
use recrawl::frontier::{Frontier, Options, Response, Verdict, normalize};
use recrawl::{Error, Settings};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
struct Place {
    /// The store's folder
    store: PathBuf,
    /// The present [default: the clock]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    now: Option<f64>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Opens a frontier. With no settings among the `options`, the store must exist.
pub fn open_store(folder: &Path, options: Options) -> Result<Frontier> {
    Frontier::open(folder, options).map_err(|error| in_store(folder, &error))
}

fn in_store(folder: &Path, error: &Error) -> Failure {
    let advice = if let Error::Input(_) = error {
        ", as in `recrawl add STORE --budget 200/day`"
    } else {
        ""
    };
    Failure::Input(format!("{}: {error}{advice}", folder.display()))
}

impl Place {
    fn options(&self) -> Options {
        let mut options = Options::default();
        options.now = self.now;
        options
    }
}

#[derive(clap::Args)]
pub struct Add {
    #[command(flatten)]
    place: Place,
    /// URL lists, sources files and sitemaps [default: standard input, unless a setting is given]
    files: Vec<PathBuf>,
    /// The crawls to spend, such as 200/day; needed to make a store
    #[arg(long, value_name = "RATE", value_parser = budget)]
    budget: Option<f64>,
    /// The least time between two crawls of one host [default: 1s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    host_gap: Option<f64>,
    /// The least time between two crawls of one URL
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    min_interval: Option<f64>,
    /// The greatest time between two crawls of one URL, as far as the budget allows
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    max_interval: Option<f64>,
    /// A longer gap for one host, such as example.org=10s; may be repeated
    #[arg(long, value_name = "HOST=DURATION", value_parser = crawl_delay)]
    crawl_delay: Vec<(String, f64)>,
    /// Remove the URLs instead
    #[arg(long)]
    remove: bool,
    #[command(flatten)]
    reading: Reading,
}

fn crawl_delay(text: &str) -> std::result::Result<(String, f64), String> {
    let (host, delay) =
        text.rsplit_once('=').ok_or("write a host and a duration, such as example.org=10s")?;
    normalize(&format!("http://{host}")).map_err(|error| error.to_string())?;
    Ok((host.into(), parse_duration(delay)?))
}

impl Add {
    fn applied_to(&self, mut settings: Settings) -> Settings {
        settings.budget = self.budget.map_or(settings.budget, |per_day| per_day / DAY);
        settings.host.gap = self.host_gap.unwrap_or(settings.host.gap);
        settings.min_interval = self.min_interval.unwrap_or(settings.min_interval);
        settings.max_interval = self.max_interval.unwrap_or(settings.max_interval);
        settings
    }

    fn read_files(&self) -> Result<PageList> {
        let is_setting =
            self.budget.or(self.host_gap).or(self.min_interval).or(self.max_interval).is_some();
        let standard_input = (self.files.is_empty() && !is_setting && self.crawl_delay.is_empty())
            .then(|| "-".into());
        let mut all = PageList::default();
        for path in self.files.iter().chain(&standard_input) {
            let mut list = read_pages(open(path, self.reading.style())?)?;
            all.pages.append(&mut list.pages);
            all.children.append(&mut list.children);
        }
        if self.files.is_empty() && standard_input.is_none() {
            note(
                "no file was named, so only settings change; name - to read URLs from standard input",
            );
        }
        Ok(all)
    }

    pub fn run(&self) -> Result {
        let (list, folder, mut options) =
            (self.read_files()?, &self.place.store, self.place.options());
        let frontier = match Frontier::open(folder, options.clone()) {
            Err(Error::Input(_)) if self.budget.is_some() => {
                options.settings = Some(self.applied_to(Settings::new(1.0)));
                open_store(folder, options)
            }
            Err(Error::Input(_)) => Err(Failure::Usage(format!(
                "{} is not a store yet: --budget is needed to make one",
                folder.display()
            ))),
            opened => opened.map_err(|error| in_store(folder, &error)),
        }?;
        let (done, count) = if self.remove {
            ("removed", frontier.remove(list.pages.iter().map(|page| &page.entry.url))?)
        } else {
            ("added", frontier.add(list.pages.iter().map(ListedPage::page))?.new)
        };
        frontier.configure(self.applied_to(frontier.settings()?))?;
        self.crawl_delay
            .iter()
            .try_for_each(|(host, delay)| frontier.set_crawl_delay(host, Some(*delay)))?;
        let sources = frontier.stats()?.sources;
        frontier.close()?;
        note(&format!("{done} {count} of {} URLs; the store holds {sources}", list.pages.len()));
        if !list.children.is_empty() {
            note(&format!(
                "an index lists {} sitemaps: fetch those, and add them",
                list.children.len()
            ));
        }
        let text: String = list.children.iter().map(|url| format!("{url}\n")).collect();
        print_result(
            self.place.json,
            &json!({ done: count, "sources": sources, "sitemaps": list.children }),
            &text,
        )
    }
}

#[derive(clap::Args)]
pub struct Due {
    #[command(flatten)]
    place: Place,
    /// How far ahead to take crawls: the time until you ask again
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = positive_duration)]
    window: f64,
}

impl Due {
    pub fn run(&self) -> Result {
        let frontier = open_store(&self.place.store, self.place.options())?;
        let crawls = frontier.fetch_list(self.window)?;
        // The crawls are taken by now, so they are printed even if closing fails. Closing comes first,
        // so that a pipe can lead on to `report`.
        let closed = frontier.close();
        if self.place.json {
            let crawl = |it: &recrawl::frontier::Crawl| json!({ "url": it.url, "at": it.at, "etag": it.etag, "last_modified": it.last_modified });
            print(&format!(
                "{}\n",
                json!({ "crawls": crawls.iter().map(crawl).collect::<Value>() })
            ))?;
        } else {
            print(&crawls.iter().flat_map(|crawl| [&crawl.url[..], "\n"]).collect::<String>())?;
        }
        Ok(closed?)
    }
}

#[derive(clap::Args)]
pub struct Report {
    #[command(flatten)]
    place: Place,
    /// Logs such as `estimate` reads, with the columns url, time, status and digest, and if you have them
    /// etag, last_modified, location and retry_after
    #[arg(default_value = "-")]
    logs: Vec<PathBuf>,
    /// Count a return to the last digest but one as no change, as with one page behind two servers
    #[arg(long)]
    ignore_flapping: bool,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    columns: Columns,
}

impl Report {
    pub fn run(&self) -> Result {
        let mut log = FetchLog::with_headers();
        for path in &self.logs {
            log.read(open(path, self.reading.style())?, &self.columns)?;
        }
        log.notes.iter().for_each(|line| note(line));
        if !log.tells_changes && log.fetches.iter().any(|fetch| fetch.status == 200) {
            warn(
                "no column has a digest, so changes go unseen; name one with --digest-column"
                    .into(),
            );
        }
        // One bad URL must be found before any row is taken in.
        (0..log.ids.len()).try_for_each(|source| normalize(log.ids.get(source)).map(drop))?;
        let mut rows: Vec<_> = log.fetches.iter().zip(log.headers.iter().flatten()).collect();
        rows.sort_by(|a, b| {
            a.0.time.total_cmp(&b.0.time).then(b.0.status.min(1).cmp(&a.0.status.min(1)))
        });

        let mut options = self.place.options();
        options.ignore_flapping = self.ignore_flapping;
        let frontier = open_store(&self.place.store, options)?;
        let (mut counts, mut news) =
            (BTreeMap::from([("changed", 0), ("unchanged", 0), ("first", 0)]), Vec::new());
        for (fetch, headers) in rows {
            let mut response = Response::new(fetch.status).fetched_at(fetch.time);
            response = headers
                .iter()
                .fold(response, |response, (name, value)| response.header(name, value));
            response = fetch.digest.map_or(response, |digest| response.digest(digest));
            response = fetch.changed.map_or(response, |changed| response.changed(changed));
            let url = log.ids.get(fetch.source as usize);
            let verdict = frontier.report(url, response)?;
            *counts.entry(verdict.name()).or_insert(0) += 1;
            news.extend((verdict == Verdict::Changed).then_some(url));
        }
        frontier.close()?;
        for (name, why) in [
            ("unknown", "of URLs that the store does not hold"),
            ("outdated", "no later than one reported before"),
        ] {
            counts.get(name).inspect(|count| note(&format!("skipped {count} rows {why}")));
        }
        let text = fields(
            &counts.iter().map(|(name, count)| (*name, count.to_string())).collect::<Vec<_>>(),
        );
        let mut object = json!(counts);
        object["changed_urls"] = json!(news);
        print_result(self.place.json, &object, &text)
    }
}
