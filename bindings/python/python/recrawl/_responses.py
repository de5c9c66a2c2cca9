"""Reading the responses of requests, httpx, aiohttp and Scrapy, without importing any of them."""

from collections.abc import Iterable, Mapping
from typing import Any

Headers = Mapping[str, str] | Mapping[bytes, bytes] | Iterable[tuple[str, str]]


def status_of(response: Any) -> int:
    status = getattr(response, "status_code", None) or getattr(response, "status", None)
    if not isinstance(status, int):
        raise TypeError(f"expected an HTTP response or an exception, not {type(response).__name__}")
    return status


def body_of(response: Any) -> bytes:
    # aiohttp keeps a body that has been read under the last of these names.
    for name in ("content", "body", "_body"):
        if isinstance(body := getattr(response, name, None), bytes):
            return body
    raise TypeError("the response's body has not been read: pass it as body=, or use report_async")


def _text(value: object) -> str:
    if type(value) is str and value.isascii():
        return value
    if isinstance(value, list):
        value = value[-1] if value else ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    # aiohttp keeps bytes that are not UTF-8 as lone surrogates, which Rust cannot take.
    return str(value).encode(errors="replace").decode()


def pairs(headers: Any) -> list[tuple[str, str]]:
    items = headers.items() if hasattr(headers, "items") else headers
    return [(_text(name), _text(value)) for name, value in items]
