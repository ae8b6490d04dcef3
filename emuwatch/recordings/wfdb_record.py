"""WFDB records and their beat annotations."""

import glob
import math
import re
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from emuwatch.errors import InputError
from emuwatch.messages.signal import BeatKind
from emuwatch.recordings.beat_list import BeatList
from emuwatch.recordings.channels import choose_lead, millivolts_per
from emuwatch.recordings.edf_header import decoded
from emuwatch.recordings.recording import (
    Annotation,
    EcgRecording,
    Recording,
    Request,
    reading,
)
from emuwatch.recordings.samples import Floats, Samples, check_duration, check_sampling_frequency
from emuwatch.recordings.wfdb_header import FORMATS, WfdbHeader, library, named_files, record_name

ANNOTATORS = (".atr", ".ari", ".ecg", ".qrs", ".qrsc", ".wqrs", ".gqrs", ".sqrs", ".xqrs")
"""Reference labels first, then detectors' output."""

_BEAT_KINDS = {
    **dict.fromkeys("NLRBejn?Q", BeatKind.NORMAL),
    **dict.fromkeys("AaJS", BeatKind.IRREGULAR),
    **dict.fromkeys("VrFE", BeatKind.ECTOPIC),
    **dict.fromkeys("/f", BeatKind.PACED),
}
_OF_THE_TAPE = (b"", b"TS", b"PSE", b"MISSB")
"""PhysioNet's comments for a tape slip, a pause and a missed beat are nobody's marks."""
_UNKNOWN_DEFINITION = re.compile(
    rb"\0\x58.\xfc(## (?!time resolution: \d|annotation type def|end of def)[ -~]{0,40})", re.DOTALL
)
_COMMENT = 22
_READ_SAMPLES = 1_000_000
_MAX_ANNOTATION_BYTES = 32 * 2**20


def _annotation_files(path: Path) -> list[Path]:
    return [found for suffix in ANNOTATORS if (found := path.with_suffix(suffix)).is_file()]


def has_only_beats(header: Path) -> bool:
    """Whether a record has beat annotations and no signal file."""
    return bool(_annotation_files(header)) and not any(map(Path.exists, named_files(header)))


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


def _labels(path: Path) -> Any:
    if path.stat().st_size > _MAX_ANNOTATION_BYTES:
        raise InputError(f"{path.name} is over the limit of 32 MiB for annotations")
    with path.open("rb") as file:
        if note := _UNKNOWN_DEFINITION.search(file.read(4096)):  # wfdb would loop for ever
            raise InputError(f"{path.name} has an unknown definition, {note[1].decode()!r}")
    fault = f"{path.name} is not a WFDB annotation file"
    with library(fault) as wfdb, warnings.catch_warnings(action="ignore"):
        return wfdb.rdann(record_name(path), path.suffix[1:])


