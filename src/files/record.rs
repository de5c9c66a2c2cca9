//! Splitting one line of delimited text.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

/// One record, split into fields.
pub(super) struct Record {
    parser: Reader,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    pub len: usize,
}

impl Record {
    pub fn new(delimiter: u8) -> Self {
        Self {
            parser: ReaderBuilder::new().delimiter(delimiter).build(),
            bytes: Vec::new(),
            ends: Vec::new(),
            len: 0,
        }
    }

    /// Splits a line that ends in LF. Returns false if it ends inside quotes.
    pub fn split(&mut self, line: &[u8]) -> bool {
        if self.bytes.len() <= line.len() {
            self.bytes.resize(2 * line.len() + 1, 0);
            self.ends.resize(2 * line.len() + 1, 0);
        }
        let (result, _, _, len) = self.parser.read_record(line, &mut self.bytes, &mut self.ends);
        self.len = len;
        if result != ReadRecordResult::Record {
            self.parser.reset();
        }
        result == ReadRecordResult::Record || line.len() == 1
    }

    pub fn field(&self, index: usize) -> &[u8] {
        if index >= self.len {
            return &[];
        }
        &self.bytes[if index == 0 { 0 } else { self.ends[index - 1] }..self.ends[index]]
    }

    pub fn blank_from(&self, index: usize) -> bool {
        (index..self.len).all(|index| self.field(index).trim_ascii().is_empty())
    }
}
