"""The public recordings on which `ictal` is scored."""

import csv
from pathlib import Path

from emuwatch.evaluation.corpus import Case, Reading, find_cases
from emuwatch.evaluation.seizure_groups import FOCAL, TONIC_CLONIC, type_group

BANDS = ("infant", "toddler", "child", "adolescent")
PATIENTS = (TONIC_CLONIC, FOCAL, "szdb")
SENSITIVITIES = ("standard", "high")

_INTERVALS = ("nsr2db", "in-bed", "children")
_FIRST_LEAD = ("mitdb", "cinc2015", "cinc2015-fast")


def cases_of(data: Path, name: str) -> list[Case]:
    """szdb is read as ECG where there is one, and as beat times otherwise."""
    reading = Reading("rr" if name in _INTERVALS else "ecg", "#1" if name in _FIRST_LEAD else None)
    return find_cases([data / name], reading).cases


def seizure_sets(data: Path) -> dict[str, list[Case]]:
    sets: dict[str, list[Case]] = {TONIC_CLONIC: [], FOCAL: []}
    for case in cases_of(data, "seizeit2-spliced"):
        sets[type_group(case.seizure_kinds[0])].append(case)
    return sets | {"szdb": cases_of(data, "szdb")}


def healthy_sets(data: Path) -> dict[str, list[Case]]:
    with (data / "children" / "ages.tsv").open() as table:
        presets = {row["record"]: row["preset"] for row in csv.DictReader(table, delimiter="\t")}
    children = cases_of(data, "children")
    return {name: cases_of(data, name) for name in ("nsr2db", "in-bed")} | {
        band: [case for case in children if presets[case.path.stem] == band] for band in BANDS
    }
