"""BrainVision recordings: a header (`.vhdr`), samples (`.eeg`) and markers (`.vmrk`)."""

import contextlib
import math
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from emuwatch.errors import InputError
from emuwatch.recordings.channels import Channel, choose_lead
from emuwatch.recordings.recording import Annotation, Request
from emuwatch.recordings.samples import (
    Floats,
    Samples,
    check_channel_count,
    check_duration,
    check_sampling_frequency,
)
from emuwatch.recordings.stretches import StretchedRecording
from emuwatch.recordings.table import as_written, read_lines

_SAMPLE_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_MAX_TEXT_BYTES = 16 * 2**20


def _settings(path: Path) -> dict[str, str]:
    """Keys in lower case. They are unique across the sections that matter."""
    if path.stat().st_size > _MAX_TEXT_BYTES:
        raise InputError(f"{path.name} is over the limit of 16 MiB")
    settings, section = {}, ""
    for line in map(str.strip, read_lines(path)):
        if line.startswith("["):
            section = line.lower()
        elif re.match(r"\[(common|binary|channel|marker) infos", section) and line[:1] != ";":
            key, _, value = line.partition("=")
            settings[key.strip().lower()] = re.sub(r'^"(.*)"$', r"\1", value.strip())
    return settings


def _parts(entry: str, count: int) -> list[str]:
    parts = [part.strip().replace(r"\1", ",") for part in entry.split(",")]
    return (parts + [""] * count)[:count]


def _marker(entry: str) -> list[str]:
    """Some programs leave a comma in a comment unescaped, so it runs up to the position."""
    found = re.fullmatch(r"([^,]*),(.*?), *([0-9]{1,15}) *(,[-0-9, ]*)?", entry[:1000])
    if found is None or _parts(entry, 3)[2].isdecimal():
        return _parts(entry, 6)
    kind, text, position, rest = found.groups("")
    return _parts(",".join([kind, text.replace(",", r"\1"), position]) + rest, 6)


def _number(text: str, what: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))) and value:
            return value
    raise InputError(f"its header gives {text[:20]!r} as {what}" if text else f"it has no {what}")


def _bytes(header: dict[str, str], key: str) -> int:
    if not re.fullmatch(r"[0-9]{0,15}", text := header.get(key.lower(), "")):
        raise InputError(f"its header gives {text[:20]!r} as {key}")
    return int(text or 0)


