//! What another schedule would gain over a log's own, in one sentence.

/// The gain at the same budget and at the same freshness.
pub struct Gain {
    /// The log's cost over ours.
    pub ratio: f64,
    /// The share of the log's crawls at which we match its cost, and whether that lies within the
    /// budgets that were tried. Otherwise it is the nearest of those.
    pub crawl_share: (f64, bool),
}

impl Gain {
    /// `curve` has shares of the log's budget, rising, with our cost at each.
    pub fn new(theirs: f64, ours: f64, curve: &[(f64, f64)]) -> Self {
        // From the top down, so that noise in a flat curve promises too little rather than too much.
        let crawl_share = match curve.iter().rposition(|&(_, cost)| cost > theirs) {
            None => (curve.first().map_or(1.0, |point| point.0), false),
            Some(last) if last + 1 == curve.len() => (curve[last].0, false),
            Some(below) => {
                let [(low, more), (high, less)] = [curve[below], curve[below + 1]];
                let along =
                    if less > 0.0 { (more / theirs).ln() / (more / less).ln() } else { 1.0 };
                (low * (high / low).powf(along), true)
            }
        };
        Self { ratio: theirs / ours, crawl_share }
    }

    /// `share` is the budget that was asked about, over the log's own.
    pub fn sentence(&self, share: f64) -> String {
        let budget = if share == 1.0 { "at the same budget" } else { "at that budget" };
        let (crawl_share, is_exact) = self.crawl_share;
        let bound = if is_exact { "about" } else { "at least" };
        let crawls = match 100.0 * (1.0 - crawl_share) {
            fewer if fewer >= 0.0 => format!("{bound} {fewer:.0}% fewer"),
            fewer => format!("{bound} {:.0}% more", -fewer),
        };
        let staleness = match 100.0 * (1.0 - self.ratio.recip()) {
            less if !less.is_finite() => {
                return "The log shows no changes, so no gain can be estimated.".into();
            }
            less if less >= 0.0 => {
                format!("{:.2} times as fresh ({less:.0}% less stale)", self.ratio)
            }
            less => format!("no fresher ({:.0}% more stale)", -less),
        };
        format!(
            "As an estimate, recrawl would keep your copies {staleness} {budget}, or as fresh as now with {crawls} crawls."
        )
    }
}
