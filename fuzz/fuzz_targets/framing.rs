//! Edits framed data and seals it again, so that the fuzzer gets past the checksums.

use arbitrary::Arbitrary;

#[derive(Arbitrary, Debug)]
pub enum Edit {
    Set(u16, u64),
    Flip(u16, u8),
    Number(u16, i8, i16),
    Small(u16, u8),
    Copy(u16, u16),
    Remove(u16),
    Insert(u16, u8),
}

/// `framed` must have a single frame of data.
pub fn edited(framed: &[u8], edits: &[Edit]) -> Vec<u8> {
    let mut words: Vec<u64> = framed[20..framed.len() - 8]
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| u64::from_le_bytes(bytes))
        .collect();
    for edit in edits.iter().take(words.len().saturating_sub(1).min(16)) {
        let len = words.len();
        let place = |at: u16| usize::from(at) % len;
        match *edit {
            Edit::Set(at, word) => words[place(at)] = word,
            Edit::Flip(at, bit) => words[place(at)] ^= 1 << (bit % 64),
            Edit::Number(at, mantissa, exponent) => {
                words[place(at)] =
                    (f64::from(mantissa) * 2f64.powi((exponent % 1100).into())).to_bits()
            }
            Edit::Small(at, word) => words[place(at)] = word.into(),
            Edit::Copy(to, from) => words[place(to)] = words[place(from)],
            Edit::Remove(at) => drop(words.remove(place(at))),
            Edit::Insert(at, word) => words.insert(place(at), word.into()),
        }
    }
    let (mut bytes, mut checksum) = (framed[..12].to_vec(), crc32fast::Hasher::new());
    checksum.update(&bytes);
    for payload in [words.iter().flat_map(|word| word.to_le_bytes()).collect(), Vec::new()] {
        let length = (payload.len() as u32).to_le_bytes();
        checksum.update(&length);
        checksum.update(&payload);
        bytes.extend([&length[..], &checksum.clone().finalize().to_le_bytes(), &payload].concat());
    }
    bytes
}
