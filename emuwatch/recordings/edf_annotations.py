"""The annotations of an EDF+ or BDF+ file."""

import os
import re
from collections.abc import Iterator
from typing import BinaryIO

from emuwatch.recordings.edf_header import Header, decoded
from emuwatch.recordings.recording import Annotation

_LIST = re.compile(rb"([+-]?\d+(?:[.,]\d*)?)(?:\x15(\d*(?:[.,]\d+)?)\.?)?\x14([^\0]*)")
_RUN_ON = re.compile(rb"\x14(?=[+-]\d[\d.]*(?:\x15[\d.]*)?\x14[^\0])")
"""Where Nihon Kohden's exporter has left out the NUL between two entries."""


def read_annotations(
    file: BinaryIO, header: Header, record_count: int, first: int = 0
) -> Iterator[Annotation]:
    """Times count from the header's start. A file may have several annotation channels."""
    signals = [signal for signal in header.signals if signal.holds_annotations]
    for number in range(first, record_count if signals else 0):
        record_at = header.size_bytes + number * header.record_bytes
        for signal in signals:
            size = signal.samples_per_record * header.sample_bytes
            raw = os.pread(file.fileno(), size, record_at + signal.first_byte).rstrip(b"\0")
            if raw.endswith(b"\x14\x14") and raw.count(b"\x14") == 2:  # only the record's time
                continue
            for onset, length, texts in _LIST.findall(_RUN_ON.sub(b"\x14\0", raw)):
                for each in filter(decoded, texts.split(b"\x14")):
                    yield Annotation(_seconds(onset), _seconds(length), decoded(each), each)


def _seconds(raw: bytes) -> float:
    return float(raw.replace(b",", b".") or 0)
