"""A crawl on its way through Scrapy's downloader. Whatever becomes of it, it is reported once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scrapy import Request
from scrapy.exceptions import IgnoreRequest
from twisted.python.failure import Failure

from .._frontier import Frontier
from .._values import Result

LEASE = "_recrawl_lease"
"""The key in a request's meta. Redirects and retries copy it."""
PASSING = "_recrawl_passing"
"""Marks a request that is not ours, so that its redirects and retries are not either."""

# A retry is the frontier's to time, and a cached copy says nothing of a change.
_OVERRIDES = ("dont_retry", "dont_cache")


class Skip(IgnoreRequest):
    """Ends a request with neither its callback nor its errback."""


@dataclass
class Lease:
    frontier: Frontier
    url: str
    errback: Callable[[Failure], Any] | None
    own_meta: dict[str, Any]
    on_refusal: Callable[[str], None]
    is_over: bool = False
    has_followed: bool = False
    """Whether a redirect or a retry has been made in its name."""

    @classmethod
    def attach(
        cls, request: Request, frontier: Frontier, url: str, on_refusal: Callable[[str], None]
    ) -> None:
        own_meta = {key: request.meta[key] for key in _OVERRIDES if key in request.meta}
        lease = cls(frontier, url, request.errback, own_meta, on_refusal)
        request.meta.update(dict.fromkeys(_OVERRIDES, True) | {LEASE: lease})
        # An errback hears of every failure, even one that a middleware raises on the way back.
        request.errback = lease.fail

    def detach(self, request: Request) -> None:
        """Leaves the request as the spider made it, since the spider may copy it."""
        for key in (LEASE, *_OVERRIDES):
            request.meta.pop(key, None)
        request.meta.update(self.own_meta)
        request.errback = self.errback
        for name in ("If-None-Match", "If-Modified-Since"):
            request.headers.pop(name, None)

    def report(self, response: object) -> Result:
        self.is_over = True
        return self.frontier.report(self.url, response)

    def give_back(self) -> None:
        self.is_over = True
        self.frontier.give_back(self.url)

    def fail(self, failure: Failure) -> Any:
        request: Request = failure.request  # type: ignore[attr-defined]
        self.detach(request)
        if isinstance(failure.value, Skip):
            return None
        # A refusal before any download, as by robots.txt or allowed_domains, would only be repeated.
        was_refused = isinstance(failure.value, IgnoreRequest) and "download_latency" not in request.meta
        if was_refused and not self.is_over and not self.has_followed:
            self.on_refusal(self.url)
        elif not self.is_over:
            self.report(OSError())
        return self.errback(failure) if self.errback else failure
