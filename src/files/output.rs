//! Writing results: whole or not at all, and with users' text kept as text.

use crate::replace::Replacement;
use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::path::Path;

/// Whether a spreadsheet might run this text, or it could be mistaken for text that was marked.
fn needs_mark(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// Text without the mark that [`text_cell`] gave it.
pub(super) fn unmarked(text: &str) -> &str {
    text.strip_prefix('\'').filter(|_| needs_mark(text)).unwrap_or(text)
}

/// A CSV cell that spreadsheets show as text, and that our readers read back as `text`.
pub fn text_cell(text: &str) -> Cow<'_, str> {
    let marked: Cow<'_, str> =
        if needs_mark(text) { format!("'{text}").into() } else { text.into() };
    if marked.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{}\"", marked.replace('"', "\"\"")).into()
    } else {
        marked
    }
}

/// Standard output, or a file that appears only once it is [finished](Self::finish).
pub struct Output {
    name: String,
    writer: BufWriter<Box<dyn Write>>,
    replacement: Option<Replacement>,
}

impl Output {
    /// Writes to `path`, or to standard output for `-`.
    pub fn create(path: &Path) -> io::Result<Self> {
        let mut output = Self {
            name: path.display().to_string(),
            writer: BufWriter::new(Box::new(io::sink())),
            replacement: None,
        };
        let writer: io::Result<Box<dyn Write>> = if path == Path::new("-") {
            output.name = "standard output".into();
            Ok(Box::new(io::stdout()))
        } else {
            Replacement::begin(path).map(|(replacement, file)| {
                output.replacement = Some(replacement);
                Box::new(file) as Box<dyn Write>
            })
        };
        output.writer =
            BufWriter::with_capacity(1 << 16, writer.map_err(|error| output.named(error))?);
        Ok(output)
    }

    fn named(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("cannot write {}: {error}", self.name))
    }

    /// Puts the file in place.
    pub fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        self.replacement
            .take()
            .map_or(Ok(()), Replacement::commit)
            .map_err(|error| self.named(error))
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| self.named(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| self.named(error))
    }
}
