"""The seizure detectors' scorecard: `make evaluate`. It takes about ten minutes of one core."""

import csv
import statistics
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from emuwatch.detectors.models import STARTER_MODELS
from emuwatch.evaluation import scorecard
from emuwatch.evaluation.corpus import Case, Reading, find_cases
from emuwatch.evaluation.cross_validation import RecordingResult, evaluate
from emuwatch.messages.analysis import Findings
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch.recordings.reader import open_recording
from emuwatch.review.pipeline import run_pipeline
from training.beat_records import data_folder

CLAIMS = {
    "ictal": "none: it is ours",
    "csi": "4 of 5 patients; slope form about 90% at 1-2.5 a day where the rate rises 50 bpm",
    "mspc": "Q 91% at 17 a day; T² 55% at 29 a day; awake",
    "svm": "94% at 12 a day; 4.6 a day on ltdb",
    "cardioresp": "none: the paper has no alarm rule",
}


def cases_of(data: Path, name: str) -> list[Case]:
    """szdb is read as ECG where there is one, and as beat times otherwise."""
    return find_cases([data / name], Reading("rr" if name == "nsr2db" else "ecg")).cases


def measure(data: Path) -> dict[str, list[RecordingResult]]:
    """The starter models were fitted to szdb and nsr2db, so each patient there is left out."""
    szdb = cases_of(data, "szdb")
    print("Scoring szdb and nsr2db, leaving one patient out", file=sys.stderr)
    both = evaluate(szdb + cases_of(data, "nsr2db"), DETECTORS)
    print("Scoring ltdb and seizeit2 with the starter models", file=sys.stderr)
    return {
        "szdb": both[: len(szdb)],
        "nsr2db": both[len(szdb) :],
        "ltdb": evaluate(cases_of(data, "ltdb"), DETECTORS, STARTER_MODELS),
        "seizeit2": evaluate(cases_of(data, "seizeit2"), ["ictal"]),
    }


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
                CLAIMS[name],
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


def hard_signal_table(data: Path, wearable: list[RecordingResult]) -> str:
    first_pages = [pages_s(chunks)[:1] for chunks in convulsions(data)]
    delays_s = [delay_s for pages in first_pages for delay_s in pages]
    rows = [
        [
            "Tonic-clonic seizures, from a cold start at onset",
            f"{len(delays_s)} of {len(first_pages)} paged, "
            f"median {statistics.median(delays_s):.0f} s after onset",
        ]
    ]
    for patient, what in (("sub-066", "saturated lead"), ("sub-090", "rise under 20 bpm")):
        own = scorecard.summary_of([r for r in wearable if r.case.patient == patient], "ictal")
        found = f"{own.hits} of {own.seizures} seizures, " if own.seizures else ""
        rows.append(
            [
                f"seizeit2 {patient}: {what}",
                f"{found}{own.false_alarms} false pages in {own.hours:.1f} h",
            ]
        )
    for name, what in (("mitdb", "arrhythmias"), ("cinc2015", "intensive-care alarms")):
        records = [
            open_recording(path, channel="#1") for path in sorted(data.glob(f"{name}/*.hea"))
        ]
        count = sum(len(pages_s(record.messages())) for record in records)
        hours = sum(record.duration_s for record in records) / 3600
        rows.append([f"{name}: {what}", f"{count} false pages in {hours:.1f} h"])
    return scorecard.table(["`ictal` on", "Result"], rows)


def report(data: Path, results: dict[str, list[RecordingResult]]) -> str:
    delays_s = sorted(d for one in results["szdb"] for d in one.outcomes["ictal"].delays_s)
    parts = [
        main_table(results),
        "\n".join(scorecard.verdicts(results["szdb"], DETECTORS)),
        f"ictal's delays on szdb: {', '.join(f'{delay_s:.0f}' for delay_s in delays_s)} s.",
        hard_signal_table(data, results["seizeit2"]),
        scorecard.comparison_table(results["szdb"]),
    ]
    return "\n\n".join(filter(None, parts))


if __name__ == "__main__":
    print(report(data_folder(), measure(data_folder())))
