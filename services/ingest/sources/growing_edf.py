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

from ..sending.live_bed import LiveBed
from .amplifier import CHANNEL_OPTION, Amplifier
from .growth import MOST_HELD_S, Growth, Pace

_POLL_S = 0.2
_LOOK_BACK_S = 60.0
_RECENT_S = 15.0
_OVERDUE_S = 1.0
"""A file whose next write is this late may have been closed, and the next one can take over."""
_ROUNDING_S = 5.0
"""A file that began no more than this before the bed's signal stopped is sent whole."""
_CLOCK_ERROR_S = 75 * 60.0
"""A recorder's clock may be some minutes out, and may have missed a change to summer time."""
_SUFFIXES = (".edf", ".bdf")


@dataclass
class _Watched:
    records: EdfRecords
    growth: Growth
    first_seen: int
    """How many records it held at the first look."""
    seen: int
    next: int = 0
    """The next record to send, while it is the bed's live file."""
    zero_s: float = 0.0
    """Added to its times, so that a file that starts where the last ended carries straight on."""
    waiting_since: float | None = None
    """When it was found growing beside the live file."""

    @property
    def grew_at(self) -> float:
        return -math.inf if self.growth.grew_at is None else self.growth.grew_at

    @property
    def idle_s(self) -> float:
        return time.monotonic() - self.grew_at

    @property
    def overdue_s(self) -> float:
        """How late its next write is."""
        return self.idle_s - self.growth.write_s


