//! A file of any format as rows of named fields.

use crate::files::Result;

#[derive(Clone, Default)]
pub(super) struct Row {
    /// In the order of the names. Those past its end are empty.
    pub fields: Vec<String>,
    pub line: u64,
}

impl Row {
    /// A field's text; empty where a database or a program wrote that it has none.
    pub fn get(&self, place: usize) -> &str {
        let text = self.raw(place);
        let nothing = ["-", "null", "\\N", "none", "nil", "na", "n/a", "nan", "<na>", "(null)"];
        if nothing.iter().any(|word| word.eq_ignore_ascii_case(text)) { "" } else { text }
    }

    pub fn raw(&self, place: usize) -> &str {
        self.fields.get(place).map_or("", String::as_str)
    }

    /// Empties it for the row at `line`, and keeps its memory.
    pub fn begin(&mut self, line: u64) {
        self.line = line;
        self.fields.iter_mut().for_each(String::clear);
    }

    pub fn set(&mut self, place: usize, text: &str) {
        if self.fields.len() <= place {
            self.fields.resize(place + 1, String::new());
        }
        text.clone_into(&mut self.fields[place]);
    }
}

pub(super) trait Rows {
    /// What to call the format.
    fn format(&self) -> &'static str;
    /// The names of the fields. In JSON, later rows can add to them.
    fn names(&self) -> &[String];
    /// Reads the next row. Returns false at the end.
    fn next(&mut self, row: &mut Row) -> Result<bool>;
}
