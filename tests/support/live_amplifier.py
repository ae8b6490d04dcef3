"""An RDA server whose patient goes on in real time, whoever is listening."""

import contextlib
import socket
import threading
import time

import numpy as np

from emuwatch_services.demo.processes import LOOPBACK
from tests.services.ingest.sources import senders

RATE = 250
_BLOCK = 25


class LiveAmplifier:
    """Its belt counts the samples, so that each can be recognised wherever it turns up."""

    def __init__(self, ecg_mv):
        self._channels = senders.montage(ecg_mv * 1000, np.arange(len(ecg_mv)) / 1000)
        self._listener = socket.create_server((LOOPBACK, 0))
        port = self._listener.getsockname()[1]
        self.source = {"type": "rda", "host": LOOPBACK, "port": port, "channel": senders.CHANNEL}
        self.clients = []
        self._closed = False

    def start(self):
        self.began = time.time()
        self._listener.setblocking(False)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def replace(self, first, ecg_mv):
        """Change what is still to be sent, from that sample on."""
        part = slice(first, first + len(ecg_mv))
        belt = np.arange(part.start, part.stop) / 1000
        self._channels[part] = senders.montage(ecg_mv * 1000, belt)

    def close(self):
        self._closed = True
        self._thread.join()
        for each in (self._listener, *self.clients):
            each.close()

    def _run(self):
        for first, block in senders.in_real_time(self._channels, RATE, _BLOCK):
            if self._closed:
                return
            with contextlib.suppress(OSError):
                self.clients.append(client := self._listener.accept()[0])
                client.settimeout(0.05)
                client.sendall(senders.rda_start(RATE))
            for client in list(self.clients):
                try:
                    client.sendall(senders.rda_block(first // _BLOCK, block))
                except OSError:
                    self.clients.remove(client)
                    client.close()
