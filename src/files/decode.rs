//! From bytes as they were saved to lines of UTF-8.

use super::MAX_LINE;
use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Cursor, Read};

/// The bytes from which a file's format is told.
const PEEKED: u64 = 1 << 16;

/// Unpacks gzip, decodes UTF-16, with or without a byte-order mark, and drops the mark. Other bytes pass through.
pub(super) fn decoded<'a>(mut raw: Box<dyn Read + 'a>) -> io::Result<impl BufRead + 'a> {
    let mut head = Vec::new();
    raw.by_ref().take(64).read_to_end(&mut head)?;
    if head.starts_with(&[0x1f, 0x8b]) {
        raw = Box::new(MultiGzDecoder::new(Cursor::new(std::mem::take(&mut head)).chain(raw)));
        raw.by_ref().take(64).read_to_end(&mut head)?;
    }
    let kind = match head[..] {
        [0x1f, 0x8b, ..] => Some("is compressed twice; unpack it first"),
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', ..]
        | [b'B', b'Z', b'h', _, b'1', ..] => {
            Some("is compressed, and not with gzip; unpack it first")
        }
        _ if head.starts_with(b"SQLite format") || head.starts_with(b"PAR1") => {
            Some("is a database; export its rows as CSV")
        }
        _ if head.starts_with(b"WARC/") => Some("is a web archive; give its CDX index"),
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Some("is a workbook or an archive; save it as CSV")
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Some("is UTF-32; save it as UTF-8"),
        _ => None,
    };
    if let Some(kind) = kind {
        return Err(io::Error::other(format!("the file {kind}")));
    }
    let zeros = |from: usize| head.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match (zeros(0) * 4 > head.len(), zeros(1) * 4 > head.len()) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    };
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(encoding).utf8_passthru(true).strip_bom(true).bom_override(true);
    Ok(BufReader::with_capacity(1 << 16, builder.build(Cursor::new(head).chain(raw))))
}

/// The start of a file's text, which is still there to be read afterwards.
pub(super) fn peek(raw: &mut Box<dyn Read + '_>) -> io::Result<String> {
    let (mut head, mut start) = (Vec::new(), Vec::new());
    raw.by_ref().take(PEEKED).read_to_end(&mut head)?;
    // Packed bytes that were cut short end in an error, and a real one will come up again.
    let _ = decoded(Box::new(&head[..]))?.take(PEEKED).read_to_end(&mut start);
    *raw = Box::new(Cursor::new(head).chain(std::mem::replace(raw, Box::new(io::empty()))));
    Ok(String::from_utf8_lossy(&start).trim_start().into())
}

/// Text that is not UTF-8 is taken as Windows-1252; the flag says so.
pub(super) fn text(bytes: &[u8]) -> (Cow<'_, str>, bool) {
    match std::str::from_utf8(bytes) {
        Ok(text) => (text.into(), false),
        Err(_) => (WINDOWS_1252.decode_without_bom_handling(bytes).0, true),
    }
}

/// Lines that end in LF, CRLF or CR, each of bounded length.
pub(super) struct Lines<'a> {
    reader: Box<dyn BufRead + 'a>,
    after_cr: bool,
    /// The number of the last line read, from 1.
    pub number: u64,
}

impl<'a> Lines<'a> {
    pub fn new(reader: impl BufRead + 'a) -> Self {
        Self { reader: Box::new(reader), after_cr: false, number: 0 }
    }

    /// Appends the next line to `line`, without its end. Returns false at the end of the file.
    pub fn append(&mut self, line: &mut Vec<u8>) -> io::Result<bool> {
        let before = line.len();
        loop {
            let buffer = self.reader.fill_buf()?;
            let skip =
                usize::from(std::mem::take(&mut self.after_cr) && buffer.first() == Some(&b'\n'));
            let end = buffer[skip..]
                .iter()
                .position(|&byte| byte == b'\n' || byte == b'\r')
                .map(|end| end + skip);
            line.extend_from_slice(&buffer[skip..end.unwrap_or(buffer.len())]);
            if line.len() > MAX_LINE {
                self.number += 1;
                return Err(io::Error::other(format!(
                    "the line is longer than the limit of {MAX_LINE} bytes"
                )));
            }
            let (used, ended) = (end.map_or(buffer.len(), |end| end + 1), buffer.is_empty());
            self.after_cr = end.is_some_and(|end| buffer[end] == b'\r');
            self.reader.consume(used);
            if end.is_some() || ended {
                let any = end.is_some() || line.len() > before;
                self.number += u64::from(any);
                return Ok(any);
            }
        }
    }
}
