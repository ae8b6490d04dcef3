"""WFDB records and their beat annotations."""

import glob
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from emuwatch.errors import InputError
from emuwatch.messages.signal import BeatKind
from emuwatch.recordings.beat_list import BeatList
from emuwatch.recordings.channels import Channel, choose_lead
from emuwatch.recordings.recording import (
    EcgRecording,
    Recording,
    Request,
    reading,
    since_midnight_s,
)
from emuwatch.recordings.samples import Floats, Samples, check_duration, check_sampling_frequency

ANNOTATORS = (".atr", ".ari", ".ecg", ".qrs", ".qrsc", ".wqrs", ".gqrs", ".sqrs", ".xqrs")
"""Reference labels first, then detectors' output."""

_BEAT_KINDS = {
    **dict.fromkeys("NLRBejn?Q", BeatKind.NORMAL),
    **dict.fromkeys("AaJS", BeatKind.IRREGULAR),
    **dict.fromkeys("VrFE", BeatKind.ECTOPIC),
    **dict.fromkeys("/f", BeatKind.PACED),
}
_UNKNOWN_DEFINITION = re.compile(
    rb"\0\x58.\xfc(## (?!time resolution: \d|annotation type def|end of def)[ -~]{0,40})", re.DOTALL
)
_READ_SAMPLES = 1_000_000
_MAX_HEADER_BYTES = 4 * 2**20
_MAX_ANNOTATION_BYTES = 32 * 2**20


@contextmanager
def _library(what: str) -> Iterator[Any]:
    """The wfdb package, which is slow to import and raises anything at all on a bad file."""
    with warnings.catch_warnings(action="ignore"):  # it calls pandas in deprecated ways
        import wfdb

    try:
        yield wfdb
    except OSError:
        raise
    except Exception as error:
        raise InputError(f"{what} ({' '.join(str(error).split())[:120]})") from None


def _record_name(path: Path) -> str:
    """Absolute, so that wfdb cannot take it for an address."""
    return str(path.absolute().with_suffix(""))


def _read_header(path: Path) -> Any:
    if path.stat().st_size > _MAX_HEADER_BYTES:
        raise InputError("it is too large to be a WFDB header")
    with _library("it is not a WFDB header") as wfdb:
        return wfdb.rdheader(_record_name(path), rd_segments=True)


def _units(path: Path, header: Any, layout: Any) -> list[str]:
    """wfdb drops what is not ASCII, and would turn a micro sign and V into volts."""
    if layout is not header:
        path = path.with_name(f"{header.seg_name[header.segments.index(layout)]}.hea")
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
    lines = [fields for fields in map(str.split, text.splitlines()) if fields]
    gains = ["".join(fields[2:3]) for fields in lines if not fields[0].startswith("#")][1:]
    units = list(layout.units)
    for index, gain in enumerate(gains[: len(units)]):
        if not (written := gain.partition("/")[2]).isascii():
            units[index] = written
    return units


def _set_start(recording: Recording, header: Any) -> None:
    if (start := header.base_time) is not None:
        recording.clock_s = since_midnight_s(start)
        if header.base_date is not None:
            recording.started_at = datetime.combine(header.base_date, start)


def _annotation_files(path: Path) -> list[Path]:
    return [found for suffix in ANNOTATORS if (found := path.with_suffix(suffix)).is_file()]


def open_wfdb(path: Path, request: Request) -> Recording:
    if path.suffix.lower() in ANNOTATORS:
        return _read_annotations(path, request)
    if path.suffix.lower() != ".hea":
        path = path.with_suffix(".hea")
    if not path.with_suffix(".hea").exists():
        raise InputError(f"a WFDB record needs its header, named {path.stem}.hea in lower case")
    if request.kind == "ecg":
        return WfdbRecording(path, request)
    if request.channel is not None:
        files = list(path.parent.glob(glob.escape(f"{path.stem}.{request.channel}")))
    else:
        files = _annotation_files(path)
    if not files:
        tried = ", ".join(ANNOTATORS) if request.channel is None else f".{request.channel}"
        raise InputError(f"no beat annotations lie beside it ({tried}); --channel names a suffix")
    return _read_annotations(files[0], request)