def _comments(path: Path, rate: float) -> list[Annotation]:
    """Most files hold only beats, which are slow to read, so the comment's code is sought first."""
    if _COMMENT not in np.fromfile(path, "<u2", _MAX_ANNOTATION_BYTES // 2) >> 10:
        return []
    return _comments_among(_labels(path), rate)


def _comments_among(labels: Any, rate: float) -> list[Annotation]:
    """wfdb gives their bytes as Latin-1."""
    found = zip(labels.sample.tolist(), labels.symbol, labels.aux_note, strict=True)
    raws = [(at, text.encode("latin-1").strip(b"\0 ")) for at, kind, text in found if kind == '"']
    return [
        Annotation(at / (labels.fs or rate), 0.0, decoded(raw), raw)
        for at, raw in raws
        if raw not in _OF_THE_TAPE
    ]


def _read_annotations(path: Path, request: Request) -> BeatList:
    labels = _labels(path)
    if not (rate := labels.fs or request.sampling_frequency):
        raise InputError(f"without {path.stem}.hea its sampling rate is unknown; pass --fs")
    beats = [index for index, symbol in enumerate(labels.symbol) if symbol in _BEAT_KINDS]
    samples, firsts = np.unique(labels.sample[beats], return_index=True)
    kinds = [_BEAT_KINDS[labels.symbol[beats[first]]] for first in firsts[samples >= 0]]
    recording = BeatList(path.stem, samples[samples >= 0] / rate, kinds)
    recording.notes = _comments_among(labels, rate)
    if (header := path.with_suffix(".hea")).exists():
        WfdbHeader(header).set_start(recording, request.zone)
    return recording


class WfdbRecording(EcgRecording):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(path.stem)
        self._path = path
        self._header = WfdbHeader(path)
        self._parts, self._unit = self._header.parts(), request.unit
        header, layout = self._header.record, self._parts[0][2].record
        for number, (first, end, part) in enumerate(self._parts):
            if not number or end > first:
                self._require_signal_files(part.record)
        channels = self._channels = self._parts[0][2].channels()
        lone = "#1" if [channel.label for channel in channels] == [""] else None
        lead = self.lead = self._lead = choose_lead(
            channels, request.channel or lone, request.choices, unit=request.unit
        )
        self._each_frame: dict[int, int] = {
            at: layout.samps_per_frame[at] or 1 for at in lead.inputs
        }
        per_frame = {self._each_frame[index] for index in lead.millivolts_per_unit}
        if len(per_frame) > 1:
            raise InputError(f"the two channels of {lead.label!r} have different sampling rates")
        self._per_frame: int = per_frame.pop()
        self.sampling_frequency = float(header.fs * self._per_frame)
        check_sampling_frequency(self.sampling_frequency, f"channel {lead.label!r}")
        self.channel = lead.label
        self.warnings += lead.warnings
        self._step = max(1, _READ_SAMPLES // len(channels) // self._per_frame)
        self._frames: int = header.sig_len
        if not self._frames:
            raise InputError("its signal file is empty")
        check_duration(self._frames / header.fs)
        if not self._holds(self._frames):
            self._find_real_end()
        self.duration_s = self._frames / header.fs
        self._header.set_start(self, request.zone)

    def annotations(self) -> list[Annotation]:
        return self._annotations

    @cached_property
    def _annotations(self) -> list[Annotation]:
        """The comments among its reference labels."""
        if not (labels := self._path.with_suffix(ANNOTATORS[0])).is_file():
            return []
        try:
            with reading(labels):
                return _comments(labels, self._header.record.fs)
        except InputError as error:
            self.warnings.append(f"its comments are left out: {error}")
            return []

    def _require_signal_files(self, layout: Any) -> None:
        names = [name for name in layout.file_name or [] if name != "~"]
        if unknown := [each for each in layout.fmt or [] if names and each not in FORMATS]:
            raise InputError(f"its header gives {unknown[0]} as a format, which WFDB does not have")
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

    def _read(self, first: int, end: int) -> Samples:
        """What no segment holds is missing."""
        lead, rate = self._lead, self.sampling_frequency
        signals = {at: np.full((end - first) * self._each_frame[at], np.nan) for at in lead.inputs}
        for start, stop, part in self._parts:
            if (low := max(first, start)) < (high := min(end, stop)):
                for at, values in self._read_part(part, lead.inputs, low - start, high - start):
                    length = (high - low) * self._each_frame[at]
                    place = signals[at][(low - first) * self._each_frame[at] :]
                    place[:length] = values[np.arange(length) * len(values) // length]
        ecg_mv = lead.ecg_mv(signals.__getitem__)
        beside = lead.runs(signals.__getitem__, len(ecg_mv) / rate)
        return Samples(first * self._per_frame / rate, rate, ecg_mv, beside)

    def _read_part(
        self, part: WfdbHeader, wanted: list[int], first: int, end: int
    ) -> Iterator[tuple[int, Floats]]:
        """A segment may hold only some of the signals, in another order and another unit."""
        own = self._channels if part is self._parts[0][2] else part.channels()
        labels = [channel.label for channel in own]
        places = {
            at: at if labels[at : at + 1] == [label] else labels.index(label)
            for at in wanted
            if (label := self._channels[at].label) in labels
        }
        if not (indices := sorted(set(places.values()))):
            return
        with library("its signal file does not hold what its header describes") as wfdb:
            record = wfdb.rdrecord(part.name, first, end, channels=indices, smooth_frames=False)
        for at, index in places.items():
            here, there = millivolts_per(own[index].unit), millivolts_per(self._channels[at].unit)
            scale = here / there if here and there and self._unit is None else 1.0
            yield at, record.e_p_signal[indices.index(index)] * scale

    def excerpt(self, share: float, length_s: float) -> Floats:
        count = min(self._frames, math.ceil(length_s * self.sampling_frequency / self._per_frame))
        first = int(share * (self._frames - count))
        return self._read(first, first + count).ecg_mv

    def blocks(self, from_s: float) -> Iterator[Samples]:
        with reading(self._path):
            skipped = math.floor(from_s * self.sampling_frequency / self._per_frame / self._step)
            for first in range(skipped * self._step, self._frames, self._step):
                yield self._read(first, min(first + self._step, self._frames))
