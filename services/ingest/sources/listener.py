"""A port that recorders connect to. Beds share it, and each is given only its own recorder."""

import errno
import ipaddress
import logging
import math
import queue
import socket
import threading
import time
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

from emuwatch.errors import InputError

from .micromed_packets import Connection

log = logging.getLogger(__name__)

Address = IPv4Address | IPv6Address
Calls = queue.SimpleQueue[Connection]

_POLL_S = 0.1
_STARTING_S = 1.0
"""Beds start one by one, so nobody is refused this soon after the port was opened."""
_KEPT_S = 2.0
"""A recorder may not call again, so its connection waits this long for the bed that is next."""
_REPEAT_LOG_S = 60.0
_MOST_LOGGED = 256


@dataclass
class _Bed:
    calls: Calls
    stop: threading.Event
    stopped_at: float = math.inf


_lock = threading.Lock()
_listeners: dict[tuple[Address, int], "_Listener"] = {}


def calls_from(recorder: Address, listen: Address, port: int, stop: threading.Event) -> Calls:
    """That recorder's connections until `stop` is set. The port is open while any bed wants it."""
    with _lock:
        if (listener := _listeners.get((listen, port))) is None:
            listener = _listeners[listen, port] = _Listener(listen, port)
        if (bed := listener.beds.get(recorder)) is None or bed.stop is not stop:
            if bed is not None and not bed.stop.is_set():
                raise InputError(f"another bed already reads the recorder at {recorder}")
            bed = listener.beds[recorder] = _Bed(bed.calls if bed else Calls(), stop)
        return bed.calls


class _Listener:
    def __init__(self, listen: Address, port: int) -> None:
        self.beds: dict[Address, _Bed] = {}
        self._key = listen, port
        self._logged_at: dict[Address, float] = {}
        family = socket.AF_INET if listen.version == 4 else socket.AF_INET6
        try:
            self._server = socket.create_server((str(listen), port), family=family)
        except OSError as error:
            if error.errno == errno.EADDRINUSE and any(port == each for _, each in _listeners):
                raise  # `listen` was changed, and the port is about to be given up
            raise InputError(f"cannot listen on {listen} port {port}: {error.strerror}") from None
        self._server.settimeout(_POLL_S)
        threading.Thread(target=self._run, name=f"port {port}", daemon=True).start()

    def _run(self) -> None:
        started_at = time.monotonic()
        while self._is_wanted():
            try:
                connection, (host, *_) = self._server.accept()
            except TimeoutError:
                continue
            except OSError as error:
                log.warning("a recorder's connection failed: %s", error)
                time.sleep(_POLL_S)
                continue
            caller = ipaddress.ip_address(host.partition("%")[0])
            while caller not in self.beds and time.monotonic() - started_at < _STARTING_S:
                time.sleep(_POLL_S)
            with _lock:
                if bed := self.beds.get(caller):
                    bed.calls.put(Connection(connection, time.monotonic()))
                else:
                    self._refuse(connection, caller)

    def _refuse(self, connection: socket.socket, caller: Address) -> None:
        connection.close()
        now = time.monotonic()
        if now - self._logged_at.get(caller, -_REPEAT_LOG_S) >= _REPEAT_LOG_S:
            if len(self._logged_at) >= _MOST_LOGGED:
                self._logged_at.clear()
            self._logged_at[caller] = now
            log.warning("refused %s: no bed on port %d has it as `recorder`", caller, self._key[1])

    def _is_wanted(self) -> bool:
        now = time.monotonic()
        with _lock:
            for recorder, bed in list(self.beds.items()):
                if bed.stop.is_set():
                    bed.stopped_at = min(bed.stopped_at, now)
                if now - bed.stopped_at > _KEPT_S:
                    del self.beds[recorder]
                    while not bed.calls.empty():
                        bed.calls.get().socket.close()
            if not self.beds:
                self._server.close()
                del _listeners[self._key]
            return bool(self.beds)
