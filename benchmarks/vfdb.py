"""Score the arrest alarms on the first lead of vfdb. Part of bench-alarms.

Nothing is trained or tuned on this set. To keep it so, this gives totals and names no mistake.
"""

import csv
import math
from pathlib import Path
from typing import NamedTuple

from benchmarks.alarm_runs import analyse, chunks_of
from benchmarks.arrhythmias import ARREST, Tally

_MEASURES = {
    "Flutter or fibrillation": ("VF", "VFIB", "VFL"),
    "Ventricular tachycardia": ("VT",),
    "Asystole": ("ASYS",),
}
_LONG_S = 15.0
"""A tachycardia pages at 10 s, so an episode this long must have a page open by then."""
_EARLY_S, _LATE_S = 5.0, 10.0
"""A page that starts this near to an episode of any length is not false."""


class _Episode(NamedTuple):
    rhythm: str
    onset_s: float
    offset_s: float


def _episodes(folder: Path) -> dict[str, list[_Episode]]:
    records: dict[str, list[_Episode]] = {}
    with (folder / "rhythms.tsv").open(newline="") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            episode = _Episode(row["rhythm"], float(row["onset_s"]), float(row["offset_s"]))
            records.setdefault(row["record"], []).append(episode)
    return records


def score(data: Path) -> dict[str, Tally]:
    paged: dict[str, list[bool]] = {measure: [] for measure in _MEASURES}
    false_pages = 0
    for name, episodes in _episodes(data / "vfdb").items():
        run, arrests = analyse(chunks_of(data / "vfdb" / f"{name}.hea", (0, math.inf))), []
        for measure, rhythms in _MEASURES.items():
            arrests += (own := [episode for episode in episodes if episode.rhythm in rhythms])
            paged[measure] += [
                run.first_s(ARREST, onset_s, onset_s + _LONG_S) < math.inf
                for _, onset_s, offset_s in own
                if offset_s - onset_s >= _LONG_S
            ]
        false_pages += sum(
            not any(a.onset_s - _EARLY_S <= spell.paged_s <= a.offset_s + _LATE_S for a in arrests)
            for spell in run.spells.values()
            if spell.kind in ARREST and spell.paged_s < math.inf
        )
    tallies = {
        f"{measure} of {_LONG_S:g} s or more, paged by then": Tally(sum(found), len(found))
        for measure, found in paged.items()
    }
    return {**tallies, "Arrest pages outside all such rhythms": Tally(false_pages)}
