"""The CSV files that `emuwatch analyze` writes."""

import csv
import math
import struct
from collections.abc import Iterable
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import TextIO

import numpy as np

from emuwatch.hrv.catalogue import FEATURES
from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.channels import Breath, ChannelName, Reading
from emuwatch.messages.envelope import Payload
from emuwatch.messages.signal import Beat, Beats
from emuwatch.messages.ward import Alarm
from emuwatch.review.csv_numbers import cells
from emuwatch.review.exports.spreadsheet import csv_line

_ALARM_COLUMNS = (
    "kind",
    "priority",
    "raised_s",
    "ended_s",
    "paged",
    "onset_s",
    "detectors",
    "reason",
    "count",
    "withheld",
)
_BREATHS, _READINGS = "breaths.csv", "readings.csv"
OF_CHANNELS = {_BREATHS: ("time_s",), _READINGS: ("time_s", "channel", "sensor", "value")}
"""The files that a recording has only if it has their channels, and their columns."""


class Tables:
    """Writes beats, readings, features and scores as they come, and alarms at the end."""

    def __init__(self, folder: Path, files: ExitStack) -> None:
        self._folder, self._files, start = folder, files, self._start
        self._of_channels: dict[str, TextIO] = {}
        self._beats = start("beats.csv", ["time_s", "confidence", "kind"])
        self._features = start("features.csv", ["time_s", *FEATURES])
        self._scores = start(
            "scores.csv", ["time_s", "detector", "statistic", "value", "limit", "model"]
        )
        self._alarms_file = start("alarms.csv", _ALARM_COLUMNS)
        self._alarms: dict[str, Alarm] = {}
        self.beat_count = 0

    @property
    def alarms(self) -> list[Alarm]:
        """The last revision of each, in the order in which they were raised."""
        return sorted(self._alarms.values(), key=lambda alarm: (alarm.raised_s, alarm.kind))

    def add(self, message: Payload) -> None:
        match message:
            case Beats(items=items):
                beats = [item for item in items if type(item) is Beat]
                self.beat_count += len(beats)
                self._beats.write(_beat_lines(beats))
                self._add_readings(message.readings)
            case Features(items=items):
                rows = [item for item in items if type(item) is FeatureRow]
                self._features.write(_feature_lines(rows))
            case Findings(scores=scores):
                self._scores.write(_score_lines(scores))
            case Alarm():
                self._alarms[message.alarm_id] = message

    def finish(self) -> None:
        csv.writer(self._alarms_file, lineterminator="\n").writerows(
            (
                alarm.kind.value,
                alarm.priority.value,
                f"{alarm.raised_s:.3f}",
                "" if alarm.ended_s is None else f"{alarm.ended_s:.3f}",
                "true" if alarm.paged else "false",
                f"{alarm.onset_s:.3f}",
                " ".join(alarm.detectors),
                alarm.reason,
                alarm.count,
                alarm.withheld or "",
            )
            for alarm in self.alarms
        )

    def _start(self, name: str, columns: Iterable[str]) -> TextIO:
        path = self._folder / name
        file = self._files.enter_context(path.open("w", encoding="utf-8", newline=""))
        file.write(",".join(columns) + "\n")
        return file

    def _opened(self, name: str) -> TextIO:
        if name not in self._of_channels:
            self._of_channels[name] = self._start(name, OF_CHANNELS[name])
        return self._of_channels[name]

    def _add_readings(self, readings: list[Reading | Breath]) -> None:
        for each in readings:
            if isinstance(each, Breath):
                self._opened(_BREATHS).write(f"{each.time_s:.3f}\n")
                continue
            value = "" if each.value is None else f"{each.value:.1f}"
            self._opened(_READINGS).write(f"{each.start_s},{each.channel},{each.sensor},{value}\n")
            if each.channel == ChannelName.BELT:
                self._opened(_BREATHS)  # even if it never shows a breath


def _beat_lines(beats: list[Beat]) -> str:
    values = [value for beat in beats for value in (beat.time_s, beat.confidence, beat.kind)]
    return "%.6f,%.3f,%s\n" * len(beats) % tuple(values)


def _feature_lines(rows: list[FeatureRow]) -> str:
    """A missing value is an empty cell."""
    columns = b"".join([_columns_of(tuple(row.values)) for row in rows])
    values: list[float] = []
    for row in rows:
        values += row.values.values()
    packed = struct.pack(f"{len(values)}d", *values)  # far quicker than numpy's own conversion
    lines = np.arange(len(rows)).repeat([len(row.values) for row in rows])
    table = np.full((len(rows), len(FEATURES)), math.nan)
    table[lines, np.frombuffer(columns, np.uint8)] = np.frombuffer(packed)
    return "".join(
        [f"{row.time_s:.6f}{line}\n" for row, line in zip(rows, cells(table), strict=True)]
    )


@lru_cache(maxsize=1024)
def _columns_of(names: tuple[str, ...]) -> bytes:
    return bytes(map(list(FEATURES).index, names))


def _score_lines(scores: list[Score]) -> str:
    """A score that is not a number has no line."""
    scores = [score for score in scores if math.isfinite(score.value)]
    layouts = [_score_layout(s.detector, s.statistic, s.limit, s.model) for s in scores]
    return "".join(layouts) % tuple([value for s in scores for value in (s.time_s, s.value)])


@lru_cache(maxsize=64)
def _score_layout(detector: str, statistic: str, limit: float | None, model: str) -> str:
    """A model's name comes from a file, so it is typed text."""
    steady = csv_line([limit if limit is None else float(f"{limit:.6g}"), model]).rstrip()
    return f"%.3f,{detector},{statistic},%.6g,{steady.replace('%', '%%')}\n"
