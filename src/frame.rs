//! The container of everything that is saved or sent: little-endian words in checksummed frames.
//!
//! ```text
//! 8 bytes  magic, which names the kind
//! u32      format version
//! frames:  u32 length | u32 CRC-32 of all before it and of the payload | payload
//! ```
//! A frame of length 0 ends the data. Each frame is checked before any of it is used, and each
//! checksum covers all earlier frames, so none can be lost or moved.

use crate::error::{Error, Result};
use crc32fast::Hasher;
use std::io::{ErrorKind, Read, Write};

/// The longest payload, in bytes.
const FRAME: usize = 1 << 16;
/// The longest text, in bytes.
const MOST_TEXT: usize = 1024;

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Snapshot,
    Host,
    Demand,
}

impl Kind {
    /// The format that is written. Every earlier one is read too.
    fn version(self) -> u32 {
        match self {
            Self::Snapshot | Self::Host => 2,
            Self::Demand => 1,
        }
    }

    fn magic(self) -> (&'static [u8; 8], &'static str) {
        match self {
            Self::Snapshot => (b"recrawlS", "this is not a recrawl snapshot"),
            Self::Host => (b"recrawlH", "this is not an exported recrawl host"),
            Self::Demand => (b"recrawlD", "this is not a recrawl demand summary"),
        }
    }
}

pub(crate) struct Writer<'a> {
    out: &'a mut dyn Write,
    /// Room for a frame's length and checksum, then its payload.
    frame: Vec<u8>,
    checksum: Hasher,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut dyn Write, kind: Kind) -> Result<Self> {
        let head = [&kind.magic().0[..], &kind.version().to_le_bytes()].concat();
        out.write_all(&head)?;
        let mut checksum = Hasher::new();
        checksum.update(&head);
        Ok(Self { out, frame: vec![0; 8], checksum })
    }

    #[inline]
    pub fn words(&mut self, words: &[u64]) -> Result<()> {
        for word in words {
            self.frame.extend_from_slice(&word.to_le_bytes());
            if self.frame.len() == 8 + FRAME {
                self.send()?;
            }
        }
        Ok(())
    }

    pub fn numbers(&mut self, numbers: &[f64]) -> Result<()> {
        numbers.iter().try_for_each(|number| self.words(&[number.to_bits()]))
    }

    /// Its length in bytes, then its bytes, padded with zeros to whole words.
    pub fn text(&mut self, text: &str) -> Result<()> {
        if text.len() > MOST_TEXT {
            return Err(Error::Limit { what: "bytes in a plugin's name", limit: MOST_TEXT as u64 });
        }
        self.words(&[text.len() as u64])?;
        text.as_bytes().chunks(8).try_for_each(|bytes| {
            self.words(&[bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))])
        })
    }

    fn send(&mut self) -> Result<()> {
        let length = (self.frame.len() as u32 - 8).to_le_bytes();
        self.checksum.update(&length);
        self.checksum.update(&self.frame[8..]);
        self.frame[..4].copy_from_slice(&length);
        self.frame[4..8].copy_from_slice(&self.checksum.clone().finalize().to_le_bytes());
        self.out.write_all(&self.frame)?;
        self.frame.truncate(8);
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        if self.frame.len() > 8 {
            self.send()?;
        }
        self.send()?;
        Ok(self.out.flush()?)
    }
}

pub(crate) struct Reader<'a> {
    input: &'a mut dyn Read,
    payload: Vec<u8>,
    used: usize,
    version: u32,
    checksum: Hasher,
}

fn fill(input: &mut dyn Read, bytes: &mut [u8]) -> Result<()> {
    input.read_exact(bytes).map_err(|error| {
        if error.kind() == ErrorKind::UnexpectedEof {
            Error::Damaged("it is cut short")
        } else {
            error.into()
        }
    })
}

fn read_u32(input: &mut dyn Read) -> Result<u32> {
    let mut bytes = [0; 4];
    fill(input, &mut bytes).map(|()| u32::from_le_bytes(bytes))
}

impl<'a> Reader<'a> {
    pub fn new(input: &'a mut dyn Read, kind: Kind) -> Result<Self> {
        let mut magic = [0; 8];
        fill(input, &mut magic)?;
        if magic != *kind.magic().0 {
            return Err(Error::Damaged(kind.magic().1));
        }
        let version = read_u32(input)?;
        let newest = kind.version();
        if !(1..=newest).contains(&version) {
            return Err(Error::Incompatible(format!(
                "it has format version {version}, and this release reads up to version {newest}: it may be from a newer one"
            )));
        }
        let mut checksum = Hasher::new();
        checksum.update(&magic);
        checksum.update(&version.to_le_bytes());
        Ok(Self { input, payload: Vec::new(), used: 0, version, checksum })
    }

    /// The format of the data.
    pub fn version(&self) -> u32 {
        self.version
    }

    fn next_frame(&mut self) -> Result<()> {
        let (length, expected) = (read_u32(self.input)?, read_u32(self.input)?);
        if length as usize > FRAME || !length.is_multiple_of(8) {
            return Err(Error::Damaged("a frame has an impossible length"));
        }
        self.payload.resize(length as usize, 0);
        self.used = 0;
        fill(self.input, &mut self.payload)?;
        self.checksum.update(&length.to_le_bytes());
        self.checksum.update(&self.payload);
        if self.checksum.clone().finalize() == expected {
            Ok(())
        } else {
            Err(Error::Damaged("a checksum does not match"))
        }
    }

    #[inline]
    pub fn word(&mut self) -> Result<u64> {
        if self.used == self.payload.len() {
            self.next_frame()?;
        }
        let Some(bytes) = self.payload[self.used..].first_chunk() else {
            return Err(Error::Damaged("it ends early"));
        };
        self.used += 8;
        Ok(u64::from_le_bytes(*bytes))
    }

    #[inline]
    pub fn words(&mut self, words: &mut [u64]) -> Result<()> {
        words.iter_mut().try_for_each(|word| self.word().map(|read| *word = read))
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u64; N]> {
        let mut words = [0; N];
        self.words(&mut words).map(|()| words)
    }

    pub fn numbers<const N: usize>(&mut self) -> Result<[f64; N]> {
        self.array().map(|words| words.map(f64::from_bits))
    }

    /// A count of at most `most`.
    pub fn count(&mut self, most: usize) -> Result<usize> {
        usize::try_from(self.word()?)
            .ok()
            .filter(|&count| count <= most)
            .ok_or(Error::Damaged("a count is past its limit"))
    }

    pub fn text(&mut self) -> Result<String> {
        let length = self.count(MOST_TEXT)?;
        let mut bytes = Vec::new();
        while bytes.len() < length {
            bytes.extend(self.word()?.to_le_bytes());
        }
        bytes.truncate(length);
        String::from_utf8(bytes).map_err(|_| Error::Damaged("a name is not UTF-8"))
    }

    /// Checks that the data ends here.
    pub fn finish(mut self) -> Result<()> {
        let more = Err(Error::Damaged("it holds more than it declares"));
        if self.used < self.payload.len() {
            return more;
        }
        self.next_frame()?;
        if self.payload.is_empty() { Ok(()) } else { more }
    }
}
