"""A TCP proxy on loopback that a test can cut, as a network partition would."""

import socket
import threading
import time
from contextlib import suppress
from urllib.parse import urlsplit


class Proxy:
    """While cut it holds what was sent, and delivers it when healed: requests that timed out land late."""

    def __init__(self, target_url, first_bytes=b""):
        """`first_bytes` go to the target at the start of each connection."""
        self.delay_seconds = 0
        """How long each request is held."""
        self._first_bytes = first_bytes
        target = urlsplit(target_url)
        self._target = (target.hostname, target.port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._open = threading.Event()
        self._open.set()
        self.url = f"{target.scheme}://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._open.clear()

    def heal(self):
        self._open.set()

    def close(self):
        self.heal()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                threading.Thread(target=self._connect, args=(client,), daemon=True).start()

    def _connect(self, client):
        with client, suppress(OSError), socket.create_connection(self._target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            server.sendall(self._first_bytes)
            back = threading.Thread(target=self._pump, args=(server, client, False), daemon=True)
            back.start()
            self._pump(client, server, is_request=True)
            back.join()

    def _pump(self, source, sink, is_request):
        with suppress(OSError):
            while data := source.recv(2**16):
                self._open.wait()
                if is_request and self.delay_seconds:
                    time.sleep(self.delay_seconds)
                    with suppress(BlockingIOError):  # a body that follows its headers is not delayed twice
                        data += source.recv(2**16, socket.MSG_DONTWAIT)
                sink.sendall(data)
        # etcd abandons a request whose sender hangs up, so give a late one the time to land.
        time.sleep(0.2 if is_request else 0)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
