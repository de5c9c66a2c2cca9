//! A digest of a page's content that ignores noise. Stores keep these, so they must never change.

use super::xml::{self, Step};
use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{Span, Tokenizer};
use xxhash_rust::xxh64::{Xxh64, xxh64};

/// The most bytes of a body that are read. Of the rest, only the length counts.
pub const MAX_BODY: usize = 32 << 20;
/// How far into a body the start of its first element is looked for.
const SNIFFED: usize = 4096;
/// Elements whose content a reader does not see.
const UNSEEN: [&[u8]; 6] = [b"script", b"style", b"noscript", b"template", b"iframe", b"noembed"];

/// A digest of what a reader would get from a `body`, which must not be compressed.
///
/// For HTML it covers the words and the targets of links. For RSS and Atom it covers the entries, in
/// any order. For anything else it covers the bytes. Without a `content_type` the body's start decides.
pub fn digest(body: &[u8], content_type: Option<&str>) -> u64 {
    let read = &body[..body.len().min(MAX_BODY)];
    let kind = content_type.and_then(|kind| kind.split(';').next()).unwrap_or_default().trim();
    let is = |name: &str| kind.eq_ignore_ascii_case(name);
    let root = first_element(&xml::decode(&read[..read.len().min(SNIFFED)]));
    let looks_like_html = matches!(&root[..], "html" | "head" | "body");
    // Feeds are served under every type there is.
    let digest = if matches!(&root[..], "rss" | "feed" | "rdf") {
        of_feed(&xml::decode(read))
    } else if is("text/html") || is("application/xhtml+xml") || (is("") && looks_like_html) {
        Some(of_html(&xml::decode(read)))
    } else {
        None
    };
    digest.unwrap_or_else(|| xxh64(read, 0)).wrapping_add((body.len() - read.len()) as u64)
}

/// The name of the first element, or of the document's type, in lower case and without a prefix.
fn first_element(start: &str) -> String {
    // A start that was cut inside a character is read as Latin-1, with its byte-order mark dropped.
    let mut rest = start.trim_start();
    while let Some(end) = [("<?", "?>"), ("<!--", "-->")]
        .into_iter()
        .find_map(|(open, close)| Some(rest.strip_prefix(open)?.split_once(close)?.1))
    {
        rest = end.trim_start();
    }
    let rest = rest.strip_prefix('<').unwrap_or_default().to_ascii_lowercase();
    let rest = rest.strip_prefix("!doctype").map_or(&rest[..], str::trim_start);
    let name = rest.split(|letter: char| letter.is_whitespace() || letter == '>').next();
    name.and_then(|name| name.rsplit(':').next()).unwrap_or_default().into()
}

fn add_words(hasher: &mut Xxh64, text: &[u8]) {
    for word in text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()) {
        hasher.update(word);
        hasher.update(b" ");
    }
}

fn of_html(html: &str) -> u64 {
    let mut hasher = Xxh64::new(1);
    let (mut unseen, mut in_link, mut is_target) = (0usize, false, false);
    let mut emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| -> Option<()> {
        match event {
            CallbackEvent::OpenStartTag { name } => {
                unseen += usize::from(UNSEEN.contains(&name));
                in_link = matches!(name, b"a" | b"area");
            }
            CallbackEvent::EndTag { name } if UNSEEN.contains(&name) => {
                unseen = unseen.saturating_sub(1);
            }
            CallbackEvent::AttributeName { name } => is_target = in_link && name == b"href",
            CallbackEvent::AttributeValue { value } if is_target && unseen == 0 => {
                add_words(&mut hasher, value);
            }
            CallbackEvent::String { value } if unseen == 0 => add_words(&mut hasher, value),
            _ => {}
        }
        None
    });
    emitter.naively_switch_states(true);
    Tokenizer::new_with_emitter(html, emitter).for_each(drop);
    hasher.digest()
}

/// `None` if it is not well-formed, or turns out to be another kind of RDF.
fn of_feed(feed: &str) -> Option<u64> {
    let (mut sum, mut entry, mut text) = (0u64, None::<(usize, Xxh64)>, String::new());
    let mut is_feed = false;
    let walked = xml::walk(feed, |step, depth| {
        match (step, &mut entry) {
            (Step::Open(element), None) => {
                is_feed |= matches!(element.name(), "channel" | "feed");
                entry = matches!(element.name(), "item" | "entry").then(|| (depth, Xxh64::new(2)));
            }
            (Step::Open(element), Some(_)) => {
                for target in ["href", "url"].into_iter().filter_map(|name| element.attribute(name))
                {
                    text.extend([" ", &target, " "]);
                }
            }
            (Step::Text(part), Some(_)) => text.push_str(part),
            (Step::Close, Some((own_depth, hasher))) => {
                add_words(hasher, text.as_bytes());
                text.clear();
                if depth == *own_depth {
                    (sum, entry) = (sum.wrapping_add(hasher.digest()), None);
                }
            }
            _ => {}
        }
        Ok(())
    });
    (walked.is_ok() && is_feed).then_some(sum)
}
