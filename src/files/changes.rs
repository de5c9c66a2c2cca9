//! A trace's file of changes.

use super::table::{ID, Input, Table, Wanted};
use super::{Names, Result};
use crate::error::push;

const TIME: Wanted =
    Wanted { names: &["time", "timestamp", "datetime", "date"], shown: "time", required: true };

/// Reads a changes file: pairs of a time and the number of a source among `ids`, in time order.
pub fn read_changes(input: Input<'_>, ids: &Names) -> Result<Vec<(f64, u32)>> {
    let (mut table, mut changes) = (Table::with_header(input, &[ID, TIME])?, Vec::new());
    // The times of ambiguous dates, should months turn out to come first.
    let mut otherwise: Vec<(usize, f64)> = Vec::new();
    while table.next_row()? {
        let (time, month_first) = table.time(1)?;
        if time != month_first {
            push(&mut otherwise, (changes.len(), month_first))?;
        }
        let source = ids.find(&table.id(0)?);
        push(
            &mut changes,
            (time, source.ok_or_else(|| table.error_in(0, "is not among the sources"))?),
        )?;
    }
    if table.months_first() {
        otherwise.into_iter().for_each(|(index, time)| changes[index].0 = time);
    }
    changes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    Ok(changes)
}