class BrainVisionRecording(StretchedRecording):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(path)
        self.zone = request.zone
        if not (header := _settings(path)):
            raise InputError("it is not a BrainVision header: it has no [Common Infos]")
        self._width = int(_number(header.get("numberofchannels", ""), "NumberOfChannels"))
        check_channel_count(self._width)
        interval_us = _number(header.get("samplinginterval", ""), "SamplingInterval")
        rate = 1e6 / interval_us  # the interval is rounded: 3333.33 is 300 Hz
        self.sampling_frequency = float(
            round(rate) if 0 < rate < 1e9 and abs(round(rate) / rate - 1) < 1e-5 else rate
        )
        check_sampling_frequency(self.sampling_frequency)
        self._choose_lead(header, request)
        self._find_samples(header)
        self._annotations: list[Annotation] = []
        if (markers := self._beside(header.get("markerfile", ""), ".vmrk")).is_file():
            self._read_markers(_settings(markers), as_written(markers))
        elif header.get("markerfile"):
            self.warnings.append(f"its marker file {markers.name} is missing")
        self.duration_s = self._time_s(self._count)
        check_duration(self.duration_s)

    def _beside(self, written: str, suffix: str) -> Path:
        """People rename the three files and leave the old names inside, which others may have."""
        if (own := self._path.with_suffix(suffix)).is_file():
            return own
        name = re.split(r"[/\\]", written.replace("$b", self._path.stem))[-1]
        return self._path.parent / name if name else own

    def _choose_lead(self, header: dict[str, str], request: Request) -> None:
        entries = [_parts(header.get(f"ch{at + 1}", ""), 4) for at in range(self._width)]
        channels = []
        self._resolutions: dict[int, float] = {}
        for at, (label, _, resolution, unit) in enumerate(entries):
            try:
                self._resolutions[at] = _number(resolution or "1", f"the resolution of {label}")
                channels.append(Channel(label, unit or "uV"))
            except InputError as error:
                channels.append(Channel(label, unit or "uV", is_readable=False, fault=str(error)))
        lead = choose_lead(channels, request.channel, request.choices, unit=request.unit)
        self.lead = self._lead = lead
        for at in lead.millivolts_per_unit:
            if channels[at].fault:
                raise InputError(channels[at].fault)
        self.channel = lead.label
        self.warnings += lead.warnings

    def _find_samples(self, header: dict[str, str]) -> None:
        for key, allowed in (
            ("DataFormat", ["BINARY"]),
            ("DataType", ["TIMEDOMAIN"]),
            ("SegmentationType", ["NOTSEGMENTED"]),
            ("DataOrientation", ["MULTIPLEXED", "VECTORIZED"]),
            ("BinaryFormat", list(_SAMPLE_TYPES)),
        ):
            if (value := header.setdefault(key.lower(), allowed[0]).upper()) not in allowed:
                raise InputError(
                    f"its {key} is {value[:20]!r}; export it as {' or '.join(allowed)}"
                )
        order = ">" if header.get("usebigendianorder", "").upper() == "YES" else "<"
        self._type: np.dtype[Any] = np.dtype(order + _SAMPLE_TYPES[header["binaryformat"].upper()])
        self._by_channel = header["dataorientation"].upper() == "VECTORIZED"
        named = header.get("datafile", "")
        self._data = self._beside(named, Path(named).suffix or ".eeg")
        if not self._data.is_file():
            raise InputError(f"its data file {self._data.name} is missing")
        self._offset, trailer = (_bytes(header, key) for key in ("DataOffset", "TrailerSize"))
        size = max(0, self._data.stat().st_size - self._offset - trailer)
        self._row_bytes = self._width * self._type.itemsize
        self._count, spare = divmod(size, self._row_bytes)
        if not self._count:
            raise InputError(f"its data file {self._data.name} is empty")
        if spare or header.get("datapoints", "0") not in ("0", "", str(self._count)):
            fault = f"{self._data.name} is not of the size that the header implies"
            if self._by_channel:
                raise InputError(f"{fault}, so its channels cannot be told apart")
            self.warnings.append(f"{fault}; reading the {self._count} samples it holds")

    def _read_markers(self, markers: dict[str, str], written: dict[str, bytes]) -> None:
        """A recording that was paused goes on with a `New Segment` marker, which has the time."""
        entries = [_marker(text) for key, text in markers.items() if re.fullmatch(r"mk\d+", key)]
        for entry in entries:
            if not re.fullmatch(r"[0-9]{1,15}", entry[2]):
                raise InputError(f"its marker {','.join(entry)[:40]!r} has no position")
        entries.sort(key=lambda entry: int(entry[2]))
        self._find_pauses(
            {max(0, int(e[2]) - 1): e[5] for e in entries if e[0].lower() == "new segment"}
        )
        for kind, text, position, size, _, _ in entries:
            if kind.lower() == "new segment":
                continue
            sample = max(0, int(position) - 1)
            length = int(size) if re.fullmatch(r"[0-9]{1,15}", size) and size != "1" else 0
            is_plain = kind.lower() in ("comment", "stimulus", "response", "")
            parts = [text] if is_plain and text else [each for each in (kind, text) if each]
            name = ": ".join(parts)
            length_s = length / self.sampling_frequency
            raw = b": ".join(written.get(each, each.encode()) for each in parts)
            self._annotations.append(Annotation(self._time_s(sample), length_s, name, raw))

    def _find_pauses(self, segments: dict[int, str]) -> None:
        dated = {}
        for sample, stamp in segments.items():
            with contextlib.suppress(ValueError):
                dated[sample] = datetime.strptime(stamp, "%Y%m%d%H%M%S%f")  # noqa: DTZ007
        if start := dated.get(0):
            stamps = [(sample, (at - start).total_seconds()) for sample, at in dated.items()]
            self._follow_clock(start, self.zone, stamps)
        untimed = [at for at in segments if 0 < at < self._count and not (start and at in dated)]
        if untimed:
            self.warnings.append(
                f"any pause at {self._time_s(untimed[0]):.0f} s is left out, so later times may be "
                "too early: that segment, or the first, has no date in its marker file"
            )

    def _read(self, first: int, count: int) -> Samples:
        def stored(offset: int, length: int) -> Floats:
            values = np.fromfile(
                self._data, self._type, length, offset=self._offset + offset * self._type.itemsize
            )
            if len(values) < length:
                raise InputError("it became shorter while it was being read")
            return values

        rows = None if self._by_channel else stored(first * self._width, count * self._width)

        def channel(at: int) -> Floats:
            values = (
                stored(at * self._count + first, count) if rows is None else rows[at :: self._width]
            )
            with np.errstate(invalid="ignore", over="ignore"):
                return np.asarray(values.astype(float) * self._resolutions[at])

        rate, lead = self.sampling_frequency, self._lead
        beside = lead.runs(channel, count / rate)
        return Samples(self._time_s(first), rate, lead.ecg_mv(channel), beside)

    def annotations(self) -> list[Annotation]:
        return self._annotations
