//! The layout of the paper's public data set.

use super::types::Fetch;
use crate::error::push;
use crate::files::table::Table;
use crate::files::{DAY, Names, Result};

pub(super) fn begins(start: &str) -> bool {
    let third = start.lines().next().and_then(|line| line.split('\t').nth(2));
    third.is_some_and(|third| {
        third.trim_start_matches([' ', '"']).starts_with("[[") || third.trim() == "[]"
    })
}

/// Each line is an id, the day of the first crawl, and `[[gap_days, changed], ...]`, with tabs between.
pub(super) fn read(table: &mut Table<'_>, ids: &mut Names, fetches: &mut Vec<Fetch>) -> Result<()> {
    while table.next_line()? {
        let line = table.line().into_owned();
        let [id, first, history] = line
            .trim()
            .split('\t')
            .map(|field| field.trim().trim_matches('"'))
            .collect::<Vec<&str>>()[..]
        else {
            return Err(
                table.error("expected an id, a first offset and a history, with tabs between")
            );
        };
        let days = |days: &f64| (0.0..1e6).contains(days);
        let mut day = first
            .parse()
            .ok()
            .filter(days)
            .ok_or_else(|| table.error("column 2 is not a number of days"))?;
        let history: Vec<(f64, f64)> = serde_json::from_str(history).map_err(|error| {
            table.error(&format!("column 3 is not [[gap_days, changed], ...]: {error}"))
        })?;
        let (known, source) = (ids.len(), ids.intern(id)?);
        if (source as usize) < known {
            return Err(table.error("column 1 is the id of an earlier row too"));
        }
        table.count_rows(history.len() + 1)?;
        for (gap, changed) in [(0.0, 0.0)].into_iter().chain(history) {
            if !days(&gap) || (changed != 0.0 && changed != 1.0) {
                return Err(table.error(&format!(
                    "column 3 holds [{gap:?}, {changed:?}]: gaps must be days, and changed 0 or 1"
                )));
            }
            day += gap;
            push(
                fetches,
                Fetch {
                    time: day * DAY,
                    digest: None,
                    source,
                    status: 200,
                    changed: Some(changed == 1.0),
                },
            )?;
        }
    }
    Ok(())
}
