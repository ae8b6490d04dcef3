"""Nihon Kohden's and Persyst's files, through the mne package.

mne is shown each recording in a temporary folder, under the names that it expects.
"""

import contextlib
import re
import shutil
import tempfile
import warnings
import weakref
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.channels import Channel, choose_lead
from emuwatch.recordings.edf_header import decoded
from emuwatch.recordings.recording import DAY_S, Annotation, Request
from emuwatch.recordings.samples import (
    Samples,
    check_channel_count,
    check_duration,
    check_sampling_frequency,
)
from emuwatch.recordings.stretches import StretchedRecording
from emuwatch.recordings.table import as_written, read_lines

_NIHON_KOHDEN = (b"EEG-1", b"EEG-2", b"QI-403", b"DAE-2100")
_NIHON_KOHDEN_PARTS = {".21E": "channels' labels", ".PNT": "start", ".LOG": "annotations"}
_MAX_LAYOUT_BYTES = 16 * 2**20
_LEAST_PAUSE_S = 0.25


def beside(path: Path, name: str) -> Path | None:
    """The file of this name in any case, since the systems that write them run on Windows."""
    if (exact := path.parent / name).is_file():
        return exact
    alike = (each for each in path.parent.iterdir() if each.name.casefold() == name.casefold())
    return next((each for each in alike if each.is_file()), None)


def is_nihon_kohden(path: Path, head: bytes) -> bool:
    return head.startswith(_NIHON_KOHDEN) and b"\0" in head


def is_persyst(path: Path, head: bytes) -> bool:
    suffix = path.suffix.lower()
    return suffix == ".lay" or (suffix == ".dat" and bool(beside(path, f"{path.stem}.lay")))


