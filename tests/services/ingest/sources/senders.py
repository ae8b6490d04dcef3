"""Amplifiers on loopback. Each sends a many-channel stream whose ECG is a difference of two."""

import socket
import struct
import time
import uuid

import numpy as np

from emuwatch_services.demo.processes import LOOPBACK, free_port
from tests.recordings.edf_files import edf_parts, signal
from tests.services.ingest.rig import wait_for

LABELS = ["Fp1", "Cz", "ECGL", "O2", "ECGR", "Resp"]
CHANNEL = "ECGL - ECGR"
RDA_GUID = uuid.UUID("4358458E-C996-4C86-AF4A-98BBF6C91450").bytes_le


def montage(ecg_uv, belt):
    """Whole microvolts, so that every format carries them exactly."""
    channels = np.random.default_rng(0).integers(-200, 200, (len(ecg_uv), len(LABELS)))
    channels[:, 2] = channels[:, 4] + np.round(ecg_uv)
    channels[:, 5] = np.round(1000 * belt)
    return channels


def ramp(count, first=0):
    return montage(np.arange(first, first + count), np.zeros(count)).astype(np.float32)


def connected(outlet):
    assert outlet.wait_for_consumers(30)
    return outlet


def in_real_time(channels, rate, size):
    began = time.monotonic()
    for first in range(0, len(channels), size):
        time.sleep(max(0, began + (first + size) / rate - time.monotonic()))
        yield first, channels[first : first + size]


def rda_message(kind, body=b""):
    return RDA_GUID + struct.pack("<II", 24 + len(body), kind) + body


def rda_start(rate, labels=LABELS, resolution_uv=0.5):
    body = struct.pack(
        f"<Id{len(labels)}d", len(labels), 1e6 / rate, *[resolution_uv] * len(labels)
    )
    return rda_message(1, body + b"".join(label.encode() + b"\0" for label in labels))


def rda_block(number, channels_uv, dtype="<f4", markers=((0, "Stimulus", "S 1"),)):
    """Each marker is its place in the block, its type and its description."""
    body = struct.pack("<III", number % 2**32, len(channels_uv), len(markers))
    body += (channels_uv * 2).astype(dtype).tobytes()
    for position, kind, description in markers:
        texts = f"{kind}\0{description}\0".encode()
        body += struct.pack("<IIIi", 16 + len(texts), position, 1, -1) + texts
    return rda_message(4 if dtype == "<f4" else 2, body)


def rda_transient(until, rate, size):
    """The blocks before number `until` in which an amplifier settles."""
    swing = montage(np.full(size, 9000), np.zeros(size))
    return [rda_block(until - left, swing) for left in range(max(14, 2 * rate // size), 0, -1)]


class RdaSender:
    def __init__(self, folder):
        self.port = free_port()
        self.source = {"type": "rda", "host": LOOPBACK, "port": self.port, "channel": CHANNEL}

    def serve(self, messages):
        with socket.create_server((LOOPBACK, self.port)) as listener:
            listener.settimeout(90)
            client = listener.accept()[0]
        with client:
            for message in messages:
                client.sendall(message)

    def send(self, channels, rate):
        def messages():
            yield rda_start(rate)
            yield from rda_transient(700, rate, size := rate // 50)
            for first, block in in_real_time(channels, rate, size):
                yield rda_block(700 + first // size, block)

        self.serve(messages())


def _outlet(info):
    import pylsl

    class Outlet(pylsl.StreamOutlet):
        def __del__(self):
            time.sleep(0.2)  # liblsl can crash if it is destroyed while it sends (its issue 218)
            super().__del__()

    return Outlet(info)


class LslSender:
    def __init__(self, folder):
        self.source = {"type": "lsl", "name": f"amp '{uuid.uuid4().hex}'", "channel": CHANNEL}

    def outlet(self, rate, serial="serial"):
        import pylsl

        info = pylsl.StreamInfo(self.source["name"], "EEG", len(LABELS), rate, "float32", serial)
        info.set_channel_labels(LABELS)
        info.set_channel_units("microvolts")
        return _outlet(info)

    def marker_outlet(self, serial="serial", name=None):
        import pylsl

        name = name or f"{self.source['name']}-Markers"
        info = pylsl.StreamInfo(name, "Markers", 1, 0, "string", f"{serial}_markers")
        return _outlet(info)

    def send(self, channels, rate):
        outlet = self.outlet(rate)
        assert outlet.wait_for_consumers(90)
        for _, block in in_real_time(channels, rate, rate // 10):
            outlet.push_chunk(block.astype(np.float32))
        time.sleep(1)  # liblsl drops what is still in flight when an outlet closes


def starting(ago_s=0, now=None):
    """The header fields of an EDF file that began this long ago."""
    start = time.gmtime((now or time.time()) - ago_s)
    return {"date": time.strftime("%d.%m.%y", start), "time": time.strftime("%H.%M.%S", start)}


class EdfSender:
    def __init__(self, folder):
        self.folder = folder / "recorder"
        self.folder.mkdir()
        self.source = {"type": "edf", "path": "recorder", "channel": CHANNEL}
        self._spool = folder / "spool"

    def send(self, channels, rate):
        wait_for(self._spool.exists)
        number = len(list(self.folder.iterdir()))
        signals = [signal(label, channels[:, at], rate) for at, label in enumerate(LABELS)]
        header, records = edf_parts(signals, records=-1, **starting())
        with (self.folder / f"part{number}.EDF").open("wb", buffering=0) as file:
            file.write(header)
            for first, _ in in_real_time(channels, rate, rate):
                file.write(records[first // rate][:700])
                time.sleep(0.25)
                file.write(records[first // rate][700:])
