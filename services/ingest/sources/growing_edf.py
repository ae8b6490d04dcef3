"""An EDF or BDF file that the recorder is still writing."""

import contextlib
import math
import os
import threading
import time
import zlib
from dataclasses import dataclass, field, replace
from datetime import UTC
from pathlib import Path
from typing import BinaryIO

from emuwatch.config.sources import GrowingEdfSource
from emuwatch.errors import InputError
from emuwatch.recordings.edf import EdfRecords
from emuwatch.recordings.edf_annotations import read_annotations
from emuwatch.recordings.edf_header import Header, UnfinishedHeaderError
from emuwatch.recordings.recording import Annotation

from ..sending.live_bed import LiveBed
from .amplifier import CHANNEL_OPTION, Amplifier
from .edf_folder import EdfFolder, NothingThereError
from .growth import MOST_HELD_S, Growth, Pace
from .hang import Hang
from .written import Written

_POLL_S = 0.2
_LOOK_BACK_S = 60.0
_RECENT_S = 15.0
_OVERDUE_S = 1.0
"""A file whose next write is this late may have been closed, and the next one can take over."""
_ROUNDING_S = 5.0
"""A file that began no more than this before the bed's signal stopped is sent whole."""
_CLOCK_ERROR_S = 75 * 60.0
"""A recorder's clock may be some minutes out, and may have missed a change to summer time."""
_PATIENCE_S = 5.0
"""A share may misbehave for this long before that is the bed's fault."""
_UNWRITTEN_BYTES = 32
_NOTES_READ = "edf notes read"


@dataclass
class _Watched:
    records: EdfRecords
    written: Written
    growth: Growth
    first_seen: int
    """How many records it held at the first look."""
    is_new: bool
    """All that it held then can have been recorded since the reader began."""
    next: int = 0
    """The next record to send, while it is the bed's live file."""
    zero_s: float = 0.0
    """Added to its times, so that a file that starts where the last ended carries straight on."""
    waiting_since: float | None = None
    """When it was found growing beside the live file."""
    next_notes: int = 0
    notes_zero_s: float = 0.0
    heard: set[Annotation] = field(default_factory=set)

    @property
    def name(self) -> str:
        """The same on every worker, and without the file's own, which may be the patient's."""
        header = self.records.header
        beginning = f"{header.started_at} {header.record_bytes} {self.written.first}"
        return f"{zlib.crc32(beginning.encode()):x}"

    @property
    def seen(self) -> int:
        return self.written.count

    @property
    def amiss_s(self) -> float:
        since = self.written.amiss_since
        return 0.0 if since is None else time.monotonic() - since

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


