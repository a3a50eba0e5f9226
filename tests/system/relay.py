"""A link on loopback that can be slow, or cut."""

import contextlib
import queue
import socket
import threading
import time


def in_background(target, *arguments):
    threading.Thread(target=target, args=arguments, daemon=True).start()


class Relay:
    def __init__(self, address, delay=0):
        self.far, self.delay, self.is_up, self.sockets = tuple(address.split(":")), delay, True, []
        self.server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self.server.getsockname()[1]}"
        in_background(self.accept)

    def accept(self):
        while True:
            near, _ = self.server.accept()
            if not self.is_up:
                near.close()
                continue
            ends = [near, socket.create_connection(self.far)]
            self.sockets += ends
            for source, sink in (ends, reversed(ends)):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                under_way = queue.SimpleQueue()
                in_background(self.read, source, under_way)
                in_background(self.write, sink, under_way)

    def read(self, source, under_way):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                under_way.put((time.monotonic() + self.delay, data))
        under_way.put(None)

    def write(self, sink, under_way):
        with contextlib.suppress(OSError):
            for due, data in iter(under_way.get, None):
                time.sleep(max(0, due - time.monotonic()))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        self.is_up = False
        for end in self.sockets:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
