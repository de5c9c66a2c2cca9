//! A checked penalty as a piecewise linear function, and the sums over it.
//!
//! With dₙ = C(n+1) − C(n), every formula is a sum of dₙ against a smooth weight. Steps of one are
//! kept up to `EXACT`, and `PIECES` wider ones in each doubling after that.

use super::Objective;
use crate::error::{Error, Result};

const EXACT: usize = 1024;
const PIECES: usize = 512;
/// Doublings past `EXACT` in which the objective is asked.
const ASKED: usize = 6;
/// Doublings past `EXACT` in all.
const DOUBLINGS: usize = 36;

/// A run of `width` equal steps from `start`.
#[derive(Clone, Copy)]
struct Piece {
    start: f64,
    width: f64,
    step: f64,
    /// C(start).
    penalty: f64,
    /// Σ j·d(j−1) for j up to `start`: the worth of a crawl with that many changes pending.
    worth: f64,
}

impl Piece {
    /// The penalty and the worth at `n`.
    fn at(&self, n: f64) -> (f64, f64) {
        let steps = n - self.start;
        (
            self.penalty + steps * self.step,
            self.worth + self.step * steps * (self.start + n + 1.0) / 2.0,
        )
    }
}

pub(super) struct Series {
    pieces: Vec<Piece>,
    /// The worth at 0, 1, 2, … `EXACT`, packed for searching.
    first_worths: Vec<f64>,
}

impl Series {
    pub fn new(objective: &dyn Objective) -> Result<Self> {
        let refuse = |n: f64, problem: &'static str| Err(Error::Penalty { n: n as u64, problem });
        if objective.penalty(0) != 0.0 {
            return refuse(0.0, "not 0");
        }
        let mut pieces: Vec<Piece> = Vec::with_capacity(EXACT + DOUBLINGS * PIECES);
        let mut piece =
            Piece { start: 0.0, width: 1.0, step: f64::INFINITY, penalty: 0.0, worth: 0.0 };
        let mut asked = 0.0;
        for index in 0..EXACT + DOUBLINGS * PIECES {
            piece.width =
                index.checked_sub(EXACT).map_or(1.0, |past| (2u64 << (past / PIECES)) as f64);
            let end = piece.start + piece.width;
            let step = if index < EXACT + ASKED * PIECES {
                let penalty = objective.penalty(end as u64);
                let (step, noise) = ((penalty - asked) / piece.width, 1e-12 * penalty.abs());
                asked = penalty;
                if !(penalty.is_finite() && penalty < 1e100) {
                    return refuse(end, "not a number below 1e100");
                } else if step < -noise || (index == 0 && step < 1e-100) {
                    return refuse(end, "not increasing");
                } else if step > piece.step + noise {
                    return refuse(end, "not concave");
                }
                step
            } else {
                // The ratio between doublings settles like 1/n, so half of its last move is to come.
                let back = |doublings: usize| pieces[index - doublings * PIECES].step;
                let (ratio, earlier) = (back(1) / back(2), back(2) / back(3));
                back(1) * ratio * (ratio / earlier).sqrt()
            };
            piece.step = step.max(0.0).min(piece.step);
            pieces.push(piece);
            (piece.penalty, piece.worth) = piece.at(end);
            piece.start = end;
        }
        let first_worths = pieces[..=EXACT].iter().map(|piece| piece.worth).collect();
        Ok(Self { pieces, first_worths })
    }

    /// Whether the penalty stops growing, and where.
    pub fn bound(&self) -> f64 {
        // Steps that halve with each doubling, like the harmonic ones, still add up without end.
        let [earlier, last] = [PIECES + 1, 1].map(|back| self.pieces[self.pieces.len() - back]);
        if last.step <= 0.49 * earlier.step { last.penalty } else { f64::INFINITY }
    }

    pub fn first_step(&self) -> f64 {
        self.pieces[0].step
    }

    /// C(n) and the worth Σ j·d(j−1) of a crawl with `n` changes pending.
    #[inline]
    pub fn at(&self, n: f64) -> (f64, f64) {
        let index = if n < EXACT as f64 {
            n as usize
        } else {
            self.pieces.partition_point(|piece| piece.start <= n).max(1) - 1
        };
        self.pieces[index].at(n)
    }

    /// Σ C(j) for j below `n`, and a straight line between whole numbers.
    pub fn total_before(&self, n: f64) -> f64 {
        let (penalty, worth) = self.at(n.floor());
        (n * penalty - worth).max(0.0)
    }

    /// The fewest pending changes, at least 1, whose worth reaches `target`; infinite if none does.
    #[inline]
    pub fn changes_worth(&self, target: f64) -> f64 {
        if target <= self.first_worths[1] {
            return 1.0;
        } else if target <= self.first_worths[16] {
            return self.first_worths[..16].iter().filter(|&&worth| worth < target).count() as f64;
        } else if target <= self.first_worths[EXACT] {
            return self.first_worths.partition_point(|&worth| worth < target) as f64;
        }
        let piece =
            &self.pieces[self.pieces.partition_point(|piece| piece.worth < target).max(1) - 1];
        let centre = piece.start + 0.5;
        ((centre * centre + 2.0 * (target - piece.worth) / piece.step).sqrt() - 0.5).ceil()
    }

    /// G(q) = Σ dₙqⁿ⁺¹ and its derivative, for q = x/(1+x).
    pub fn geometric(&self, x: f64) -> (f64, f64) {
        let log_q = -x.recip().ln_1p();
        let (mut plain, mut weighted) = (0.0, 0.0);
        for run in self.pieces.chunks(PIECES) {
            let (width, half) = (run[0].width, (run[0].width - 1.0) / 2.0);
            let (mut power, ratio) = (((run[0].start + half) * log_q).exp(), (width * log_q).exp());
            for piece in run {
                if power < 1e-18 {
                    break;
                }
                let term = piece.step * width * power;
                plain += term;
                weighted += term * (piece.start + half + 1.0);
                power *= ratio;
            }
        }
        (plain * log_q.exp(), weighted)
    }
}

/// The mean of `each(n)` over a Poisson number n with mean `x`.
pub(super) fn poisson_mean(x: f64, each: impl Fn(f64) -> f64) -> f64 {
    if x > 4096.0 {
        // Three-point Gauss–Hermite: the distribution is all but normal, and `each` smooth at this scale.
        let reach = (3.0 * x).sqrt();
        return (each(x - reach) + 4.0 * each(x) + each(x + reach)) / 6.0;
    }
    let reach = 9.0 * x.sqrt() + 12.0;
    let first = (x - reach).max(0.0).floor();
    let (mut chance, mut chances, mut total) = (1.0, 0.0, 0.0);
    for n in first as u32..=(x + reach) as u32 {
        chances += chance;
        total += chance * each(f64::from(n));
        chance *= x / f64::from(n + 1);
    }
    total / chances
}
