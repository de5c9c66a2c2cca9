"""Uses the Python API of release 0.2."""

import asyncio
import tempfile
from datetime import timedelta
from pathlib import Path

import recrawl
import recrawl.scrapy

URL = "https://a.example/"

with tempfile.TemporaryDirectory() as folder:
    with recrawl.Frontier(folder, "10/s", host_gap=timedelta(0), shard=(0, 1), now=0) as frontier:
        assert frontier.add([recrawl.Page(URL, importance=2, max_interval="7d", data=b"mine")]) == 1
        assert frontier.add_sitemap(URL) == [] and frontier.owns(URL) and URL in frontier
        assert frontier.wait(0) and asyncio.run(frontier.wait_async(0)) and frontier.time_to_next() == 0
        crawl = next(iter(frontier))
        result = frontier.report(crawl, status=200, headers={"ETag": "1"}, body=b"x")
        assert result and not result.changed and result.verdict == "first" and crawl.data == b"mine"
        assert frontier.signal(URL) and frontier.expedite(URL) and frontier.spend()
        frontier.set_crawl_delay("a.example", "5s")
        frontier.configure("5/s", min_interval=1)
        assert frontier.fetch_list("1h")[0].headers == {"If-None-Match": "1"} and frontier.give_back(URL)
        assert frontier.explain(URL)["importance"] == 2 and frontier.stats()["crawls"] == 2
        assert frontier.urls() == [recrawl.normalize("HTTPS://a.example")] and frontier.remove(URL) == 1
        frontier.flush()

    engine = recrawl.Engine(1, policy="index", now=0)
    engine.add(7, importance=2, host=1, groups=[3], change_rate="1/h", now=0)
    (lease,), _ = engine.next(now=0)
    assert lease.key == 7 and engine.report(lease, digest=recrawl.digest(b"x"), now=0)
    engine.expedite(7, now=9)
    assert engine.report(engine.claim(7, now=9)[0], "rate_limited", retry_after="1m", now=9)
    engine.save(Path(folder, "engine"))
    assert len(recrawl.Engine.restore(Path(folder, "engine"))) == 1

assert abs(sum(recrawl.plan([1, 2], 3, importance=[2, 1])) - 3) < 1e-6
assert recrawl.estimate(["a", "a"], [0, 60], [False, True])["a"] > 0
assert issubclass(recrawl.InvalidInput, recrawl.Error) and recrawl.scrapy.Addon
