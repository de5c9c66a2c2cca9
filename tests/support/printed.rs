//! Algorithms 1 to 3 of the paper, written plainly: bisection, pegging, and a golden section around both.

/// A source's importance and change rate, both above 0.
pub type Source = (f64, f64);

/// Algorithm 1: crawl rates of polled sources. `precision` is relative, since prices have no scale.
pub fn incomplete(budget: f64, sources: &[Source], precision: f64) -> Vec<f64> {
    let rate = |price: f64, &(mu, delta): &Source| {
        (-delta + (delta * delta + 4.0 * mu * delta / price).sqrt()) / 2.0
    };
    let extreme = |pick: fn(f64, f64) -> f64| {
        sources
            .iter()
            .copied()
            .reduce(|a, b| (pick(a.0, b.0), pick(a.1, b.1)))
            .unwrap_or((1.0, 1.0))
    };
    let (least, most, n) = (extreme(f64::min), extreme(f64::max), sources.len() as f64);
    let mut low = n * n * least.1 * least.0 / (n * most.1 * budget + budget * budget);
    let mut high = n * n * most.1 * most.0 / (n * least.1 * budget + budget * budget);
    while high - low > precision * low {
        let middle = (low + high) / 2.0;
        if sources.iter().map(|source| rate(middle, source)).sum::<f64>() > budget {
            low = middle
        } else {
            high = middle
        }
    }
    sources.iter().map(|source| rate((low + high) / 2.0, source)).collect()
}

/// Algorithm 2: crawl probabilities of notified sources.
pub fn complete(mut budget: f64, sources: &[Source]) -> Vec<f64> {
    let mut chances = vec![1.0; sources.len()];
    let mut left: Vec<usize> = (0..sources.len()).collect();
    loop {
        let (importance, before) = (left.iter().map(|&w| sources[w].0).sum::<f64>(), left.len());
        left.iter().for_each(|&w| chances[w] = budget * sources[w].0 / (sources[w].1 * importance));
        left.retain(|&w| {
            let pegged = chances[w] >= 1.0;
            if pegged {
                chances[w] = 1.0;
                budget -= sources[w].1;
            }
            !pegged
        });
        if left.len() == before {
            return chances;
        }
    }
}

/// Algorithm 3: the rates, the probabilities, and their total harmonic cost.
pub fn mixed(
    budget: f64,
    polled: &[Source],
    notified: &[Source],
    precision: f64,
) -> (Vec<f64>, Vec<f64>, f64) {
    let split = |share: f64| {
        let (rates, chances) =
            (incomplete(budget - share, polled, precision), complete(share, notified));
        let unseen: f64 = polled
            .iter()
            .zip(&rates)
            .map(|(&(mu, delta), rate)| -mu * (rate / (delta + rate)).ln())
            .sum();
        let seen: f64 =
            notified.iter().zip(&chances).map(|(&(mu, _), chance)| -mu * chance.ln()).sum();
        (rates, chances, unseen + seen)
    };
    let golden = (5f64.sqrt() - 1.0) / 2.0;
    let (mut low, mut high) = (0.0, budget.min(notified.iter().map(|source| source.1).sum()));
    let probe = |share: f64| (share, split(share).2);
    let (mut left, mut right) = (probe(high - golden * high), probe(golden * high));
    while high - low > precision * budget {
        if left.1 < right.1 {
            (high, right) = (right.0, left);
            left = probe(high - golden * (high - low));
        } else {
            (low, left) = (left.0, right);
            right = probe(low + golden * (high - low));
        }
    }
    split((low + high) / 2.0)
}
