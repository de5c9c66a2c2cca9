"""The frontier: URLs in, responses in, and nothing lost in a crash."""

import asyncio
import math
import os
import sys
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import suppress
from typing import Any

from . import _recrawl, _responses, _units
from ._errors import Closed, InvalidInput
from ._units import Duration, Rate, Time
from ._values import Crawl, Page, Result

# Python hears Ctrl-C, and asyncio a cancellation, only between native calls.
_LONGEST_NATIVE_WAIT = 0.1


def digest(body: bytes, content_type: str | None = None) -> int:
    """A digest of a page's words and links, or a feed's entries, or else its bytes."""
    return _recrawl.digest(body, content_type)


def _url(crawl: Crawl | str) -> str:
    return crawl.url if isinstance(crawl, Crawl) else crawl


def _slices(timeout: Duration | None) -> Iterator[float]:
    """The short waits that make up a long one."""
    end = time.monotonic() + (math.inf if timeout is None else _units.seconds(timeout))
    while (left := end - time.monotonic()) > _LONGEST_NATIVE_WAIT:
        yield _LONGEST_NATIVE_WAIT
    yield max(left, 0.0)


class Frontier:
    """A durable set of URLs that says which to fetch again, and when. Threads and tasks can share one.

        with Frontier("crawl-state", budget="10/s") as frontier:
            frontier.add(["https://example.org/"])
            for crawl in frontier:
                response = requests.get(crawl.url, headers=crawl.headers, timeout=30)
                if frontier.report(crawl, response):
                    print(crawl.url, "has news")

    With a `budget`, the store is made if it is absent, and settings that are not given take their
    defaults. Without one they stay as they were. The settings are `host_gap`, `host_max_in_flight`,
    `host_backoff`, `min_interval`, `max_interval`, `lease`, `burst`, `floor`, `epoch`, `max_backoff`,
    `max_block`, `seed` and `threads`. Durations are seconds, timedeltas, or text such as "12h".

    `ignore_flapping` counts a return to the last digest but one as no change. With `shard=(i, n)` it takes
    only its own hosts' URLs. With a `redis_url` and a `shard_name`, all of one `fleet` share the budget.
    `now` replaces the clock, as `set_time` does.
    """

    def __init__(
        self,
        store: str | os.PathLike[str],
        budget: Rate | None = None,
        *,
        objective: str | None = None,
        model: str | None = None,
        policy: str | None = None,
        ignore_flapping: bool = False,
        shard: tuple[int, int] | None = None,
        redis_url: str | None = None,
        shard_name: str | None = None,
        fleet: str = "recrawl",
        fleet_expiry: Duration = 30,
        now: Time | None = None,
        **settings: Duration,
    ) -> None:
        if redis_url and not (shard_name and budget):
            raise InvalidInput("a redis_url needs a shard_name and the whole fleet's budget")
        member = (redis_url, fleet, shard_name or "", _units.seconds(fleet_expiry)) if redis_url else None
        given, start = _units.settings(budget, settings), None if now is None else _units.unix(now)
        self._native = _recrawl.Frontier(
            store, given, (objective, model, policy), ignore_flapping, shard, member, start
        )

    def add(
        self,
        urls: str | Page | Iterable[str | Page],
        *,
        importance: float | None = None,
        min_interval: Duration | None = None,
        max_interval: Duration | None = None,
    ) -> int:
        """Adds all of the URLs or none, and returns how many were new. A known URL is harmless.

        They are on disk when it returns, so add many at once. The keywords apply to plain URLs.
        """
        usual = _units.intervals(min_interval, max_interval)

        def row(page: str | Page) -> "_recrawl._Page":
            if not isinstance(page, Page):
                return (page, importance, usual, None, None)
            rate = None if page.change_rate is None else _units.per_second(page.change_rate)
            return (
                page.url,
                page.importance,
                _units.intervals(page.min_interval, page.max_interval),
                rate,
                page.data,
            )

        return self._native.add([row(page) for page in ([urls] if isinstance(urls, str | Page) else urls)])

    def add_sitemap(self, content: bytes | str) -> list[str]:
        """Adds a sitemap's pages, plain or gzipped. For an index, returns the sitemaps to fetch."""
        return self._native.add_sitemap(content.encode() if isinstance(content, str) else content)

    def remove(self, urls: str | Iterable[str]) -> int:
        """Removes URLs, and returns how many it held."""
        return self._native.remove([urls] if isinstance(urls, str) else list(urls))

    def next(self, most: int = 1) -> list[Crawl]:
        """Up to `most` crawls that are due, without waiting. Take only as many as you can start at once."""
        return [Crawl(*row) for row in self._native.next(most)]

    def fetch_list(self, window: Duration) -> list[Crawl]:
        """The crawls of the coming window. Their times keep the budget and every host's gap."""
        return [Crawl(*row) for row in self._native.fetch_list(_units.seconds(window))]

    def wait(self, timeout: Duration | None = None) -> bool:
        """Blocks until `next` is worth a call, or returns False after the timeout. Ctrl-C ends it."""
        return any(self._native.wait(part) for part in _slices(timeout))

    async def wait_async(self, timeout: Duration | None = None) -> bool:
        """The same as `wait`, for asyncio."""
        for part in _slices(timeout):
            if await asyncio.to_thread(self._native.wait, part):
                return True
        return False

    def time_to_next(self) -> float:
        """The seconds until `next` is worth a call, unless a report, an add or a signal comes first."""
        return self._native.time_to_next()

    def fileno(self) -> int:
        """A descriptor that selects as readable when `next` is worth a call, until that call."""
        return self._native.fileno()

    def __iter__(self) -> Iterator[Crawl]:
        """Yields each crawl when it is due, until the frontier is closed."""
        with suppress(Closed):
            while True:
                crawls = self.next()
                yield from crawls
                if not crawls:
                    self.wait()

    async def __aiter__(self) -> AsyncIterator[Crawl]:
        """The same, for asyncio."""
        with suppress(Closed):
            while True:
                crawls = self.next()
                for crawl in crawls:
                    yield crawl
                await (asyncio.sleep(0) if crawls else self.wait_async())

    def report(
        self,
        crawl: Crawl | str,
        response: Any = None,
        *,
        status: int | None = None,
        headers: _responses.Headers = (),
        body: bytes | None = None,
        digest: int | None = None,
    ) -> Result:
        """Takes in what a fetch brought.

        Pass a response of requests, httpx, aiohttp or Scrapy; or the exception that a fetch raised; or a
        `status`, `headers`, and a `body` or a `digest` of 64 bits. If the client followed permanent
        redirects, the page moves with them.
        """
        url = _url(crawl)
        if isinstance(response, BaseException):
            # An exception for a bad status still has the response, and its Retry-After.
            answer = getattr(response, "response", response)
            code = getattr(answer, "status_code", None) or getattr(answer, "status", None)
            status = code if isinstance(code, int) and code >= 400 else 0
            headers = (status and getattr(answer, "headers", None)) or ()
        elif response is not None:
            url = self._follow_moves(url, getattr(response, "history", ()))
            status, headers = _responses.status_of(response), response.headers
            if body is None and digest is None and 200 <= status < 300:
                body = _responses.body_of(response)
        elif status is None:
            raise TypeError("report needs a response, an exception or a status")
        return Result(
            *self._native.report(url, status, _responses.pairs(headers) if headers else [], body, digest)
        )

    def _follow_moves(self, url: str, redirects: Iterable[Any]) -> str:
        for hop in redirects:
            if _responses.status_of(hop) not in (301, 308):
                break
            url = self._native.report(url, 301, _responses.pairs(hop.headers), None, None)[1] or url
        return url

    async def report_async(self, crawl: Crawl | str, response: Any) -> Result:
        """Reads the body of an aiohttp or httpx response, and reports it off the event loop."""
        read = getattr(response, "aread", None) or getattr(response, "read", None)
        body = await read() if read and asyncio.iscoroutinefunction(read) else None
        return await asyncio.to_thread(self.report, crawl, response, body=body)

    def give_back(self, crawl: Crawl | str) -> bool:
        """Gives back a crawl that was not made. Returns whether it was out."""
        return self._native.give_back(_url(crawl))

    def spend(self) -> bool:
        """Takes one crawl from the budget for a fetch of your own, such as a redirect's, if there is one."""
        return self._native.spend()

    def signal(self, url: str) -> bool:
        """Says that a page has changed, or may have. Returns whether the frontier holds it."""
        return self._native.signal(url)

    def expedite(self, url: str) -> bool:
        """Asks for a crawl ahead of all planned ones. Returns whether the frontier holds the page."""
        return self._native.expedite(url)

    def owns(self, url: str) -> bool:
        """Whether a URL belongs to this shard."""
        return self._native.owns(url)

    def set_crawl_delay(self, host: str, delay: Duration | None) -> None:
        """Gives a host a longer gap than `host_gap`, or with None takes that back."""
        self._native.set_crawl_delay(host, None if delay is None else _units.seconds(delay))

    def configure(self, budget: Rate | None = None, **settings: Duration) -> None:
        """Changes the budget or other settings. Those not given stay."""
        self._native.configure(_units.settings(budget, settings))

    def set_time(self, now: Time | None) -> None:
        """Goes by this time until another is set, or with None by the clock. It is for simulations."""
        self._native.set_time(None if now is None else _units.unix(now))

    def explain(self, url: str) -> dict[str, Any] | None:
        """What is known about a page, and why it waits; None if the frontier does not hold it."""
        return self._native.explain(url)

    def urls(self, most: int = sys.maxsize) -> list[str]:
        """Its URLs, the oldest first."""
        return self._native.urls(most)

    def stats(self) -> dict[str, Any]:
        """Counts of crawls by outcome, the budget's use, and more."""
        return self._native.stats()

    def __len__(self) -> int:
        return int(self.stats()["sources"])

    def __contains__(self, url: str) -> bool:
        return self.explain(url) is not None

    def flush(self) -> None:
        """Returns once all that has happened is on disk. Reports get there within a second anyway."""
        self._native.flush()

    def close(self) -> None:
        """Flushes and lets go of the store. Loops over the frontier end."""
        self._native.close()

    def __enter__(self) -> "Frontier":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> "Frontier":
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)
