//! An increasing function of a positive number, tabulated on logarithmic axes.

const PER_OCTAVE: f64 = 32.0;
const LOWEST_OCTAVE: f64 = -32.0;
const POINTS: usize = 72 * 32 + 1;

/// Cubic between its points, and a power law beyond either end.
pub(super) struct Curve {
    logs: Vec<f64>,
}

impl Curve {
    /// The places at which a curve needs its values.
    pub fn places() -> impl Iterator<Item = f64> {
        (0..POINTS).map(|point| Self::place(point as f64))
    }

    fn place(position: f64) -> f64 {
        (LOWEST_OCTAVE + position / PER_OCTAVE).exp2()
    }

    /// Takes the values at [`Self::places`]. Rounding noise on a plateau is flattened.
    pub fn new(values: impl Iterator<Item = f64>) -> Self {
        let mut highest = f64::MIN;
        let logs = values.map(|value| {
            let log = value.max(f64::MIN_POSITIVE).log2();
            if log > highest + 1e-14 {
                highest = log;
            }
            highest
        });
        Self { logs: logs.collect() }
    }

    /// The rise per point over the first or last octave.
    fn end_slopes(&self) -> (f64, f64) {
        let octave = PER_OCTAVE as usize;
        let slope = |from: usize| (self.logs[from + octave] - self.logs[from]) / PER_OCTAVE;
        (slope(0), slope(POINTS - 1 - octave))
    }

    /// The cubic through the four points around `cell`, in the offset from that point.
    fn cubic(&self, cell: usize) -> [f64; 4] {
        let (here, next) = (self.logs[cell], self.logs[cell + 1]);
        let before = if cell > 0 { self.logs[cell - 1] } else { 2.0 * here - next };
        let after = self.logs.get(cell + 2).copied().unwrap_or(2.0 * next - here);
        let square = (before + next) / 2.0 - here;
        let cube = (after - before) / 6.0 + (here - next) / 2.0;
        [here, next - here - square - cube, square, cube]
    }

    pub fn at(&self, x: f64) -> f64 {
        if x.is_nan() || x <= 0.0 {
            return 0.0;
        }
        let position = (x.min(f64::MAX).log2() - LOWEST_OCTAVE) * PER_OCTAVE;
        let last = (POINTS - 1) as f64;
        let log = if position <= 0.0 {
            self.logs[0] + position * self.end_slopes().0
        } else if position >= last {
            self.logs[POINTS - 1] + (position - last) * self.end_slopes().1
        } else {
            let cell = position as usize;
            let ([a, b, c, d], t) = (self.cubic(cell), position - cell as f64);
            (a + t * (b + t * (c + t * d))).clamp(a, self.logs[cell + 1])
        };
        log.exp2()
    }

    /// The same, but past the end each doubling adds a fixed multiple of what the last one did.
    /// That is right for logarithms as well as powers.
    pub fn at_any(&self, x: f64) -> f64 {
        let beyond = x.min(f64::MAX).log2() - LOWEST_OCTAVE - (POINTS - 1) as f64 / PER_OCTAVE;
        let back = |octaves: usize| self.logs[POINTS - 1 - octaves * PER_OCTAVE as usize].exp2();
        if beyond.is_nan() || beyond <= 0.0 || back(4) <= back(8) || back(0) <= back(4) {
            return self.at(x);
        }
        let (last, step) = (back(0), back(0) - back(4));
        let growth = (step / (back(4) - back(8))).ln();
        last + step
            * if growth.abs() < 1e-9 {
                beyond / 4.0
            } else {
                (growth * beyond / 4.0).exp_m1() / -(-growth).exp_m1()
            }
    }

    /// The least x at which the curve reaches `value`; infinite if it never does.
    pub fn solve(&self, value: f64) -> f64 {
        let log = value.log2();
        let position = match self.logs.partition_point(|&point| point < log) {
            0 => (log - self.logs[0]) / self.end_slopes().0,
            POINTS => (POINTS - 1) as f64 + (log - self.logs[POINTS - 1]) / self.end_slopes().1,
            above => {
                let [a, b, c, d] = self.cubic(above - 1);
                let mut t = (log - a) / (self.logs[above] - a);
                for _ in 0..3 {
                    let slope = b + t * (2.0 * c + 3.0 * t * d);
                    if slope > 0.0 {
                        t = (t - (a - log + t * (b + t * (c + t * d))) / slope).clamp(0.0, 1.0);
                    }
                }
                (above - 1) as f64 + t
            }
        };
        if position.is_nan() { 0.0 } else { Self::place(position) }
    }
}
