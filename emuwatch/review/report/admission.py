"""The report on a stored admission."""

from collections import defaultdict
from dataclasses import astuple
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from emuwatch.hrv.pauses import Pause
from emuwatch.hrv.response import Heart
from emuwatch.messages.channels import ChannelName, ChannelRun
from emuwatch.messages.signal import EcgChunk
from emuwatch.review.report.clock import Clock, duration
from emuwatch.review.report.content import (
    Array,
    ConfirmedSeizure,
    Content,
    Entry,
    Hours,
    Overview,
    ReportedAlarm,
    ReportedHeldSpan,
    ReportedLabel,
    ScoreSeries,
    Series,
)
from emuwatch.review.report.page import render
from emuwatch.review.stay import ReviewedAdmission, open_stay
from emuwatch.store.queries import channels, signals, trends
from emuwatch.store.queries.admissions import monitoring
from emuwatch.store.queries.alarms import search_alarms
from emuwatch.store.queries.changes import Change, changes_of, holds_of, limits_in_words
from emuwatch.store.queries.labels import current_labels
from emuwatch.store.queries.measures import with_measures
from emuwatch.store.queries.notes import notes_of
from emuwatch.store.queries.pages import pages_of, was_in_shadow
from emuwatch.store.queries.seizures import StoredSeizure, seizures_of
from emuwatch.store.seizures.measuring import read_heart, read_pauses


def admission_report(
    connection: Connection,
    admission: str,
    *,
    timezone: str = "UTC",
    identify: bool = True,
    advisories: bool = False,
) -> str:
    """The whole page. Without `identify` it has no patient's name or number, and no notes."""
    stay = open_stay(connection, admission, timezone)
    stored, clock = stay.stored, Clock(stay.start.astimezone(stay.zone))

    def since_s(time: datetime) -> float:
        return (time - stay.start).total_seconds()

    verdicts = {
        label.event_id: ReportedLabel(str(label.verdict), label.labelled_by, label.note * identify)
        for label in current_labels(connection, admission)
    }
    pages = defaultdict(list)
    for page in pages_of(connection, admission):
        pages[page.alarm_id].append(page)
    alarms = {
        alarm.alarm_id: ReportedAlarm(
            kind=alarm.kind,
            onset_s=since_s(alarm.onset_at),
            raised_s=since_s(alarm.raised_at),
            ended_s=since_s(alarm.ended_at) if alarm.ended_at else None,
            reason=alarm.reason,
            paged=alarm.paged,
            withheld=alarm.withheld,
            delivered=alarm.delivered_at is not None,
            acknowledged_after_s=alarm.acknowledged_after_s,
            acknowledged_by=alarm.first_acknowledged_by,
            label=verdicts.get(alarm.alarm_id),
            count=alarm.count,
            by_staff=alarm.by_staff,
            shadow=alarm.shadow,
            pages=pages[alarm.alarm_id],
        )
        for alarm in search_alarms(connection, admission=admission, limit=None)
    }
    recorded = with_measures(connection, seizures_of(connection, admission))
    seizures = [
        ConfirmedSeizure(
            since_s(each.time),
            since_s(each.until_at),
            "alarm" if each.detected else "marked" if each.marked_at else "added",
            ReportedLabel("true", each.confirmed_by or "", each.note * identify),
            onset_known=each.onset_at is not None,
            end_known=each.end_at is not None,
            alarms=tuple(alarms[name] for name in each.alarm_ids if name in alarms),
            type=each.type,
            vigilance=each.vigilance,
            response=each,
            breathing=each,
            paged_after_s=each.paged_after_s,
            acknowledged_after_s=each.acknowledged_after_s,
        )
        for each in recorded
        if each.confirmed
    ]
    changes = changes_of(connection, admission, reasons=identify)
    notes = [
        Entry(since_s(note.time), note.username, note.in_words(typed=identify))
        for note in notes_of(connection, admission)
        if identify or note.kind != "note"
    ]
    notes += [
        Entry(since_s(each.marked_at), each.marked_by or "", _mark_words(each))
        for each in recorded
        if each.marked_at
    ]
    scored = trends.score_trends(connection, admission, stay.start, stay.end, points=1)
    detectors = tuple(dict.fromkeys(trend.detector for trend in scored))
    content = Content(
        title=(identify and stored.name) or f"Admission {admission}",
        facts=_facts(stay, clock, identify, changes),
        origin=stored.origin,
        from_ward=True,
        shadow=was_in_shadow(connection, admission),
        clock=clock,
        duration_s=since_s(stay.end),
        hours=_hours(connection, admission),
        alarms=list(alarms.values()),
        seizures=seizures,
        signals=StoredSignals(connection, admission, stay.start),
        detectors=detectors,
        advisories=advisories,
        channels=_watched_h(connection, stay),
        waiting=len(recorded) - len(seizures),
        notes=sorted(notes),
        changes=[Entry(since_s(c.time), c.username, c.detail) for c in changes],
        holds=[
            ReportedHeldSpan(hold.kind, since_s(hold.from_at), since_s(hold.until_at))
            for hold in holds_of(connection, admission)
        ],
    )
    return render(content)


def _mark_words(seizure: StoredSeizure) -> str:
    first, last = seizure.marked_at, seizure.marked_end_at
    end = (
        f", and its end {duration((last - first).total_seconds())} later" if first and last else ""
    )
    return f"Marked a seizure{end}. {'Confirmed' if seizure.confirmed else 'Not yet confirmed'}."


