"""An ordinary spider, which knows nothing of recrawl but for two keys of meta."""

import scrapy


class Spider(scrapy.Spider):
    name = "test"
    allowed_domains = ("127.0.0.1", "127.0.0.2")

    async def start(self):
        for url in self.urls.split():
            yield scrapy.Request(url, dont_filter=True)
        yield scrapy.FormRequest(
            self.login, formdata={"user": "a"}, callback=self.page, cb_kwargs={"kind": "login"}
        )
        yield scrapy.Request(
            self.login + "-once", self.page, cb_kwargs={"kind": "once"}, meta={"recrawl": False}
        )

    def parse(self, response):
        for link in response.css("a::attr(href)").getall():
            meta = {**response.meta, "note": link, "is_start_request": False, "recrawl_importance": 2}
            yield response.follow(link, self.page, errback=self.failed, meta=meta, cb_kwargs={"kind": "page"})

    def page(self, response, kind):
        print(kind, response.url, response.meta.get("note"), flush=True)

    def failed(self, failure):
        print("errback", failure.request.url, None, flush=True)
