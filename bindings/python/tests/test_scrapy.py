"""Real Scrapy against a local server, judged by that server's log."""

import shutil
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import recrawl

BUDGET = 15
# Requests reach the log a little after they start, and not all equally late.
JITTER = 0.03


@contextmanager
def crawling(folder, site, urls, stop=signal.SIGINT, **settings):
    """Runs the spider, and afterwards gives what it printed, as lists of words, and its log."""
    usual = {
        "RECRAWL_BUDGET": f"{BUDGET}/s",
        "RECRAWL_STORE": "store",
        "ROBOTSTXT_OBEY": True,
        "LOG_LEVEL": "INFO",
    }
    usual |= {
        "ADDONS": '{"recrawl.scrapy.Addon": 0}',
        "RECRAWL_HOST_BACKOFF": "1s",
        "TELNETCONSOLE_ENABLED": False,
    }
    command = [
        sys.executable,
        "-m",
        "scrapy",
        "runspider",
        Path(__file__).with_name("spider.py"),
        "--logfile=log",
    ]
    command += ["-a", "urls=" + " ".join(urls), "-a", f"login={site.main}/login"]
    command += [f"--set={name}={value}" for name, value in (usual | settings).items()]
    folder.mkdir(exist_ok=True)
    printed = []
    with open(folder / "out", "w") as out, subprocess.Popen(command, cwd=folder, stdout=out) as child:
        try:
            yield printed
            child.send_signal(stop)
            child.wait(60)
        finally:
            child.kill()
    printed += [line.split() for line in (folder / "out").read_text().splitlines()]
    assert "Traceback" not in (folder / "log").read_text()


def crawls(log):
    return [hit for hit in log if not hit.path.startswith(("/robots", "/login", "/welcome"))]


def favours_changing_pages(log):
    counts = Counter(hit.path.split("/")[1] for hit in log)
    return counts["hot"] / 4 > 2 * counts["still"] / 18


def test_a_spider_crawls_for_ever_within_its_limits_and_resumes_after_a_kill(site, tmp_path):
    urls, settings = (
        [site.main + "/", site.other + "/busy"],
        {"DOWNLOAD_DELAY": 0.04, "HTTPCACHE_ENABLED": True},
    )
    with crawling(tmp_path, site, urls, stop=signal.SIGKILL, **settings) as printed:
        site.wait_for(lambda: len(crawls(site.log)) >= 20 * BUDGET)
    log = crawls(site.log)
    steady = log[2 * BUDGET :]
    assert 0.85 <= (len(steady) - 2) / (steady[-1].time - steady[0].time) / BUDGET <= 1
    own = [hit.time for hit in log if hit.host == "127.0.0.1"]
    assert min(later - earlier for earlier, later in pairwise(own)) > 0.04 - JITTER
    refused = [hit.time for hit in log if hit.path == "/busy"]
    assert len(refused) >= 2 and min(later - earlier for earlier, later in pairwise(refused)) >= 3
    assert favours_changing_pages(log[len(log) // 2 :])

    asked, heard = (
        Counter(hit.path for hit in site.log),
        Counter((kind, url.removeprefix(site.main)) for kind, url, _ in printed),
    )
    assert [asked[path] for path in ("/login", "/welcome", "/login-once", "/old", "/private")] == [
        1,
        1,
        1,
        1,
        0,
    ]
    assert heard["login", "/welcome"] == heard["errback", "/private"] == 1 and heard["page", "/hot/0"] > 10
    for path in ("/still/0", "/still/1", "/still/new", "/still/away"):
        assert asked[path] > 1 and heard["page", path] == 1 and heard["errback", path] == 0
    assert any(hit.status == 304 for hit in log)

    site.log.clear()
    # With no start requests, all that it crawls comes from the store.
    with crawling(tmp_path, site, [], **settings) as printed:
        site.wait_for(lambda: len(crawls(site.log)) >= 8 * BUDGET)
    assert favours_changing_pages(crawls(site.log))
    assert ["page", site.main + "/hot/0", "/hot/0"] in printed and not any(
        "/still" in url for _, url, _ in printed
    )
    assert "'recrawl/changed':" in (tmp_path / "log").read_text()
    with recrawl.Frontier(tmp_path / "store") as frontier:
        assert (
            site.main + "/private" not in frontier
            and frontier.explain(site.main + "/hot/0")["importance"] == 2
        )


def test_a_slot_that_delays_requests_neither_piles_them_up_nor_breaks_retry_after(site, tmp_path):
    urls = [f"{site.main}/{path}" for path in ["busy", *(f"still/{page}" for page in range(8))]]
    settings = {"AUTOTHROTTLE_ENABLED": True, "AUTOTHROTTLE_START_DELAY": 1, "RECRAWL_SKIP_UNCHANGED": False}
    with crawling(tmp_path, site, urls, **settings):
        site.wait_for(lambda: sum(hit.path == "/still/0" for hit in site.log) >= 2)
    log = crawls(site.log)
    waits = [later.time - earlier.time for earlier, later in pairwise(log) if earlier.status == 429]
    assert waits and min(waits) >= 3 and all(hit.status != 304 for hit in log)


def test_two_processes_share_one_budget(site, tmp_path):
    assert shutil.which("redis-server"), "this test needs redis-server"
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    fleet = {"RECRAWL_REDIS_URL": f"redis://127.0.0.1:{port}", "RECRAWL_FLEET_EXPIRY": 2}
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as server:
        try:
            with (
                crawling(tmp_path / "a", site, [site.main + "/"], RECRAWL_SHARD="a", **fleet),
                crawling(tmp_path / "b", site, [site.other + "/"], RECRAWL_SHARD="b", **fleet),
            ):
                site.wait_for(lambda: len(crawls(site.log)) >= 12 * BUDGET)
                began = time.time()
                time.sleep(8)
        finally:
            server.kill()
    hosts = Counter(hit.host for hit in crawls(site.log) if began <= hit.time < began + 8)
    assert (
        0.8 * 8 * BUDGET < hosts.total() <= 8 * BUDGET + 4
        and min(hosts.values()) > 2 * BUDGET
        and len(hosts) == 2
    )


def test_the_scrapy_example_runs(site, tmp_path):
    example = Path(__file__).parents[1] / "examples" / "watch_spider.py"
    command = [
        sys.executable,
        "-m",
        "scrapy",
        "runspider",
        example,
        "-a",
        f"site={site.main}/",
        "-o",
        "pages.jsonl",
    ]
    subprocess.run([*command, "--set=CLOSESPIDER_ITEMCOUNT=2"], cwd=tmp_path, check=True, timeout=120)
    assert len((tmp_path / "pages.jsonl").read_text().splitlines()) == 2
