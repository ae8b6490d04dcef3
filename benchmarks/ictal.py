"""`ictal` as it ships, through the live stages: `make bench-ictal`, and part of `make evaluate`."""

import csv
import statistics
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.seizure_sets import BANDS, SENSITIVITIES, cases_of, healthy_sets, seizure_sets
from emuwatch.config.ward_file import WardConfig
from emuwatch.detectors.ictal import PLATEAU, SURGE
from emuwatch.detectors.ictal_limits import tuning_for
from emuwatch.detectors.replay import episodes, measure
from emuwatch.evaluation import scorecard
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.cross_validation import RecordingResult, evaluate
from emuwatch.evaluation.scoring import Summary, score
from emuwatch.evaluation.seizure_groups import FOCAL, TONIC_CLONIC
from emuwatch.evaluation.workers import jobs_for
from emuwatch.messages.analysis import Findings
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch.review.pipeline import run_pipeline
from training.beat_records import data_folder


def run(cases: list[Case], preset="adult", sensitivity="standard") -> list[RecordingResult]:
    return _run(tuple(cases), preset, sensitivity)


@cache
def _run(cases: tuple[Case, ...], preset: str, sensitivity: str) -> list[RecordingResult]:
    limits = WardConfig().limits_of(preset, sensitivity)
    return evaluate(cases, ["ictal"], limits=limits, jobs=jobs_for(cases))


def summary(cases: list[Case], preset="adult", sensitivity="standard") -> Summary:
    return scorecard.summary_of(run(cases, preset, sensitivity), "ictal")


def seizure_table(sets: dict[str, list[Case]]) -> str:
    rows = [
        [name]
        + [
            f"{scorecard.found(found)}, median {found.median_delay_s:.0f} s"
            for found in (summary(cases, "adult", each) for each in SENSITIVITIES)
        ]
        for name, cases in sets.items()
    ]
    groups = [scorecard.groups_of(run(sets[FOCAL], "adult", s), "ictal") for s in SENSITIVITIES]
    rows += [
        [f"focal, rise {rise}", *(scorecard.found(each["rise"][rise]) for each in groups)]
        for rise in groups[0]["rise"]
    ]
    return scorecard.table(["Seizures paged", "`standard`", "`high`"], rows)


def false_page_table(sets: dict[str, list[Case]]) -> str:
    rows = []
    for name, cases in sets.items():
        preset = name if name in BANDS else "adult"
        row = [name, preset, f"{len(cases)}, {summary(cases, preset).hours:.0f} h"]
        for sensitivity in SENSITIVITIES:
            pages = scorecard.pages_per_day(run(cases, preset, sensitivity))
            row.append(scorecard.false_alarms(summary(cases, preset, sensitivity)))
            row.append(f"{sum(pages.values()):.1f}" if name in BANDS else "")
        rows.append(row)
    columns = [text for each in SENSITIVITIES for text in (f"Seizure, `{each}`", "All pages")]
    return scorecard.table(["False pages a day", "Preset", "Recordings", *columns], rows)


def preset_table(sets: dict[str, list[Case]], healthy: dict[str, list[Case]]) -> str:
    """A spliced recording is too short to learn from, so it is also tried at the limits that the
    healthy of each age had learnt by their end."""
    measured = {
        case: measure(case.features(["ictal"])) for case in sets[TONIC_CLONIC] + sets[FOCAL]
    }
    rows = []
    for preset in (*BANDS, "adult"):
        row = [preset]
        for sensitivity in SENSITIVITIES:
            tuning = tuning_for(preset, sensitivity)
            results = run(healthy[preset if preset in BANDS else "nsr2db"], preset, sensitivity)
            surge, plateau = (
                statistics.median(result.limits["ictal"][name] for result in results)
                for name in (SURGE, PLATEAU)
            )
            learnt = tuning._replace(
                surge=tuning.surge._replace(default=surge),
                plateau=tuning.plateau._replace(default=plateau),
            )
            for tried in (tuning, learnt):
                hits = [
                    sum(
                        score(episodes(measured[c], tried), c.seizures, c.duration_s).hits[0]
                        for c in sets[kind]
                    )
                    for kind in (TONIC_CLONIC, FOCAL)
                ]
                row.append(f"{hits[0]}, {hits[1]} ({tried.surge.default:.0f} bpm)")
        rows.append(row)
    columns = [f"`{each}`, {when}" for each in SENSITIVITIES for when in ("at first", "learnt")]
    heading = f"Of {len(sets[TONIC_CLONIC])} tonic-clonic, {len(sets[FOCAL])} focal"
    return scorecard.table([heading, *columns], rows)


def pages_s(chunks: Iterable[EcgChunk]) -> list[float]:
    said = run_pipeline(chunks, Stream("benchmark", "benchmark"), ["ictal"])
    changes = [one for found in said if isinstance(found, Findings) for one in found.detections]
    return [change.known_s for change in changes if change.active]


def convulsions(data: Path) -> Iterator[list[EcgChunk]]:
    """Each from a cold start, with its onset at time zero: there is no unbroken signal before."""
    folder = data / "seizeit2-convulsive"
    with (folder / "seizures.tsv").open() as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if "f2b" in row["type"]]
    for row in rows:
        with np.load(folder / row["file"]) as stored:
            seconds, ecg_uv = stored["second"], stored["ecg_uv"]
        first, end = int(row["continuous_from_s"]), int(row["continuous_to_s"])
        ecg_mv = ecg_uv[(seconds >= first) & (seconds < end)].ravel() / 1000
        yield [EcgChunk.of(first - int(row["onset_s"]), 256, ecg_mv)]


def hard_signal_table(data: Path) -> str:
    first_pages = [pages_s(chunks)[:1] for chunks in convulsions(data)]
    delays_s = [delay_s for pages in first_pages for delay_s in pages]
    rows = [
        [
            "Tonic-clonic seizures, from a cold start at onset",
            f"{len(delays_s)} of {len(first_pages)} paged, "
            f"median {statistics.median(delays_s):.0f} s after onset",
        ]
    ]
    wearable = run(cases_of(data, "seizeit2"))
    for patient, what in (("sub-066", "saturated lead"), ("sub-090", "rise under 20 bpm")):
        own = scorecard.summary_of([r for r in wearable if r.case.patient == patient], "ictal")
        found = f"{own.hits} of {own.seizures} seizures, " if own.seizures else ""
        rows.append(
            [
                f"seizeit2 {patient}: {what}",
                f"{found}{own.false_alarms} false pages in {own.hours:.1f} h",
            ]
        )
    for name, what in (
        ("mitdb", "arrhythmias"),
        ("cinc2015", "slow or stopped hearts in intensive care"),
        ("cinc2015-fast", "fast ones"),
    ):
        results = run(cases_of(data, name))
        count = sum(result.pages.get("seizure", 0) for result in results)
        hours = sum(result.case.duration_s for result in results) / 3600
        rows.append([f"{name}: {what}", f"{count} false pages in {hours:.1f} h"])
    return scorecard.table(["`ictal` on", "Result"], rows)


def report(data: Path) -> str:
    patients, healthy = seizure_sets(data), healthy_sets(data)
    tables = [
        seizure_table(patients),
        false_page_table(healthy),
        preset_table(patients, healthy),
        hard_signal_table(data),
    ]
    return "\n\n".join(tables)


if __name__ == "__main__":
    print(report(data_folder()))
