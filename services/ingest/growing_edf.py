"""An EDF or BDF file that the recorder is still writing."""

import math
import os
import threading
import time
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import BinaryIO

from emuwatch.config.sources import GrowingEdfSource
from emuwatch.errors import InputError
from emuwatch.recordings.edf import EdfRecords
from emuwatch.recordings.edf_header import Header, UnfinishedHeaderError

from .amplifier import CHANNEL_OPTION, Amplifier
from .live_bed import LiveBed

_POLL_S = 0.2
_LOOK_BACK_S = 60.0
_SUFFIXES = (".edf", ".bdf")


@dataclass
class _Followed:
    path: Path
    records: EdfRecords
    look_back_s: float
    seen: int
    """How many records it held at the last look."""
    next: int | None = None
    """None until it has been seen to grow: a finished file is not a live patient."""
    zero_s: float = 0.0
    """Added to its times, so that a file that starts where the last ended carries straight on."""


class _Folder:
    """Knows which of its files grew last. A header that is rewritten on closing is not growth."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._sizes: dict[Path, int] = {}
        self._newest: Path | None = None
        self._left_at: dict[Path, float] = {}

    def newest(self) -> Path:
        with os.scandir(self._path) as entries:
            files = {
                Path(entry.path): entry.stat()
                for entry in entries
                if entry.name.lower().endswith(_SUFFIXES) and entry.is_file()
            }
        grown = [path for path in files if files[path].st_size > self._sizes.get(path, -1)]
        self._sizes = {path: files[path].st_size for path in files}
        if not files:
            raise FileNotFoundError(0, "its folder holds no .edf or .bdf file")
        if others := [path for path in grown if path != self._newest]:
            self._move_to(max(others, key=lambda path: files[path].st_mtime_ns))
        elif self._newest is None or self._newest not in files:
            self._newest = max(files, key=lambda path: files[path].st_mtime_ns)
        assert self._newest is not None
        return self._newest

    def _move_to(self, path: Path) -> None:
        now = time.monotonic()
        if self._newest is not None:
            self._left_at[self._newest] = now
        self._newest = path
        if now - self._left_at.pop(path, -math.inf) < _LOOK_BACK_S:  # one may be another patient's
            raise InputError("two files in its folder are growing; give each bed its own folder")


class GrowingEdfReader(Amplifier[GrowingEdfSource]):
    """Opens the file anew at each look, which is what makes a network share show its growth."""

    def __init__(self, source: GrowingEdfSource, bed: LiveBed) -> None:
        super().__init__(source, bed)
        self._folder = _Folder(source.path)
        self._followed: _Followed | None = None

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.wait(_POLL_S):
                path = self._folder.newest() if self.source.path.is_dir() else self.source.path
                if (last := self._followed) and last.path != path and last.path.exists():
                    self._look_at(last.path, stop)
                self._look_at(path, stop)
        except UnfinishedHeaderError:
            raise ConnectionError("the EDF file has no whole header yet") from None
        except OSError as error:  # file names often hold patients' names, so they are left out
            raise ConnectionError(f"the EDF file cannot be read: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"the EDF file: {error}") from None
        finally:
            self.bed.flush()

    def _look_at(self, path: Path, stop: threading.Event) -> None:
        with path.open("rb") as file:
            followed = self._followed
            if followed is None or followed.path != path or not _is_still(followed, file):
                followed = self._followed = self._begin(path, file)
            records, header = followed.records, followed.records.header
            count = records.on_disk(file)[0]
            if followed.next is None and count > followed.seen:
                wanted = math.ceil(followed.look_back_s / header.record_s)
                followed.next = max(0, min(followed.seen, count - wanted))
                followed.zero_s += 0.0 if header.discontinuous else records.onset_s(file, 0)
            followed.seen = count
            while followed.next is not None and followed.next < count and not stop.is_set():
                step = min(records.records_per_read, count - followed.next)
                runs = list(records.read(file, followed.next, step))
                followed.next += step
                newest_s = runs[-1].through_s + (count - followed.next) * header.record_s
                for run in runs:
                    block = replace(run, start_s=run.start_s + followed.zero_s)
                    self.bed.take(block, newest_s - run.through_s)

    def _begin(self, path: Path, file: BinaryIO) -> _Followed:
        source = self.source
        file.seek(0)
        records = EdfRecords(
            file, source.channel, source.belt, unit=source.unit, option=CHANNEL_OPTION
        )
        self.bed.warn(records.lead.warnings)
        look_back_s = _LOOK_BACK_S if self._followed else min(_LOOK_BACK_S, self.bed.missed_s)
        followed = _Followed(path, records, look_back_s, records.on_disk(file)[0])
        if (started_at := records.header.started_at) is None or records.header.anonymised:
            self.bed.interrupt()
        else:
            followed.zero_s = started_at.replace(tzinfo=UTC).timestamp()
        return followed


def _is_still(followed: _Followed, file: BinaryIO) -> bool:
    """Whether it is the same recording, and not a new one under the old name."""
    known = followed.records.header
    header = replace(Header.read(file), declared_records=known.declared_records)
    return header == known and followed.records.on_disk(file)[0] >= followed.seen
