//! Each host's wait lists, and its turns at first fetches.
//!
//! A wait list is not linked. A source that its host turns away is given a time one crawl after the
//! last such source's, so a long list costs one step a source, not one for each source and opening.
//! A lost update only gives two sources the same place or round.

use crate::engine::store::due_state::{FirstFetchRank, Phase};
use crate::engine::types::time::EngineTime;
use crate::math::narrow;
use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;

/// The kinds of crawl that wait for a host apart, the least pressing first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum WaitList {
    FirstFetch,
    Ordinary,
    Deadline,
    Expedited,
}

impl WaitList {
    pub fn of(phase: Phase) -> Self {
        match phase {
            Phase::New | Phase::NewDeferred => Self::FirstFetch,
            Phase::Deadline | Phase::DeadlineDeferred => Self::Deadline,
            Phase::Expedited => Self::Expedited,
            _ => Self::Ordinary,
        }
    }

    /// The phase of a source on this list.
    pub fn phase(self) -> Phase {
        [Phase::NewDeferred, Phase::Deferred, Phase::DeadlineDeferred, Phase::Expedited]
            [self as usize]
    }

    #[inline(always)]
    pub fn is_urgent(self) -> bool {
        self >= Self::Deadline
    }
}

/// The time given to the last source on each list comes first, by [`WaitList`].
const ENDS: usize = 4;
/// The seconds between the places on the list of first fetches.
const FIRST_FETCH_SPACING: usize = ENDS;
/// `| 32 bits: the last newcomer's importance | 1: out of order | 31: the host's next round |`
const TURNS: usize = ENDS + 1;
const OUT_OF_ORDER: u64 = 1 << 31;

/// One host's. They are all zeros until it has turned a source away or had a new one.
#[derive(Clone, Copy)]
pub(crate) struct WaitLists<'a>(pub(super) &'a [AtomicU64; WaitLists::WORDS]);

impl WaitLists<'_> {
    pub const WORDS: usize = TURNS + 1;

    /// Whether a snapshot could hold these words.
    pub fn are_whole(words: &[u64; WaitLists::WORDS]) -> bool {
        words[..TURNS].iter().all(|&word| f64::from_bits(word).is_finite())
    }

    pub fn words(self) -> [u64; WaitLists::WORDS] {
        self.0.each_ref().map(|cell| cell.load(Relaxed))
    }

    pub fn set_words(self, words: [u64; WaitLists::WORDS]) {
        self.0.iter().zip(words).for_each(|(cell, word)| write_if_changed(cell, word));
    }

    /// Takes the last place on a list, `spacing` after the one before and not before `opening`.
    pub fn join(self, list: WaitList, opening: EngineTime, spacing: f64) -> EngineTime {
        // Urgent sources come twice as fast as they can go, so that one is there for every opening.
        let step = if list.is_urgent() { spacing / 2.0 } else { spacing };
        let place =
            (EngineTime::from_bits(self.0[list as usize].load(Relaxed)) + step).max(opening);
        self.0[list as usize].store(place.to_bits(), Relaxed);
        if list == WaitList::FirstFetch {
            self.0[FIRST_FETCH_SPACING].store(spacing.to_bits(), Relaxed);
        }
        place
    }

    /// Empties the lists of sources that were fetched before, to which a refresh gives new times.
    pub fn dissolve(self) {
        self.0[1..ENDS].iter().for_each(|end| write_if_changed(end, 0));
    }

    /// Takes the host's next turn at a first fetch, in the `current` round or a later one.
    pub fn take_turn(self, current: u32, importance: f64) -> FirstFetchRank {
        let turns = self.0[TURNS].load(Relaxed);
        let next = (turns % OUT_OF_ORDER) as u32;
        let overtakes = next > current && narrow(importance) > (turns >> 32) as u32;
        let round = next.max(current).min(FirstFetchRank::LAST_ROUND);
        let order = if overtakes { OUT_OF_ORDER } else { turns & OUT_OF_ORDER };
        self.0[TURNS]
            .store(u64::from(narrow(importance)) << 32 | order | u64::from(round + 1), Relaxed);
        FirstFetchRank { round, importance }
    }

    /// Asks the next refresh to put the host's first fetches in order of importance.
    pub fn mark_out_of_order(self) {
        self.0[TURNS].fetch_or(OUT_OF_ORDER, Relaxed);
    }

    /// Whether the host's first fetches are out of order, or were lined up for another `spacing` than today's.
    pub fn need_new_turns(self, spacing: f64, now: EngineTime) -> bool {
        let words = self.words();
        let lined_up = EngineTime::from_bits(words[WaitList::FirstFetch as usize]) > now;
        let stretch = f64::from_bits(words[FIRST_FETCH_SPACING]) / spacing;
        words[TURNS] & OUT_OF_ORDER != 0 || (lined_up && !(0.5..=1.05).contains(&stretch))
    }

    /// Forgets the host's turns and its list of first fetches, before all of them are taken anew.
    pub fn reset_turns(self) {
        [WaitList::FirstFetch as usize, TURNS]
            .into_iter()
            .for_each(|word| write_if_changed(&self.0[word], 0));
    }
}

/// Leaves a page of zeros unwritten, so that it takes no memory.
pub(super) fn write_if_changed(cell: &AtomicU64, word: u64) {
    if cell.load(Relaxed) != word {
        cell.store(word, Relaxed);
    }
}
