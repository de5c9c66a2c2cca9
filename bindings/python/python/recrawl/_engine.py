"""The bare engine, for crawlers that keep their URLs themselves."""

import os
from collections.abc import Sequence
from typing import Any, Literal

from . import _recrawl, _units
from ._recrawl import Lease
from ._units import Duration, Rate, Time

Outcome = Literal["changed", "unchanged", "first", "failed", "rate_limited", "gone", "unused"]


class Engine:
    """Schedules sources that you name by keys of 64 bits. It refreshes its plan as it is asked for crawls.

    It takes the settings that `Frontier` does. Each call goes by the clock unless it is given `now`.
    """

    def __init__(
        self,
        budget: Rate,
        *,
        objective: str | None = None,
        model: str | None = None,
        policy: str | None = None,
        now: Time | None = None,
        **settings: Duration,
    ) -> None:
        self._native = _recrawl.Engine(
            _units.settings(budget, settings), (objective, model, policy), _units.unix(now)
        )

    @classmethod
    def restore(cls, path: str | os.PathLike[str]) -> "Engine":
        """Opens a snapshot."""
        engine = cls.__new__(cls)
        engine._native = _recrawl.Engine.restore(path)
        return engine

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a snapshot, which replaces the file atomically."""
        self._native.save(path)

    def configure(self, budget: Rate | None = None, *, now: Time | None = None, **settings: Duration) -> None:
        """Changes the budget or other settings. Those not given stay."""
        self._native.configure(_units.settings(budget, settings), _units.unix(now))

    def add(
        self,
        key: int,
        *,
        importance: float = 1,
        host: int | None = None,
        groups: Sequence[int] = (),
        change_rate: Rate | None = None,
        last_crawl: Time | None = None,
        min_interval: Duration | None = None,
        max_interval: Duration | None = None,
        notified: bool = False,
        now: Time | None = None,
    ) -> None:
        """Adds a source. `groups` are up to four keys of what it tends to change with, the widest first."""
        rate = None if change_rate is None else _units.per_second(change_rate)
        last = None if last_crawl is None else _units.unix(last_crawl)
        intervals = _units.intervals(min_interval, max_interval)
        self._native.add(
            (key, importance, host, list(groups), rate, last, intervals, notified), _units.unix(now)
        )

    def remove(self, key: int) -> None:
        """Removes a source."""
        self._native.remove(key)

    def next(self, most: int = 1, *, now: Time | None = None) -> tuple[list[Lease], float]:
        """Up to `most` leases that are due, and the Unix time at which to ask again."""
        return self._native.next(most, _units.unix(now))

    def claim(self, key: int, *, now: Time | None = None) -> tuple[Lease | None, float]:
        """The lease of one source if it is due, and otherwise the Unix time at which to ask again."""
        return self._native.claim(key, _units.unix(now))

    def report(
        self,
        lease: Lease,
        outcome: Outcome | None = None,
        *,
        digest: int | None = None,
        retry_after: Duration = 0,
        last_modified: Time | None = None,
        now: Time | None = None,
    ) -> bool:
        """Ends a lease with an outcome, or with a digest to compare. Returns False if it was over."""
        if (outcome is None) == (digest is None):
            raise TypeError("report needs either an outcome or a digest")
        found = (outcome or "digest", digest or 0, _units.seconds(retry_after))
        modified = None if last_modified is None else _units.unix(last_modified)
        return self._native.report(lease, found, modified, _units.unix(now))

    def signal(self, key: int, *, now: Time | None = None) -> None:
        """Says that a source has changed, or may have."""
        self._native.signal(key, _units.unix(now))

    def expedite(self, key: int, *, now: Time | None = None) -> None:
        """Asks for a crawl ahead of all planned ones."""
        self._native.expedite(key, _units.unix(now))

    def set_importance(self, key: int, importance: float, *, now: Time | None = None) -> None:
        """Changes how much a source's freshness matters."""
        self._native.set_importance(key, importance, _units.unix(now))

    def set_host_limits(
        self, host: int, gap: Duration, max_in_flight: int = 1, *, now: Time | None = None
    ) -> None:
        """Gives a host limits of its own."""
        self._native.set_host_limits(host, _units.seconds(gap), max_in_flight, _units.unix(now))

    def explain(self, key: int, *, now: Time | None = None) -> dict[str, Any]:
        """What is known about a source, and why it waits."""
        return self._native.explain(key, _units.unix(now))

    def stats(self) -> dict[str, Any]:
        """Counts of crawls by outcome, the budget's use, and more."""
        return self._native.stats()

    def __len__(self) -> int:
        return int(self.stats()["sources"])
