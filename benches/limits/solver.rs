//! The solver against a read of its input, the paper's algorithms, and itself.

use crate::printed;
use crate::world::{hash, log_normal, median, read_all, seconds};
use recrawl::objective::{Columns, Harmonic};
use recrawl::{Objective, Penalty, Planner, Problem, policy};
use std::hint::black_box;

struct Corpus {
    importance: Vec<f64>,
    change_rate: Vec<f64>,
    notified: Vec<bool>,
    rates: Vec<f64>,
    budget: f64,
}

impl Corpus {
    fn new(count: usize) -> Self {
        let column = |offset: u64, median: f64| {
            (0..count as u64).map(|key| log_normal(key + offset, median)).collect()
        };
        let notified = (0..count as u64).map(|key| hash(key) % 100 < 13).collect();
        Self {
            importance: column(0, 200.0),
            change_rate: column(1 << 40, 0.25),
            notified,
            rates: vec![1.0; count],
            budget: 0.2 * count as f64,
        }
    }

    fn solve(&mut self, policy: &str, penalty: &Penalty, threads: usize) -> f64 {
        let planner = Planner::new(self.budget)
            .unwrap()
            .policy(policy::named(policy).unwrap())
            .objective(penalty.clone())
            .threads(threads);
        let problem = Problem::new(&self.importance, &self.change_rate).notified(&self.notified);
        let time = seconds(|| planner.plan_into(&problem, &mut self.rates).unwrap());
        let spent: f64 = self.rates.chunks(4096).map(|rates| rates.iter().sum::<f64>()).sum();
        assert!((spent / self.budget - 1.0).abs() < 1e-9);
        time
    }
}

/// Rounds of the time of a solve, and of one read of its two columns.
pub fn against_read(count: usize) -> Vec<(f64, f64)> {
    let (mut corpus, harmonic) = (Corpus::new(count), Penalty::named("harmonic").unwrap());
    (0..9)
        .map(|_| {
            (
                corpus.solve("lambda", &harmonic, 2),
                seconds(|| read_all(&corpus.importance) ^ read_all(&corpus.change_rate)),
            )
        })
        .collect()
}

/// The harmonic closed form, one source at a time.
struct Scalar;

impl Objective for Scalar {
    fn penalty(&self, missed: u64) -> f64 {
        Harmonic.penalty(missed)
    }

    fn random_rates(&self, price: f64, sources: Columns<'_>, rates: &mut [f64]) -> bool {
        let per_price = price.recip();
        sources.fill(rates, |importance, rate, notified| match black_box(importance) * per_price {
            worth if notified => worth.min(rate),
            worth => 2.0 * worth * rate / (rate + (rate * rate + 4.0 * worth * rate).sqrt()),
        });
        true
    }
}

pub fn run() {
    let harmonic = Penalty::named("harmonic").unwrap();
    let custom = Penalty::new(|missed: u64| (1.0 + missed as f64).cbrt() - 1.0).unwrap();
    let scalar = Penalty::new(Scalar).unwrap();
    let mut corpus = Corpus::new(crate::PAPER);
    println!("| at 18.5 million | ms | × harmonic lambda |\n| --- | --- | --- |");
    for (name, policy, penalty, threads) in [
        ("harmonic `lambda`", "lambda", &harmonic, 2),
        ("on one thread", "lambda", &harmonic, 1),
        ("with a scalar kernel", "lambda", &scalar, 2),
        ("harmonic `index`", "index", &harmonic, 2),
        ("custom penalty, `lambda`", "lambda", &custom, 2),
        ("custom penalty, `index`", "index", &custom, 2),
    ] {
        let rounds: Vec<(f64, f64)> = (0..7)
            .map(|_| (corpus.solve(policy, penalty, threads), corpus.solve("lambda", &harmonic, 2)))
            .collect();
        println!(
            "| {name} | {:.0} | {:.2} |",
            1e3 * median(rounds.iter().map(|round| round.0)),
            median(rounds.iter().map(|round| round.0 / round.1))
        );
    }
    let mut corpus = Corpus::new(1_000_000);
    let part = |notified: bool| {
        (0..1_000_000)
            .filter(|&i| corpus.notified[i] == notified)
            .map(|i| (corpus.importance[i], corpus.change_rate[i]))
            .collect::<Vec<_>>()
    };
    let (polled, notified) = (part(false), part(true));
    let theirs = seconds(|| printed::mixed(corpus.budget, &polled, &notified, 1e-9));
    let ours = median((0..7).map(|_| corpus.solve("lambda", &harmonic, 1)));
    println!(
        "\nOne million sources on one thread: {:.1} ms; Algorithms 1 to 3 as printed: {theirs:.1} s, {:.0} times as long.",
        ours * 1e3,
        theirs / ours
    );
}
