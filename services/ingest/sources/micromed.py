"""Micromed's stream. The recorder connects, and sends a TRC header, then samples and notes."""

import contextlib
import math
import queue
import selectors
import threading
import time

from emuwatch.config.sources import MicromedSource
from emuwatch.errors import InputError
from emuwatch.recordings.channels import Lead
from emuwatch.recordings.trc_header import NOTE, TRIGGER, Note, TrcHeader, notes_in, triggers_in

from ..sending.live_bed import LiveBed
from .amplifier import SILENCE_S, Amplifier
from .listener import calls_from
from .micromed_packets import Connection, PacketType
from .resuming import Resuming

_POLL_S = 0.05
_GIVES_WAY_S = 2.0
"""A connection that has been silent for this long gives way to a newer one."""
_MOST_WAITING = 8
_RIVAL_S = 60.0
_REPEAT_FAULT_S = 3.0
_NOTES = {PacketType.NOTES: (NOTE, notes_in), PacketType.TRIGGERS: (TRIGGER, triggers_in)}


class _Acquisition:
    """From one header to the next."""

    def __init__(self, header: TrcHeader, lead: Lead, bed: LiveBed) -> None:
        self.header, self.lead = header, lead
        self.count = 0
        self.marked: set[Note] = set()
        self.resuming = Resuming(bed.take, bed.interrupt)

    def read(self, rows: bytes, now: float) -> None:
        header = self.header
        count, spare = divmod(len(rows), header.row_bytes)
        if spare:
            raise InputError(
                f"a Micromed packet of {len(rows)} bytes does not fit the "
                f"{len(header.channels)} channels of its header"
            )
        if count:
            start_s = self.count / header.sampling_frequency
            self.resuming.take(header.samples(rows, self.lead, start_s), now)
            self.count += count

    def time_s(self, note: Note) -> float | None:
        """None for now. A recording that began before the connection has counted further."""
        if note.sample > self.count or not self.resuming.is_in_step:
            return None
        return note.sample / self.header.sampling_frequency


class MicromedReader(Amplifier[MicromedSource]):
    """One connection is read. An idle one is kept, since the recorder may not make another."""

    def __init__(self, source: MicromedSource, bed: LiveBed) -> None:
        super().__init__(source, bed)
        self._current: Connection | None = None
        self._waiting: list[Connection] = []
        self._acquisition: _Acquisition | None = None
        self._header_fault = ""
        self._reported_at = self._rival_at = -math.inf

    def run(self, stop: threading.Event) -> None:
        source = self.source
        calls = calls_from(source.recorder, source.listen, source.port, stop)
        try:
            while not stop.is_set():
                with contextlib.suppress(queue.Empty):
                    while len(self._waiting) < _MOST_WAITING:
                        self._waiting.append(calls.get_nowait())
                self._receive()
                self._choose(now := time.monotonic())
                if self._current is not None:
                    self._follow(self._current, now)
            if self._current is not None:  # whichever bed has this recorder next goes on with it
                self._current.repeat_header()
                calls.put(self._current)
                self._current = None
                self._end()
        finally:
            self._hang_up()
            while self._waiting:
                calls.put(self._waiting.pop(0))

    def _receive(self) -> None:
        """Of a connection that waits, only the first bytes are read."""
        unheard = [each for each in self._waiting if each.first_heard_at is None]
        if not (connections := unheard + ([self._current] if self._current else [])):
            time.sleep(_POLL_S)
            return
        with selectors.DefaultSelector() as selector:
            for connection in connections:
                selector.register(connection.socket, selectors.EVENT_READ, connection)
            for key, _ in selector.select(_POLL_S):
                key.data.receive(time.monotonic())

    def _choose(self, now: float) -> None:
        """One that says nothing, as a health check does, takes nothing over."""
        for caller in list(self._waiting):
            current, spoke_at = self._current, caller.first_heard_at
            if spoke_at is None:
                is_crowded = len(self._waiting) == _MOST_WAITING
                if caller.is_over or (is_crowded and now - caller.opened_at > SILENCE_S):
                    self._waiting.remove(caller)
                    caller.socket.close()
            elif current is None or now - current.heard_at > _GIVES_WAY_S:
                self._waiting.remove(caller)
                self._hang_up()
                self._current, caller.heard_at = caller, now
            elif current.heard_at - spoke_at > _GIVES_WAY_S:
                self._waiting.remove(caller)
                caller.socket.close()
                self._rival_at = now
        rival = (
            f"a second one sends from {self.source.recorder} and is refused, "
            "so check whose ECG this is. Each recorder needs its own address"
        )
        self.bed.problems.note("recorder", rival if now - self._rival_at < _RIVAL_S else None)

    def _follow(self, connection: Connection, now: float) -> None:
        """Packets of other types are passed over."""
        for kind, body in connection.packets(now):
            if kind == PacketType.HEADER:
                self._start(body, now)
            elif kind == PacketType.SAMPLES and self._acquisition is not None:
                self._acquisition.read(body, now)
            elif kind == PacketType.SAMPLES:
                self._refuse(now)
            elif kind in _NOTES:
                self._hear(PacketType(kind), body)
        if fault := connection.unfinished(now):
            self._repeat(fault, now)
        if connection.is_over:
            self._hang_up()
        elif self._acquisition is not None:
            self._acquisition.resuming.tick(now)

    def _start(self, body: bytes, now: float) -> None:
        self._end()
        try:
            header = TrcHeader(body)
            header.check_scale(lead := self.choose_lead(header.channels))
        except InputError as error:
            self._header_fault = f"the Micromed stream cannot be read: {error}"
            self._refuse(now)
        else:
            self._acquisition = _Acquisition(header, lead, self.bed)

    def _refuse(self, now: float) -> None:
        """The connection is kept: its markers are still heard, and its next header may be good."""
        if not self._header_fault:
            raise InputError("the Micromed recorder sent samples before their header")
        self._repeat(self._header_fault, now)

    def _repeat(self, fault: str, now: float) -> None:
        if now - self._reported_at > _REPEAT_FAULT_S:
            self._reported_at = now
            self.bed.warn([fault])
            self.report(fault[:500])

    def _hear(self, kind: PacketType, body: bytes) -> None:
        entry, read = _NOTES[kind]
        if len(body) % entry.size:
            text = "a Micromed note does not fit its packet, so a press may have been missed"
            self.report(text)
        acquisition = self._acquisition
        for note in read(body):
            if acquisition is None:
                self.hear_marker(note.text)
            elif note not in acquisition.marked and self.hear_marker(
                note.text, acquisition.time_s(note)
            ):
                acquisition.marked.add(note)

    def _end(self) -> None:
        if self._acquisition is not None:
            self._acquisition.resuming.release(time.monotonic())
        self._acquisition, self._header_fault = None, ""
        self.bed.interrupt()

    def _hang_up(self) -> None:
        if self._current is not None:
            self._current.socket.close()
            self._current = None
            self._end()
