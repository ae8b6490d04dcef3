"""The report on a recording, from what the pipeline said as it ran."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import BinaryIO

import numpy as np

from emuwatch.config.limits import Limits
from emuwatch.hrv.pauses import (
    FOLLOWED_S,
    SHORTEST_S,
    VENTRICULAR,
    Pause,
    Span,
    pauses_between,
    rates_by_step,
)
from emuwatch.hrv.response import Heart
from emuwatch.messages.analysis import FeatureRow, Features, Findings
from emuwatch.messages.channels import Breath, ChannelName, ChannelRun, Reading, Sensor, cut_runs
from emuwatch.messages.envelope import Payload
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.recording import EcgRecording, Recording
from emuwatch.recordings.seizures import MarkedSeizure
from emuwatch.review.report.clock import Clock, duration
from emuwatch.review.report.content import (
    Array,
    ConfirmedSeizure,
    Content,
    Hours,
    Overview,
    ReportedAlarm,
    ScoreSeries,
    Series,
)
from emuwatch.review.report.events import name_of
from emuwatch.review.report.scratch_rows import ScratchRows
from emuwatch.store.seizures.types import TYPES

_CODES = {Quality.GOOD: 0, Quality.NOISY: 1, Quality.UNUSABLE: 2, Quality.LEAD_OFF: 3}
_MISSING = len(_CODES)
_ECG = "ecg"
_QUALITIES = (*_CODES, Quality.MISSING)


class SpooledSignals:
    """Keeps the pipeline's messages in a scratch file, and reads back what the report asks for."""

    def __init__(self, scratch: BinaryIO) -> None:
        self._file = scratch
        self._beats, self._seconds = ScratchRows(scratch, 1), ScratchRows(scratch, 2)
        self._rates = ScratchRows(scratch, 3)
        self._ventricular: dict[str, Span] = {}
        self._scores: dict[tuple[str, str], ScratchRows] = {}
        self._breaths = ScratchRows(scratch, 1)
        self._readings = defaultdict[str, ScratchRows](lambda: ScratchRows(scratch, 3))
        self._places = defaultdict[str, ScratchRows](lambda: ScratchRows(scratch, 4))
        """Of each signal's samples in the file."""
        self._longest_chunk_s = 0.0

    def add(self, message: Payload) -> None:
        if isinstance(message, Beats):
            beats, seconds = self._beats.pending, self._seconds.pending
            for item in message.items:
                if isinstance(item, Beat):
                    beats.append(item.time_s)
                else:
                    seconds += (item.start_s, _CODES.get(item.quality, _MISSING))
            self._beats.settle()
            self._seconds.settle()
            self._add_readings(message.readings)
        elif isinstance(message, Features):
            rates = self._rates.pending
            for row in message.items:
                if isinstance(row, FeatureRow):
                    get = row.values.get
                    rates += (row.time_s, get("heart_rate_bpm", math.nan), get("rr_ms", math.nan))
            self._rates.settle()
        elif isinstance(message, Findings):
            self._add_scores(message)
        elif isinstance(message, Alarm) and message.kind in VENTRICULAR:
            self._ventricular[message.alarm_id] = (message.onset_s, message.ended_s or math.inf)
        elif isinstance(message, EcgChunk):
            ecg = ChannelRun(_ECG, 0.0, message.sampling_frequency, message.ecg)
            for run in (ecg, *message.runs):
                if run.samples:
                    self._add_run(message.start_s + run.offset_s, run)

    def _add_run(self, start_s: float, run: ChannelRun) -> None:
        self._longest_chunk_s = max(self._longest_chunk_s, run.end_s - run.offset_s)
        offset, places = self._file.seek(0, os.SEEK_END), self._places[run.name]
        self._file.write(run.samples)
        places.pending += (start_s, run.sampling_frequency, offset, len(run.samples))
        places.settle()

    def _add_readings(self, readings: list[Reading | Breath]) -> None:
        for each in readings:
            if isinstance(each, Breath):
                self._breaths.pending.append(each.time_s)
            else:
                value = math.nan if each.value is None else each.value
                row = (each.start_s, value, each.sensor is Sensor.GOOD)
                self._readings[each.channel].pending += row
        for spool in (self._breaths, *self._readings.values()):
            spool.settle()

    def _add_scores(self, findings: Findings) -> None:
        for score in findings.scores:
            if (spool := self._scores.get(key := (score.detector, score.statistic))) is None:
                spool = self._scores[key] = ScratchRows(self._file, 3)
            limit = math.nan if score.limit is None else score.limit
            spool.pending += (score.time_s, score.value, limit)
        for spool in self._scores.values():
            spool.settle()

    def hours(self, duration_s: float) -> Hours:
        counts = np.zeros(_MISSING + 1)
        for rows in self._seconds.blocks(-math.inf, math.inf):
            lengths_s = np.clip(duration_s - rows[:, 0], 0, 1)
            counts += np.bincount(rows[:, 1].astype(int), lengths_s, len(counts))
        good, noisy, unusable, lead_off = (counts[:_MISSING] / 3600).tolist()
        missing_s = duration_s - counts[:_MISSING].sum()
        missing = missing_s / 3600 if missing_s >= 1 else 0.0
        return Hours(good + noisy, noisy, unusable + lead_off, lead_off, missing)

    def channels(self) -> dict[ChannelName, float]:
        """The hours in which each could be believed."""
        return {
            name: sum(rows[:, 2].sum() for rows in spool.blocks(-math.inf, math.inf)) / 3600
            for name in ChannelName
            if (spool := self._readings.get(name))
        }

    def readings(self, name: ChannelName, from_s: float, to_s: float, points: int) -> Overview:
        spool, from_s = self._readings[name], math.floor(from_s)
        found = _values_by_step(spool, from_s, to_s, points)
        monitored_s = found.monitored_s
        for rows in spool.blocks(from_s, to_s):
            steps = ((rows[:, 0] - from_s) // found.step_s).astype(int)
            monitored_s += np.bincount(steps, rows[:, 2], len(found.mean))
        return found

    def overview(self, from_s: float, to_s: float, points: int) -> Overview:
        found = _values_by_step(self._rates, from_s, to_s, points)
        _, step_s, mean, low, high, monitored_s, unusable_s = found
        count = len(mean)
        for rows in self._seconds.blocks(from_s, to_s):
            steps, codes = ((rows[:, 0] - from_s) // step_s).astype(int), rows[:, 1]
            followed = codes <= _CODES[Quality.NOISY]
            monitored_s += np.bincount(steps, followed, count)
            unusable_s += np.bincount(steps, ~followed & (codes != _MISSING), count)
        for step, bpm in rates_by_step(self.pauses(from_s, to_s), from_s, step_s, count):
            low[step] = np.fmin(low[step], bpm)
            if np.isnan(mean[step]):
                mean[step] = high[step] = bpm
        return found

    def heart_rate(self, from_s: float, to_s: float) -> Series:
        time_s, bpm, _ = self._rates.columns(from_s, to_s)
        return Series(time_s[np.isfinite(bpm)], bpm[np.isfinite(bpm)])

    def heart(self, from_s: float, to_s: float) -> Heart:
        start_s, codes = self._seconds.columns(from_s, to_s)
        return Heart(
            self._rates.columns(from_s, to_s),
            self.beat_times_s(from_s, to_s),
            start_s[codes <= _CODES[Quality.NOISY]],
            self.pauses(from_s, to_s),
        )

    def pauses(self, from_s: float, to_s: float) -> list[Pause]:
        return [pause for pause in self._pauses if pause.to_s > from_s and pause.from_s < to_s]

    @cached_property
    def _pauses(self) -> list[Pause]:
        found, last_s = list[Pause](), np.empty(0)
        ventricular = list(self._ventricular.values())
        for block in chain(self._beats.blocks(-math.inf, math.inf), [np.array([math.inf])]):
            beats_s = np.append(last_s, block)
            for index in np.flatnonzero(np.diff(beats_s) > SHORTEST_S):
                beat_s, next_s = beats_s[index : index + 2].tolist()
                rows = self._seconds.columns(beat_s // 1, min(next_s, beat_s + FOLLOWED_S))
                seconds = ((start_s, _QUALITIES[int(code)]) for start_s, code in rows.T.tolist())
                found += pauses_between(beat_s, next_s, seconds, ventricular)
            last_s = beats_s[-1:]
        return found

    def beat_times_s(self, from_s: float, to_s: float) -> Array:
        return self._beats.columns(from_s, to_s).ravel()

    def scores(self, from_s: float, to_s: float) -> dict[tuple[str, str], ScoreSeries]:
        found = {key: spool.columns(from_s, to_s) for key, spool in self._scores.items()}
        found = {key: columns[:, np.isfinite(columns[1])] for key, columns in found.items()}
        return {key: ScoreSeries(*columns) for key, columns in found.items() if columns.size}

    def ecg(self, from_s: float, to_s: float) -> list[EcgChunk]:
        runs = self._runs(_ECG, from_s, to_s)
        return [EcgChunk(run.offset_s, run.sampling_frequency, run.samples) for run in runs]

    def runs(self, name: ChannelName, from_s: float, to_s: float) -> list[ChannelRun]:
        return list(cut_runs(self._runs(name, from_s, to_s), from_s, to_s, 0.0))

    def breath_times_s(self, from_s: float, to_s: float) -> Array:
        return self._breaths.columns(from_s, to_s).ravel()

    def _runs(self, name: str, from_s: float, to_s: float) -> list[ChannelRun]:
        runs = []
        places = self._places[name].columns(from_s - self._longest_chunk_s, to_s).T.tolist()
        for start_s, rate, offset, size in places:
            self._file.seek(int(offset))
            runs.append(ChannelRun(name, start_s, rate, self._file.read(int(size))))
        return runs


def _values_by_step(spool: ScratchRows, from_s: float, to_s: float, points: int) -> Overview:
    """Of its second column. The seconds are left for the caller to count."""
    step_s = math.ceil((to_s - from_s) / points)
    count = math.ceil((to_s - from_s) / step_s)
    total, known, monitored_s, unusable_s = np.zeros((4, count))
    low, high = np.full((2, count), np.nan)
    for every in spool.blocks(from_s, to_s):
        rows = every[np.isfinite(every[:, 1])]
        steps = ((rows[:, 0] - from_s) // step_s).astype(int)
        total += np.bincount(steps, rows[:, 1], count)
        known += np.bincount(steps, minlength=count)
        np.fmin.at(low, steps, rows[:, 1])
        np.fmax.at(high, steps, rows[:, 1])
    mean = total / np.where(known > 0, known, np.nan)
    return Overview(from_s, step_s, mean, low, high, monitored_s, unusable_s)


def recording_report(
    recording: Recording,
    signals: SpooledSignals,
    alarms: Sequence[Alarm],
    detectors: Sequence[str],
    *,
    limits: Limits,
    seizures: Sequence[MarkedSeizure] | None,
    warnings: Sequence[str],
    advisories: bool = False,
) -> str:
    """`seizures` is None where nobody has said when they were."""
    dated = recording.clock_s is not None
    start = recording.started_at and recording.started_at.replace(tzinfo=recording.zone)
    clock = Clock(start if dated else None, recording.clock_s)
    source, simulated = "beat times, no ECG", False
    if isinstance(recording, EcgRecording):
        source = f"{recording.channel}, {recording.sampling_frequency:g} Hz"
        simulated = "simulated" in f"{recording.name} {recording.channel}".casefold()
    facts = [
        ("Start", clock.in_full(0) if dated else "not recorded; times are elapsed"),
        ("Length", duration(recording.duration_s)),
        ("Signal", source),
        *((sensor.capitalize(), label) for sensor, label in sensors_of(recording).items()),
        ("Detectors", ", ".join(detectors)),
        ("Cardiac limits", _describe(limits, isinstance(recording, EcgRecording))),
    ]
    content = Content(
        title=recording.name,
        facts=facts,
        origin="simulated" if simulated else "replay",
        from_ward=False,
        clock=clock,
        duration_s=recording.duration_s,
        hours=signals.hours(recording.duration_s),
        alarms=[_reported(alarm) for alarm in alarms],
        seizures=[
            ConfirmedSeizure(
                s.onset_s, s.offset_s, "table", type=s.kind if s.kind in TYPES else None
            )
            for s in seizures or ()
        ],
        seizures_listed=seizures is not None,
        signals=signals,
        detectors=tuple(detectors),
        advisories=advisories,
        has_ecg=isinstance(recording, EcgRecording),
        channels=signals.channels(),
        warnings=list(warnings),
    )
    from emuwatch.review.report.page import render  # slow to load, and not every run has a report

    return render(content)


def sensors_of(recording: Recording) -> dict[str, str]:
    if not isinstance(recording, EcgRecording) or recording.lead is None:
        return {}
    return {name.declared.sensor: found.label for name, found in recording.lead.beside.items()}


def _describe(limits: Limits, sees_pauses: bool) -> str:
    slow, fast = limits.bradycardia, limits.tachycardia
    parts = [f"pause {limits.asystole.after_s:g} s"] * sees_pauses
    parts += [f"under {slow.below_bpm:g} bpm"] * slow.enabled
    parts += [f"over {fast.above_bpm:g} bpm"] * fast.enabled
    off = [name_of(kind).lower() for kind, rule in limits if not rule.enabled]
    return ", ".join(parts) + (f"; switched off: {', '.join(off)}" if off else "")


def _reported(alarm: Alarm) -> ReportedAlarm:
    return ReportedAlarm(
        kind=alarm.kind.value,
        onset_s=alarm.onset_s,
        raised_s=alarm.raised_s,
        ended_s=alarm.ended_s,
        reason=alarm.reason,
        paged=alarm.paged,
        count=alarm.count,
    )
