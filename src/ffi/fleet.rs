//! One budget across many engines, over any transport.

use super::boundary::{call, need, recrawl_result};
use super::engine::{inner, recrawl_engine};
use super::pointers::{array, copy_out};
use crate::fleet::{Demand, shard_of};

/// The most bytes in one shard's demand summary.
pub const RECRAWL_DEMAND_BYTES: usize = 6144;
/// The most bytes in a merged summary.
pub const RECRAWL_MERGED_DEMAND_BYTES: usize = 524_288;

const _: () = assert!(
    RECRAWL_DEMAND_BYTES == Demand::SHARD_BYTES && RECRAWL_MERGED_DEMAND_BYTES == Demand::MAX_BYTES
);

/// The shard, from 0 to shards - 1, that a host belongs to. The answer never changes between
/// releases, and adding a shard moves hosts only to the new one.
#[unsafe(no_mangle)]
pub extern "C" fn recrawl_shard_of(host: u64, shards: u32) -> u32 {
    shard_of(host, shards)
}

/// Writes the engine's demand summary into a buffer: versioned, checksummed bytes to send to the
/// other shards. It takes about half as long as a refresh. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_demand(
    engine: Option<&recrawl_engine>,
    now: f64,
    buffer: *mut u8,
    capacity: usize,
    length: Option<&mut usize>,
) -> recrawl_result {
    // SAFETY: the header's contract.
    call(|| unsafe {
        copy_out(
            &Demand::of(inner(engine)?, now)?.to_bytes(),
            buffer,
            capacity,
            need(length, "length")?,
        )
    })
}

/// Merges two summaries into a buffer, which may be where either lies. Order makes no difference.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_demand_merge(
    first: *const u8,
    first_length: usize,
    second: *const u8,
    second_length: usize,
    buffer: *mut u8,
    capacity: usize,
    length: Option<&mut usize>,
) -> recrawl_result {
    // SAFETY: the header's contract. Both inputs are done with before the buffer is written.
    call(|| unsafe {
        let mut merged = Demand::from_bytes(array(first, first_length, "first")?)?;
        merged.merge(&Demand::from_bytes(array(second, second_length, "second")?)?)?;
        copy_out(&merged.to_bytes(), buffer, capacity, need(length, "length")?)
    })
}

/// A shard's share of the fleet's `budget`, in crawls per second, for recrawl_set_budget. `fleet`
/// is the merge of every shard's summary, `own` included. `price` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn recrawl_demand_share(
    fleet: *const u8,
    fleet_length: usize,
    own: *const u8,
    own_length: usize,
    budget: f64,
    share: Option<&mut f64>,
    price: Option<&mut f64>,
) -> recrawl_result {
    call(|| {
        // SAFETY: the header's contract.
        let (fleet, own) =
            unsafe { (array(fleet, fleet_length, "fleet")?, array(own, own_length, "own")?) };
        let found = Demand::from_bytes(fleet)?.share(&Demand::from_bytes(own)?, budget)?;
        *need(share, "share")? = found.budget;
        price.into_iter().for_each(|price| *price = found.price);
        Ok(())
    })
}
