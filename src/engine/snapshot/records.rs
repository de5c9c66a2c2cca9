//! The records that make up a snapshot or an exported host, each written and read side by side.

use super::format_1::{fits_format_1, read_host_state, upgrade_source};
use super::{plausible, sound};
use crate::engine::crawl::Dispatcher;
use crate::engine::limits::clock::FURTHEST;
use crate::engine::limits::host_health::HostHealth;
use crate::engine::limits::hosts::HostState;
use crate::engine::limits::wait_lists::WaitLists;
use crate::engine::registry::slots::KnownHost;
use crate::engine::store::due_state::{DueState, Phase};
use crate::engine::store::row::{RowCopy, Status};
use crate::engine::store::setback::Setback;
use crate::engine::types::settings::{HostLimits, Settings};
use crate::engine::types::time::EngineTime;
use crate::error::{Error, Result, filled, intervals, non_negative};
use crate::frame::{Reader, Writer};
use crate::model::{ChangeModel, Layout};
use std::time::{Duration, Instant};

/// How long a save waits for a thread that is in the middle of writing one source.
const STALLED_REPORT_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) fn write_settings(out: &mut Writer<'_>, settings: &Settings) -> Result<()> {
    let Settings {
        budget,
        burst,
        floor,
        min_interval,
        max_interval,
        lease,
        epoch,
        host,
        max_backoff,
        max_block,
        use_signals,
        seed,
        threads,
    } = *settings;
    out.numbers(&[
        budget,
        burst.unwrap_or(0.0),
        floor,
        min_interval,
        max_interval,
        lease,
        epoch.unwrap_or(0.0),
        max_backoff,
        max_block,
    ])?;
    out.words(&[use_signals.into(), seed, threads as u64])?;
    write_limits(out, &host)
}

pub(super) fn read_settings(input: &mut Reader<'_>) -> Result<Settings> {
    let [budget, burst, floor, min_interval, max_interval, lease, epoch, max_backoff, max_block] =
        input.numbers()?;
    let [burst, epoch] = [burst, epoch].map(|value| (value != 0.0).then_some(value));
    let (use_signals, seed, threads, host) =
        (input.count(1)? == 1, input.word()?, input.count(usize::MAX)?, read_limits(input)?);
    let settings = Settings {
        budget,
        burst,
        floor,
        min_interval,
        max_interval,
        lease,
        epoch,
        host,
        max_backoff,
        max_block,
        use_signals,
        seed,
        threads,
    };
    sound(settings.check().is_ok(), "a setting is out of range").map(|()| settings)
}

fn write_limits(out: &mut Writer<'_>, limits: &HostLimits) -> Result<()> {
    out.words(&[limits.gap.to_bits(), limits.backoff.to_bits(), limits.max_in_flight.into()])
}

fn read_limits(input: &mut Reader<'_>) -> Result<HostLimits> {
    let [gap, backoff] = input.numbers()?;
    let limits = HostLimits { gap, backoff, max_in_flight: input.count(u16::MAX.into())? as u16 };
    sound(limits.check().is_ok(), "a host's limit is out of range").map(|()| limits)
}

pub(super) fn write_model(
    out: &mut Writer<'_>,
    model: &dyn ChangeModel,
    layout: Layout,
) -> Result<()> {
    out.text(model.name())?;
    out.words(
        &[layout.source_words, layout.host_words, layout.shared_words, layout.group_words]
            .map(|words| words as u64),
    )
}

/// Reads the sizes that follow a model's `name`, checks both against `model`, and returns them.
pub(super) fn check_model(
    input: &mut Reader<'_>,
    name: &str,
    model: &dyn ChangeModel,
) -> Result<Layout> {
    let mut layout =
        Layout::new(input.count(usize::MAX)?, input.count(usize::MAX)?, input.count(usize::MAX)?);
    if input.version() >= 2 {
        layout.group_words = input.count(usize::MAX)?;
    }
    if name != model.name() {
        return Err(Error::Incompatible(format!(
            "it was saved under the model {name:?}, not {:?}",
            model.name()
        )));
    }
    if layout == model.layout() || (input.version() == 1 && fits_format_1(layout, model)) {
        Ok(layout)
    } else {
        Err(Error::Incompatible(format!(
            "the model {name:?} kept another amount of state when it was saved"
        )))
    }
}

pub(super) struct HostRecord {
    pub key: u64,
    pub own_limits: bool,
    pub limits: HostLimits,
    pub state: HostState,
}

impl HostRecord {
    pub fn write(&self, out: &mut Writer<'_>) -> Result<()> {
        let state = &self.state;
        out.words(&[self.key, self.own_limits.into()])?;
        out.numbers(&[
            state.last_start.seconds(),
            state.blocked_until.seconds(),
            state.price,
            state.fetch_time,
            state.alerted,
        ])?;
        // Most hosts have never failed or kept a source waiting.
        let eventful = state.waiter != 0
            || state.health != HostHealth::default()
            || state.wait_lists != [0; WaitLists::WORDS];
        out.words(&[eventful.into()])?;
        if eventful {
            [&[state.waiter][..], &state.health.to_words(), &state.wait_lists]
                .into_iter()
                .try_for_each(|words| out.words(words))?;
        }
        write_limits(out, &self.limits)
    }