class GrowingEdfReader(Amplifier[GrowingEdfSource]):
    """Opens each file anew at each look, which is what makes a network share show its growth."""

    def __init__(self, source: GrowingEdfSource, bed: LiveBed) -> None:
        super().__init__(source, bed)
        self._folder = EdfFolder(source.path)
        self._hang = Hang(bed.name, bed.report, self._probe)
        self._failing_since = math.inf
        self._began_at = time.monotonic()
        self._watched: dict[Path, _Watched] = {}
        self._live: _Watched | None = None
        self._rivals: list[_Watched] = []

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.wait(_POLL_S):
                self._hang.since = time.monotonic()
                self._poll(stop)
                self._hang.since, self._failing_since = None, math.inf
        except UnfinishedHeaderError:
            raise ConnectionError("the EDF file has no whole header yet") from None
        except OSError as error:  # file names often hold patients' names, so they are left out
            text, now = f"the EDF file cannot be read: {error.strerror}", time.monotonic()
            is_away = isinstance(error, NothingThereError)
            self._failing_since = math.inf if is_away else min(self._failing_since, now)
            if now - self._failing_since >= _PATIENCE_S:
                raise InputError(text) from None
            raise ConnectionError(text) from None
        except InputError as error:
            raise InputError(f"the EDF file: {error}") from None
        finally:
            self._hang.since = None
            self.bed.flush()

    def is_stuck(self) -> bool:
        return self._hang.is_stuck(time.monotonic())

    def _poll(self, stop: threading.Event) -> None:
        """A stray file is a fault only while the bed has no live one, which it must not disturb."""
        paths = self._folder.active(time.monotonic())
        followed = [path for path, each in self._watched.items() if each is self._live]
        paths = [*dict.fromkeys([*filter(os.path.exists, followed), *paths])]
        self._watched = {  # a share may vanish for a moment, and its live file then carries on
            path: each
            for path, each in self._watched.items()
            if path in paths or (each is self._live and each.overdue_s < _LOOK_BACK_S)
        }
        faults: dict[Path, OSError | InputError] = {}
        for path in paths:
            try:
                self._look_at(path, stop)
            except (OSError, InputError) as error:
                faults[path] = error
        self._check_rivals()
        for path, fault in faults.items():
            if self._live is not None and self._watched.get(path) is self._live:
                raise fault
        if faults and not (self._live and self._live.overdue_s < _RECENT_S):
            raise next(iter(faults.values()))
        if strays := [str(each) for each in faults.values() if not isinstance(each, OSError)]:
            self.bed.warn([f"an EDF file in its folder is passed over: {strays[0]}"])

    def _look_at(self, path: Path, stop: threading.Event) -> None:
        with path.open("rb") as file:
            watched, header = self._watched.get(path), _header(file)
            if watched is None or not _is_still(watched, header, file):
                watched = self._watched[path] = self._begin(file)
            records = watched.records
            watched.written.look(file, time.monotonic())
            pace = watched.growth.look(time.monotonic(), watched.seen * records.header.record_s)
            if pace is Pace.TOO_FAST:
                self._live = None if self._live is watched else self._live
                if watched.idle_s < _RECENT_S:
                    rate = records.sampling_frequency
                    raise InputError(
                        "it grew faster than real time, so it is not live ECG: it declares "
                        f"{rate:g} samples a second, but {rate * watched.growth.speed:.0f} came"
                    )
            elif pace is Pace.LIVE:
                if watched is not self._live and self._takes_over(watched, file):
                    self._go_live(watched, file)
                if watched is self._live:
                    self._send(watched, file, stop)
            _check_size(watched)

    def _begin(self, file: BinaryIO) -> _Watched:
        source = self.source
        file.seek(0)
        records = EdfRecords(
            file, source.channel, source.choices, unit=source.unit, option=CHANNEL_OPTION
        )
        written, header = Written(records, file, time.monotonic()), records.header
        count = written.count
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
        is_new = length_s <= time.monotonic() - self._began_at
        return _Watched(records, written, growth, count, is_new)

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
        self.use(records.lead)
        missed_s = max(0.0, self.bed.missed_s - watched.idle_s)
        if watched.seen * header.record_s <= missed_s + _ROUNDING_S:
            missed_s = math.inf
        news_s = (watched.seen - watched.first_seen) * header.record_s
        first = watched.seen - round(min(missed_s, max(news_s, _LOOK_BACK_S)) / header.record_s)
        watched.next = max(first, round(watched.growth.trusted_from_s / header.record_s))
        watched.next_notes, watched.notes_zero_s = self._first_notes(watched), 0.0
        if header.started_at is None or header.anonymised:
            self.bed.interrupt()
        else:
            watched.notes_zero_s = header.started_at.replace(tzinfo=UTC).timestamp()
        watched.zero_s = watched.notes_zero_s
        if not header.discontinuous:
            watched.zero_s += records.onset_s(file, 0)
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
        records, count = watched.records, min(watched.seen, watched.written.on_disk)
        while watched.next < count and not stop.is_set():
            self._hang.since = time.monotonic()
            most = min(records.records_per_read, count - watched.next)
            step, has_signal = watched.written.ready(file, watched.next, most)
            if not step:
                break
            runs = list(records.read(file, watched.next, step)) if has_signal else []
            watched.next += step
            age_s = (count - watched.next) * records.header.record_s + watched.idle_s
            for run in runs:
                block = replace(run, start_s=run.start_s + watched.zero_s)
                self.bed.take(block, runs[-1].through_s - run.through_s + age_s)
        self._send_markers(watched, file, count)

    def _send_markers(self, watched: _Watched, file: BinaryIO, count: int) -> None:
        """A record is read until the next has come, since its notes may be written last."""
        if watched.next_notes >= count:
            return
        notes = list(read_annotations(file, watched.records.header, count, watched.next_notes))
        news, watched.heard = [each for each in notes if each not in watched.heard], set(notes)
        watched.next_notes = max(watched.next_notes, min(watched.next, count) - 1)
        sent = [self.hear_marker(each.text, each.onset_s + watched.notes_zero_s) for each in news]
        if any(sent):
            self.bed.hand_on(_NOTES_READ, f"{watched.name} {count}")

    def _first_notes(self, watched: _Watched) -> int:
        """The first record whose markers are news, and which no earlier reader has sent."""
        name, _, read = (self.bed.recall(_NOTES_READ) or "").partition(" ")
        first = watched.next
        if name == watched.name:
            record_s = watched.records.header.record_s
            recent = min(first, watched.first_seen - round(_LOOK_BACK_S / record_s))
            first = max(int(read), recent, round(watched.growth.trusted_from_s / record_s))
        elif not (watched.is_new or (name and self.bed.missed_s < _LOOK_BACK_S)):
            first = max(first, watched.first_seen)
        self.bed.hand_on(_NOTES_READ, f"{watched.name} {first}")
        return first

    def _probe(self) -> None:
        for path in EdfFolder(self.source.path).active(time.monotonic()):
            with contextlib.suppress(OSError), path.open("rb") as file:
                file.read(1)


def _header(file: BinaryIO) -> Header:
    """One that cannot be read, and ends in NULs, has yet to be written."""
    file.seek(0)
    try:
        return Header.read(file)
    except InputError:
        file.seek(max(0, file.tell() - _UNWRITTEN_BYTES))
        if file.read(_UNWRITTEN_BYTES) == bytes(_UNWRITTEN_BYTES):
            raise UnfinishedHeaderError("its header is yet to be written") from None
        raise


def _is_still(watched: _Watched, header: Header, file: BinaryIO) -> bool:
    """Whether it is the same recording, and not a new one under the old name."""
    known, written = watched.records.header, watched.written
    if replace(header, declared_records=known.declared_records) != known:
        return False
    is_cut = written.on_disk < written.count and watched.amiss_s > MOST_HELD_S
    return written.is_same(file) and not is_cut


def _check_size(watched: _Watched) -> None:
    written = watched.written
    if written.amiss_since is None or watched.amiss_s < _PATIENCE_S + watched.growth.write_s:
        return
    if written.on_disk < written.count:
        raise InputError("its size has stepped back; check how its share is mounted")
    if (
        written.resized_at > written.amiss_since
        and time.monotonic() - written.resized_at < _RECENT_S
    ):
        raise InputError(
            "it grows, but by zeros, which may be a flat ECG; check the patient, the amplifier, "
            "and how its share is mounted"
        )
