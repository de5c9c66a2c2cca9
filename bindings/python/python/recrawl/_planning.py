"""Plans for known change rates, and change rates from a log."""

from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import Any, TypeVar

from . import _recrawl, _units
from ._errors import InvalidInput
from ._units import Rate, Time

Id = TypeVar("Id", bound=Hashable)


def _listed(values: Iterable[Any]) -> list[Any]:
    """Plain Python values, from any iterable or NumPy array."""
    if getattr(getattr(values, "dtype", None), "kind", None) == "M":
        dates: Any = values
        values = dates.astype("datetime64[us]").astype("int64") / 1e6
    to_list = getattr(values, "tolist", None)
    return list(to_list() if to_list else values)


def plan(
    change_rate: Iterable[Rate],
    budget: Rate,
    *,
    importance: Iterable[float] | None = None,
    notified: Iterable[bool] | None = None,
    objective: str = "harmonic",
    policy: str = "index",
    floor: float = 0,
) -> list[float]:
    """The best crawl rates for sources whose change rates are known.

    Give the rates and the budget in one unit, which the result has too. Text such as "200/day" is per second.
    """
    rates = [_units.per_second(rate) for rate in _listed(change_rate)]
    weights = [1.0] * len(rates) if importance is None else _listed(importance)
    flags = [False] * len(rates) if notified is None else [bool(flag) for flag in _listed(notified)]
    return _recrawl.plan((weights, rates, flags), _units.per_second(budget), objective, policy, floor)


def estimate(ids: Iterable[Id], times: Iterable[Time], changed: Iterable[bool]) -> dict[Id, float]:
    """Each source's changes per second, from the columns of a log of visits, in any order.

    Sources borrow from each other, so a short log will do. One that always changed gets a lower bound.
    """
    visits: dict[Id, list[tuple[float, bool]]] = {}
    columns = [_listed(column) for column in (ids, times, changed)]
    if len({len(column) for column in columns}) > 1:
        raise InvalidInput("ids, times and changed must be equally long")
    for source, time, flag in zip(*columns, strict=True):
        if flag not in (0, 1) or time is None:
            raise InvalidInput(
                f"a visit needs a time, and True or False: {source!r} has {time!r} and {flag!r}"
            )
        visits.setdefault(source, []).append((_units.unix(time), not flag))
    # Of two visits at one time, the one that found a change comes first.
    gaps = [[(to[0] - since[0], not to[1]) for since, to in pairwise(sorted(own))] for own in visits.values()]
    rates = _recrawl.estimate(gaps)
    if rates is None and visits:
        raise InvalidInput("no source was visited twice, so the log says nothing of rates")
    return dict(zip(visits, rates or [], strict=True))
