//! Writing a snapshot.

use super::records::{write_model, write_settings};
use crate::engine::Engine;
use crate::error::{Result, contain};
use crate::frame::{Kind, Writer};
use crate::model::Cells;
use crate::replace::Replacement;
use crate::sync::Ordering::Relaxed;
use std::io::Write;
use std::path::Path;

impl Engine {
    /// Saves to a file, which is replaced atomically and synced. On an error the old file stays.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (replacement, mut file) = Replacement::begin(path.as_ref())?;
        self.save_to(&mut file)?;
        Ok(replacement.commit()?)
    }

    /// Writes a snapshot, in pieces of 64 KB and without a second copy in memory.
    ///
    /// The hot path goes on meanwhile; refreshes, and calls that add, change or remove sources,
    /// wait. Each source is saved as it was at one instant during the auction.
    pub fn save_to(&self, out: &mut dyn Write) -> Result<()> {
        let (pacing, registry) = (self.pacing.lock(), self.registry.lock());
        let (plan, mut out) = (self.plan.load_full(), Writer::new(out, Kind::Snapshot)?);
        contain(|| {
            write_model(&mut out, &*self.model, self.layout)?;
            out.text(plan.penalty.name())?;
            out.text(plan.policy.name())
        })?;
        write_settings(&mut out, &plan.settings)?;
        out.words(&[plan.prices.is_some().into()])?;
        plan.prices.iter().try_for_each(|prices| {
            out.numbers(&[
                prices.steady,
                prices.near,
                prices.until,
                prices.calibration,
                prices.sources,
            ])
        })?;
        out.words(&[plan.learned.len() as u64])?;
        plan.learned.iter().try_for_each(|number| out.words(&[number.to_bits().into()]))?;

        out.words(&[self.slots().into()])?;
        (0..self.slots()).try_for_each(|slot| self.source_record(slot)?.write(&mut out))?;

        // Hosts, the budget and the clock come last, so that they count every crawl saved above.
        out.words(&[registry.hosts.len() as u64])?;
        for (number, record) in (0..).zip(&registry.hosts) {
            self.host_record(number, record).map_or(Ok(()), |record| record.write(&mut out))?;
            self.write_host_model(&mut out, number)?;
        }
        (0..self.layout.shared_words)
            .try_for_each(|word| out.words(&[Cells(self.shared.row(0)).get(word)]))?;
        for list in [&registry.free, &registry.idle_hosts] {
            out.words(&[list.len() as u64])?;
            list.iter().try_for_each(|&number| out.words(&[number.into()]))?;
        }
        let (history, found) = (pacing.history, self.last_report.lock().clone());
        out.words(&self.counters.totals())?;
        out.words(&[
            history.crawls,
            found.refreshes,
            found.backlog,
            found.overcommitted.into(),
            self.turns.kind.load(Relaxed).into(),
        ])?;
        out.numbers(&[
            history.period,
            history.unspent,
            history.swept_price,
            found.time,
            found.budget_used,
            found.expected_staleness,
        ])?;
        out.numbers(&[self.refresh_at.get(), self.budget.paid_at()])?;
        out.numbers(&self.clock.state())?;
        out.finish()
    }
}
