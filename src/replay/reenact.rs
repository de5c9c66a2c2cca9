//! A change history that could have given a crawl log, on which to try other schedules beside the log's own.
//!
//! Each source gets a rate from what its visits say. Gaps in which it changed get at least one change, and
//! the others none. So bursts and sweeps stay, as far as the log could see them.

use super::score::World;
use super::{Score, Trace, Window};
use crate::error::{Result, push};
use crate::files::{Crawl, CrawlLog};
use crate::rates::{Population, Visits};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use xxhash_rust::xxh64::xxh64;

/// A longer log is cut down to about so many visits, by leaving out sources.
const MOST_VISITS: usize = 1_000_000;
/// The most changes that are drawn for one gap, on average. A log cannot tell more from so many.
const MOST_IN_A_GAP: f64 = 8.0;

/// A log, with a history that fits it.
pub struct Reenactment {
    /// The sources that were kept, and their changes.
    pub trace: Trace,
    /// From the log's first visit to its last.
    pub window: Window,
    /// The crawls per second that the log spent on the sources that were kept.
    pub budget: f64,
    /// The whole log's crawls per second.
    pub whole_budget: f64,
    /// The visits of those sources, in time order.
    visits: Vec<Crawl>,
}

/// The mean gap between a source's visits; the whole log's `span` if there was only one.
fn mean_gap(visits: &[Crawl], span: f64) -> f64 {
    let watched = visits[visits.len() - 1].time - visits[0].time;
    if watched > 0.0 { watched / (visits.len() - 1) as f64 } else { span }
}

impl Reenactment {
    /// `None` if no source was visited twice.
    pub fn of(log: &CrawlLog, seed: u64) -> Result<Option<Self>> {
        let Some((first, last)) = log.crawls.first().zip(log.crawls.last()) else {
            return Ok(None);
        };
        let (window, mut crawls) = (Window::new(first.time, last.time), log.crawls.clone());
        crawls.sort_by_key(|crawl| crawl.source);
        let mut sources: Vec<&[Crawl]> = crawls.chunk_by(|a, b| a.source == b.source).collect();
        let (mut found, span) = (vec![Visits::default(); log.ids.len()], window.end - window.start);
        for pair in sources.iter().flat_map(|own| own.windows(2)) {
            found[pair[0].source as usize].push(pair[1].time - pair[0].time, pair[1].changed)?;
        }
        let Some(population) = Population::fit(&found)? else { return Ok(None) };
        let (trace, visits) = (Trace::default(), Vec::new());
        let mut made = Self { trace, window, budget: 0.0, whole_budget: 0.0, visits };
        let id = |own: &[Crawl]| log.ids.get(own[0].source as usize);
        sources.sort_by_cached_key(|own| xxh64(id(own).as_bytes(), 0));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        // A round that begins the log only makes the copies, and is not part of the pace. Where first
        // visits are spread out instead, a source goes unwatched for a whole gap, and they count.
        let unwatched =
            |own: &&[Crawl]| (span / mean_gap(own, span) - (own.len() - 1) as f64).min(4.0);
        let first_visit =
            (sources.iter().map(unwatched).sum::<f64>() / sources.len() as f64).min(1.0);
        for own in sources {
            let pace = ((own.len() - 1) as f64 + first_visit) / span;
            made.whole_budget += pace;
            if made.visits.len() < MOST_VISITS {
                let (index, source) = (own[0].source as usize, made.trace.sources.len() as u32);
                let importance = log.importance[index].unwrap_or(1.0);
                let added = made.trace.sources.push(
                    id(own),
                    importance,
                    f64::NAN,
                    false,
                    &log.hosts[index],
                );
                added.map_err(|_| crate::Error::OutOfMemory)?;
                own.iter()
                    .try_for_each(|visit| push(&mut made.visits, Crawl { source, ..*visit }))?;
                let rate = population.draw(&found[index], random.random());
                made.draw_changes(own, (source, rate), &mut random)?;
                made.budget += pace;
            }
        }
        made.trace.changes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        made.visits.sort_unstable_by(|a, b| a.time.total_cmp(&b.time));
        Ok(Some(made))
    }

    /// Draws a source's changes, up to one gap before its first visit and after its last. Further
    /// out it may not have existed.
    fn draw_changes(
        &mut self,
        own: &[Crawl],
        (source, rate): (u32, f64),
        random: &mut Xoshiro256PlusPlus,
    ) -> Result<()> {
        let Window { start, end, .. } = self.window;
        let (first, last, gap) = (own[0].time, own[own.len() - 1].time, mean_gap(own, 0.0));
        let changed = own
            .windows(2)
            .filter(|pair| pair[1].changed)
            .map(|pair| (pair[0].time, pair[1].time, true));
        for (from, to, is_sure) in changed
            .chain([(start.max(first - gap), first, false), (last, end.min(last + gap), false)])
        {
            let expected = (rate * (to - from)).min(MOST_IN_A_GAP);
            // Waits are in units of the stretch. The first is drawn given that it ends within it, if that is known.
            let mut within = if is_sure { -(-expected).exp_m1() } else { 1.0 };
            let mut at = 0.0;
            loop {
                at -= (-random.random::<f64>() * std::mem::replace(&mut within, 1.0)).ln_1p()
                    / expected;
                if at.is_nan() || at >= 1.0 {
                    break;
                }
                push(&mut self.trace.changes, (from + at * (to - from), source))?;
            }
        }
        Ok(())
    }

    /// What the log's own schedule costs on this history.
    pub fn score(&self) -> Result<Score> {
        let ignore = &mut |_| Ok(());
        let mut world = World::new(&self.trace, self.window, ignore)?;
        self.visits.iter().try_for_each(|visit| world.crawl(visit.source, visit.time).map(drop))?;
        Ok(world.finish())
    }
}
