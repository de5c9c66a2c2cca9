"""Decides which page a crawler should fetch again, and when, under a crawl budget.

Start with `Frontier`. For Scrapy, see `recrawl.scrapy`.
"""

from ._engine import Engine
from ._errors import Closed, Damaged, Error, InUse, InvalidInput, UnknownSource
from ._frontier import Frontier, digest
from ._planning import estimate, plan
from ._recrawl import VERSION, Lease, normalize
from ._values import Crawl, Page, Result

__version__ = VERSION
__all__ = [
    "Closed",
    "Crawl",
    "Damaged",
    "Engine",
    "Error",
    "Frontier",
    "InUse",
    "InvalidInput",
    "Lease",
    "Page",
    "Result",
    "UnknownSource",
    "digest",
    "estimate",
    "normalize",
    "plan",
]
