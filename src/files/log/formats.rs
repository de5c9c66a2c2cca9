//! Telling a log's format from its content.

use super::archives::Spaced;
use super::json::Json;
use super::roles::Role;
use super::rows::{Row, Rows};
use super::types::Columns;
use crate::files::table::{Table, plain};
use crate::files::{Input, Result};

struct Delimited<'a> {
    table: Table<'a>,
    names: Vec<String>,
}

impl Rows for Delimited<'_> {
    fn format(&self) -> &'static str {
        "a table"
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn next(&mut self, row: &mut Row) -> Result<bool> {
        let any = self.table.next_row()?;
        row.begin(self.table.line_number());
        (0..self.names.len()).for_each(|place| row.set(place, &self.table.field(place)));
        Ok(any)
    }
}

/// The rows of a file that begins with `start`.
pub(super) fn open<'a>(
    input: Input<'a>,
    start: &str,
    given: &Columns,
) -> Result<Box<dyn Rows + 'a>> {
    if Json::begins(start) {
        return Ok(Box::new(Json::open(input, start)?));
    }
    let mut table = Table::open(input)?;
    if let Some(layout) = Spaced::layout_of(start).filter(|_| given.header.is_empty()) {
        return Ok(Box::new(Spaced::new(table, layout)));
    }
    table.next_line()?;
    if !given.header.is_empty() {
        table.take_header(given.header.iter().map(|name| plain(name.as_bytes())).collect());
        return Ok(Box::new(Delimited { table, names: given.header.clone() }));
    }
    let names = table.find_header_by(|names| {
        let has = |role: &Role| names.iter().any(|name| role.rank(name, given).is_some());
        let missing = [Role::Id, Role::Time].into_iter().find(|role| !has(role));
        let advice = |role: Role| {
            format!("{}, or give a file without a header its --header", role.missing(given))
        };
        (Role::ALL.iter().filter(|role| has(role)).count(), missing.map(advice))
    })?;
    Ok(Box::new(Delimited { table, names }))
}
