//! Numbers and flags, as people write them.

use super::shown;
use super::style::{Decimal, Doubt, Problem};

const NOT_A_NUMBER: Problem = "is not a finite number";

/// Reads a file's numbers. One such as 1,234 is read as a fraction, and stands only if the rest of
/// the file bears that out.
pub(super) struct Numbers {
    given: Option<Decimal>,
    /// Whether 1.234 needs bearing out too, as it does where semicolons hint at decimal commas.
    doubt_points: bool,
    /// By [`Decimal`]: whether the mark was surely used, and the first number that leans on it.
    sure: [bool; 2],
    doubts: [Option<Doubt>; 2],
}

impl Numbers {
    pub fn new(given: Option<Decimal>, delimiter: u8) -> Self {
        Self { given, doubt_points: delimiter == b';', sure: [false; 2], doubts: [None, None] }
    }

    pub fn parse(&mut self, text: &str, line: u64) -> Result<f64, Problem> {
        let count = |mark: u8| text.bytes().filter(|&byte| byte == mark).count();
        let decimal = match (self.given, count(b'.'), count(b',')) {
            (Some(given), ..) => given,
            (None, 0, 0) => Decimal::Point,
            (None, 1, 0) => self.lone(Decimal::Point, text, line),
            (None, 0, 1) => self.lone(Decimal::Comma, text, line),
            (None, points, commas) => {
                let comma = commas == 0 || (points > 0 && text.rfind(',') > text.rfind('.'));
                self.sure[usize::from(comma)] = true;
                if comma { Decimal::Comma } else { Decimal::Point }
            }
        };
        let number = text
            .parse()
            .ok()
            .filter(|_| decimal == Decimal::Point)
            .or_else(|| grouped(text, decimal));
        number.filter(|number: &f64| number.is_finite()).ok_or(NOT_A_NUMBER)
    }

    /// Notes a number with one mark in it.
    fn lone(&mut self, mark: Decimal, text: &str, line: u64) -> Decimal {
        let digits = text.trim_start_matches(['+', '-']).as_bytes();
        let could_group = (5..=7).contains(&digits.len())
            && digits[0] != b'0'
            && digits
                .iter()
                .rev()
                .enumerate()
                .all(|(back, byte)| byte.is_ascii_digit() != (back == 3));
        if could_group {
            self.doubts[mark as usize].get_or_insert_with(|| (line, text.into()));
        } else {
            self.sure[mark as usize] = true;
        }
        mark
    }

    pub fn finish(&self) -> Result<(), Doubt> {
        let [points, commas] = self.sure;
        let borne_out =
            [if self.doubt_points { points && !commas } else { !commas }, commas && !points];
        match self
            .doubts
            .iter()
            .zip(borne_out)
            .find_map(|(doubt, borne_out)| doubt.as_ref().filter(|_| !borne_out))
        {
            Some((line, text)) => Err((
                *line,
                format!(
                    "{} may be a fraction or thousands; pass --decimal point or --decimal comma",
                    shown(text)
                ),
            )),
            None => Ok(()),
        }
    }
}

/// A number whose whole part may be in groups of three.
fn grouped(text: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
    let groups: Vec<&str> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let first = groups[0].trim_start_matches(['+', '-', '−']);
    let regular = groups.len() == 1
        || ((1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3));
    let point = if text.contains(mark) { "." } else { "" };
    format!("{}{point}{fraction}", groups.concat().replace('−', "-"))
        .parse()
        .ok()
        .filter(|_| regular)
}

pub(super) fn parse_flag(text: &str) -> Option<bool> {
    const YES: [&str; 14] = [
        "1",
        "true",
        "yes",
        "y",
        "t",
        "on",
        "-1",
        "changed",
        "modified",
        "wahr",
        "ja",
        "vrai",
        "oui",
        "verdadero",
    ];
    const NO: [&str; 16] = [
        "0",
        "false",
        "no",
        "n",
        "f",
        "off",
        "unchanged",
        "same",
        "unmodified",
        "not modified",
        "not_modified",
        "falsch",
        "nein",
        "faux",
        "non",
        "falso",
    ];
    let among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let is = |number: f64| text.replace(',', ".").parse() == Ok(number);
    match (among(&YES), among(&NO)) {
        (false, false) => [false, true].into_iter().find(|&flag| is(flag.into())),
        (yes, _) => Some(yes),
    }
}