def _read_annotations(path: Path, request: Request) -> BeatList:
    if path.stat().st_size > _MAX_ANNOTATION_BYTES:
        raise InputError(f"{path.name} is over the limit of 32 MiB for annotations")
    with path.open("rb") as file:
        if note := _UNKNOWN_DEFINITION.search(file.read(4096)):  # wfdb would loop for ever
            raise InputError(f"{path.name} has an unknown definition, {note[1].decode()!r}")
    fault = f"{path.name} is not a WFDB annotation file"
    with _library(fault) as wfdb, warnings.catch_warnings(action="ignore"):
        labels = wfdb.rdann(_record_name(path), path.suffix[1:])
    if not (rate := labels.fs or request.sampling_frequency):
        raise InputError(f"without {path.stem}.hea its sampling rate is unknown; pass --fs")
    beats = [index for index, symbol in enumerate(labels.symbol) if symbol in _BEAT_KINDS]
    samples, firsts = np.unique(labels.sample[beats], return_index=True)
    kinds = [_BEAT_KINDS[labels.symbol[beats[first]]] for first in firsts[samples >= 0]]
    recording = BeatList(path.stem, samples[samples >= 0] / rate, kinds)
    if (header := path.with_suffix(".hea")).exists():
        _set_start(recording, _read_header(header))
    return recording


class WfdbRecording(EcgRecording):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(path.stem)
        self._path = path
        header = _read_header(path)
        layout = next(filter(None, getattr(header, "segments", None) or [header]))
        self._require_signal_files(layout)
        channels = [
            Channel(label or "", unit or "")
            for label, unit in zip(layout.sig_name, _units(path, header, layout), strict=True)
        ]
        lone = "#1" if [channel.label for channel in channels] == [""] else None
        lead = self._lead = choose_lead(channels, request.channel or lone, unit=request.unit)
        per_frame = {layout.samps_per_frame[index] or 1 for index in lead.millivolts_per_unit}
        if len(per_frame) > 1:
            raise InputError(f"the two channels of {lead.label!r} have different sampling rates")
        self._per_frame: int = per_frame.pop()
        self.sampling_frequency = float(header.fs * self._per_frame)
        check_sampling_frequency(self.sampling_frequency, f"channel {lead.label!r}")
        self.channel = lead.label
        self.warnings += lead.warnings
        self._step = max(1, _READ_SAMPLES // len(channels) // self._per_frame)
        self._counted = bool(header.sig_len)
        self._frames: int = header.sig_len or len(self._read(0, None)) // self._per_frame
        check_duration(self._frames / header.fs)
        if self._counted and not self._holds(self._frames):
            self._find_real_end()
        self.duration_s = self._frames / header.fs
        _set_start(self, header)

    def _require_signal_files(self, layout: Any) -> None:
        names = [name for name in layout.file_name or [] if name != "~"]
        absent = [name for name in names if not (self._path.parent / name).is_file()]
        if layout.sig_name and not absent:
            if len(layout.sig_name) != layout.n_sig:
                raise InputError(
                    f"it counts {layout.n_sig} signals and lists {len(layout.sig_name)}"
                )
            return
        fault = f"its signal file {absent[0]} is missing" if absent else "it lists no signal"
        if annotations := _annotation_files(self._path):
            fault += f"; pass --input rr to use the beats in {annotations[0].name}"
        raise InputError(fault)

    def _holds(self, frames: int) -> bool:
        try:
            self._read(max(0, frames - 2), frames)
        except InputError:
            return False
        return True

    def _find_real_end(self) -> None:
        self._read(0, min(2, self._frames))
        held, lacking = 2, self._frames
        while lacking - held > 1:
            middle = (held + lacking) // 2
            held, lacking = (middle, lacking) if self._holds(middle) else (held, middle)
        self.warnings.append(f"its signal file is cut short, at {held} of {self._frames} samples")
        self._frames = held

    def _read(self, first: int, end: int | None) -> Samples:
        lead = self._lead
        wanted = sorted({*lead.millivolts_per_unit, *([] if lead.belt is None else [lead.belt])})
        with _library("its signal file cannot be read") as wfdb:
            name = _record_name(self._path)
            record = wfdb.rdrecord(name, first, end, channels=wanted, smooth_frames=False)
            signals: dict[int, Floats] = dict(zip(wanted, record.e_p_signal, strict=True))
        ecg_mv = lead.ecg_mv(signals.__getitem__)
        belt = None
        if lead.belt is not None:
            belt = signals[lead.belt]
            belt = belt[np.arange(len(ecg_mv)) * len(belt) // len(ecg_mv)]
        rate = self.sampling_frequency
        return Samples(first * self._per_frame / rate, rate, ecg_mv, belt)

    def blocks(self, from_s: float) -> Iterator[Samples]:
        with reading(self._path):
            if not self._counted:  # wfdb reads part of a record only if the header has its length
                yield self._read(0, None)
                return
            skipped = math.floor(from_s * self.sampling_frequency / self._per_frame / self._step)
            for first in range(skipped * self._step, self._frames, self._step):
                yield self._read(first, min(first + self._step, self._frames))
