"""Opening a frontier from Scrapy's settings."""

from scrapy.settings import BaseSettings

from .._frontier import Frontier
from .._units import per_second

# The reactor wakes a little late, and may catch up on this many seconds of budget.
_LATENESS = 0.05
# A new fleet waits one expiry before it crawls, so this is short. Large shards need a longer one.
_FLEET_EXPIRY = 6


def _amount(value: str | float) -> str | float:
    """A number from the command line comes as text."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def open_frontier(settings: BaseSettings, spider_name: str) -> Frontier:
    budget = per_second(_amount(settings["RECRAWL_BUDGET"]))
    shards = settings.getint("RECRAWL_SHARD_COUNT")
    return Frontier(
        settings["RECRAWL_STORE"],
        budget,
        burst=1 + _LATENESS * budget,
        host_gap=settings.getfloat("DOWNLOAD_DELAY"),
        host_max_in_flight=min(max(settings.getint("CONCURRENT_REQUESTS_PER_DOMAIN"), 1), 65535),
        host_backoff=_amount(settings.get("RECRAWL_HOST_BACKOFF", 30)),
        # A lease covers robots.txt, the wait in a slot, and a few redirects.
        lease=600 + 3 * settings.getfloat("DOWNLOAD_TIMEOUT"),
        min_interval=_amount(settings.get("RECRAWL_MIN_INTERVAL", 0)),
        max_interval=_amount(settings.get("RECRAWL_MAX_INTERVAL", "inf")),
        ignore_flapping=settings.getbool("RECRAWL_IGNORE_FLAPPING"),
        shard=(settings.getint("RECRAWL_SHARD_INDEX"), shards) if shards else None,
        redis_url=settings.get("RECRAWL_REDIS_URL"),
        shard_name=str(settings.get("RECRAWL_SHARD", "")),
        fleet=settings.get("RECRAWL_FLEET", spider_name),
        fleet_expiry=_amount(settings.get("RECRAWL_FLEET_EXPIRY", _FLEET_EXPIRY)),
    )
