"""A local site that keeps a log."""

import gzip
import os
import threading
import time
from collections import namedtuple
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

os.environ["no_proxy"] = os.environ["NO_PROXY"] = "*"

Hit = namedtuple("Hit", "time host method path status headers")


def answer(path, headers):
    """The status, headers and body. Every page carries a token that is new each time."""
    links = [f"/hot/{n}" for n in range(4)] + [f"/still/{n}" for n in range(16)]
    links += ["/old", "/away", "/missing", "/private", "http://elsewhere.invalid/"]
    fixed = {
        "/robots.txt": (200, {}, "User-agent: *\nDisallow: /private"),
        "/old": (301, {"Location": "/still/new"}, ""),
        "/away": (302, {"Location": "/still/away"}, ""),
        "/login": (302, {"Location": "/welcome"}, ""),
        "/missing": (404, {}, ""),
        "/busy": (429, {"Retry-After": "3"}, ""),
    }
    if path in fixed:
        return fixed[path]
    if path == "/still/0" and headers["If-None-Match"] == '"same"':
        return 304, {}, ""
    text = "".join(f"<a href='{link}'>x</a>" for link in links) if path == "/" else path
    text += str(time.time()) if path.startswith("/hot") else ""
    return (
        200,
        {"ETag": '"same"'} if path == "/still/0" else {},
        f"<html><script>{time.time()}</script>{text}",
    )


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, headers, text = answer(self.path, self.headers)
        host = self.headers["Host"].split(":")[0]
        self.server.log.append(Hit(time.time(), host, self.command, self.path, status, self.headers))
        body = gzip.compress(text.encode())
        self.send_response(status)
        usual = {"Content-Type": "text/html", "Content-Encoding": "gzip", "Content-Length": len(body)}
        for name, value in (headers if status == 304 else usual | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(b"" if status == 304 else body)

    do_POST = do_GET

    def log_message(self, *_):
        pass


class Site:
    """Two hosts on the loopback network, with one log."""

    def __init__(self):
        self.log = []
        self.servers = [ThreadingHTTPServer((f"127.0.0.{number}", 0), Handler) for number in (1, 2)]
        self.main, self.other = (
            f"http://{server.server_address[0]}:{server.server_port}" for server in self.servers
        )
        for server in self.servers:
            server.log = self.log
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()

    def wait_for(self, happened):
        deadline = time.monotonic() + 120
        while not happened():
            assert time.monotonic() < deadline, self.log[-5:]
            time.sleep(0.02)


@pytest.fixture
def site():
    site = Site()
    yield site
    for server in site.servers:
        server.shutdown()
        server.server_close()
