"""Scrapy's scheduler, with a frontier for the GET requests."""

import logging
import time
from collections import deque

from scrapy import Request, Spider
from scrapy.core.scheduler import Scheduler as ScrapyScheduler
from scrapy.utils.asyncio import CallLaterResult, call_later
from scrapy.utils.defer import deferred_from_coro
from twisted.internet.defer import Deferred

from .._errors import InvalidInput
from .._recrawl import normalize
from .._values import Crawl, Page
from ._leases import LEASE, PASSING, Lease
from ._requests import freeze, thaw
from ._settings import open_frontier

logger = logging.getLogger("recrawl")

# New requests are written together, at most this many seconds after the first, since each write is synced.
_ADD_DELAY = 0.05
# The bounds of one sleep, in seconds. The longest is also how often the stats are brought up to date.
_SHORTEST_SLEEP, _LONGEST_SLEEP = 0.001, 1.0
_MOST_DATA = 1 << 20


class Scheduler(ScrapyScheduler):
    """Requests that are not the frontier's go through Scrapy's own queues, ahead of the rest."""

    def open(self, spider: Spider) -> Deferred[None] | None:
        self.settings = spider.crawler.settings
        self.new_pages: dict[str, Page] = {}
        self.follow_ups: deque[Request] = deque()
        self.refused: set[str] = set()
        self.timer: CallLaterResult | None = None
        self.add_at = self.stats_at = 0.0
        self.has_warned = False
        self.frontier = open_frontier(self.settings, spider.name)
        return super().open(spider)

    def close(self, reason: str) -> Deferred[None] | None:
        if self.timer:
            self.timer.cancel()
        # Scrapy also closes a scheduler that failed to open.
        if not hasattr(self, "frontier"):
            return None
        with self.frontier:
            self._add_new_pages()
            self._publish_stats()
        return super().close(reason)

    def has_pending_requests(self) -> bool:
        return bool(self.new_pages) or len(self.frontier) > 0 or super().has_pending_requests()

    def enqueue_request(self, request: Request) -> bool:
        if lease := request.meta.get(LEASE):
            # A redirect or retry of a crawl that has been reported is for the frontier to time.
            lease.has_followed = True
            if not lease.is_over:
                self.follow_ups.append(request)
            return not lease.is_over
        if (url := self._own_url(request)) and (is_new := self._add(url, request)) is not None:
            return is_new
        request.meta[PASSING] = True
        return super().enqueue_request(request)

    def _own_url(self, request: Request) -> str | None:
        if (
            request.method != "GET"
            or request.body
            or PASSING in request.meta
            or not request.meta.get("recrawl", True)
        ):
            return None
        try:
            return normalize(request.url)
        except InvalidInput:
            return None

    def _add(self, url: str, request: Request) -> bool | None:
        """Returns whether the request was taken, or None if it cannot be stored.

        The first request for a URL stands, as with Scrapy's duplicate filter, but start requests are renewed.
        """
        importance = request.meta.get("recrawl_importance")
        if url in self.refused or not self.frontier.owns(url):
            return False
        is_known = (url in self.new_pages or url in self.frontier) and not request.meta.get(
            "is_start_request"
        )
        try:
            if importance is not None and not 0 <= (importance := float(importance)) < float("inf"):
                raise ValueError(f"recrawl_importance is {importance}")
            data = None if is_known else freeze(request, self.spider)
            if len(data or b"") > _MOST_DATA:
                raise ValueError("its meta is over 1 MiB")
        except Exception as error:
            self.spider.crawler.stats.inc_value("recrawl/not_stored")
            if not self.has_warned:
                logger.warning("%s is fetched only once, since it cannot be stored: %s", request, error)
            self.has_warned = True
            return None
        if data or importance is not None:
            self.add_at = self.add_at if self.new_pages else time.monotonic() + _ADD_DELAY
            page = self.new_pages.setdefault(url, Page(url))
            page.importance, page.data = (
                page.importance if importance is None else importance,
                data or page.data,
            )
        return not is_known

    def _add_new_pages(self) -> None:
        self.frontier.add(self.new_pages.values())
        self.new_pages.clear()

    def _refuse(self, url: str) -> None:
        self.refused.add(url)
        self.frontier.remove(url)
        self.spider.crawler.stats.inc_value("recrawl/removed")

    def next_request(self) -> Request | None:
        try:
            now = time.monotonic()
            if self.new_pages and now >= self.add_at:
                self._add_new_pages()
            if now >= self.stats_at:
                self._publish_stats()
            if request := super().next_request() or self._next_crawl():
                return request
            self._wake_later()
        except OSError as error:
            logger.error("The crawl cannot go on: %s", error)
            deferred_from_coro(self.spider.crawler.engine.close_spider_async(reason="recrawl_store_failed"))
        return None

    def _next_crawl(self) -> Request | None:
        if self.follow_ups:
            return self.follow_ups.popleft() if self.frontier.spend() else None
        while crawls := self.frontier.next():
            if request := self._request_for(crawls[0]):
                return request
        return None

    def _request_for(self, crawl: Crawl) -> Request | None:
        try:
            request = thaw(crawl, self.spider)
        except Exception as error:
            logger.warning("%s is dropped until it is requested again: %s", crawl.url, error)
            self.frontier.remove(crawl.url)
            return None
        # A spider that wants unchanged pages too needs their bodies.
        if self.settings.getbool("RECRAWL_SKIP_UNCHANGED", True):
            request.headers.update(crawl.headers)
        Lease.attach(request, self.frontier, crawl.url, self._refuse)
        return request

    def _wake_later(self) -> None:
        """An idle engine would ask again only after five seconds."""
        # A follow-up waits only for the budget. It looks often, so as to lose little of that.
        sleep = 0.1 / self.frontier.stats()["budget"] if self.follow_ups else self.frontier.time_to_next()
        sleep = min(
            sleep, self.add_at - time.monotonic() if self.new_pages else _LONGEST_SLEEP, _LONGEST_SLEEP
        )
        if self.timer:
            self.timer.cancel()
        self.timer = call_later(max(sleep, _SHORTEST_SLEEP), self._wake)

    def _wake(self) -> None:
        self.timer = None
        # Scrapy has no public way to be asked again.
        if slot := self.spider.crawler.engine._slot:
            slot.nextcall.schedule()

    def _publish_stats(self) -> None:
        self.stats_at = time.monotonic() + _LONGEST_SLEEP
        stats, figures = self.spider.crawler.stats, self.frontier.stats()
        if figures["fleet_error"] not in (None, stats.get_value("recrawl/fleet_error")):
            logger.warning(
                "The fleet cannot be reached, so this shard keeps its share: %s", figures["fleet_error"]
            )
        for name, value in figures.items():
            if value is not None:
                stats.set_value(f"recrawl/{name}", value)
