"""A web server on loopback whose answers a test sets."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.requests.append(self)
        page = self.server.pages.get(self.path) or self.server.pages.get("*") or (404, "unknown app")
        with suppress(OSError):
            if callable(page):
                page(self)
                self.close_connection = True
            else:
                self._send(*page)

    def _send(self, status, body, headers=None):
        data = body if isinstance(body, bytes) else body.encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(data), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@contextmanager
def serving(pages=None):
    """`pages` maps a path, or "*", to (status, body[, headers]) or to a function that takes the handler."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.pages, server.requests, server.closing = pages or {}, [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


def hang(handler):
    handler.server.closing.wait()


def endless(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
    while not handler.server.closing.is_set():
        handler.wfile.write(b"[" * 2**16)


def garbage(handler):
    handler.wfile.write(b"\x00\xffSECRET not http\r\n\r\n")
