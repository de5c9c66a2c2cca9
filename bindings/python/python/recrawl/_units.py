"""Durations, rates and times, as the seconds that the native half takes."""

import math
import time
from collections.abc import Mapping
from datetime import datetime, timedelta

from ._recrawl import parse_duration, parse_rate

Duration = float | timedelta | str
"""Seconds, a timedelta, or text such as "90s" or "7d"."""
Rate = float | str
"""A number per second, or text such as "10/s" or "200/day"."""
Time = float | datetime
"""Unix seconds, or a datetime."""

_DURATIONS = {
    "min_interval",
    "max_interval",
    "lease",
    "epoch",
    "host_gap",
    "host_backoff",
    "max_backoff",
    "max_block",
}


def seconds(duration: Duration) -> float:
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    return parse_duration(duration) if isinstance(duration, str) else float(duration)


def per_second(rate: Rate) -> float:
    return parse_rate(rate) if isinstance(rate, str) else float(rate)


def unix(moment: Time | None) -> float:
    """The Unix time of a moment, or of the present."""
    if moment is None:
        return time.time()
    return moment.timestamp() if isinstance(moment, datetime) else float(moment)


def intervals(least: Duration | None, greatest: Duration | None) -> tuple[float, float] | None:
    if least is None and greatest is None:
        return None
    return (0.0 if least is None else seconds(least), math.inf if greatest is None else seconds(greatest))


def settings(budget: Rate | None, others: Mapping[str, Duration]) -> dict[str, object]:
    given: dict[str, object] = {
        name: seconds(value) if name in _DURATIONS else value for name, value in others.items()
    }
    return given if budget is None else {**given, "budget": per_second(budget)}
