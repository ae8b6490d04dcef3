"""How long a marker takes from each live source to the pager, in real time on Apache Kafka.

Each source has three beds. Each bed gets a press of the button and then an EEG detection, and the
last bed's ECG has stopped by then, unless its markers travel with its samples. The time runs from
just before the sender sends or writes the marker, so it includes ingest's wait for it. Exits 1 if
any takes 1 s or more.
"""

import contextlib
import os
import socket
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from benchmarks.live_ward import print_table
from emuwatch.config.settings import Settings
from emuwatch.messages.channels import MarkerKind
from emuwatch.recordings.markers import KNOWN_TEXTS, MarkerTexts
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import LocalWard
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.demo.processes import LOOPBACK, free_port
from emuwatch_services.ingest import Publisher
from tests.recordings.edf_files import edf_parts, signal
from tests.services.ingest.conftest import LSL_ON_LOOPBACK
from tests.services.ingest.sources import senders
from tests.support import trc
from tests.support.apache_kafka import ApacheKafka

MOST_S = 1.0
BEDS = 3
RATE = 250
SETTLING_S = 20.0
LENGTH_S = 300

Block = NDArray[np.float32]


class Amplifier:
    """One bed's sender. A new kind of source is a subclass, listed in `AMPLIFIERS`."""

    block = 10
    """Samples sent at once."""
    marks_alone = True
    """It can send a marker without samples."""
    source: dict[str, Any] | None = None

    def __init__(self, bed: str, folder: Path, cleanup: contextlib.ExitStack) -> None:
        self.bed, self.folder, self.cleanup = bed, folder, cleanup
        self.prepare()

    def prepare(self) -> None:
        """Set `source`, before the ward starts."""

    def connect(self, settings: Settings) -> None:
        """Once the ward is running."""

    def send(self, first: int, ecg_uv: Block, text: str | None) -> None:
        """A block, which may be empty, and perhaps a marker."""
        raise NotImplementedError


class Lsl(Amplifier):
    def prepare(self) -> None:
        sender = senders.LslSender(None)
        self.source = sender.source
        self._samples, self._markers = sender.outlet(RATE), sender.marker_outlet()

    def send(self, first: int, ecg_uv: Block, text: str | None) -> None:
        if len(ecg_uv):
            self._samples.push_chunk(senders.montage(ecg_uv, 0 * ecg_uv).astype(np.float32))
        if text:
            self._markers.push_sample([text])


