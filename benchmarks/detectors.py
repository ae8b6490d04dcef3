"""The seizure detectors' scorecard: `make evaluate`. It takes about half an hour of one core."""

import sys
from pathlib import Path

from benchmarks import ictal
from benchmarks.seizure_sets import cases_of
from emuwatch.detectors.models import STARTER_MODELS
from emuwatch.evaluation import scorecard
from emuwatch.evaluation.cross_validation import RecordingResult, evaluate
from emuwatch.evaluation.workers import jobs_for
from emuwatch.messages.detectors import DETECTORS
from training.beat_records import data_folder

CLAIMS = {
    "ictal": "none: it is ours",
    "csi": "4 of 5 patients; slope form about 90% at 1-2.5 a day where the rate rises 50 bpm",
    "mspc": "Q 91% at 17 a day; T² 55% at 29 a day; awake",
    "svm": "94% at 12 a day; 4.6 a day on ltdb",
    "cardioresp": "none: the paper has no alarm rule",
}


def measure(data: Path) -> dict[str, list[RecordingResult]]:
    """The starter models were fitted to szdb and nsr2db, so each patient there is left out."""
    szdb = cases_of(data, "szdb")
    print("Scoring szdb and nsr2db, leaving one patient out", file=sys.stderr)
    seen, ltdb = szdb + cases_of(data, "nsr2db"), cases_of(data, "ltdb")
    both = evaluate(seen, DETECTORS, jobs=jobs_for(seen))
    print("Scoring ltdb with the starter models", file=sys.stderr)
    return {
        "szdb": both[: len(szdb)],
        "nsr2db": both[len(szdb) :],
        "ltdb": evaluate(ltdb, DETECTORS, STARTER_MODELS, jobs=jobs_for(ltdb)),
    }


def main_table(results: dict[str, list[RecordingResult]]) -> str:
    sets = ("szdb", "nsr2db", "ltdb")
    rows = []
    for name in DETECTORS:
        summaries = [scorecard.summary_of(results[where], name) for where in sets]
        rows.append(
            [
                f"`{name}`",
                scorecard.found(summaries[0]),
                scorecard.timing(summaries[0]),
                scorecard.p_value(summaries[0].p_value),
                *map(scorecard.false_alarms, summaries),
                " / ".join(f"{100 * one.warning_fraction:.1f}" for one in summaries),
                " / ".join(f"{100 * one.scored_fraction:.0f}" for one in summaries),
                CLAIMS.get(name, ""),
            ]
        )
    hours = [sum(one.outcomes["ictal"].recorded_s for one in results[w]) / 3600 for w in sets]
    header = [
        "Detector",
        "szdb seizures",
        "Median",
        "p",
        *(f"False a day, {w} ({h:.0f} h)" for w, h in zip(sets, hours, strict=True)),
        "% of time in warning",
        "% of time scored",
        "The paper's claim",
    ]
    return scorecard.table(header, rows)


def report(results: dict[str, list[RecordingResult]]) -> str:
    delays_s = sorted(d for one in results["szdb"] for d in one.outcomes["ictal"].delays_s)
    parts = [
        main_table(results),
        "\n".join(scorecard.verdicts(results["szdb"], DETECTORS)),
        f"ictal's delays on szdb: {', '.join(f'{delay_s:.0f}' for delay_s in delays_s)} s.",
        scorecard.comparison_table(results["szdb"]),
    ]
    return "\n\n".join(filter(None, parts))


if __name__ == "__main__":
    ictal.main()
    print(report(measure(data_folder())))
