"""Turns an ordinary spider into a continuous crawler.

    ADDONS = {"recrawl.scrapy.Addon": 0}
    RECRAWL_BUDGET = "10/s"
    RECRAWL_STORE = "crawl-state"

A request opts out with `meta={"recrawl": False}`, and carries an importance in `meta["recrawl_importance"]`.
"""

from ._addon import Addon

__all__ = ["Addon"]
