//! Deciding which column is which, from their names and the first rows.

use super::roles::Role;
use super::rows::Row;
use super::types::{Columns, TimeUnit};
use super::values;
use crate::files::numbers::{Numbers, parse_flag};
use crate::files::table::plain;
use crate::files::times::{Moment, Times};
use crate::files::{Style, shown};
use std::collections::HashMap;

/// Unix seconds before this, in 1973, are more likely a duration or a count than a date.
const EARLIEST_DATE: f64 = 1e8;
/// Two columns whose times are this close in every row tell of the same fetch.
const SAME_MOMENT: f64 = 600.0;

/// The place of each role's column.
#[derive(Default)]
pub(super) struct Chosen([Option<usize>; Role::ALL.len()]);

pub(super) struct Evidence<'a> {
    pub names: &'a [String],
    pub rows: &'a [Row],
    pub given: &'a Columns,
    pub style: Style,
}

impl Chosen {
    pub fn get(&self, role: Role) -> Option<usize> {
        self.0[role as usize]
    }

    /// Gives each role that has no column the one that fits it best, if any does.
    pub fn fill(&mut self, evidence: &Evidence<'_>) -> Result<(), String> {
        for role in Role::ALL {
            if self.get(role).is_none() {
                self.0[role as usize] = evidence.choose(role, self)?;
            }
        }
        Ok(())
    }

    /// The columns that were taken, and those that were not.
    pub fn describe(&self, names: &[String]) -> String {
        let taken =
            |role: &Role| Some(format!("{} from {}", role.name(), shown(&names[self.get(*role)?])));
        let ignored = (0..names.len()).filter(|place| !self.0.contains(&Some(*place)));
        let ignored: Vec<String> = ignored.map(|place| shown(&names[place])).take(40).collect();
        let taken = Role::ALL.iter().filter_map(taken).collect::<Vec<String>>().join(", ");
        if ignored.is_empty() { taken } else { format!("{taken}; ignored {}", ignored.join(", ")) }
    }
}

fn is_clock(text: &str) -> bool {
    text.find(':').is_some_and(|colon| colon <= 2) && !text.contains('/')
}

