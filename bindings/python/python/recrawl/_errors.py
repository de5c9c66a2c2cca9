"""The exceptions, by kind. A failure of the disk is Python's own OSError."""


class Error(Exception):
    """The base of recrawl's exceptions."""


class InvalidInput(Error, ValueError):
    """A URL, a number, a name or a sitemap cannot be used. Nothing has changed."""


class UnknownSource(Error, LookupError):
    """The engine has no source with this key."""


class InUse(Error):
    """Another frontier has the store open."""


class Damaged(Error):
    """A store or snapshot fails its checks, or is from a newer release."""


class Closed(Error):
    """The frontier has been closed."""