class Rda(Amplifier):
    marks_alone = False

    def prepare(self) -> None:
        self._server = self.cleanup.enter_context(socket.create_server((LOOPBACK, 0)))
        self.source = senders.RdaSender(None).source | {"port": self._server.getsockname()[1]}

    def connect(self, settings: Settings) -> None:
        self._client = self.cleanup.enter_context(self._server.accept()[0])
        self._client.sendall(senders.rda_start(RATE))

    def send(self, first: int, ecg_uv: Block, text: str | None) -> None:
        channels = senders.montage(ecg_uv, 0 * ecg_uv)
        markers = [(0, "Comment", text)] if text else []
        self._client.sendall(senders.rda_block(first // self.block, channels, markers=markers))


class GrowingEdf(Amplifier):
    block = RATE
    marks_alone = False

    def prepare(self) -> None:
        self._path = self.folder / f"{self.bed}.edf"
        self.source = {"type": "edf", "path": str(self._path)}

    def send(self, first: int, ecg_uv: Block, text: str | None) -> None:
        onset = first // RATE
        notes = (f"\0+{onset}\x14{text}\x14" if text else "").ljust(40, "\0")
        signals, fields = [signal("ECG", ecg_uv, RATE)], senders.starting()
        header, (record,) = edf_parts(signals, [onset], notes=notes, records=-1, **fields)
        with self._path.open("ab") as file:
            file.write(record if first else header + record)


class Micromed(Amplifier):
    CHANNELS = (("ECG", "uV"),)

    def prepare(self) -> None:
        self._port = free_port()
        self.source = {"type": "micromed", "recorder": LOOPBACK, "listen": LOOPBACK}
        self.source["port"] = self._port

    def connect(self, settings: Settings) -> None:
        self._ingest = self.cleanup.enter_context(socket.create_connection((LOOPBACK, self._port)))
        self._ingest.sendall(trc.packet(0, trc.header(self.CHANNELS, RATE)))

    def send(self, first: int, ecg_uv: Block, text: str | None) -> None:
        if len(ecg_uv):
            self._ingest.sendall(trc.packet(1, trc.rows(self.CHANNELS, [ecg_uv])))
        if text:
            self._ingest.sendall(trc.packet(2, trc.note(first, text)))


class Bridge(Amplifier):
    def connect(self, settings: Settings) -> None:
        own = replace(settings, spool=str(self.folder / self.bed))
        self._publisher = self.cleanup.enter_context(Publisher(settings=own))

    def send(self, first: int, ecg_uv: Block, text: str | None) -> None:
        self._publisher.publish(self.bed, ecg_uv / 1000, RATE, start_s=first / RATE)
        if kind := MarkerTexts().kind_of(text or ""):
            self._publisher.publish_marker(self.bed, kind)


AMPLIFIERS = {
    "LSL": Lsl,
    "RDA": Rda,
    "Growing EDF": GrowingEdf,
    "Micromed": Micromed,
    "`Publisher`": Bridge,
}


class Patient:
    """Plays an ECG through an amplifier in real time."""

    def __init__(self, amplifier: Amplifier, seed: int) -> None:
        self.amplifier, self.has_ecg = amplifier, True
        made = SimulatedPatient(seed, sampling_frequency=RATE, duration_s=LENGTH_S)
        self._ecg_uv = made.ecg_mv() * 1000
        self._texts: list[str] = []
        self._marked_at = 0.0

    def play(self, stop: threading.Event) -> None:
        for first, block in senders.in_real_time(self._ecg_uv, RATE, self.amplifier.block):
            if stop.is_set():
                return
            if text := self._texts.pop() if self._texts else None:
                self._marked_at = time.time()
            self.amplifier.send(first, block if self.has_ecg else block[:0], text)

    def delay_s(self, kind: MarkerKind, pager: LocalPager) -> float:
        """Infinite if it does not page."""
        self._texts.append(KNOWN_TEXTS[kind][0].rstrip("*"))
        wanted, deadline = (self.amplifier.bed, kind, "raised"), time.monotonic() + 10
        while time.monotonic() < deadline:
            time.sleep(0.05)
            for page in list(pager.pages):
                if (page["bed"], page["kind"], page["event"]) == wanted:
                    return float(page["received_at"] - self._marked_at)
        return float("inf")


@contextlib.contextmanager
def playing(pager: LocalPager) -> Iterator[dict[str, list[Patient]]]:
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="emuwatch-bench-")))
        (lsl_config := folder / "lsl_api.cfg").write_text(LSL_ON_LOOPBACK)
        os.environ["LSLAPICFG"] = str(lsl_config)
        patients = {
            name: [Patient(kind(f"{kind.__name__}-{n}", folder, cleanup), n) for n in range(BEDS)]
            for name, kind in AMPLIFIERS.items()
        }
        everyone = [patient for listed in patients.values() for patient in listed]
        amplifiers = [patient.amplifier for patient in everyone]
        config = ward_config({a.bed: a.source for a in amplifiers if a.source}, pager.url)
        ward = cleanup.enter_context(LocalWard(folder, config, broker=ApacheKafka(folder)))
        ward.start_all()
        time.sleep(3)  # for ingest to claim the beds
        stop = threading.Event()
        for patient in everyone:
            patient.amplifier.connect(ward.settings)
            thread = threading.Thread(target=patient.play, args=(stop,))
            thread.start()
            cleanup.callback(thread.join)
            cleanup.callback(stop.set)
        yield patients


def main() -> None:
    with LocalPager() as pager, playing(pager) as patients:
        time.sleep(SETTLING_S)
        for *_, last in patients.values():
            last.has_ecg = not last.amplifier.marks_alone
        time.sleep(3)
        delays_s = {
            name: [patient.delay_s(kind, pager) for patient in listed for kind in MarkerKind]
            for name, listed in patients.items()
        }
    print_table(
        ["Source", "Markers", "Median, s", "Longest, s"],
        [
            [name, len(each), f"{statistics.median(each):.2f}", f"{max(each):.2f}"]
            for name, each in delays_s.items()
        ],
    )
    raised = [page for page in pager.pages if page["event"] == "raised"]
    others = [page for page in raised if page["kind"] not in list(MarkerKind)]
    print("Other pages:", *(page["text"] for page in others), sep="\n")
    sys.exit(max(map(max, delays_s.values())) >= MOST_S)


if __name__ == "__main__":
    main()
