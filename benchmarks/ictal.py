"""`ictal` beside the plain rule: `make bench-ictal`, and the first part of `make evaluate`.

The rules were designed with all of these recordings in view, which no held-out limit can undo.
"""

import csv
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import ictal_trials as trials
from benchmarks.ictal_hardships import CLIMBS
from benchmarks.ictal_trials import METHODS, SHIFTS_BPM, Trial, seizure_measured
from benchmarks.seizure_sets import BANDS, SENSITIVITIES, cases_of, healthy_sets, seizure_sets
from emuwatch.config.ward_file import WardConfig
from emuwatch.detectors.ictal import PLATEAU, SURGE
from emuwatch.detectors.ictal_limits import tuning_for
from emuwatch.evaluation import scorecard
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.cross_validation import RecordingResult, evaluate
from emuwatch.evaluation.scoring import Summary, summarise
from emuwatch.evaluation.seizure_groups import FOCAL, TONIC_CLONIC
from emuwatch.evaluation.workers import for_each, ignore, jobs_for
from emuwatch.messages.analysis import Findings
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch.review.pipeline import run_pipeline
from training.beat_records import data_folder

ADULTS = ("nsr2db", "in-bed")
ALLOWED_A_DAY = {"nsr2db": 1, "in-bed": 2} | dict.fromkeys(BANDS, 2)
DRAWS = 5

Trials = dict[str, list[Trial]]
"""By set."""


def run(cases: list[Case], preset="adult", sensitivity="standard") -> list[RecordingResult]:
    return _run(tuple(cases), preset, sensitivity)


@cache
def _run(cases: tuple[Case, ...], preset: str, sensitivity: str) -> list[RecordingResult]:
    limits = WardConfig().limits_of(preset, sensitivity)
    return evaluate(cases, ["ictal"], limits=limits, jobs=jobs_for(cases))


def summary(cases: list[Case], preset="adult", sensitivity="standard") -> Summary:
    return scorecard.summary_of(run(cases, preset, sensitivity), "ictal")


def tried(work: Callable[..., Trial], cases: Sequence[Case], *arguments: object) -> list[Trial]:
    return list(for_each(work, [(case, *arguments) for case in cases], jobs_for(cases), ignore))


def total(found: Iterable[Trial], method: str | int) -> Summary:
    return summarise([trial.results[method] for trial in found])


def describe(found: Summary) -> str:
    if not found.seizures:
        return scorecard.false_alarms(found)
    delay = "" if found.median_delay_s is None else f", {found.median_delay_s:.0f} s"
    return f"{found.hits} of {found.seizures}{delay}"


def methods_table(heading: str, sets: Trials) -> str:
    rows = [
        [f"{name} ({total(found, 'high').hours:.0f} h)"]
        + [describe(total(found, method)) for method in METHODS]
        for name, found in sets.items()
    ]
    return scorecard.table([heading, *METHODS], rows)


def kept(cases: Sequence[Case], share: float, method: str) -> tuple[int, int]:
    """How many hits remain with that share of ictal beats spoilt, and of how many, in all draws."""
    remain = []
    for number, case in enumerate(cases):
        if any(hits := seizure_measured(case).trial().results[method].hits):
            for seed in range(number * DRAWS, (number + 1) * DRAWS):
                spoilt = seizure_measured(case, share, seed).trial().results[method].hits
                remain += [still for hit, still in zip(hits, spoilt, strict=True) if hit]
    return sum(remain), len(remain)


def kept_table(cases: Sequence[Case]) -> str:
    rows = [
        [f"{share:.0%} spoilt", *("{} of {}".format(*kept(cases, share, m)) for m in METHODS)]
        for share in (0.1, 0.25)
    ]
    return scorecard.table([f"Focal hits kept, in {DRAWS} draws", *METHODS], rows)


def preset_table(patients: dict[str, list[Case]], healthy: Trials) -> str:
    """A spliced recording is too short to learn from, so it is also tried at the limits that the
    healthy of each age had learnt by their end."""
    rows = []
    for preset in (*BANDS, "adult"):
        row = [preset]
        for sensitivity in SENSITIVITIES:
            tuning, own = tuning_for(preset, sensitivity), healthy.get(preset, healthy["nsr2db"])
            surge, plateau = (
                statistics.median(trial.limits[sensitivity][name] for trial in own)
                for name in (SURGE, PLATEAU)
            )
            learnt = tuning._replace(
                surge=tuning.surge._replace(default=surge),
                plateau=tuning.plateau._replace(default=plateau),
            )
            for each in (tuning, learnt):
                convulsive, focal = (
                    summarise([seizure_measured(case).at(each) for case in patients[kind]]).hits
                    for kind in (TONIC_CLONIC, FOCAL)
                )
                limits = f"{each.surge.default:.0f} bpm, {each.plateau.default:.0f}%"
                row.append(f"{convulsive}, {focal} ({limits})")
        rows.append(row)
    columns = [f"{each}, {when}" for each in SENSITIVITIES for when in ("at first", "learnt")]
    heading = f"Of {len(patients[TONIC_CLONIC])} tonic-clonic, {len(patients[FOCAL])} focal"
    return scorecard.table([heading, *columns], rows)


def choose(healthy: Trials, name: str, without: Trial) -> int:
    """The lowest shift at which the other healthy people of that age stay within the allowance."""

    def is_quiet(shift: int) -> bool:
        return all(
            total((one for one in healthy[each] if one is not without), shift).false_alarms_per_day
            <= ALLOWED_A_DAY[each]
            for each in ((name,) if name in BANDS else ADULTS)
        )

    return next(filter(is_quiet, SHIFTS_BPM), SHIFTS_BPM[-1])


def held_out_table(patients: Trials, healthy: Trials) -> str:
    """Each person is scored with the surge limit that others choose. Seizures have no say."""
    rows = []
    for name, found in (patients | healthy).items():
        shifts = [choose(healthy, name, trial) for trial in found]
        held_out = summarise([one.results[shift] for one, shift in zip(found, shifts, strict=True)])
        fixed = (describe(total(found, shift)) for shift in SHIFTS_BPM)
        rows.append([name, describe(held_out), f"{statistics.median_low(shifts):+d}", *fixed])
    columns = ["Chosen by others", "Usual shift", *(f"{shift:+d} bpm" for shift in SHIFTS_BPM)]
    return scorecard.table(["standard", *columns], rows)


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


def tables(data: Path) -> Iterator[str]:
    patients, people = seizure_sets(data), healthy_sets(data)
    seizures = {
        name: [seizure_measured(case).trial("adult", SHIFTS_BPM) for case in cases]
        for name, cases in patients.items()
    }
    yield methods_table("Seizures paged, and median delay", seizures)
    yield kept_table(patients[FOCAL] + patients["szdb"])
    healthy = {
        name: tried(trials.healthy_trial, cases, name if name in BANDS else "adult", False)
        for name, cases in people.items()
    }
    yield methods_table("False pages a day", healthy)
    yield preset_table(patients, healthy)
    yield held_out_table(seizures, healthy)
    yield hard_signal_table(data)
    climbs = {name: tried(trials.climb_trial, people["nsr2db"], name) for name in CLIMBS}
    yield methods_table("A climb of 50 bpm, a quarter spoilt", climbs)
    bursts = {name: tried(trials.healthy_trial, people[name], "adult", True) for name in ADULTS}
    yield methods_table("False pages a day, with bursts", bursts)


def main() -> None:
    for table in tables(data_folder()):
        print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