class _Folder:
    """Knows which of its files are worth a look. A header rewritten on closing is not growth."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._sizes: dict[Path, int] | None = None
        self._changed_at: dict[Path, float] = {}

    def _files(self) -> dict[Path, os.stat_result]:
        """Each file once, and not by a symbolic link such as `latest.edf`, which moves on."""
        with os.scandir(self._path) as entries:
            found = [e for e in entries if e.name.lower().endswith(_SUFFIXES) and e.is_file()]
        known = self._sizes or {}
        found.sort(key=lambda entry: (entry.is_symlink(), Path(entry) not in known, entry.name))
        files: dict[object, tuple[Path, os.stat_result]] = {}
        for entry in found:
            stat = entry.stat()
            # Some shares give their files no number.
            identity = (stat.st_dev, stat.st_ino) if stat.st_ino else os.path.realpath(entry)
            files.setdefault(identity, (Path(entry), stat))
        return dict(files.values())

    def active(self) -> list[Path]:
        """The newest file, and those that have lately appeared or grown."""
        files = self._files()
        now, before = time.monotonic(), self._sizes
        self._sizes = {path: files[path].st_size for path in files}
        if not files:
            raise FileNotFoundError(0, "its folder holds no .edf or .bdf file")
        if before is not None:
            self._changed_at |= {p: now for p in files if self._sizes[p] != before.get(p)}
        self._changed_at = {
            path: at
            for path, at in self._changed_at.items()
            if path in files and now - at < MOST_HELD_S
        }
        newest = max(files, key=lambda path: files[path].st_mtime_ns)
        return [*dict.fromkeys([newest, *self._changed_at])]


class GrowingEdfReader(Amplifier[GrowingEdfSource]):
    """Opens each file anew at each look, which is what makes a network share show its growth."""

    def __init__(self, source: GrowingEdfSource, bed: LiveBed) -> None:
        super().__init__(source, bed)
        self._folder = _Folder(source.path)
        self._watched: dict[Path, _Watched] = {}
        self._live: _Watched | None = None
        self._rivals: list[_Watched] = []

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.wait(_POLL_S):
                self._poll(stop)
        except UnfinishedHeaderError:
            raise ConnectionError("the EDF file has no whole header yet") from None
        except OSError as error:  # file names often hold patients' names, so they are left out
            raise ConnectionError(f"the EDF file cannot be read: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"the EDF file: {error}") from None
        finally:
            self.bed.flush()

    def _poll(self, stop: threading.Event) -> None:
        """A stray file is a fault only while the bed has no live one, which it must not disturb."""
        paths = self._folder.active() if self.source.path.is_dir() else [self.source.path]
        followed = [path for path, each in self._watched.items() if each is self._live]
        paths = [*dict.fromkeys([*filter(Path.exists, followed), *paths])]
        self._watched = {  # a share may vanish for a moment, and its live file then carries on
            path: each
            for path, each in self._watched.items()
            if path in paths or (each is self._live and each.overdue_s < _LOOK_BACK_S)
        }
        faults: list[OSError | InputError] = []
        for path in paths:
            try:
                self._look_at(path, stop)
            except (OSError, InputError) as error:
                if self._live is not None and self._watched.get(path) is self._live:
                    raise
                faults.append(error)
        self._check_rivals()
        if faults and not (self._live and self._live.overdue_s < _RECENT_S):
            raise faults[0]
        if strays := [str(each) for each in faults if not isinstance(each, OSError)]:
            self.bed.warn([f"an EDF file in its folder is passed over: {strays[0]}"])

    def _look_at(self, path: Path, stop: threading.Event) -> None:
        with path.open("rb") as file:
            watched = self._watched.get(path)
            if watched is None or not _is_still(watched, file):
                watched = self._watched[path] = self._begin(file)
            records = watched.records
            watched.seen = records.on_disk(file)[0]
            pace = watched.growth.look(time.monotonic(), watched.seen * records.header.record_s)
            if pace is Pace.TOO_FAST:
                self._live = None if self._live is watched else self._live
                if watched.idle_s < _RECENT_S:
                    raise InputError("it grew faster than real time, so it is not live ECG")
            elif pace is Pace.LIVE:
                if watched is not self._live and self._takes_over(watched, file):
                    self._go_live(watched, file)
                if watched is self._live:
                    self._send(watched, file, stop)

    def _begin(self, file: BinaryIO) -> _Watched:
        source = self.source
        file.seek(0)
        records = EdfRecords(
            file, source.channel, source.choices, unit=source.unit, option=CHANNEL_OPTION
        )
        count, header = records.on_disk(file)[0], records.header
        # A finished file says how long it is, and a copy has not got that far yet.
        in_doubt = (header.declared_records or 0) > count
        is_over = in_doubt and (
            header.started_at is None
            or header.started_at.replace(tzinfo=self.bed.zone).timestamp()
            < time.time() - (header.declared_records or 0) * header.record_s
        )
        length_s = count * header.record_s
        growth = Growth(
            time.monotonic(), length_s, header.record_s, in_doubt=in_doubt, is_over=is_over
        )
        return _Watched(records, growth, count, count)

    def _takes_over(self, watched: _Watched, file: BinaryIO) -> bool:
        """It waits while the live file may still be written. If both then grow, they are rivals."""
        if self._rivals or watched.seen <= watched.first_seen or watched.idle_s > MOST_HELD_S:
            watched.waiting_since = None
            return False
        self._check_start(watched, file)
        live = self._live
        if live is None or (live.overdue_s > _OVERDUE_S and watched.grew_at > live.grew_at):
            return True
        if watched.waiting_since is None:
            watched.waiting_since = time.monotonic()
        elif min(watched.grew_at, live.grew_at) > watched.waiting_since:
            self._rivals, self._live = [live, watched], None
        return False

    def _go_live(self, watched: _Watched, file: BinaryIO) -> None:
        """It sends no more of its past than the bed has missed, which would set its clock ahead."""
        records, header = watched.records, watched.records.header
        self.bed.warn(records.lead.warnings)
        missed_s = max(0.0, self.bed.missed_s - watched.idle_s)
        if watched.seen * header.record_s <= missed_s + _ROUNDING_S:
            missed_s = math.inf
        news_s = (watched.seen - watched.first_seen) * header.record_s
        first = watched.seen - round(min(missed_s, max(news_s, _LOOK_BACK_S)) / header.record_s)
        watched.next = max(first, round(watched.growth.trusted_from_s / header.record_s))
        watched.zero_s = 0.0 if header.discontinuous else records.onset_s(file, 0)
        if header.started_at is None or header.anonymised:
            self.bed.interrupt()
        else:
            watched.zero_s += header.started_at.replace(tzinfo=UTC).timestamp()
        if self._live is not None:
            self._live.first_seen = self._live.seen
        self._live, watched.waiting_since = watched, None

    def _check_rivals(self) -> None:
        """Of two live files one is another patient's, so neither is sent until one has stopped."""
        for each in self._rivals:
            each.first_seen = each.seen
            each.growth.trusted_from_s = each.seen * each.records.header.record_s
        if sum(each.overdue_s < _RECENT_S for each in self._rivals) > 1:
            raise InputError("two files in its folder are growing; give each bed its own folder")
        self._rivals = []

    def _check_start(self, watched: _Watched, file: BinaryIO) -> None:
        """By the ward's clock or by UTC, its last record must be of about now."""
        header = watched.records.header
        if not self.source.check_start or header.started_at is None or header.undated:
            return
        length_s = watched.records.onset_s(file, watched.seen - 1) + header.record_s
        starts = (header.started_at.replace(tzinfo=zone) for zone in (self.bed.zone, UTC))
        ages_s = [time.time() - start.timestamp() - length_s for start in starts]
        if min(map(abs, ages_s)) > _CLOCK_ERROR_S:
            hours = abs(ages_s[0]) / 3600
            span = f"{hours:.0f} h" if hours < 48 else f"{hours / 24:.0f} days"
            raise InputError(
                f"by its start time it ends {span} {'ago' if ages_s[0] > 0 else 'from now'}, so it "
                "is not live ECG; if it is, check the recorder's clock and the ward's `timezone`"
            )

    def _send(self, watched: _Watched, file: BinaryIO, stop: threading.Event) -> None:
        records, count = watched.records, watched.seen
        while watched.next < count and not stop.is_set():
            step = min(records.records_per_read, count - watched.next)
            runs = list(records.read(file, watched.next, step))
            watched.next += step
            newest_s = runs[-1].through_s + (count - watched.next) * records.header.record_s
            for run in runs:
                block = replace(run, start_s=run.start_s + watched.zero_s)
                self.bed.take(block, newest_s - run.through_s + watched.idle_s)


def _is_still(watched: _Watched, file: BinaryIO) -> bool:
    """Whether it is the same recording, and not a new one under the old name."""
    known = watched.records.header
    header = replace(Header.read(file), declared_records=known.declared_records)
    return header == known and watched.records.on_disk(file)[0] >= watched.seen
