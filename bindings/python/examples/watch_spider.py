"""Keeps a site fresh: `scrapy runspider watch_spider.py -a site=https://example.org/ -o pages.jsonl`."""

from collections.abc import AsyncIterator, Iterator
from urllib.parse import urlsplit

import scrapy
from scrapy.http import Response, TextResponse


class WatchSpider(scrapy.Spider):
    name = "watch"
    site: str
    custom_settings = {  # noqa: RUF012
        "ADDONS": {"recrawl.scrapy.Addon": 0},
        "RECRAWL_BUDGET": "30/min",
        "RECRAWL_STORE": "crawl-state",
        "DOWNLOAD_DELAY": 1,
        "ROBOTSTXT_OBEY": True,
    }

    async def start(self) -> AsyncIterator[scrapy.Request]:
        self.allowed_domains = [urlsplit(self.site).hostname]
        yield scrapy.Request(self.site, meta={"recrawl_importance": 10})

    def parse(self, response: Response) -> Iterator[object]:
        """Runs for each page that is new or has changed."""
        if isinstance(response, TextResponse):
            yield {"url": response.url, "title": response.css("title::text").get()}
            yield from response.follow_all(css="a[href^='/']")