impl Evidence<'_> {
    fn values(&self, place: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().map(move |row| row.get(place)).filter(|text| !text.is_empty())
    }

    /// A column's dates, if its first values are that.
    fn dates(&self, place: usize) -> Option<Vec<f64>> {
        let (mut times, mut numbers) =
            (Times::new(self.style), Numbers::new(self.style.decimal, b','));
        let values = self.values(place).take(100);
        let moments: Vec<Moment> =
            values.filter_map(|text| times.parse(text, &mut numbers, 0).ok()).collect();
        let unit = TimeUnit::of(moments.iter().map(|moment| moment.or_seconds().0));
        let date = |moment: &Moment| match *moment {
            Moment::Known(time, _) => Some(time),
            Moment::Number(number) => unit.seconds(number).filter(|&time| time >= EARLIEST_DATE),
        };
        moments.iter().map(date).collect::<Option<Vec<f64>>>().filter(|dates| !dates.is_empty())
    }

    /// Whether a column holds what the role needs. One of the role's own name is held to it, and fails later.
    fn fits(&self, role: Role, place: usize, chosen: &Chosen) -> bool {
        let (mut values, name) = (self.values(place), plain(self.names[place].as_bytes()));
        match role {
            Role::Time => self.dates(place).is_some(),
            Role::Clock => {
                let has_own = |time: usize| {
                    self.values(time).any(|text| text.contains(':') && !text.contains("00:00:00"))
                };
                let is_day_part =
                    |text: &str| text.parse().is_ok_and(|part| (0.0..1.0).contains(&part));
                let is_serial = |time: usize| {
                    self.values(time).all(|text| text.len() == 5 && text.parse::<u16>().is_ok())
                };
                chosen.get(Role::Time).is_some_and(|time| {
                    time != place
                        && !has_own(time)
                        && values.all(|it| is_clock(it) || (is_serial(time) && is_day_part(it)))
                })
            }
            Role::Changed => {
                name.contains("changed")
                    || (values.clone().count() > 0 && values.all(|it| parse_flag(it).is_some()))
            }
            Role::Status => {
                let is_flag = matches!(&name[..], "success" | "succeeded" | "ok");
                name.contains("status")
                    || values.all(|text| match is_flag {
                        true => parse_flag(text).is_some(),
                        false => values::status(text).is_some_and(|it| {
                            it.0 > 0
                                || !text.bytes().all(|byte| byte.is_ascii_digit())
                                || text == "0"
                        }),
                    })
            }
            Role::Location => chosen.get(Role::Id) != Some(place),
            _ => true,
        }
    }

    fn choose(&self, role: Role, chosen: &Chosen) -> Result<Option<usize>, String> {
        let rank = |place: usize| Some((role.rank(&self.names[place], self.given)?, place));
        let mut named: Vec<(usize, usize)> = (0..self.names.len()).filter_map(rank).collect();
        named.sort_unstable();
        if role.given(self.given).is_some() {
            return Ok(named.first().map(|best| best.1));
        }
        let fitting: Vec<(usize, usize)> =
            named.iter().copied().filter(|it| self.fits(role, it.1, chosen)).collect();
        let Some(&(best_rank, mut best)) = fitting.first() else {
            return if role == Role::Time {
                self.undated(named.first().map(|it| it.1))
            } else {
                Ok(None)
            };
        };
        for &(rank, other) in &fitting[1..] {
            match role {
                Role::Time if self.refines(other, best) => best = other,
                Role::Id if self.is_better_id(other, best) => best = other,
                _ if rank > best_rank || self.agree(role, best, other) => {}
                _ => return Err(self.doubt(role, best, other)),
            }
        }
        Ok(Some(best))
    }

    fn doubt(&self, role: Role, first: usize, second: usize) -> String {
        let [first, second] = [first, second].map(|place| shown(&self.names[place]));
        format!("the {0} could be the column {first} or {second}; pass --{0}-column", role.name())
    }

    /// Takes a time that counts from 0, unless another column has dates, which makes this one a duration.
    fn undated(&self, named: Option<usize>) -> Result<Option<usize>, String> {
        let is_dated = |place: &usize| {
            let is_number = self.values(*place).all(|text| text.parse::<f64>().is_ok());
            let is_recent = |time: &f64| !is_number || (1e9..2e9).contains(time);
            Role::LastModified.rank(&self.names[*place], self.given).is_none()
                && self.dates(*place).is_some_and(|dates| dates.iter().all(is_recent))
                && Role::ALL[..6]
                    .iter()
                    .all(|role| role.rank(&self.names[*place], self.given).is_none())
        };
        match named.zip((0..self.names.len()).find(is_dated)) {
            Some((named, dated)) => Err(self.doubt(Role::Time, named, dated)),
            None => Ok(named),
        }
    }

    /// Whether `finer` has the times of day for the dates in `coarse`.
    fn refines(&self, finer: usize, coarse: usize) -> bool {
        let is_day = |time: &f64| time % crate::files::DAY == 0.0;
        self.dates(finer).zip(self.dates(coarse)).is_some_and(|(finer, coarse)| {
            let within = finer
                .iter()
                .zip(&coarse)
                .all(|(time, day)| (time - day).abs() < 2.0 * crate::files::DAY);
            within && coarse.iter().all(is_day) && !finer.iter().all(is_day)
        })
    }

    /// Whether it makes no difference which of two columns is taken.
    fn agree(&self, role: Role, first: usize, second: usize) -> bool {
        match role {
            Role::Time => {
                self.refines(first, second)
                    || self.dates(first).zip(self.dates(second)).is_some_and(|(first, second)| {
                        first.iter().zip(&second).all(|(a, b)| (a - b).abs() <= SAME_MOMENT)
                    })
            }
            Role::Digest => self.match_up(first, second),
            Role::Id | Role::Changed | Role::Status | Role::Importance => {
                self.values(first).eq(self.values(second))
            }
            _ => true,
        }
    }

    /// Whether each value of one column always goes with one value of the other.
    fn match_up(&self, first: usize, second: usize) -> bool {
        [(first, second), (second, first)].into_iter().all(|(from, to)| {
            let mut partners = HashMap::new();
            self.rows
                .iter()
                .all(|row| *partners.entry(row.get(from)).or_insert(row.get(to)) == row.get(to))
        })
    }

    /// Whether a column called `id` holds the sources' own names, and not numbers of rows or fetches.
    fn is_better_id(&self, place: usize, url: usize) -> bool {
        let mut seen = std::collections::HashSet::new();
        plain(self.names[place].as_bytes()) == "id"
            && self.values(place).any(|text| text.parse::<f64>().is_err())
            && self.values(place).any(|text| !seen.insert(text))
            && self.match_up(place, url)
    }
}
