//! Which sources a refresh looks at.
//!
//! Most are nowhere near due, and their due times, from their last report, say so. A refresh takes
//! those that are nearest, those whose host or group the model has alerted, and the next few of a slow
//! round of all. That round corrects any drift. It is also a fair sample of the rest, so it shows when
//! too few are being taken.

use super::marks::Marks;
use super::scan::sample;
use crate::engine::crawl::Dispatcher;
use crate::engine::store::due_state::{DueState, Phase, urgency};
use crate::engine::store::groups::GroupTable;
use crate::engine::store::table::{Row, Table};
use crate::engine::types::time::EngineTime;
use crate::error::{Result, with_room};
use crate::math::mix;
use std::ops::Range;

/// The round takes at least about so many at each refresh, to be a sample worth having.
const LEAST_ROUND: u32 = 1024;
/// The due times from which the cut-off is estimated. It is then off by a few percent.
const CUTOFF_SAMPLE: u32 = 8192;

pub(super) struct Candidates {
    /// A waiting source of at least this urgency is near. One in any other phase always is.
    least_urgency: u64,
    /// The sources that are taken however far from due they are.
    extra: Marks,
    /// The round takes one slot in this many, a power of two.
    stride: u32,
    round: u32,
}

/// Why a source is looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cue {
    Near,
    Round,
    Alert,
}

impl Candidates {
    pub fn everyone() -> Self {
        Self { least_urgency: 0, extra: Marks::default(), stride: 1, round: 0 }
    }

    /// Those due by `until`, and at least the `nearest` of all. The round takes `refreshes_a_round`.
    pub fn choose(
        dispatcher: &Dispatcher,
        (alerted_hosts, alert_level): (&Marks, f64),
        (nearest, until): (f64, EngineTime),
        (refresh, refreshes_a_round): (u64, f64),
    ) -> Result<Self> {
        let table = dispatcher.table();
        let stride =
            1 << (refreshes_a_round as u32).min(table.slots() / LEAST_ROUND).max(1).ilog2();
        let alerted_groups = take_group_alerts(table.groups(), alert_level)?;
        if stride == 1 {
            return Ok(Self::everyone());
        }
        let least_urgency = urgency_of_nth(table, nearest)?.min(urgency(until));
        let mut chosen = Self {
            least_urgency,
            extra: Marks::new(table.slots())?,
            stride,
            round: refresh as u32,
        };
        for first in (0..table.slots()).step_by(stride as usize) {
            chosen.extra.mark(first + chosen.turn_from(first));
        }
        if !alerted_groups.is_empty() {
            table.groups().members(
                table.slots(),
                |number| alerted_groups.has(number),
                |slot| chosen.extra.mark(slot),
            );
        }
        if !alerted_hosts.is_empty() {
            (0..table.slots())
                .filter(|&slot| alerted_hosts.has(table.host_of(slot)))
                .for_each(|slot| chosen.extra.mark(slot));
        }
        Ok(chosen)
    }

    /// Which of the `stride` slots from `first` has its turn. No pattern of adding lines up with that.
    #[inline(always)]
    fn turn_from(&self, first: u32) -> u32 {
        (mix(first.into()) as u32).wrapping_add(self.round) & (self.stride - 1)
    }

    pub fn is_everyone(&self) -> bool {
        self.stride == 1
    }

    /// How many sources each one in the round stands for.
    pub fn round_weight(&self) -> f64 {
        self.stride.into()
    }

    /// The test of whether a source is near. It holds its own copy of the bar, which a scan keeps in a register.
    #[inline(always)]
    fn near_test(&self) -> impl Fn(DueState) -> bool + Copy + use<> {
        let least = self.least_urgency;
        move |state| !state.waits_past(least)
    }

    /// The candidates among `slots`.
    #[inline(always)]
    pub fn rows<'a>(
        &'a self,
        table: &'a Table,
        slots: Range<u32>,
    ) -> impl Iterator<Item = Row<'a>> {
        table.filter_rows_or(slots, self.near_test(), |first| self.extra.from(first))
    }

    /// The sources that are taken however far from due they are.
    pub fn extra(&self) -> &Marks {
        &self.extra
    }

    /// Why a source that is included is.
    #[inline(always)]
    pub fn cue(&self, slot: u32, state: DueState) -> Cue {
        let place = slot & (self.stride - 1);
        if self.near_test()(state) {
            Cue::Near
        } else if self.turn_from(slot - place) == place {
            Cue::Round
        } else {
            Cue::Alert
        }
    }
}

/// The groups whose alerts have added up. Their sums start again.
fn take_group_alerts(groups: &GroupTable, level: f64) -> Result<Marks> {
    let mut alerted = Marks::new(groups.count())?;
    for number in (1..groups.count()).filter(|&number| f64::from(groups.alerted(number)) >= level) {
        groups.set_alerted(number, 0.0);
        alerted.mark(number);
    }
    Ok(alerted)
}

/// About the urgency of the waiting source that is `nth` to come due; 0 if there are fewer.
fn urgency_of_nth(table: &Table, nth: f64) -> Result<u64> {
    let stride = table.slots().div_ceil(CUTOFF_SAMPLE).max(1);
    let mut urgencies: Vec<u64> = with_room(CUTOFF_SAMPLE as usize + 1)?;
    let states = sample(0..table.slots(), stride, 0).map(|slot| table.row(slot).due_state());
    urgencies.extend(states.filter(|state| state.phase() == Phase::Waiting).map(DueState::urgency));
    let place = (nth / f64::from(stride)) as usize;
    Ok(if place < urgencies.len() {
        *urgencies.select_nth_unstable_by_key(place, |urgency| !urgency).1
    } else {
        0
    })
}
