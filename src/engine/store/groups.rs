//! Which groups each source is in, and the model's state for the groups that have room.
//!
//! A source keeps 24 bits for each kind of group. They are the group's number if it has room, and
//! otherwise a *tag*, a short hash of its key by which later members are recognised. So a group of
//! one takes no room of its own. Two groups with one tag count as one, which only blurs their evidence.
//!
//! Only the holder of the registry's lock writes memberships. A reader that meets such a write can
//! see another group's number once, and a model's cells must bear that as they bear a lost update.

use super::arena::Column;
use crate::engine::types::groups::Groups;
use crate::error::Result;
use crate::math::{mix, prefetch, within};
use crate::model::{Cells, GROUP_KINDS, GroupStore};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

const BITS: usize = 24;
/// Memberships below this are group numbers, from 1. The rest are tags.
pub(crate) const FIRST_TAG: u32 = 1 << 22;

/// By kind: 0 for none, a group's number, or a tag.
pub(crate) type Memberships = [u32; GROUP_KINDS];

/// The memberships of a source none of whose groups has room yet.
pub(crate) fn tags_of(groups: &Groups) -> Memberships {
    let tag = |&key: &u64| {
        if key == 0 {
            0
        } else {
            FIRST_TAG + (mix(key) % u64::from((1 << BITS) - FIRST_TAG)) as u32
        }
    };
    std::array::from_fn(|kind| groups.keys().get(kind).map_or(0, tag))
}

/// Whether a snapshot could hold this membership, among so many group `numbers`.
pub(crate) fn is_membership(membership: u32, numbers: usize) -> bool {
    (membership as usize) < numbers || (FIRST_TAG..1 << BITS).contains(&membership)
}

pub(crate) struct GroupTable {
    /// Three words for each two slots: one for each, and one that they share.
    memberships: Column,
    states: Column,
    /// How much more urgent each group's members may have become since they were last looked at.
    alerts: Column,
    /// Group numbers in use or freed, with 0.
    count: AtomicU32,
    /// Whether any source has ever had a group.
    in_use: AtomicBool,
}

// A panic leaves nothing here half-written that a reader could not have met anyway.
impl std::panic::RefUnwindSafe for GroupTable {}

impl GroupTable {
    pub fn new(model_words: usize) -> Self {
        Self {
            memberships: Column::new(3),
            states: Column::new(model_words),
            alerts: Column::new(1),
            count: AtomicU32::new(1),
            in_use: AtomicBool::new(false),
        }
    }

    pub fn reserve_slots(&self, slots: usize) -> Result<()> {
        self.memberships.reserve(slots.div_ceil(2))
    }

    /// Makes sure that the first `count` group numbers exist.
    pub fn grow_to(&self, count: u32) -> Result<()> {
        self.states.reserve(count as usize)?;
        self.alerts.reserve(count as usize)?;
        self.count.fetch_max(count, Release);
        Ok(())
    }

    pub fn count(&self) -> u32 {
        self.count.load(Acquire)
    }

    #[inline(always)]
    pub fn is_in_use(&self) -> bool {
        self.in_use.load(Relaxed)
    }

    pub fn put_in_use(&self) {
        self.in_use.store(true, Relaxed);
    }

    #[inline(always)]
    pub fn memberships(&self, slot: u32) -> Memberships {
        let (words, side) = (self.memberships.head::<3>(slot / 2), slot as usize % 2);
        let rest = (words[2].load(Relaxed) >> (32 * side)) as u32;
        let all = u128::from(rest) << 64 | u128::from(words[side].load(Relaxed));
        std::array::from_fn(|kind| (all >> (BITS * kind)) as u32 % (1 << BITS))
    }

    /// By kind, the numbers of a source's groups that have room, or 0.
    #[inline(always)]
    pub fn numbers(&self, slot: u32) -> [u32; GROUP_KINDS] {
        self.memberships(slot).map(|membership| if membership < FIRST_TAG { membership } else { 0 })
    }

    /// Calls `each` with every one of so many `slots` whose source is in a `wanted` group.
    #[inline(always)]
    pub fn members(&self, slots: u32, wanted: impl Fn(u32) -> bool, mut each: impl FnMut(u32)) {
        for slot in 0..slots {
            if self
                .memberships(slot)
                .into_iter()
                .fold(false, |any, membership| any | wanted(membership))
            {
                each(slot);
            }
        }
    }

    pub fn set_memberships(&self, slot: u32, memberships: Memberships) {
        if memberships == [0; GROUP_KINDS] && !self.is_in_use() {
            return;
        }
        self.put_in_use();
        let (words, side) = (self.memberships.head::<3>(slot / 2), slot as usize % 2);
        let all = memberships
            .iter()
            .rev()
            .fold(0, |all, &membership| all << BITS | u128::from(membership));
        let neighbours = words[2].load(Relaxed) & !(u64::from(u32::MAX) << (32 * side));
        words[side].store(all as u64, Relaxed);
        words[2].store(neighbours | ((all >> 64) as u64) << (32 * side), Relaxed);
    }

    #[inline(always)]
    pub fn prefetch_memberships(&self, slot: u32) {
        if self.is_in_use() {
            prefetch(self.memberships.head::<3>(slot / 2));
        }
    }

    #[inline(always)]
    pub fn prefetch_states(&self, numbers: [u32; GROUP_KINDS]) {
        if !self.is_in_use() {
            return;
        }
        for number in numbers.into_iter().filter(|&number| number != 0) {
            self.states.row(number).first().inspect(|cell| prefetch(*cell));
        }
    }

    #[inline]
    pub fn state(&self, number: u32) -> Cells<'_> {
        Cells(self.states.row(number))
    }

    pub fn alerted(&self, number: u32) -> f32 {
        f32::from_bits(self.alerts.head::<1>(number)[0].load(Relaxed) as u32)
    }

    pub fn set_alerted(&self, number: u32, rise: f32) {
        self.alerts.head::<1>(number)[0].store(within(rise, 0.0, 1e6).to_bits().into(), Relaxed);
    }

    /// Empties a group's state, for another group to take its number.
    pub fn clear(&self, number: u32) {
        self.states.row(number).iter().for_each(|cell| cell.store(0, Relaxed));
        self.set_alerted(number, 0.0);
    }
}

impl GroupStore for GroupTable {
    #[inline]
    fn cells(&self, number: u32) -> Cells<'_> {
        self.state(number)
    }

    fn alert(&self, number: u32, rise: f32) {
        self.set_alerted(number, self.alerted(number) + rise);
    }
}
