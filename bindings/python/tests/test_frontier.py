import asyncio
import os
import select
import signal
import subprocess
import sys
import threading
from datetime import timedelta
from pathlib import Path

import aiohttp
import httpx
import pytest
import recrawl
import requests


@pytest.fixture
def frontier(tmp_path):
    with recrawl.Frontier(tmp_path / "store", "1000/s", host_gap=0, host_max_in_flight=8) as frontier:
        yield frontier


def with_aiohttp(frontier, url):
    async def fetch():
        async with aiohttp.ClientSession() as session, session.get(url) as response:
            return await frontier.report_async(url, response)

    return asyncio.run(fetch())


@pytest.mark.parametrize(
    "fetch",
    [
        lambda frontier, url: frontier.report(url, requests.get(url, timeout=30)),
        lambda frontier, url: frontier.report(url, httpx.get(url, follow_redirects=True)),
        with_aiohttp,
    ],
)
def test_it_takes_each_clients_responses(frontier, site, fetch):
    paths = ["/hot/1", "/hot/1", "/still/1", "/still/1", "/missing", "/old", "/away", "/busy"]
    frontier.add(site.main + path for path in paths)
    verdicts = [fetch(frontier, site.main + path).verdict for path in paths]
    assert verdicts == ["first", "changed", "first", "unchanged", "gone", "first", "first", "rate_limited"]
    assert {site.main + "/still/new", site.main + "/away"} < set(frontier.urls())
    assert frontier.explain(site.main + "/hot/1")["host_closed_until"]


def test_an_exception_is_a_failure_unless_it_carries_a_status(frontier, site):
    frontier.add(url := site.main + "/busy")
    with pytest.raises(requests.HTTPError) as refusal:
        requests.get(url, timeout=30).raise_for_status()
    assert [frontier.report(url, it).verdict for it in (TimeoutError(), refusal.value)] == [
        "failed",
        "rate_limited",
    ]


def test_units_validators_and_data_survive_a_restart(tmp_path):
    with recrawl.Frontier(tmp_path, "60/min", host_gap=timedelta(minutes=5), now=0) as frontier:
        assert (
            frontier.add(
                [recrawl.Page("http://a.example/1", importance=2, data=b"mine"), "http://a.example/2"]
            )
            == 2
        )
        assert frontier.report(frontier.next(9)[0], status=200, headers={"ETag": "1"}, body=b"x")
    with recrawl.Frontier(tmp_path, now=0) as frontier:
        crawls = frontier.fetch_list("1h")
        assert len(crawls) == 2 and round(crawls[0].at) == 300 and crawls[1].at >= 600
        assert ({"If-None-Match": "1"}, b"mine") in [(crawl.headers, crawl.data) for crawl in crawls]
        assert frontier.stats()["budget"] == 1


def test_bad_input_raises_by_kind_and_changes_nothing(frontier, tmp_path):
    for kind, call in [
        (recrawl.InvalidInput, lambda: frontier.add(["http://a.example/", "ftp://a.example/"])),
        (ValueError, lambda: frontier.add("http://a.example/", importance=float("nan"))),
        (ValueError, lambda: frontier.add("http://a.example/\ud800")),
        (ValueError, lambda: frontier.add_sitemap(b"\x1f\x8b")),
        (ValueError, lambda: frontier.configure("fast")),
        (ValueError, lambda: frontier.fetch_list(float("inf"))),
        (ValueError, lambda: frontier.set_time(1e300)),
        (TypeError, lambda: frontier.configure(gap=1)),
        (TypeError, lambda: frontier.add([None])),
        (TypeError, lambda: frontier.report("http://a.example/", "200")),
        (OverflowError, lambda: frontier.next(-1)),
        (recrawl.InUse, lambda: recrawl.Frontier(tmp_path / "store")),
        (OSError, lambda: recrawl.Frontier(tmp_path / "store" / "lock" / "below", 1)),
    ]:
        with pytest.raises(kind):
            call()
    assert len(frontier) == 0 and frontier.next(sys.maxsize) == [] and not frontier.wait(float("nan"))
    frontier.close()
    with pytest.raises(recrawl.Closed):
        frontier.next()


def test_threads_and_tasks_share_one_until_it_closes(frontier):
    seen = []

    def take(crawl):
        seen.append(crawl.url)
        frontier.report(crawl, status=200, digest=1)

    async def task():
        async for crawl in frontier:
            take(crawl)

    frontier.configure(min_interval="1h")
    workers = [threading.Thread(target=lambda: [take(crawl) for crawl in frontier]) for _ in range(3)]
    workers.append(threading.Thread(target=lambda: asyncio.run(task())))
    for worker in workers:
        worker.start()
    urls = [f"http://h{page % 9}.example/{page}" for page in range(300)]
    frontier.add(urls)
    while frontier.stats()["first_fetches"] < 300:
        frontier.flush()
    frontier.close()
    for worker in workers:
        worker.join(60)
    assert sorted(seen) == sorted(urls) and not any(worker.is_alive() for worker in workers)


def test_ctrl_c_ends_a_wait_and_an_add_rings_the_descriptor(frontier):
    # The timer's thread can run only if the wait lets go of the GIL.
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        frontier.wait()
    signal.signal(signal.SIGINT, previous)
    assert select.select([frontier], [], [], 0.05)[0] == []
    frontier.add("http://a.example/")
    assert select.select([frontier], [], [], 60)[0] == [frontier]


def test_the_asyncio_example_runs(site, tmp_path):
    example = Path(__file__).parents[1] / "examples" / "watch_asyncio.py"
    command = [sys.executable, example, site.main + "/hot/1"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as child:
        verdicts = [child.stdout.readline().split()[:1] for _ in range(2)]
        child.kill()
    assert verdicts == [["first"], ["changed"]]
