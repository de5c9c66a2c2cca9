"""Reporting responses: by status before Scrapy acts on that, and by body once it is decompressed."""

from urllib.parse import urlsplit

from scrapy import Request, signals
from scrapy.core.downloader import Slot
from scrapy.crawler import Crawler
from scrapy.http import Response

from ._leases import LEASE, PASSING, Lease, Skip

# AutoThrottle moves a delay at every response. Only a change of more than this share is passed on.
_DELAY_TOLERANCE = 0.05


class _Middleware:
    def __init__(self, crawler: Crawler) -> None:
        self.crawler = crawler

    @classmethod
    def from_crawler(cls, crawler: Crawler) -> "_Middleware":
        return cls(crawler)


class StatusMiddleware(_Middleware):
    """Reports the responses that need no body, and keeps the frontier in step with the download slots."""

    def __init__(self, crawler: Crawler) -> None:
        super().__init__(crawler)
        self.delays: dict[str, float] = {}
        crawler.signals.connect(self.follow_delay, signals.request_reached_downloader)

    def slot_of(self, request: Request) -> Slot | None:
        return self.crawler.engine.downloader.slots.get(request.meta.get("download_slot", ""))

    def follow_delay(self, request: Request) -> None:
        """Gives a host its slot's delay, so that requests wait before they are leased and not after."""
        lease, slot, host = request.meta.get(LEASE), self.slot_of(request), urlsplit(request.url).netloc
        if lease and slot:
            known = self.delays.get(host)
            if known is None or abs(slot.delay - known) > _DELAY_TOLERANCE * known:
                is_usual = slot.delay == self.crawler.settings.getfloat("DOWNLOAD_DELAY")
                lease.frontier.set_crawl_delay(request.url, None if is_usual else slot.delay)
                self.delays[host] = slot.delay

    def withdraw_queued(self, request: Request) -> None:
        """Takes back the crawls that wait in the slot of a host which has just asked for peace."""
        if not (slot := self.slot_of(request)):
            return
        for entry in [entry for entry in slot.queue if LEASE in entry[0].meta]:
            slot.queue.remove(entry)
            entry[0].meta[LEASE].give_back()
            entry[1].errback(Skip())

    def spider_handles(self, request: Request, status: int) -> bool:
        listed = [
            *getattr(self.crawler.spider, "handle_httpstatus_list", ()),
            *request.meta.get("handle_httpstatus_list", ()),
        ]
        wants_all = request.meta.get("dont_redirect") or request.meta.get("handle_httpstatus_all")
        return bool(wants_all) or status in listed or not self.crawler.settings.getbool("REDIRECT_ENABLED")

    def process_response(self, request: Request, response: Response) -> Response:
        lease: Lease | None = request.meta.get(LEASE)
        if not lease or lease.is_over:
            return response
        self.follow_delay(request)
        has_moved = response.status in (301, 308) and not lease.has_followed
        if has_moved or response.status == 304 or response.status >= 400:
            if lease.report(response).verdict == "rate_limited":
                self.withdraw_queued(request)
            if response.status == 304 or (has_moved and not self.spider_handles(request, response.status)):
                raise Skip
        return response


class BodyMiddleware(_Middleware):
    """Reports the last response of each crawl, and holds back a page that has not changed."""

    def process_response(self, request: Request, response: Response) -> Response:
        request.meta.pop(PASSING, None)
        lease: Lease | None = request.meta.get(LEASE)
        if not lease:
            return response
        is_unchanged = not lease.is_over and lease.report(response).verdict == "unchanged"
        if is_unchanged and self.crawler.settings.getbool("RECRAWL_SKIP_UNCHANGED", True):
            raise Skip
        lease.detach(request)
        return response
