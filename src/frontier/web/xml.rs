//! Walking through an XML document. Entities that it declares itself are never expanded.

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion, escape::resolve_xml_entity};
use std::borrow::Cow;

/// The deepest nesting that is followed. Real feeds and sitemaps stay under 30.
const MOST_DEPTH: usize = 256;

pub(super) enum Step<'a> {
    Open(&'a Element<'a>),
    /// Part of an element's text, unescaped.
    Text(&'a str),
    Close,
}

pub(super) struct Element<'a>(BytesStart<'a>);

impl Element<'_> {
    /// The name without its namespace's prefix.
    pub fn name(&self) -> &str {
        self.0.local_name().into_inner()
    }

    /// The prefix; empty if it has none.
    pub fn prefix(&self) -> &str {
        self.0.name().prefix().map_or("", |prefix| prefix.into_inner())
    }

    pub fn attribute(&self, name: &str) -> Option<Cow<'_, str>> {
        // The check for repeated names would take quadratic time.
        let mut all = self.0.attributes();
        let found = all.with_checks(false).map_while(Result::ok).find(|it| it.key.0 == name)?;
        Some(found.normalized_value(XmlVersion::Implicit1_0).unwrap_or(found.value))
    }
}

/// The text of a document in UTF-8 or UTF-16. Any other is taken byte for byte, as Latin-1.
pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit))
            .map(|letter| letter.unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect()
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [b'<' | b'h', 0, _, 0, ..] => wide(bytes, u16::from_le_bytes),
        [0, b'<' | b'h', 0, ..] => wide(bytes, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => std::str::from_utf8(rest)
            .map_or_else(|_| rest.iter().copied().map(char::from).collect(), Cow::from),
    }
}

/// Calls `visit` with each step and its depth, which is 1 for the root, until that returns an error.
pub(super) fn walk(
    text: &str,
    mut visit: impl FnMut(Step<'_>, usize) -> Result<(), String>,
) -> Result<(), String> {
    let (mut reader, mut depth) = (Reader::from_str(text), 0);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    loop {
        let visited = match reader.read_event() {
            Err(error) => Err(error.to_string()),
            Ok(Event::Start(_)) if depth == MOST_DEPTH => {
                Err(format!("elements are nested deeper than the limit of {MOST_DEPTH}"))
            }
            Ok(Event::Start(start)) => {
                depth += 1;
                visit(Step::Open(&Element(start)), depth)
            }
            Ok(Event::End(_)) => {
                depth = depth.saturating_sub(1);
                visit(Step::Close, depth + 1)
            }
            Ok(Event::Text(text)) => visit(Step::Text(&text), depth),
            Ok(Event::CData(text)) => visit(Step::Text(&text), depth),
            Ok(Event::GeneralRef(name)) => {
                let text = match (name.resolve_char_ref(), resolve_xml_entity(&name)) {
                    (Ok(Some(letter)), _) => letter.into(),
                    (_, Some(text)) => text.into(),
                    _ => format!("&{};", &*name),
                };
                visit(Step::Text(&text), depth)
            }
            Ok(Event::Eof) if depth > 0 => Err("it ends inside an element".into()),
            Ok(Event::Eof) => return Ok(()),
            Ok(_) => Ok(()),
        };
        if let Err(problem) = visited {
            let before = text.as_bytes().iter().take(reader.buffer_position() as usize);
            return Err(format!(
                "line {}: {problem}",
                1 + before.filter(|&&it| it == b'\n').count()
            ));
        }
    }
}
