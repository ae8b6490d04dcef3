"""The part of an admission that is exported, on the one clock that all its files share."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.messages.channels import MIN_CHANNEL_FREQUENCY, ChannelName
from emuwatch.review.stay import ReviewedAdmission, open_stay
from emuwatch.store.filters import check_span
from emuwatch.store.queries.admissions import stream_ids
from emuwatch.store.queries.alarms import StoredAlarm, search_alarms
from emuwatch.store.queries.channels import SampleRange, sample_range
from emuwatch.store.queries.labels import Label, current_labels
from emuwatch.store.queries.seizures import StoredSeizure, seizures_of
from emuwatch.store.queries.signals import read_ecg

_WINDOW = timedelta(minutes=10)
SLOWEST_SAMPLE = timedelta(seconds=1 / MIN_CHANNEL_FREQUENCY)
_SURVEY = text("""
    SELECT min(time), max(until), min(sampling_frequency), max(sampling_frequency),
        min(offset_mv - 32767 * step_mv), max(offset_mv + 32767 * step_mv)
    FROM ecg WHERE stream_id = ANY(:ids) AND until > :start AND time < :end
        AND time > CAST(:start AS timestamptz) - interval '1 minute'
""")
_CHANNELS_UNTIL = text("SELECT max(samples_until) FROM stream_channels WHERE stream_id = ANY(:ids)")


@dataclass(frozen=True)
class EcgSurvey:
    """What a file's header must know before any sample is read."""

    first_at: datetime
    last_at: datetime
    lowest_frequency: float
    highest_frequency: float
    low_mv: float
    high_mv: float


@dataclass(frozen=True)
class HeldSeizure:
    """As much of a seizure as a file holds, in its seconds."""

    seizure: StoredSeizure
    from_s: float
    to_s: float | None
    """None if it is not timed."""
    lost_before_s: float
    lost_after_s: float

    @property
    def cut(self) -> str:
        """Which of its ends lie outside the file: `onset`, `end`, `both` or nothing."""
        if self.lost_before_s:
            return "both" if self.lost_after_s else "onset"
        return "end" if self.lost_after_s else ""


@dataclass(frozen=True)
class Extract:
    connection: Connection
    stay: ReviewedAdmission
    start: datetime
    end: datetime
    asked: tuple[datetime | None, datetime | None]
    """As given. An alarm can lie outside the stay's signal, so no bound means every alarm."""
    zero: datetime
    """The first ECG sample, or `start` if there is none."""
    ecg: EcgSurvey | None
    identify: bool

    @property
    def admission(self) -> str:
        return self.stay.stored.admission

    @cached_property
    def channels(self) -> dict[ChannelName, SampleRange]:
        """Those that are read, and have samples here. A button's presses are markers."""
        span = self.connection, self.admission, self.start, self.end
        found = {n: sample_range(*span, channel=n) for n in ChannelName if n.declared.reading}
        return {name: each for name, each in found.items() if each}

    @property
    def duration_s(self) -> float:
        """To the end of the ECG, or of a channel that went on without it."""
        if self.ecg is None:
            return self.since_s(self.end)
        last_at = self.ecg.last_at
        ends = (each.last_at for each in self.channels.values())
        last_at = max((end for end in ends if end > last_at + SLOWEST_SAMPLE), default=last_at)
        return self.since_s(min(last_at, self.end))

    def since_s(self, time: datetime) -> float:
        return (time - self.zero).total_seconds()

    def local(self, at_s: float) -> datetime:
        return (self.zero + timedelta(seconds=at_s)).astimezone(self.stay.zone)

    def windows(self) -> Iterator[tuple[Connection, str, datetime, datetime]]:
        """The arguments with which to read it all, a little at a time."""
        for start, end in _windows(self.start, self.end):
            yield self.connection, self.admission, start, end

    def alarms(self) -> list[StoredAlarm]:
        """Oldest first."""
        start, end = self.asked
        return search_alarms(
            self.connection, admission=self.admission, start=start, end=end, limit=None
        )[::-1]

    def labels(self) -> list[Label]:
        start, end = self.asked
        return [
            label
            for label in current_labels(self.connection, self.admission)
            if (start is None or label.offset_at >= start) and (end is None or label.onset_at < end)
        ]

    def seizures(self) -> list[StoredSeizure]:
        """Also those that wait for a clinician."""
        return seizures_of(self.connection, self.admission, *self.asked)

    def seizures_in(self, first_s: float, last_s: float) -> list[HeldSeizure]:
        """Those that a file of that span holds any of, confirmed or not."""
        held = []
        for each in self.seizures():
            from_s, to_s = map(self.since_s, each.span)
            if to_s >= first_s and from_s < last_s:
                known_s = self.since_s(each.end_at or each.marked_end_at or each.time)
                lost_s = (max(round(lost, 1), 0.0) for lost in (first_s - from_s, known_s - last_s))
                end_s = None if each.duration_s is None else min(to_s, last_s)
                held.append(HeldSeizure(each, max(from_s, first_s), end_s, *lost_s))
        return held

    def cuts_in(self, first_s: float, last_s: float) -> list[str]:
        """A sentence for each seizure that a file of that span cuts short."""
        sentences = []
        for each in self.seizures_in(first_s, last_s):
            lost = {"first": each.lost_before_s, "last": each.lost_after_s}
            if parts := [f"its {end} {length_s:g} s" for end, length_s in lost.items() if length_s]:
                time = each.seizure.time.astimezone(self.stay.zone)
                sentences.append(
                    f"The seizure of {time:%Y-%m-%d %H:%M:%S} is cut short: "
                    f"the file lacks {' and '.join(parts)}."
                )
        return sentences


def open_extract(
    connection: Connection,
    admission: str,
    start: datetime | None,
    end: datetime | None,
    timezone: str,
    identify: bool,
) -> Extract:
    check_span(start, end)
    stay = open_stay(connection, admission, timezone)
    ids = stream_ids(connection, admission)
    channels_until = connection.scalar(_CHANNELS_UNTIL, {"ids": ids})
    last = max(stay.end + timedelta(seconds=1), channels_until or stay.end)
    if (start and start >= last) or (end and end <= stay.start):
        span = " to ".join(
            f"{t.astimezone(stay.zone):%Y-%m-%d %H:%M:%S}" for t in (stay.start, last)
        )
        raise InputError(f"that time is outside the admission, which runs from {span} {timezone}")
    first = max(start or stay.start, stay.start).astimezone(UTC)
    last = min(end or last, last).astimezone(UTC)
    span_of = {"ids": ids, "start": first, "end": last}
    survey = EcgSurvey(*connection.execute(_SURVEY, span_of).one())
    zero = None
    if survey.first_at is not None:
        zero = _first_sample(connection, admission, max(first, survey.first_at), last)
    ecg = survey if zero else None
    return Extract(connection, stay, first, last, (start, end), zero or first, ecg, identify)


def _first_sample(
    connection: Connection, admission: str, start: datetime, end: datetime
) -> datetime | None:
    for window in _windows(start, end):
        for chunk in read_ecg(connection, admission, *window, epoch=start):
            if (present := np.flatnonzero(np.isfinite(chunk.ecg_mv))).size:
                at_s = chunk.start_s + int(present[0]) / chunk.sampling_frequency
                return start.astimezone(UTC) + timedelta(seconds=at_s)
    return None


def _windows(start: datetime, end: datetime) -> Iterator[tuple[datetime, datetime]]:
    while start < end:
        yield start, min(start + _WINDOW, end)
        start += _WINDOW
