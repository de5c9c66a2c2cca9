"""The cost of a crawl from Python, bodies aside, with the store on disk: `python benchmark.py`."""

import tempfile
import time

import recrawl

URLS, CRAWLS, START = 200_000, 400_000, 1.7e9


def microseconds_a_crawl(batch: int) -> float:
    with (
        tempfile.TemporaryDirectory() as folder,
        recrawl.Frontier(folder, "1/s", burst=batch, now=START) as frontier,
    ):
        frontier.add(f"https://site-{page % 5000}.example/docs/{page}.html" for page in range(URLS))
        made, now, began = 0, START, time.perf_counter()
        while made < CRAWLS:
            now += batch
            frontier.set_time(now)
            for crawl in frontier.next(batch):
                made += 1
                frontier.report(crawl, status=200, headers={"ETag": f'"{made % 3}"'}, digest=made % 3)
        frontier.flush()
        return 1e6 * (time.perf_counter() - began) / made


if __name__ == "__main__":
    for size in (1, 16):
        print(f"{microseconds_a_crawl(size):.1f} µs a crawl, taken {size} at a time")
