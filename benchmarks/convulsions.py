"""Does each convulsion page, and a long one page as prolonged? `make bench-convulsions`.

The tonic-clonic seizures of seizeit2-spliced are repeated and prolonged with their own ECG.
"""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm, AlarmKind
from emuwatch.recordings.reader import open_ecg, open_recording
from emuwatch.review.pipeline import run_pipeline
from training.beat_records import data_folder

REPEATS = 4
APART_S = 120
PROLONGED_TO_S = 600
LOOP_S = 30


class Seizure(NamedTuple):
    record: str
    ecg_mv: NDArray[np.float32]
    hz: int
    onset_s: int


def tonic_clonic(data: Path) -> Iterator[Seizure]:
    folder = data / "seizeit2-spliced"
    with (folder / "seizures.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if "f2b" in row["eventType"]]
    for row in rows:
        recording = open_ecg(folder / f"{row['record']}.edf")
        chunks = [each for each in recording.messages() if isinstance(each, EcgChunk)]
        ecg_mv = np.concatenate([chunk.ecg_mv for chunk in chunks])
        hz = round(recording.sampling_frequency)
        yield Seizure(row["record"], ecg_mv, hz, int(float(row["onset_s"])))


def pages(said: Iterable[object], kind: AlarmKind) -> list[float]:
    alarms = {each.alarm_id: each for each in said if isinstance(each, Alarm)}
    return sorted(alarm.raised_s for alarm in alarms.values() if alarm.paged and alarm.kind is kind)


def _run(ecg_mv: NDArray[np.float32], hz: int) -> list[object]:
    return [*run_pipeline([EcgChunk.of(0, hz, ecg_mv)], Stream("bed", "stay"), ["ictal"])]


def repeats_paged(seizure: Seizure) -> list[bool]:
    """The whole seizure four times, with two minutes of its lead-in between them."""
    _, ecg_mv, hz, onset_s = seizure
    again = ecg_mv[(onset_s - APART_S) * hz :]
    joined = np.concatenate([ecg_mv, *[again] * (REPEATS - 1), again[: APART_S * hz]])
    raised_s = pages(_run(joined, hz), AlarmKind.SEIZURE)
    period_s = len(again) / hz
    turns = {(at_s - onset_s) // period_s for at_s in raised_s}
    return [turn in turns for turn in range(REPEATS)]


def loudest_s(seizure: Seizure) -> int:
    """When its most convulsive half minute starts."""
    _, ecg_mv, hz, onset_s = seizure
    muscle = scipy.signal.sosfilt(
        scipy.signal.butter(4, (20, 45), "band", fs=hz, output="sos"), ecg_mv
    )
    each_second = np.median(np.abs(muscle[: len(muscle) // hz * hz]).reshape(-1, hz), axis=1)
    spans = np.lib.stride_tricks.sliding_window_view(each_second[onset_s:], LOOP_S)
    return onset_s + int(np.percentile(spans, 25, axis=1).argmax())


def prolonged_after_s(seizure: Seizure) -> float | None:
    """From the first page, when its most convulsive half minute is looped to ten minutes."""
    _, ecg_mv, hz, onset_s = seizure
    from_s = loudest_s(seizure)
    loop = ecg_mv[from_s * hz : (from_s + LOOP_S) * hz]
    going_on = np.resize(loop, (onset_s + PROLONGED_TO_S - from_s) * hz)
    said = _run(np.concatenate([ecg_mv[: from_s * hz], going_on]), hz)
    first_s = pages(said, AlarmKind.SEIZURE)
    prolonged_s = pages(said, AlarmKind.PROLONGED_SEIZURE)
    return prolonged_s[0] - first_s[0] if first_s and prolonged_s else None


def prolonged_in_szdb(data: Path) -> int:
    """Only sz01 and sz04 have ECG. Beat times alone show no convulsion."""
    count = 0
    for samples in sorted((data / "szdb").glob("*.dat")):
        messages = open_recording(samples.with_suffix(".hea")).messages()
        said = run_pipeline(messages, Stream("bed", "stay"), ["ictal"])
        count += len(pages(said, AlarmKind.PROLONGED_SEIZURE))
    return count


def main() -> None:
    data = data_folder()
    print(f"| Seizure | Paged, of {REPEATS} | Prolonged, after the first page |\n|---|---|---|")
    for seizure in tonic_clonic(data):
        after_s = prolonged_after_s(seizure)
        prolonged = "never" if after_s is None else f"{after_s:.0f} s"
        print(f"| {seizure.record} | {sum(repeats_paged(seizure))} | {prolonged} |")
    print(f"\nprolonged_seizure in szdb: {prolonged_in_szdb(data)}")


if __name__ == "__main__":
    main()
