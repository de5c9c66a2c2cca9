//! JSON Lines, a JSON array of objects, and an array of arrays whose first names the columns.

use super::rows::{Row, Rows};
use crate::files::decode::{decoded, text};
use crate::files::{FileError, Input, MAX_LINE, Result};
use serde_json::Value;
use std::collections::HashMap;
use std::io::BufRead;

/// The most keys that are kept. Logs with a key for every header or cookie have no end of them.
const MOST_KEYS: usize = 256;

/// The keys seen so far, each with its place in a row. A nested one is named as in `response.status`.
#[derive(Default)]
pub(super) struct Keys {
    pub names: Vec<String>,
    places: HashMap<String, usize>,
}

impl Keys {
    pub fn place(&mut self, name: &str) -> Option<usize> {
        if !self.places.contains_key(name) && self.names.len() < MOST_KEYS {
            self.places.insert(name.into(), self.names.len());
            self.names.push(name.into());
        }
        self.places.get(name).copied()
    }

    /// Puts a value, or each value within it, in its place.
    pub fn spread(&mut self, name: &str, value: &Value, row: &mut Row) {
        let Value::Object(members) = value else {
            return self.place(name).into_iter().for_each(|place| set(row, place, value));
        };
        for (key, value) in members {
            match (name, key.starts_with('$')) {
                // MongoDB wraps dates and long numbers so.
                (_, true) => self.spread(name, value, row),
                ("", _) => self.spread(key, value, row),
                _ => self.spread(&format!("{name}.{key}"), value, row),
            }
        }
    }
}

fn set(row: &mut Row, place: usize, value: &Value) {
    match value {
        Value::String(text) => row.set(place, text.trim()),
        Value::Array(values) => values.first().into_iter().for_each(|first| set(row, place, first)),
        Value::Null | Value::Object(_) => {}
        other => row.set(place, &other.to_string()),
    }
}

pub(super) struct Json<'a> {
    name: String,
    warn: &'a dyn Fn(String),
    reader: Box<dyn BufRead + 'a>,
    line: u64,
    /// Whether the rows stand in an array, and whether the reader is inside it.
    has_array: bool,
    in_array: bool,
    /// Whether that array is the first member of an object.
    is_wrapped: bool,
    keys: Keys,
    bytes: Vec<u8>,
}

/// The text after its first character, if that is `mark`.
fn after(text: &str, mark: char) -> Option<&str> {
    text.trim_start().strip_prefix(mark).map(str::trim_start)
}

impl<'a> Json<'a> {
    pub fn begins(start: &str) -> bool {
        let next = after(start, '{').or(after(start, '['));
        next.is_some_and(|rest| rest.starts_with(['"', '{', '[', ']', '}']))
    }

    pub fn open(input: Input<'a>, start: &str) -> Result<Self> {
        let Input { name, bytes, warn, .. } = input;
        let reader = decoded(bytes).map_err(|error| FileError(format!("{name}: {error}")))?;
        let holds_rows =
            |text: &str| after(text, '[').is_some_and(|it| it.starts_with(['{', '[', ']']));
        let first_member = after(start, '{').and_then(|rest| Some(rest.split_once(':')?.1));
        let is_wrapped = first_member.is_some_and(|rest| {
            holds_rows(rest) && after(rest, '[').is_some_and(|it| !it.starts_with(']'))
        });
        let (has_array, reader) = (is_wrapped || holds_rows(start), Box::new(reader));
        let (keys, bytes) = (Keys::default(), Vec::new());
        Ok(Self {
            name,
            warn,
            reader,
            line: 1,
            has_array,
            in_array: false,
            is_wrapped,
            keys,
            bytes,
        })
    }

    fn error(&self, line: u64, problem: impl std::fmt::Display) -> FileError {
        FileError(format!("{}, line {line}: {problem}", self.name))
    }

    /// Gathers the bytes of the next row, and returns its first line. A whole array is never held.
    fn gather(&mut self) -> Result<Option<u64>> {
        let (mut depth, mut in_string, mut escaped, mut first_line) = (0, false, false, self.line);
        self.bytes.clear();
        loop {
            let buffer = match self.reader.fill_buf() {
                Ok(buffer) => buffer,
                Err(error) => return Err(self.error(self.line, error)),
            };
            if buffer.is_empty() && self.in_array {
                return Err(self.error(self.line, "the file ends inside its array"));
            } else if buffer.is_empty() {
                if depth > 0 {
                    (self.warn)(format!(
                        "{}: the row at line {first_line} is cut short, and is left out",
                        self.name
                    ));
                }
                return Ok(None);
            }
            for (index, &byte) in buffer.iter().enumerate() {
                self.line += u64::from(byte == b'\n');
                match byte {
                    _ if depth > 0 => {}
                    b'[' if self.has_array && !self.in_array => {
                        self.in_array = true;
                        continue;
                    }
                    _ if self.is_wrapped && !self.in_array => continue,
                    b']' if self.in_array => {
                        // What follows a wrapped array is not rows.
                        (self.in_array, self.has_array) = (false, !self.is_wrapped);
                        continue;
                    }
                    b'{' | b'[' => first_line = self.line,
                    b',' | b' ' | b'\t' | b'\r' | b'\n' | 0x1a | 0x1e | 0xef | 0xbb | 0xbf => {
                        continue;
                    }
                    _ => return Err(self.error(self.line, "expected a JSON object")),
                }
                self.bytes.push(byte);
                match byte {
                    _ if std::mem::take(&mut escaped) => {}
                    b'\\' => escaped = in_string,
                    b'"' => in_string = !in_string,
                    b'{' | b'[' if !in_string => depth += 1,
                    b'}' | b']' if !in_string => depth -= 1,
                    _ => {}
                }
                if depth == 0 {
                    self.reader.consume(index + 1);
                    return Ok(Some(first_line));
                } else if self.bytes.len() > MAX_LINE {
                    return Err(self.error(
                        first_line,
                        format!("the row is longer than the limit of {MAX_LINE} bytes"),
                    ));
                }
            }
            let used = buffer.len();
            self.reader.consume(used);
        }
    }
}

impl Rows for Json<'_> {
    fn format(&self) -> &'static str {
        "JSON"
    }

    fn names(&self) -> &[String] {
        &self.keys.names
    }

    fn next(&mut self, row: &mut Row) -> Result<bool> {
        while let Some(line) = self.gather()? {
            row.begin(line);
            let value = serde_json::from_str(&text(&self.bytes).0);
            match value
                .map_err(|error| self.error(line, format!("the row is not JSON: {error}")))?
            {
                Value::Array(names) if self.keys.names.is_empty() => {
                    names.iter().for_each(|name| {
                        _ = self.keys.place(name.as_str().unwrap_or(&name.to_string()))
                    });
                }
                // The Wayback Machine ends a page of results with an empty row, and a key to resume at.
                Value::Array(values) if values.len() < 2 => {}
                Value::Array(values) => {
                    values
                        .iter()
                        .take(MOST_KEYS)
                        .enumerate()
                        .for_each(|(place, value)| set(row, place, value));
                    return Ok(true);
                }
                object => {
                    self.keys.spread("", &object, row);
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
