"""A relay on loopback before PostgreSQL, whose links can go silent and stay open."""

import select
import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit

from emuwatch_services.demo.processes import LOOPBACK


class DatabaseRelay:
    def __init__(self, database):
        parts = urlsplit(database)
        self._target = (parts.hostname, parts.port or 5432)
        self._listener = socket.create_server((LOOPBACK, 0))
        login = parts.netloc.rpartition("@")[0]
        netloc = f"{login}@{LOOPBACK}:{self._listener.getsockname()[1]}"
        self.url = parts._replace(netloc=netloc).geturl()
        self._peers, self._silent, self._open = {}, set(), True
        self._thread = threading.Thread(target=self._run)
        self.deaf = False
        """Whether new links are silent too."""
        self.silent_at = None
        """The next link to send these bytes goes silent without passing them on."""

    def silence(self):
        """The links that are open now never carry anything again."""
        self._silent.update(list(self._peers))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._thread.join()
        for each in (self._listener, *self._peers):
            each.close()

    def _run(self):
        while self._open:
            heard = [self._listener, *(self._peers.keys() - self._silent)]
            for end in select.select(heard, [], [], 0.05)[0]:
                if end is self._listener:
                    self._accept()
                elif end not in self._silent:
                    self._forward(end)

    def _accept(self):
        near, far = self._listener.accept()[0], socket.create_connection(self._target)
        self._peers |= {near: far, far: near}
        if self.deaf:
            self._silent |= {near, far}

    def _forward(self, end):
        peer = self._peers[end]
        with suppress(OSError):
            if data := end.recv(65536):
                if self.silent_at is not None and self.silent_at in data:
                    self.silent_at = None
                    self._silent |= {end, peer}
                else:
                    peer.sendall(data)
                return
        self._silent |= {end, peer}
        with suppress(OSError):
            peer.shutdown(socket.SHUT_RDWR)