def _facts(
    stay: ReviewedAdmission, clock: Clock, identify: bool, changes: list[Change]
) -> list[tuple[str, str]]:
    stored = stay.stored
    still_here = stored.admitted and stored.until_at is None
    facts = [
        ("Record number", identify and stored.record_number),
        ("Bed", ", then ".join(stored.beds)),
        ("From", clock.in_full(0)),
        (
            "To (still admitted)" if still_here else "To",
            clock.in_full((stay.end - stay.start).total_seconds()),
        ),
        ("Alarm limits", limits_in_words(stored.preset, changes)),
        ("Admission", identify and stored.name and stored.admission),
    ]
    return [(name, value) for name, value in facts if value]


def _hours(connection: Connection, admission: str) -> Hours:
    if (found := monitoring(connection, admission)) is None:
        return Hours(0, 0, 0, 0, 0)
    return Hours(*astuple(found))


def _watched_h(connection: Connection, stay: ReviewedAdmission) -> dict[ChannelName, float]:
    admission = stay.stored.admission
    stored = StoredSignals(connection, admission, stay.start)
    length_s = (stay.end - stay.start).total_seconds() + 1
    return {
        name: float(stored.readings(name, 0, length_s, 1).monitored_s.sum()) / 3600
        for name in channels.channels_of(connection, admission)
        if name.declared.reading
    }


class StoredSignals:
    """An admission's signals, in seconds from `zero`."""

    def __init__(self, connection: Connection, admission: str, zero: datetime) -> None:
        self._connection, self._admission, self._zero = connection, admission, zero

    def overview(self, from_s: float, to_s: float, points: int) -> Overview:
        rate = trends.feature_trend(*self._span(from_s, to_s), points=points)
        quality = trends.quality_trend(*self._span(from_s, to_s), points=points)
        seconds = [quality.good_s, quality.noisy_s, quality.unusable_s, quality.lead_off_s]
        good_s, noisy_s, unusable_s, lead_off_s = np.nan_to_num(np.array(seconds, np.float64))
        mean, low, high = np.array([rate.mean, rate.low, rate.high], np.float64)
        start_s = (rate.start - self._zero).total_seconds()
        return Overview(
            start_s, rate.step_s, mean, low, high, good_s + noisy_s, unusable_s + lead_off_s
        )

    def heart_rate(self, from_s: float, to_s: float) -> Series:
        name = "heart_rate_bpm"
        rows = signals.read_features(*self._span(from_s, to_s), names=[name], epoch=self._zero)
        return Series(np.array([r.time_s for r in rows]), np.array([r.values[name] for r in rows]))

    def beat_times_s(self, from_s: float, to_s: float) -> Array:
        beats = signals.read_beats(*self._span(from_s, to_s), epoch=self._zero)
        return np.array([beat.time_s for beat in beats])

    def heart(self, from_s: float, to_s: float) -> Heart:
        return read_heart(self._connection, self._admission, self._zero, from_s, to_s)

    def pauses(self, from_s: float, to_s: float) -> list[Pause]:
        return read_pauses(self._connection, self._admission, self._zero, from_s, to_s)

    def scores(self, from_s: float, to_s: float) -> dict[tuple[str, str], ScoreSeries]:
        found: dict[tuple[str, str], list[tuple[float, float, float | None]]] = {}
        for score in signals.read_scores(*self._span(from_s, to_s), epoch=self._zero):
            row = (score.time_s, score.value, score.limit)
            found.setdefault((score.detector, score.statistic), []).append(row)
        return {key: ScoreSeries(*np.array(rows, np.float64).T) for key, rows in found.items()}

    def ecg(self, from_s: float, to_s: float) -> list[EcgChunk]:
        return signals.read_ecg(*self._span(from_s, to_s), epoch=self._zero)

    def readings(self, name: ChannelName, from_s: float, to_s: float, points: int) -> Overview:
        connection, admission, start, end = span = self._span(from_s, to_s)
        trend = channels.reading_trend(*span, channel=name, points=points)
        grid = trends.Grid(start, end, points)
        good, table = "count(*) FILTER (WHERE sensor = 'good')", "readings"
        if grid.by_minute:
            good, table = "sum(good_s)", "reading_minutes"
        steps = grid.steps(good, f"(SELECT * FROM {table} WHERE channel = :channel) own")
        rows = grid.run(connection, admission, steps, channel=name.value)
        (good_s,) = np.nan_to_num(np.array(grid.spread(rows, 1), np.float64))
        mean, low, high = np.array([trend.mean, trend.low, trend.high], np.float64)
        start_s = (trend.start - self._zero).total_seconds()
        return Overview(start_s, trend.step_s, mean, low, high, good_s, good_s * 0)

    def runs(self, name: ChannelName, from_s: float, to_s: float) -> list[ChannelRun]:
        return channels.read_samples(*self._span(from_s, to_s), channel=name, epoch=self._zero)

    def breath_times_s(self, from_s: float, to_s: float) -> Array:
        breaths = channels.read_breaths(*self._span(from_s, to_s), epoch=self._zero)
        return np.array([breath.time_s for breath in breaths])

    def _span(self, from_s: float, to_s: float) -> tuple[Connection, str, datetime, datetime]:
        start, end = (self._zero + timedelta(seconds=at_s) for at_s in (from_s, to_s))
        return self._connection, self._admission, start, end
