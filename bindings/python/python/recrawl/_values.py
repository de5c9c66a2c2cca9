"""What a frontier takes and gives."""

from dataclasses import KW_ONLY, dataclass

from ._units import Duration, Rate


@dataclass(slots=True)
class Page:
    """A URL to add. What is given also replaces what a known URL had, but for the `change_rate` hint."""

    url: str
    _: KW_ONLY
    importance: float | None = None
    min_interval: Duration | None = None
    max_interval: Duration | None = None
    change_rate: Rate | None = None
    data: bytes | None = None
    """Up to 1 MiB of your own, which comes back with each crawl."""


@dataclass(slots=True)
class Crawl:
    """A URL to fetch, no sooner than the Unix time `at`, and then to report."""

    url: str
    at: float
    etag: str | None
    last_modified: str | None
    data: bytes

    @property
    def headers(self) -> dict[str, str]:
        """The headers that make the request conditional."""
        given = {"If-None-Match": self.etag, "If-Modified-Since": self.last_modified}
        return {name: value for name, value in given.items() if value}


@dataclass(slots=True)
class Result:
    """What a report found. It is true if there is content that you have not seen."""

    verdict: str
    """One of first, changed, unchanged, moved, redirected, rate_limited, gone, failed and unknown."""
    location: str | None
    """Where a page that was moved or redirected points."""

    @property
    def changed(self) -> bool:
        """Whether the page differs from its last fetch."""
        return self.verdict == "changed"

    def __bool__(self) -> bool:
        return self.verdict in ("first", "changed")
