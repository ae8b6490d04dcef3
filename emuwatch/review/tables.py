"""The CSV files that `emuwatch analyze` writes."""

import csv
import math
import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import TextIO

from emuwatch.hrv.catalogue import FEATURES
from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.envelope import Payload
from emuwatch.messages.signal import Beat, Beats
from emuwatch.messages.ward import Alarm
from emuwatch.review.exports.spreadsheet import csv_line

_NOT_FINITE = re.compile("-?(nan|inf)")
_ALARM_COLUMNS = (
    "kind",
    "priority",
    "raised_s",
    "ended_s",
    "paged",
    "onset_s",
    "detectors",
    "reason",
)


class Tables:
    """Writes beats, features and scores as they come, and alarms at the end."""

    def __init__(self, folder: Path, files: ExitStack) -> None:
        def start(name: str, columns: Iterable[str]) -> TextIO:
            file = files.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
            file.write(",".join(columns) + "\n")
            return file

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
                beats = [item for item in items if isinstance(item, Beat)]
                self.beat_count += len(beats)
                lines = [f"{b.time_s:.6f},{b.confidence:.3f},{b.kind!s}\n" for b in beats]
                self._beats.write("".join(lines))
            case Features(items=rows):
                lines = [_feature_line(row) for row in rows if isinstance(row, FeatureRow)]
                self._features.write("".join(lines))
            case Findings(scores=scores):
                self._scores.write("".join(map(_score_line, scores)))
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
            )
            for alarm in self.alarms
        )


def _feature_line(row: FeatureRow) -> str:
    line = _feature_format(tuple(row.values))(row.time_s, *row.values.values())
    # Only `nan` and `inf` put this letter in a line of numbers.
    return _NOT_FINITE.sub("", line) if "n" in line else line


@lru_cache(maxsize=1024)
def _feature_format(names: tuple[str, ...]) -> Callable[..., str]:
    """Rows have few different sets of features, so each set's line is laid out once."""
    cells = dict.fromkeys(FEATURES, "")
    cells.update((name, f"{{{place}:.6g}}") for place, name in enumerate(names, start=1))
    return ("{0:.6f}," + ",".join(cells[name] for name in FEATURES) + "\n").format


def _score_line(score: Score) -> str:
    return (
        f"{score.time_s:.3f},{score.detector},{score.statistic},{_number(score.value)},"
        f"{_steady(score.limit, score.model)}\n"
    )


@lru_cache(maxsize=64)
def _steady(limit: float | None, model: str) -> str:
    """The cells that seldom change. A model's name comes from a file, so it is typed text."""
    return csv_line([limit if limit is None else float(f"{limit:.6g}"), model]).rstrip()


def _number(value: float | None) -> str:
    """A missing value is an empty cell, never a zero."""
    return "" if value is None or not math.isfinite(value) else f"{value:.6g}"
