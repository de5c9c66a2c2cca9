//! Charts, as SVG.

use crate::io::{Failure, Result};
use crate::text::number;
use plotters::coord::Shift;
use plotters::prelude::*;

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
            .build_cartesian_2d(xs, ys)?;
        let label = |&value: &f64| {
            let text = number(if self.logarithmic { value.exp2() } else { value });
            if text.contains('.') && !text.contains('e') {
                text.trim_end_matches('0').trim_end_matches('.').into()
            } else {
                text
            }
        };
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x)
            .y_desc(self.y)
            .x_labels(7)
            .y_labels(8)
            .x_label_formatter(&label)
            .y_label_formatter(&label);
        mesh.label_style(FONT)
            .max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228))
            .draw()?;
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
