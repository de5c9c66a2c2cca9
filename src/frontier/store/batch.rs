//! What is waiting to be written, in one commit.

use super::records::{Event, PageId, Row, decode, encode};
use crate::error::{Result, push};

/// The bytes after which a run of events ends. The database holds each run in memory as a whole.
const RUN: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Batch {
    runs: Vec<Vec<u8>>,
    /// Each row that is written, and where its bytes end. One without bytes is deleted.
    rows: Vec<(PageId, usize)>,
    row_bytes: Vec<u8>,
    /// Encoded [`Seen`](super::records::Seen)s that are in the journal, and move into their rows.
    notes: Vec<(PageId, Box<[u8]>)>,
    next_id: Option<PageId>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty() && self.rows.is_empty() && self.notes.is_empty()
    }

    pub fn log(&mut self, time: f64, event: &Event) -> Result<()> {
        if self.runs.last().is_none_or(|run| run.len() >= RUN) {
            push(&mut self.runs, Vec::new())?;
        }
        self.runs.last_mut().map_or(Ok(()), |run| encode(&(time, event), run))
    }

    /// Writes a row, or with `None` deletes it.
    pub fn put(&mut self, id: PageId, row: Option<&Row>) -> Result<()> {
        if let Some(row) = row {
            self.row_bytes.try_reserve(2 * row.url.len() + row.data.len())?;
            encode(row, &mut self.row_bytes)?;
        }
        push(&mut self.rows, (id, self.row_bytes.len()))
    }

    pub fn put_notes(&mut self, notes: Vec<(PageId, Box<[u8]>)>) {
        self.notes = notes;
    }

    pub fn set_next_id(&mut self, next_id: PageId) {
        self.next_id = Some(next_id);
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = &[u8]> {
        self.runs.iter().map(Vec::as_slice)
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = (PageId, Option<&[u8]>)> {
        let starts = [0].into_iter().chain(self.rows.iter().map(|row| row.1));
        let bytes = |start: usize, end: usize| (start < end).then(|| &self.row_bytes[start..end]);
        self.rows.iter().zip(starts).map(move |(&(id, end), start)| (id, bytes(start, end)))
    }

    pub fn notes(&self) -> &[(PageId, Box<[u8]>)] {
        &self.notes
    }

    pub(super) fn next_id(&self) -> Option<PageId> {
        self.next_id
    }
}

pub fn read_events(mut run: &[u8], each: &mut impl FnMut(f64, Event) -> Result<()>) -> Result<()> {
    while !run.is_empty() {
        let (time, event) = decode(&mut run)?;
        each(time, event)?;
    }
    Ok(())
}
