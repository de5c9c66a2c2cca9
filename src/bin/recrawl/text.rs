//! Numbers, times and tables for people to read.

use recrawl::files::DAY;
pub use recrawl::files::show_time as time;

/// Four significant digits, or all of the whole part.
pub fn number(value: f64) -> String {
    match value.abs() {
        size if size.is_infinite() => "infinite".into(),
        size if size == 0.0 || size.is_nan() => "0".into(),
        size if !(1e-5..1e12).contains(&size) => format!("{value:.3e}"),
        size => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
    }
}

/// A number without rounding, and without hundreds of zeros.
pub struct Exact(pub f64);

impl std::fmt::Display for Exact {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.0 == 0.0 || (1e-7..1e16).contains(&self.0.abs()) {
            write!(formatter, "{}", self.0)
        } else {
            write!(formatter, "{:e}", self.0)
        }
    }
}

pub fn duration(seconds: f64) -> String {
    let units = [(DAY, "days"), (3600.0, "hours"), (60.0, "minutes")];
    let (length, unit) =
        units.into_iter().find(|unit| seconds >= 2.0 * unit.0).unwrap_or((1.0, "seconds"));
    format!("{:.1} {unit}", seconds / length)
}

/// Labels, each with its value beside it.
pub fn fields(rows: &[(&str, String)]) -> String {
    let width = rows.iter().map(|row| row.0.len()).max().unwrap_or(0);
    rows.iter().map(|(label, value)| format!("{label:width$}  {value}\n")).collect()
}

/// Columns under a header: the first to the left, the rest to the right.
pub fn table(header: &[&str], rows: &[Vec<String>]) -> String {
    let header: Vec<String> = header.iter().map(|&name| name.into()).collect();
    let all = || [&header].into_iter().chain(rows);
    let width = |column: usize| all().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..header.len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let rest: String = row
            .iter()
            .zip(&widths)
            .skip(1)
            .map(|(cell, width)| format!("  {cell:>width$}"))
            .collect();
        format!("{:1$}{rest}\n", row[0], widths[0])
    };
    all().map(line).collect()
}
