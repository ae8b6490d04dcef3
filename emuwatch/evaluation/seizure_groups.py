"""Sorting seizures by their type, and by how far they move the heart."""

import re
import statistics
from collections.abc import Sequence

from emuwatch.messages.analysis import FeatureRow

TONIC_CLONIC, FOCAL, UNTYPED = "tonic-clonic", "focal", "no type given"
RISE_GROUPS = ("30 bpm or more", "20 to 30 bpm", "under 20 bpm", "not measurable")

_REST_S = (120.0, 10.0)
"""The rate at rest is the median from the first of these before onset to the second."""
_TONIC_CLONIC = re.compile(r"f2b|tonic.?clonic|\b(f?b|g)tcs?\b")


def type_group(kind: str) -> str:
    """SzCORE's and everyday names for the two main types; any other stands as it was written."""
    words = kind.casefold().replace("_", " ").strip()
    if _TONIC_CLONIC.search(words):
        return TONIC_CLONIC
    if re.search(r"\bfoc(al)?\b", words):
        return FOCAL
    return kind or UNTYPED


def rise_group(rise_bpm: float | None) -> str:
    if rise_bpm is None:
        return RISE_GROUPS[3]
    return RISE_GROUPS[0 if rise_bpm >= 30 else 1 if rise_bpm >= 20 else 2]


class Rises:
    """The highest heart rate in each seizure, less the rate at rest before it."""

    def __init__(self, seizures: Sequence[tuple[float, float]]) -> None:
        self._rates: list[tuple[float, float, list[float], list[float]]] = [
            (onset_s, offset_s, [], []) for onset_s, offset_s in seizures
        ]

    def add(self, row: FeatureRow) -> None:
        if (rate := row.values.get("heart_rate_bpm")) is None:
            return
        for onset_s, offset_s, before, during in self._rates:
            if onset_s - _REST_S[0] <= row.time_s < onset_s - _REST_S[1]:
                before.append(rate)
            elif onset_s <= row.time_s <= offset_s:
                during.append(rate)

    def in_bpm(self) -> list[float | None]:
        return [
            max(during) - statistics.median(before) if before and during else None
            for _, _, before, during in self._rates
        ]
