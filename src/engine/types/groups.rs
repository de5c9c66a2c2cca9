//! The groups that a source changes together with.

use crate::error::{Error, Result};
use crate::model::GROUP_KINDS;
use smallvec::SmallVec;

/// Up to four keys of groups whose members tend to change together, such as a folder's pages.
///
/// A key's place is its *kind*, and the model learns how much each kind matters. So give the same
/// kind of group the same place for every source, the widest first, and 0 where a source has none of that kind.
/// [`UrlKeys`](crate::UrlKeys) derives them from a URL.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Groups(SmallVec<[u64; GROUP_KINDS]>);

impl Groups {
    /// The most groups of one source.
    pub const MOST: usize = GROUP_KINDS;

    /// Groups with these keys, of which there may be at most four.
    pub fn new(keys: &[u64]) -> Result<Self> {
        if keys.len() > Self::MOST {
            return Err(Error::Limit { what: "groups of one source", limit: Self::MOST as u64 });
        }
        Ok(Self::from(std::array::from_fn(|kind| keys.get(kind).copied().unwrap_or(0))))
    }

    /// The keys, by kind, without any zeros at the end.
    pub fn keys(&self) -> &[u64] {
        &self.0
    }
}

impl From<[u64; 4]> for Groups {
    fn from(keys: [u64; 4]) -> Self {
        let count = keys.iter().rposition(|&key| key != 0).map_or(0, |last| last + 1);
        Self(SmallVec::from_buf_and_len(keys, count))
    }
}
