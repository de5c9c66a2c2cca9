//! The price search: a secant method on logarithmic axes, kept inside a bracket.

use crate::error::Result;

pub(crate) const LOWEST_PRICE: f64 = 1e-305;
pub(crate) const HIGHEST_PRICE: f64 = 1e305;

/// A price, and the total demand at it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    pub price: f64,
    pub demand: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Found {
    /// Demand meets the budget here. This was the last price tried.
    Met(Point),
    /// Demand is below the budget even at the lowest price.
    Spare(Point),
    /// Demand is above the budget even at the highest price.
    Short(Point),
    /// Demand jumps over the budget between these two all but equal prices.
    Jump { cheap: Point, dear: Point },
}

impl Found {
    pub fn price(self) -> f64 {
        match self {
            Self::Met(point)
            | Self::Spare(point)
            | Self::Short(point)
            | Self::Jump { cheap: point, .. } => point.price,
        }
    }
}

/// Where a search begins.
#[derive(Clone, Copy)]
pub(crate) struct Start {
    pub price: f64,
    /// d ln demand / d ln price.
    pub slope: f64,
}

impl Start {
    pub fn at(price: f64) -> Self {
        Self { price, slope: -0.5 }
    }
}

/// Finds the price at which `demand` is within `tolerance` of `budget`, as a share of it.
///
/// It ends within a few hundred calls even if `demand` is not monotonic.
pub(crate) fn search(
    budget: f64,
    start: Start,
    tolerance: f64,
    mut demand: impl FnMut(f64) -> Result<f64>,
) -> Result<Found> {
    let (mut cheap, mut dear): (Option<Point>, Option<Point>) = (None, None);
    let mut previous: Option<Point> = None;
    let mut price = start.price.clamp(LOWEST_PRICE, HIGHEST_PRICE);
    let (mut stride, mut widths) = (2.0, [f64::INFINITY; 3]);
    loop {
        let here = Point { price, demand: demand(price)? };
        if (here.demand - budget).abs() <= tolerance * budget {
            return Ok(Found::Met(here));
        }
        let over = here.demand > budget;
        *(if over { &mut cheap } else { &mut dear }) = Some(here);
        let slope = previous.map_or(start.slope, |last| {
            log_ratio(here.demand, last.demand) / log_ratio(here.price, last.price)
        });
        let step = if slope < 0.0 { log_ratio(budget, here.demand) / slope } else { f64::NAN };
        previous = Some(here);
        price = match (cheap, dear) {
            (Some(cheap), Some(dear)) => {
                let width = log_ratio(dear.price, cheap.price);
                if width <= tolerance.min(1e-6) {
                    return Ok(Found::Jump { cheap, dear });
                }
                let secant = price * step.exp();
                let closing = width < widths[0] / 2.0;
                widths = [widths[1], widths[2], width];
                if closing && cheap.price < secant && secant < dear.price {
                    secant
                } else {
                    cheap.price.sqrt() * dear.price.sqrt()
                }
            }
            _ if over && price >= HIGHEST_PRICE => return Ok(Found::Short(here)),
            _ if !over && price <= LOWEST_PRICE => return Ok(Found::Spare(here)),
            _ => {
                // No bracket yet. The secant is trusted for a while; then strides must grow.
                stride *= 2.0;
                let size = if step.is_normal() {
                    step.abs().clamp(stride * 1e-16, stride)
                } else {
                    stride
                };
                (price * (if over { size } else { -size }).exp()).clamp(LOWEST_PRICE, HIGHEST_PRICE)
            }
        };
    }
}

/// ln(a/b), accurate when they are close and finite when they are far apart.
fn log_ratio(a: f64, b: f64) -> f64 {
    if (a / b).is_normal() { (a / b).ln() } else { a.ln() - b.ln() }
}
