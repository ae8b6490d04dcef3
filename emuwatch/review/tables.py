"""The CSV files that `emuwatch analyze` writes."""

import csv
import math
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from emuwatch.hrv.catalogue import FEATURES
from emuwatch.messages.analysis import FeatureRow, Features, Findings
from emuwatch.messages.envelope import Payload
from emuwatch.messages.signal import Beat, Beats
from emuwatch.messages.ward import Alarm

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
        self._column = {name: number for number, name in enumerate(FEATURES, start=1)}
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
                self._beats.writelines(
                    f"{beat.time_s:.6f},{beat.confidence:.3f},{beat.kind.value}\n" for beat in beats
                )
            case Features(items=rows):
                self._features.writelines(self._line(r) for r in rows if isinstance(r, FeatureRow))
            case Findings(scores=scores):
                csv.writer(self._scores, lineterminator="\n").writerows(
                    (
                        f"{s.time_s:.3f}",
                        s.detector,
                        s.statistic,
                        _number(s.value),
                        _number(s.limit),
                        s.model,
                    )
                    for s in scores
                )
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

    def _line(self, row: FeatureRow) -> str:
        cells = [""] * (len(self._column) + 1)
        cells[0] = f"{row.time_s:.6f}"
        for name, value in row.values.items():
            cells[self._column[name]] = _number(value)
        return ",".join(cells) + "\n"


def _number(value: float | None) -> str:
    """A missing value is an empty cell, never a zero."""
    return "" if value is None or not math.isfinite(value) else f"{value:.6g}"
