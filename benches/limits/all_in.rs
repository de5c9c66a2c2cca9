//! CPU per crawl with every refresh counted, beside the scheduler that one would write by hand: a heap
//! under a lock, with host gaps and a multiplicative rule. Both crawl the same web at default settings.

use crate::world::{BATCH, hash, resident_bytes, seconds, uniform};
use recrawl::{
    Engine, Groups, Lease, Outcome, Plugins, Report, Settings, Source, SourceId, UrlKeys, policy,
};
use std::sync::Mutex;

const DAY: f64 = 86_400.0;
const MEAN_GAP: f64 = 10.0 * DAY;
/// The two sides take turns this many times, so that both meet the same noise.
const TURNS: usize = 16;

/// A kind of web, and of crawler.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Case {
    /// 100 sources a host, in no order.
    Even,
    /// Host sizes that fall off as 1 / rank, ten sources a host on average.
    Zipf,
    HostEach,
    Lambda,
    /// Even hosts, with groups from URLs that have three folders and a file name.
    Groups,
    /// Even hosts, with a signal for about every tenth crawl.
    Signals,
}

pub struct Timing {
    pub ours: f64,
    pub heap: f64,
    pub bytes_per_source: f64,
}

fn host_of(key: u64, sources: usize, case: Case) -> u32 {
    let (draw, sources) = (uniform(3 * key + (1 << 40)), sources as f64);
    match case {
        Case::HostEach => key as u32,
        Case::Zipf => (100.0 * (sources / 1000.0).powf(draw)) as u32,
        _ => (draw * sources / 100.0) as u32,
    }
}

/// A page's period, from a day to 512 days.
fn period(key: u64) -> f64 {
    DAY * f64::from(1 << (hash(key) % 10))
}

fn version(key: u64, now: f64) -> u64 {
    ((now + MEAN_GAP) / period(key) + uniform(!key)) as u64
}

struct Ours {
    engine: Engine,
    first: SourceId,
    signalling: bool,
    reports: Vec<Report>,
}

impl Ours {
    fn new(sources: usize, case: Case) -> Self {
        let mut settings = Settings::new(sources as f64 / MEAN_GAP);
        settings.burst = Some(BATCH as f64);
        let name = if case == Case::Lambda { "lambda" } else { "index" };
        let engine = Engine::with_plugins(
            settings,
            Plugins::new().policy(policy::named(name).unwrap()),
            0.0,
        )
        .unwrap();
        for key in 0..sources as u64 {
            let host = host_of(key, sources, case);
            let [a, b, c, name] = [(1, 3), (2, 3), (3, 3), (4, 200)]
                .map(|(salt, many)| hash(key ^ salt << 50) % many);
            let groups = match case {
                Case::Groups => {
                    UrlKeys::of(&format!("https://h{host}.example/{a}/{b}/{c}/{name}.html"))
                        .unwrap()
                        .groups
                }
                _ => Groups::default(),
            };
            engine
                .add_grouped(
                    &[(
                        Source::new(key).host(host.into()).last_crawl(-MEAN_GAP * uniform(key + 1)),
                        groups,
                    )],
                    0.0,
                )
                .unwrap();
        }
        Self {
            first: engine.find(0).unwrap(),
            engine,
            signalling: case == Case::Signals,
            reports: Vec::new(),
        }
    }

    fn step(&mut self, now: f64) -> usize {
        let (engine, mut leases) = (&self.engine, [Lease::default(); BATCH]);
        if engine.next_refresh() <= now {
            engine.refresh(now).unwrap();
        }
        // Pages that change daily signal, so that a signal is nearly always followed by a change.
        let drawn = (0..).map(|turn| hash(now.to_bits() ^ turn) % engine.len() as u64);
        for key in drawn.filter(|&key| period(key) == DAY).take(if self.signalling {
            BATCH / 10
        } else {
            0
        }) {
            engine.signal(SourceId::from_bits(self.first.to_bits() + key), now).unwrap();
        }
        let count = engine.next(now, &mut leases).unwrap().count;
        self.reports.clear();
        self.reports.extend(
            leases[..count]
                .iter()
                .map(|&lease| Report::new(lease, Outcome::Digest(version(lease.key(), now)))),
        );
        engine.report_all(&self.reports, now).unwrap()
    }
}

#[derive(Clone, Copy)]
struct Page {
    digest: u64,
    interval: f32,
    host: u32,
}

struct Heap {
    pages: Vec<Page>,
    host_ready: Vec<f64>,
    due: Mutex<DueHeap>,
}

/// A binary heap of whole seconds above keys, in one word each. It fetches the levels below ahead of
/// their use, as the engine fetches its rows; `BinaryHeap` waits for each in turn, and is far slower.
struct DueHeap(Vec<u64>);

impl DueHeap {
    fn pop(&mut self) -> (f64, u32) {
        let (first, last) = (self.0[0], self.0.pop().unwrap());
        let mut hole = 0;
        while 2 * hole + 2 < self.0.len() {
            #[cfg(target_arch = "x86_64")]
            for ahead in [15, 23, 30] {
                let place = self.0.as_ptr().wrapping_add(16 * hole + ahead).cast();
                // SAFETY: a prefetch has no effect that a program can observe, at any address.
                unsafe { std::arch::x86_64::_mm_prefetch(place, std::arch::x86_64::_MM_HINT_T0) };
            }
            let child = 2 * hole + 1 + usize::from(self.0[2 * hole + 2] < self.0[2 * hole + 1]);
            (self.0[hole], hole) = (self.0[child], child);
        }
        if 2 * hole + 2 == self.0.len() {
            (self.0[hole], hole) = (self.0[2 * hole + 1], 2 * hole + 1);
        }
        self.rise(hole, last);
        ((first >> 32) as f64, first as u32)
    }