class _MneRecording(StretchedRecording):
    """Every channel is taken in microvolts, as the vendor's own viewer shows it."""

    maker: str

    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(path)
        self.zone = request.zone
        folder = Path(tempfile.mkdtemp(prefix="emuwatch-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._raw, labels = self._open(folder)
        self.sampling_frequency = float(self._raw.info["sfreq"])
        check_sampling_frequency(self.sampling_frequency)
        channels = [Channel(label, "uV") for label in labels]
        lead = choose_lead(channels, request.channel, request.choices, unit=request.unit)
        self.lead = self._lead = lead
        self.channel, self._row_bytes = lead.label, 2 * len(channels)
        self.warnings += lead.warnings
        self._count = declared = int(self._raw.n_times)
        if self._lacks(declared - 1):
            self._count = bisect_left(range(declared), True, key=self._lacks)
            self.warnings.append(f"it is cut short, at {self._count} of {declared} samples")
        if not self._count:
            raise InputError("it holds no samples")
        self._find_pauses()
        self.duration_s = self._time_s(self._count)
        check_duration(self.duration_s)

    @abstractmethod
    def _open(self, folder: Path) -> tuple[Any, list[str]]:
        """mne's view of it, and its channels' labels. It also sets `started_at`."""

    @abstractmethod
    def _find_pauses(self) -> None: ...

    @contextlib.contextmanager
    def _mne(self) -> Iterator[Any]:
        """It raises anything at all on a bad file, in words that may quote the patient's name."""
        with warnings.catch_warnings(action="ignore"):
            try:
                import mne
            except ImportError:
                raise InputError(
                    f"a {self.maker} file needs the mne package; "
                    "install emuwatch with its [mne] extra (pip install '.[mne]' in its folder), "
                    "or export the file as EDF+"
                ) from None
            try:
                with mne.use_log_level("critical"):
                    yield mne
            except Exception as error:
                if isinstance(error, OSError) and error.filename:
                    raise
                raise InputError(
                    f"it is damaged, or is a kind of {self.maker} file that the mne package "
                    "cannot read; export it as EDF+"
                ) from None

    def _lacks(self, sample: int) -> bool:
        try:
            self._read(sample, 1)
        except InputError:
            return True
        return False

    def _read(self, first: int, count: int) -> Samples:
        lead, rate = self._lead, self.sampling_frequency
        with self._mne():
            volts = self._raw.get_data(lead.inputs, first, first + count)
        read = dict(zip(lead.inputs, volts * 1e6, strict=True)).__getitem__
        return Samples(self._time_s(first), rate, lead.ecg_mv(read), lead.runs(read, count / rate))

    def _notes(self) -> Iterator[tuple[float, float, str]]:
        """The sample, length and text of each annotation."""
        found = self._raw.annotations
        for onset_s, length_s, text in zip(
            found.onset.tolist(), found.duration.tolist(), found.description.tolist(), strict=True
        ):
            yield round(onset_s * self.sampling_frequency, 3), length_s, text


class NihonKohdenRecording(_MneRecording):
    maker = "Nihon Kohden"

    def _open(self, folder: Path) -> tuple[Any, list[str]]:
        data: Path | None = self._path
        if self._path.suffix.upper() in _NIHON_KOHDEN_PARTS:
            data = beside(self._path, f"{self.name}.EEG")
        if data is None:
            raise InputError(f"its data file {self.name}.EEG is missing")
        (folder / "a.EEG").symlink_to(data.absolute())
        for suffix, what in _NIHON_KOHDEN_PARTS.items():
            if part := beside(self._path, self.name + suffix):
                (folder / f"a{suffix}").symlink_to(part.absolute())
            else:
                self.warnings.append(f"{self.name}{suffix} is missing, and with it its {what}")
        with self._mne() as mne:
            raw = mne.io.read_raw_nihon(folder / "a.EEG", encoding="latin-1")
        # Newer systems put a stub in the old layout, which is all that mne sees, before the rest.
        if data.stat().st_size > 2 * (len(raw.ch_names) + 1) * raw.n_times * 1.1 + 2**17:
            raise InputError(
                f"the mne package can read only its first {raw.duration:.0f} s; export it as EDF+"
            )
        if start := raw.info["meas_date"]:
            self.set_start(start.replace(tzinfo=None), self.zone)
        return raw, raw.ch_names

    def _find_pauses(self) -> None:
        """mne shows where they are but not how long, and misreads a run of samples across one."""
        firsts = [int(at) + 1 for at, _, text in self._notes() if text == "EDGE boundary"]
        self._starts += [(at, self._time_s(at)) for at in firsts if at < self._count]
        if len(self._starts) > 1:
            self.warnings.append(
                f"it is in {len(self._starts)} pieces, and any pauses between them are left out, "
                f"so times after {self._starts[1][1]:.0f} s may be too early; an EDF+ export "
                "keeps them"
            )

    def annotations(self) -> list[Annotation]:
        notes = []
        for sample, length_s, text in self._notes():
            if text not in ("EDGE boundary", "BAD boundary"):
                raw = text.encode("latin-1").partition(b"\0")[0]
                notes.append(Annotation(self._time_s(sample), length_s, decoded(raw), raw))
        return notes


class PersystRecording(_MneRecording):
    """mne gets a plain copy of the layout, since it trips on Windows' paths and on the patient."""

    maker = "Persyst"

    def _open(self, folder: Path) -> tuple[Any, list[str]]:
        path = self._path
        if path.suffix.lower() != ".lay":
            path = beside(path, f"{self.name}.lay") or path
        self._layout = layout = _Layout(path)
        about = layout.pairs("fileinfo")
        if about.get("filetype", "").lower() not in ("interleaved", ""):
            raise InputError(
                f"its FileType is {about['filetype'][:20]!r}, not Interleaved, so it only points "
                "to another system's recording; name that file"
            )
        if about.get("headerlength", "0") != "0":
            raise InputError("the mne package cannot skip its data's header; export it as EDF+")
        for key in ("SamplingRate", "Calibration", "WaveformCount", "DataType"):
            if not cells.is_number(about.get(key.lower(), "")):
                raise InputError(f"its [FileInfo] gives no number as {key}")
        named = re.split(r"[/\\]", about.get("file", ""))[-1]
        if not (data := beside(path, f"{self.name}.dat") or beside(path, named)):
            raise InputError(f"its data file {named or f'{self.name}.dat'} is missing")
        (folder / "a.dat").symlink_to(data.absolute())
        labels = layout.labels()
        self._comments = [line.split(",", 4) for line in layout.sections.get("comments", [])]
        self._comments = [each for each in self._comments if len(each) == 5]
        self._written = as_written(path)
        lines = [
            "[FileInfo]",
            *(
                f"{key}={text.replace(',', '.')}"
                for key, text in (about | {"file": "a.dat"}).items()
            ),
            "[Patient]\nBirthDate=01/01/01\nSex=\nHand=\nTestDate=2000.01.01\nTestTime=00:00:00",
            "[ChannelMap]",
            *(f"{at}={at + 1}" for at in range(len(labels))),
            "[Comments]",
            *(",".join([*each[:4], str(at)]) for at, each in enumerate(self._comments)),
        ]
        (folder / "a.lay").write_text("\n".join(lines), "ascii", "replace")
        self.started_at = layout.started_at(self.warnings)
        with self._mne() as mne:
            return mne.io.read_raw_persyst(folder / "a.lay"), labels

    def _find_pauses(self) -> None:
        """[SampleTimes] gives some samples' seconds since midnight, and mne passes it over."""
        try:
            pairs = self._layout.pairs("sampletimes").items()
            stamps = sorted((int(at), float(text.replace(",", "."))) for at, text in pairs)
        except ValueError:
            raise InputError("its [SampleTimes] has a line that is not sample=seconds") from None
        shown = []
        shown_s = stamps[0][0] / self.sampling_frequency if stamps else 0.0
        for (_, first_s), (sample, at_s) in pairwise(stamps):
            shown_s += at_s - first_s + (DAY_S if at_s < first_s - DAY_S / 2 else 0.0)
            shown.append((sample, shown_s))
        self._follow_clock(self.started_at, self.zone, shown, _LEAST_PAUSE_S)

    def annotations(self) -> list[Annotation]:
        notes = []
        for sample, length_s, number in self._notes():
            text = self._comments[int(number)][4].strip()
            raw = self._written.get(text, b"")
            notes.append(Annotation(self._time_s(sample), length_s, text, raw))
        return notes


class _Layout:
    """The lines of a `.lay` file, by section."""

    def __init__(self, path: Path) -> None:
        if path.stat().st_size > _MAX_LAYOUT_BYTES:
            raise InputError("it is over the limit of 16 MiB for a layout")
        self.sections: dict[str, list[str]] = {}
        lines: list[str] = []
        for line in filter(None, map(str.strip, read_lines(path))):
            if line.startswith("[") and line.endswith("]"):
                lines = self.sections.setdefault(line[1:-1].lower(), [])
            else:
                lines.append(line)

    def pairs(self, section: str) -> dict[str, str]:
        parts = (line.partition("=") for line in self.sections.get(section, []))
        return {key.strip().lower(): text.strip() for key, equals, text in parts if equals}

    def labels(self) -> list[str]:
        """In the order of the data, which is that of their numbers."""
        parts = [line.rpartition("=") for line in self.sections.get("channelmap", [])]
        labels = {number.strip(): label.strip() for label, _, number in parts}
        if not re.fullmatch("[0-9]{1,9}", written := self.pairs("fileinfo")["waveformcount"]):
            raise InputError("its [FileInfo] gives no whole number as WaveformCount")
        check_channel_count(count := int(written))
        return [labels.get(str(at + 1), "") for at in range(count)]

    def started_at(self, warnings: list[str]) -> datetime | None:
        patient = self.pairs("patient")
        if not (text := f"{patient.get('testdate', '')} {patient.get('testtime', '')}".strip()):
            return None
        with contextlib.suppress(ValueError):
            readings = cells.dates(text)  # day first, then month first
            return readings[-1 if "/" in text else 0].replace(tzinfo=None)
        warnings.append(f"its start, {text[:30]!r}, is not a date and time and is left out")
        return None
