//! Charts, as SVG.

use crate::io::{Failure, Result};
use crate::text::number;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use std::path::PathBuf;

/// The Okabe–Ito colours, which stay apart for colour-blind readers, with grey and brown.
const COLOURS: [(u8, u8, u8); 9] = [
    (0, 114, 178),
    (213, 94, 0),
    (230, 159, 0),
    (0, 158, 115),
    (204, 121, 167),
    (86, 180, 233),
    (120, 120, 120),
    (0, 0, 0),
    (140, 90, 40),
];
const FONT: (&str, u32) = ("sans-serif", 16);
const PLOT_WIDTH: u32 = 660;

pub struct Chart<'a> {
    pub title: &'a str,
    pub x: &'a str,
    pub y: &'a str,
    /// Whether both axes are logarithmic.
    pub logarithmic: bool,
}

pub struct Line {
    pub name: String,
    /// Each point's x and y, and half the height of its error bar.
    pub points: Vec<(f64, f64, f64)>,
}

type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

fn colour(index: usize) -> RGBColor {
    let (red, green, blue) = COLOURS[index % COLOURS.len()];
    RGBColor(red, green, blue)
}

fn span(values: impl Iterator<Item = f64>) -> std::ops::Range<f64> {
    let (low, high) =
        values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let margin = ((high - low) * 0.06).max(high.abs() * 1e-3).max(1e-3);
    if low <= high { low - margin..high + margin } else { 0.0..1.0 }
}

/// A chart's file, whose name must not promise another format.
pub fn svg_path(text: &str) -> std::result::Result<PathBuf, &'static str> {
    let others = ["png", "jpg", "jpeg", "gif", "webp", "bmp", "tif", "tiff", "pdf", "eps"];
    let ending = text.rsplit_once('.').map_or("", |(_, ending)| ending);
    let is_other = others.iter().any(|other| other.eq_ignore_ascii_case(ending));
    if is_other { Err("charts are SVG; give a name that ends in .svg") } else { Ok(text.into()) }
}

/// Round values from `low` to `high`: evenly spaced, or on a wide logarithmic axis 1, 2 and 5 in each decade.
fn ticks(low: f64, high: f64, logarithmic: bool) -> Vec<f64> {
    let rounds = |from: f64| {
        let decades = (from.log10().floor() as i32..).take(640);
        decades.flat_map(|decade| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(decade)))
    };
    let all: Vec<f64> = if logarithmic && high > 8.0 * low {
        rounds(low).skip_while(|&tick| tick < low).take_while(|&tick| tick <= high).collect()
    } else {
        let step =
            rounds((high - low) / 8.0).find(|&step| step >= (high - low) / 8.0).unwrap_or(1.0);
        (0..9)
            .map(|count| ((low / step).ceil() + f64::from(count)) * step)
            .filter(|&tick| tick <= high)
            .collect()
    };
    all.iter()
        .copied()
        .step_by(if all.len() > 10 { 3 * all.len().div_ceil(30) } else { 1 })
        .collect()
}

fn label(tick: f64) -> String {
    let text = number(tick);
    let has_fraction = text.contains('.') && !text.contains('e');
    if has_fraction { text.trim_end_matches('0').trim_end_matches('.').into() } else { text }
}

impl Chart<'_> {
    /// Lines with a dot at each point. Points that the axes cannot hold are left out.
    pub fn lines(&self, lines: &[Line]) -> Result<String> {
        let mut svg = String::new();
        let drawn =
            self.draw(&SVGBackend::with_string(&mut svg, (900, 500)).into_drawing_area(), lines);
        drawn
            .map(|()| svg)
            .map_err(|error| Failure::Input(format!("cannot draw the chart: {error}")))
    }

    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>, lines: &[Line]) -> Drawn {
        let place = |value: f64| if self.logarithmic { value.log2() } else { value };
        let placed = |line: &Line| -> Vec<[f64; 4]> {
            let points =
                line.points.iter().map(|&(x, y, error)| [x, y - error, y, y + error].map(place));
            points.filter(|point| point.iter().all(|value| value.is_finite())).collect()
        };
        let placed: Vec<Vec<[f64; 4]>> = lines.iter().map(placed).collect();
        let (xs, ys) = (
            span(placed.iter().flatten().map(|point| point[0])),
            span(placed.iter().flatten().flat_map(|point| [point[1], point[3]])),
        );
        area.fill(&WHITE)?;
        let (plot, legend) = area.split_horizontally(PLOT_WIDTH);
        let mut chart = ChartBuilder::on(&plot)
            .caption(self.title, ("sans-serif", 22))
            .margin(14)
            .x_label_area_size(48)
            .y_label_area_size(78)
            .build_cartesian_2d(xs.clone(), ys.clone())?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x)
            .y_desc(self.y)
            .x_labels(0)
            .y_labels(0)
            .label_style(FONT)
            .disable_mesh()
            .draw()?;
        let value = |place: f64| if self.logarithmic { place.exp2() } else { place };
        let ticks = |range: &std::ops::Range<f64>| {
            ticks(value(range.start), value(range.end), self.logarithmic)
        };
        let columns = ticks(&xs)
            .into_iter()
            .map(|x| (x, [(place(x), ys.start), (place(x), ys.end)], (0, 16), HPos::Center));
        let rows = ticks(&ys)
            .into_iter()
            .map(|y| (y, [(xs.start, place(y)), (xs.end, place(y))], (-8, 0), HPos::Right));
        for (tick, ends, (right, down), side) in columns.chain(rows) {
            chart.draw_series([PathElement::new(ends, RGBColor(228, 228, 228))])?;
            let ((x, y), style) = (
                chart.backend_coord(&ends[0]),
                TextStyle::from(FONT).pos(Pos::new(side, VPos::Center)),
            );
            area.draw(&Text::new(label(tick), (x + right, y + down), style))?;
        }
        for (index, (line, points)) in lines.iter().zip(&placed).enumerate() {
            let (colour, top) = (colour(index), 60 + 26 * index as i32);
            chart.draw_series(LineSeries::new(
                points.iter().map(|point| (point[0], point[2])),
                colour.stroke_width(2),
            ))?;
            chart.draw_series(points.iter().map(|point| {
                PathElement::new([(point[0], point[1]), (point[0], point[3])], colour)
            }))?;
            chart.draw_series(
                points.iter().map(|point| Circle::new((point[0], point[2]), 3, colour.filled())),
            )?;
            legend.draw(&Rectangle::new([(0, top + 3), (18, top + 9)], colour.filled()))?;
            legend.draw(&Text::new(line.name.as_str(), (26, top), FONT))?;
        }
        area.present()
    }
}