    fn push(&mut self, time: f64, key: u32) {
        self.0.push(0);
        self.rise(self.0.len() - 1, (time as u64) << 32 | u64::from(key));
    }

    fn rise(&mut self, mut hole: usize, entry: u64) {
        while hole > 0 && self.0[(hole - 1) / 2] > entry {
            (self.0[hole], hole) = (self.0[(hole - 1) / 2], (hole - 1) / 2);
        }
        self.0[hole] = entry;
    }
}

/// Collects into memory that is backed by huge pages where possible, as the engine's columns are.
pub fn on_huge_pages<T>(items: impl ExactSizeIterator<Item = T>) -> Vec<T> {
    let mut all: Vec<T> = Vec::with_capacity(items.len());
    #[cfg(target_os = "linux")]
    {
        let (start, bytes) = (all.as_mut_ptr().cast::<u8>(), all.capacity() * size_of::<T>());
        let skipped = start.align_offset(4096).min(bytes);
        // SAFETY: the range is page-aligned and within the vector, and the advice changes no contents.
        unsafe { libc::madvise(start.add(skipped).cast(), bytes - skipped, libc::MADV_HUGEPAGE) };
    }
    all.extend(items);
    all
}

impl Heap {
    fn new(sources: usize, case: Case) -> Self {
        let keys = || 0..sources as u32;
        let page = |key: u32| Page {
            digest: 0,
            interval: MEAN_GAP as f32,
            host: host_of(key.into(), sources, case),
        };
        let mut due = DueHeap(on_huge_pages(keys().map(u64::from)));
        due.0.clear();
        keys().for_each(|key| due.push(MEAN_GAP * uniform(u64::from(key) + 1), key));
        Self {
            pages: on_huge_pages(keys().map(page)),
            host_ready: on_huge_pages(keys().map(|_| 0.0)),
            due: Mutex::new(due),
        }
    }

    /// It takes its lock once a batch, as the engine is called.
    fn step(&mut self, now: f64) -> usize {
        let (mut keys, mut count, mut due) = ([0; BATCH], 0, self.due.lock().unwrap());
        for _ in 0..BATCH {
            let (time, key) = due.pop();
            let ready = &mut self.host_ready[self.pages[key as usize].host as usize];
            if *ready <= now {
                (*ready, keys[count], count) = (now + 1.0, key, count + 1);
            } else {
                due.push(time + MEAN_GAP / 100.0, key);
            }
        }
        drop(due);
        let mut due = self.due.lock().unwrap();
        for &key in &keys[..count] {
            let (page, digest) = (&mut self.pages[key as usize], version(key.into(), now));
            let interval = page.interval * if digest == page.digest { 1.4 } else { 0.8 };
            (page.digest, page.interval) = (digest, interval.clamp(DAY as f32, 100.0 * DAY as f32));
            due.push(now + f64::from(page.interval), key);
        }
        count
    }
}

/// Warms both up for one mean gap, and times the next, on one thread.
pub fn measure(sources: usize, case: Case) -> Timing {
    let steps = sources / BATCH / TURNS;
    let times = |turn: usize| {
        (turn * steps..(turn + 1) * steps)
            .map(move |step| (step * BATCH) as f64 * MEAN_GAP / sources as f64)
    };
    let mut heap = Heap::new(sources, case);
    let before = resident_bytes("VmRSS");
    let mut ours = Ours::new(sources, case);
    let (mut spent, mut crawls) = ([0.0; 2], [0; 2]);
    for turn in 0..2 * TURNS {
        if turn == TURNS {
            (spent, crawls) = ([0.0; 2], [0; 2]);
        }
        spent[0] += seconds(|| crawls[0] += times(turn).map(|now| ours.step(now)).sum::<usize>());
        spent[1] += seconds(|| crawls[1] += times(turn).map(|now| heap.step(now)).sum::<usize>());
    }
    assert!(crawls[0] as f64 > 0.95 * sources as f64, "the budget was not spent");
    let bytes_per_source = (resident_bytes("VmRSS") - before) as f64 / sources as f64;
    Timing {
        ours: spent[0] / crawls[0] as f64,
        heap: spent[1] / crawls[1] as f64,
        bytes_per_source,
    }
}

/// Prints every case. Each runs in a process of its own, so that no earlier one has left memory behind.
pub fn run() {
    use Case::*;
    let cases =
        [(10, Even), (10, Zipf), (2, Even), (2, HostEach), (2, Lambda), (2, Groups), (2, Signals)];
    if let Some(place) =
        std::env::var("RECRAWL_CASE").ok().and_then(|place| place.parse::<usize>().ok())
    {
        let (millions, case) = cases[place];
        let Timing { ours, heap, bytes_per_source } = measure(millions * 1_000_000, case);
        return println!(
            "| {millions} million, {case:?} | {:.0} | {:.0} | {:.2} | {bytes_per_source:.0} |",
            ours * 1e9,
            heap * 1e9,
            ours / heap
        );
    }
    println!("| case | ours, ns | the heap, ns | ratio | bytes a source |");
    for place in 0..cases.len() {
        let mut command = std::process::Command::new(std::env::current_exe().unwrap());
        assert!(
            command
                .arg("all-in")
                .env("RECRAWL_CASE", place.to_string())
                .status()
                .unwrap()
                .success()
        );
    }
}
