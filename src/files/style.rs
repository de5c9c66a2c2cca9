//! What a file can leave ambiguous.

/// How to read what a file leaves ambiguous.
#[derive(Clone, Copy, Debug, Default)]
pub struct Style {
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// The order in dates such as 01/02/2024.
    pub dates: Option<DateOrder>,
    /// The seconds east of UTC, for times that name no zone, or one that is not known.
    pub utc_offset: Option<i32>,
}

/// A decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// Which comes first in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
}

/// What is wrong with a value.
pub(super) type Problem = &'static str;
/// A line, and what stayed ambiguous on it.
pub(super) type Doubt = (u64, String);
