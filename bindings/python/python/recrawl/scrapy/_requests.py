"""Storing a request with its URL, and making it again."""

import pickle
from urllib.parse import urlsplit

from scrapy import Request, Spider
from scrapy.utils.request import request_from_dict

from .._values import Crawl

# What Scrapy notes about one download, which a spider may have copied from a response.
_PASSING_META = (
    "download_latency",
    "download_slot",
    "redirect_reasons",
    "redirect_times",
    "redirect_ttl",
    "redirect_urls",
    "retry_times",
)
_PASSING_HEADERS = (b"If-None-Match", b"If-Modified-Since")
_SECRET_HEADERS = (b"Authorization", b"Cookie")


def freeze(request: Request, spider: Spider) -> bytes:
    """Raises if the callback is no method of the spider, or the meta cannot be pickled."""
    fields = request.to_dict(spider=spider)
    fields["meta"] = {key: value for key, value in request.meta.items() if key not in _PASSING_META}
    fields["headers"] = {
        name: value for name, value in fields["headers"].items() if name not in _PASSING_HEADERS
    }
    return pickle.dumps(fields, protocol=4)


def _origin(url: str) -> tuple[str, str]:
    parts = urlsplit(url)
    return parts.scheme, parts.netloc.lower()


def thaw(crawl: Crawl, spider: Spider) -> Request:
    """A URL that was added from outside Scrapy gets a plain request."""
    if not crawl.data:
        return Request(crawl.url)
    fields = pickle.loads(crawl.data)
    if _origin(fields["url"]) != _origin(crawl.url):
        # The page has moved, and its secrets are not for another site.
        fields["headers"] = {
            name: value for name, value in fields["headers"].items() if name not in _SECRET_HEADERS
        }
        fields["cookies"] = None
    return request_from_dict({**fields, "url": crawl.url}, spider=spider)
