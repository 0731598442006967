"""A TCP relay on loopback: an address that can be moved to another server, or a slow link."""

import socket
import threading
import time
from contextlib import suppress

PIECE_BYTES = 16 * 1024


class Relay:
    """A change of `target_port` affects new connections only, as a change of DNS does."""

    def __init__(self, target_port, bytes_per_second=None):
        self.target_port = target_port
        self._bytes_per_second = bytes_per_second
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}/0"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *failure):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self.target_port))
                self._sockets += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        with suppress(OSError):
            while piece := source.recv(PIECE_BYTES):
                if self._bytes_per_second:
                    time.sleep(len(piece) / self._bytes_per_second)
                sink.sendall(piece)
            sink.shutdown(socket.SHUT_WR)
