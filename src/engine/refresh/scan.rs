//! Going over the slots: all of them in jobs for several threads, or a sample.

use crate::engine::crawl::Dispatcher;
use std::ops::Range;

/// Slots that one thread takes at a time: enough to hide the cost of taking a job, and few enough
/// to keep the threads level.
const JOB: u32 = 1 << 14;

/// All slots, in runs of `JOB`.
pub(super) fn jobs(
    dispatcher: &Dispatcher,
) -> impl ExactSizeIterator<Item = Range<u32>> + Send + use<> {
    let slots = dispatcher.table().slots();
    (0..slots).step_by(JOB as usize).map(move |start| start..slots.min(start + JOB))
}

/// About one slot in `stride` from `slots`, in an order that no pattern of adding lines up with.
pub(super) fn sample(slots: Range<u32>, stride: u32, salt: u64) -> impl Iterator<Item = u32> {
    let end = slots.end;
    let offset = move |start: u32| {
        if stride == 1 {
            0
        } else {
            (crate::math::mix(u64::from(start) ^ salt) % u64::from(stride)) as u32
        }
    };
    slots
        .step_by(stride as usize)
        .map(move |start| start + offset(start))
        .filter(move |&slot| slot < end)
}