    pub fn read(input: &mut Reader<'_>) -> Result<Self> {
        let (key, own_limits) = (input.word()?, input.count(1)? == 1);
        let state =
            if input.version() == 1 { read_host_state(input)? } else { Self::read_state(input)? };
        let times = (plausible(state.last_start) || state.last_start == EngineTime::LONG_AGO)
            && state.health.times().into_iter().chain([state.blocked_until]).all(plausible);
        let spans = [state.fetch_time, state.health.slowed_gap()]
            .iter()
            .all(|seconds| seconds.abs() <= 2.0 * FURTHEST);
        sound(
            times && spans && WaitLists::are_whole(&state.wait_lists) && state.price >= 0.0,
            "a host's state is out of range",
        )?;
        Ok(Self { key, own_limits, limits: read_limits(input)?, state })
    }

    fn read_state(input: &mut Reader<'_>) -> Result<HostState> {
        let [last_start, blocked_until] = input.numbers()?.map(EngineTime::from_seconds);
        let [price, fetch_time, alerted] = input.numbers()?;
        let mut state = HostState {
            last_start,
            blocked_until,
            price,
            fetch_time,
            alerted,
            ..HostState::default()
        };
        if input.count(1)? == 1 {
            (state.waiter, state.health, state.wait_lists) =
                (input.word()?, HostHealth::from_words(input.array()?), input.array()?);
        }
        Ok(state)
    }
}

pub(super) struct SourceRecord {
    pub state: DueState,
    pub copy: RowCopy,
    pub digest: Option<u64>,
}

impl SourceRecord {
    pub fn write(&self, out: &mut Writer<'_>) -> Result<()> {
        let copy = &self.copy;
        out.words(&[
            self.state.0,
            copy.status.0,
            copy.key,
            copy.importance.to_bits(),
            copy.host.into(),
            copy.last.to_bits(),
        ])?;
        out.words(copy.model())?;
        out.words(self.digest.as_slice())?;
        copy.intervals.map_or(Ok(()), |(min, max)| out.numbers(&[min, max]))?;
        out.words((copy.status.failures() > 0).then_some(copy.setback.0).as_slice())
    }

    pub fn read(input: &mut Reader<'_>, model_words: usize) -> Result<Self> {
        let [state, status, key, importance, host, last] = input.array()?;
        let mut copy = RowCopy::blank(Status(status), model_words);
        (copy.key, copy.importance, copy.host, copy.last) =
            (key, f64::from_bits(importance).abs(), host as u32, EngineTime::from_bits(last));
        input.words(copy.model_mut())?;
        let digest = copy.status.has(Status::HAS_DIGEST).then(|| input.word()).transpose()?;
        copy.intervals = copy
            .status
            .has(Status::HAS_INTERVALS)
            .then(|| input.numbers().map(|[min, max]| (min, max)))
            .transpose()?;
        let state = if input.version() == 1 {
            upgrade_source(state, &mut copy)
        } else {
            copy.setback = Setback(if copy.status.failures() > 0 { input.word()? } else { 0 });
            Some(DueState(state))
        };
        let limits = copy.intervals.is_none_or(|(min, max)| intervals(min, max).is_ok());
        let numbers = non_negative("importance", copy.importance).is_ok()
            && (copy.last.is_none() || plausible(copy.last));
        let sound_setback = copy.status.failures() == 0 || plausible(copy.setback.time());
        let whole = |state: &DueState| {
            limits && numbers && sound_setback && host <= u32::MAX.into() && state.is_whole()
        };
        let state =
            state.filter(whole).ok_or(Error::Damaged("a source's state is out of range"))?;
        Ok(Self { state, copy, digest })
    }
}

/// One source as it was at one instant.
pub(super) fn source_record(dispatcher: &Dispatcher, slot: u32) -> Result<SourceRecord> {
    let (row, mut waiting_since) = (dispatcher.row(slot), None);
    loop {
        let (state, copy) = (row.due_state(), row.copy());
        let digest = row.digest(copy.status);
        if state.phase() != Phase::Held && row.due_state() == state {
            return Ok(SourceRecord { state: state.unlisted(), copy, digest });
        } else if waiting_since.get_or_insert_with(Instant::now).elapsed() > STALLED_REPORT_TIMEOUT
        {
            return Err(Error::Busy("a source that a stalled thread is reporting"));
        }
        std::thread::yield_now();
    }
}

pub(super) fn host_record(
    dispatcher: &Dispatcher,
    number: u32,
    record: &KnownHost,
) -> Option<HostRecord> {
    dispatcher.hosts().get(number).map(|host| HostRecord {
        key: dispatcher.hosts().key(number),
        own_limits: record.has_own_limits(),
        limits: host.limits(),
        state: host.state(),
    })
}

pub(super) fn write_host_model(
    dispatcher: &Dispatcher,
    out: &mut Writer<'_>,
    number: u32,
) -> Result<()> {
    let (hosts, separate) = (dispatcher.hosts(), dispatcher.hosts().is_separate(number));
    out.words(&[separate.into()])?;
    let words = if separate { dispatcher.plans().layout().host_words } else { 0 };
    (0..words).try_for_each(|word| out.words(&[hosts.model(number).get(word)]))
}

/// The model's `words` for one host; `None` if it has none to itself.
pub(super) fn read_host_model(input: &mut Reader<'_>, words: usize) -> Result<Option<Vec<u64>>> {
    if input.version() >= 2 && input.count(1)? == 0 {
        return Ok(None);
    }
    let mut state = filled(0, words)?;
    input.words(&mut state).map(|()| Some(state))
}
