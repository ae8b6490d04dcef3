"""`ictal` with its limits chosen on other people than those scored: `make bench-ictal-margins`.

Each age band and sensitivity has one free number: a shift, in bpm, of the surge limit's start and
margin together. It is the lowest at which healthy people stay within a share of their allowance of
false pages. Each of them is scored with the shift that the others choose, and the people with
seizures, who have no say, with the one that all of them choose. The rules themselves were designed
with all of these recordings in view, which no such exercise can undo.
"""

import statistics
from collections.abc import Callable

from benchmarks.seizure_sets import BANDS, PATIENTS, SENSITIVITIES, healthy_sets, seizure_sets
from emuwatch.detectors.ictal_limits import tuning_for
from emuwatch.detectors.replay import episodes, measure
from emuwatch.evaluation import scorecard
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.scoring import DetectorResult, score, summarise
from emuwatch.evaluation.workers import for_each, ignore, jobs_for
from training.beat_records import data_folder

SHIFTS_BPM = (-3, -2, -1, 0, 1, 2, 3)
ALLOWED_A_DAY = {
    "standard": {"nsr2db": 1, "in-bed": 2} | dict.fromkeys(BANDS, 2),
    "high": {"nsr2db": 8},
}
SHARE = 0.7
"""The rest of the allowance is left for people who differ from these."""

Swept = dict[tuple[str, int], DetectorResult]
"""By sensitivity and shift."""
Sets = dict[str, dict[Case, Swept]]


def sweep(case: Case, age_band: str, on_progress=ignore) -> Swept:
    measured, swept = measure(case.features(["ictal"])), {}
    for sensitivity in SENSITIVITIES:
        tuning = tuning_for(age_band, sensitivity)
        for shift in SHIFTS_BPM if age_band == "adult" or sensitivity == "standard" else (0,):
            found = episodes(measured, tuning._replace(surge=tuning.surge.moved(shift, shift)))
            swept[sensitivity, shift] = score(found, case.seizures, case.duration_s)
    return swept


def sweep_all(sets: dict[str, list[Case]]) -> Sets:
    tasks = [(c, name if name in BANDS else "adult") for name in sets for c in sets[name]]
    cases = [case for case, _ in tasks]
    swept = dict(zip(cases, for_each(sweep, tasks, jobs_for(cases), ignore), strict=True))
    return {name: {case: swept[case] for case in sets[name]} for name in sets}


def choose(sets: Sets, name: str, sensitivity: str, without: str | None) -> int:
    allowed = ALLOWED_A_DAY[sensitivity]
    voters = [each for each in allowed if each == name or not {each, name} & set(BANDS)]

    def is_quiet(shift: int) -> bool:
        for each in voters:
            others = [s[sensitivity, shift] for c, s in sets[each].items() if c.patient != without]
            if summarise(others).false_alarms_per_day > SHARE * allowed[each]:
                return False
        return True

    return next(filter(is_quiet, SHIFTS_BPM), SHIFTS_BPM[-1]) if voters else 0


def describe(sets: Sets, name: str, sensitivity: str, shift_of: Callable[[Case], int]) -> str:
    summary = summarise([swept[sensitivity, shift_of(case)] for case, swept in sets[name].items()])
    if name in PATIENTS:
        return f"{summary.hits} of {summary.seizures}, {summary.median_delay_s:.0f} s"
    return f"{summary.false_alarms_per_day:.1f} a day"


def held_out_table(sets: Sets) -> str:
    rows = []
    for name in sets:
        row = [name]
        for sensitivity in SENSITIVITIES:
            shifts = {case: choose(sets, name, sensitivity, case.patient) for case in sets[name]}
            usual = statistics.median_low(shifts.values())
            row += [
                describe(sets, name, sensitivity, lambda case: 0),
                f"{describe(sets, name, sensitivity, shifts.get)} ({usual:+d})",
            ]
        rows.append(row)
    columns = [f"`{each}`, {how}" for each in SENSITIVITIES for how in ("shipped", "held out")]
    return (
        "Seizures paged and their median delay, or false pages. Brackets hold the usual shift.\n\n"
        + scorecard.table(["Set", *columns], rows)
    )


def shift_table(sets: Sets) -> str:
    adults = [name for name in sets if name not in BANDS]
    rows = [
        [f"{shift:+d} bpm", *(describe(sets, n, "standard", lambda _, s=shift: s) for n in adults)]
        for shift in SHIFTS_BPM
    ]
    return scorecard.table(["`standard`, shifted", *adults], rows)


def report(data) -> str:
    sets = sweep_all(seizure_sets(data) | healthy_sets(data))
    return f"{held_out_table(sets)}\n\n{shift_table(sets)}"


if __name__ == "__main__":
    print(report(data_folder()))
