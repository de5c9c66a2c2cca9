"""Watches pages with aiohttp: `python watch_asyncio.py URL...`. It does not read robots.txt."""

import asyncio
import sys

import aiohttp
import recrawl

WORKERS = 8


async def work(frontier: recrawl.Frontier, session: aiohttp.ClientSession) -> None:
    async for crawl in frontier:
        try:
            async with session.get(crawl.url, headers=crawl.headers, allow_redirects=False) as response:
                result = await frontier.report_async(crawl, response)
        except (aiohttp.ClientError, asyncio.TimeoutError) as error:
            result = frontier.report(crawl, error)
        print(result.verdict, crawl.url, flush=True)


async def main(urls: list[str]) -> None:
    session = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=30))
    async with session, recrawl.Frontier("crawl-state", budget="30/min") as frontier:
        frontier.add(urls)
        await asyncio.gather(*(work(frontier, session) for _ in range(WORKERS)))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1:]))
