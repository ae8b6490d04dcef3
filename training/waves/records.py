"""Real recordings at 250 Hz, with as much as is known of their rhythm. NaN is unknown."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import scipy.signal

from emuwatch.ecg.layout import STATE
from emuwatch.ecg.network import shipped_networks
from emuwatch.messages.signal import BeatKind, Quality
from emuwatch.recordings.reader import open_ecg
from training.beat_records import Labelled, Signal, convulsions, mitdb
from training.beats.hearts import HZ
from training.tracing import traced

IN_A_RUN = -1.0
_RUNS_FILE = Path(__file__).with_name("ventricular_runs.tsv")
"""Where the run lies in cinc2015's true ventricular tachycardias. Model-labelled, from plots."""
_ECTOPIC = list(BeatKind).index(BeatKind.ECTOPIC)
_GOOD, _NOISY = list(Quality).index(Quality.GOOD), list(Quality).index(Quality.NOISY)


@dataclass
class Strip:
    """An ECG and its truth. The arrays that are not about beats have a value for each tick."""

    ecg_mv: Signal
    beats_s: Signal
    wide: Signal
    """Whether each beat is ventricular."""
    fibrillating: Signal
    counted: Signal
    """1 where `beats_s` is complete. Elsewhere 0 if no complex is ventricular, `IN_A_RUN` if all
    are, or else NaN."""


@dataclass
class Recording:
    name: str
    group: str
    strip: Strip
    other_lead_mv: Signal | None
    notable_s: Signal
    """Where there is artefact, ectopy or an alarm."""
    donors_s: Signal
    """Clean wide beats, from which a tachycardia can be built."""


def spans(path: Path) -> list[tuple[str, float, float]]:
    """The record, onset and end of each episode in a table."""
    with path.open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    return [(row["record"], float(row["onset_s"]), float(row["offset_s"])) for row in rows]


def _at_250_hz(ecg_mv: Signal, rate: float) -> Signal:
    present = np.flatnonzero(np.isfinite(ecg_mv))
    filled = np.interp(np.arange(len(ecg_mv)), present, ecg_mv[present])
    ratio = Fraction(HZ, round(rate))
    return np.asarray(scipy.signal.resample_poly(filled, *ratio.as_integer_ratio(), padtype="edge"))


def _read(path: Path) -> Signal:
    recording = open_ecg(path)
    ecg_mv = np.concatenate([chunk.ecg_mv for chunk in recording.messages()])
    return _at_250_hz(ecg_mv.astype(float), recording.sampling_frequency)


def _ticks(from_s: float, to_s: float) -> slice:
    return slice(max(0, int(from_s * HZ)), max(0, int(to_s * HZ)))


def _annotated(record: Labelled) -> Recording:
    first, second = (_at_250_hz(lead, record.sampling_frequency) for lead in record.leads_mv.T)
    symbols = record.symbols
    wide = np.where(np.isin(symbols, list("FfaQ?E")), np.nan, symbols == "V")
    strip = Strip(first, record.beats_s, wide, np.zeros(len(first)), np.ones(len(first)))
    for from_s, to_s in record.unlabelled_s:
        strip.fibrillating[_ticks(from_s, to_s)] = 1
    ventricular_s = record.beats_s[symbols == "V"]
    donors_s = np.concatenate((ventricular_s, record.beats_s[np.isin(symbols, list("L/"))][::20]))
    return Recording(record.name, "mitdb", strip, second, ventricular_s, donors_s)


def _detected(name: str, group: str, ecg_mv: Signal, *, suspect: bool) -> Recording:
    """Label by the beat detector. In a `suspect` record only a slow, plain rhythm is believed."""
    networks = shipped_networks().copy()
    networks["waves"] = 0
    networks["waves"]["output_bias"] = -10
    events = traced(np.zeros(1, STATE), np.append(ecg_mv, np.full(3 * HZ, np.nan)), networks)[0]
    beats, seconds = events[events["is_beat"]], events[~events["is_beat"]]
    quality = np.repeat(seconds["label"], HZ)[: len(ecg_mv)]
    beats = beats[beats["tick"] < len(quality)]
    beats_s, clean = beats["tick"] / HZ, quality[beats["tick"]] == _GOOD
    ectopic, intervals_s = beats["label"] == _ECTOPIC, np.diff(beats_s, prepend=-1.0)
    doubtful = ectopic & (clean | (group == "monitor"))
    counted, fibrillating = np.isin(quality, (_GOOD, _NOISY)).astype(float), np.zeros(len(quality))
    if suspect:
        doubtful = ectopic | (intervals_s < 0.62) | ~clean
        following_s = np.diff(beats_s, append=np.inf)
        counted[:], fibrillating[:] = np.nan, np.nan
        for at_s, length_s in zip(beats_s[clean], following_s[clean], strict=True):
            if 0.36 < length_s < 1.5:
                counted[_ticks(at_s, at_s + length_s)] = 1
                fibrillating[_ticks(at_s, at_s + length_s)] = 0
    strip = Strip(ecg_mv, beats_s, np.where(doubtful, np.nan, 0), fibrillating, counted)
    troubled = (seconds["label"] != _GOOD) & (seconds["amplitude_mv"] > 0.1)
    notable_s = seconds["tick"][troubled] / HZ
    if group == "monitor":
        notable_s = np.append(notable_s, np.full(1 + len(notable_s) // 2, 297.0))
    alone = ectopic & clean & (beats["confidence"] > 0.95) & (group != "wearable")
    return Recording(name, group, strip, None, notable_s, beats_s[alone])


def _fibrillating(header: Path, episodes: list[tuple[float, float]]) -> Recording:
    """Shocks, resuscitation and loose leads lie inside the episodes too, and are left out."""
    recording = _detected(header.stem, "cudb", _read(header), suspect=True)
    strip, known = recording.strip, []
    for from_s, to_s in episodes:
        strip.fibrillating[_ticks(from_s - 3, to_s + 3)] = np.nan
        strip.counted[_ticks(from_s - 3, to_s + 3)] = np.nan
        for at_s in np.arange(from_s, to_s - 1):
            around = strip.ecg_mv[_ticks(at_s - 0.5, at_s + 1.5)]
            if np.abs(around).max() < 4.8 and np.ptp(strip.ecg_mv[_ticks(at_s, at_s + 1)]) > 0.2:
                strip.fibrillating[_ticks(at_s, at_s + 1)] = 1
                known += [at_s] * (3 if at_s < from_s + 15 else 1)
    recording.notable_s = np.array(known)
    return recording


def _mark_run(recording: Recording, from_s: float, to_s: float) -> None:
    strip = recording.strip
    strip.counted[_ticks(from_s - 0.4, to_s + 0.4)] = np.nan
    strip.counted[_ticks(from_s, to_s)] = IN_A_RUN
    strip.fibrillating[_ticks(from_s, to_s)] = 0
    inside = (strip.beats_s > from_s) & (strip.beats_s < to_s)
    strip.wide[inside] = 1
    recording.group, recording.notable_s = "run", np.array([from_s])
    recording.donors_s = strip.beats_s[inside]


def recordings(data: Path) -> Iterator[Recording]:
    yield from map(_annotated, mitdb(data))
    episodes, runs = spans(data / "cudb" / "fibrillation.tsv"), spans(_RUNS_FILE)
    for header in sorted((data / "cudb").glob("*.hea")):
        yield _fibrillating(header, [(a, b) for name, a, b in episodes if name == header.stem])
    for header in sorted(data.glob("cinc2015*/*.hea")):
        suspect = "True alarm" in header.read_text() and header.name[0] in "afv"
        recording = _detected(header.stem, "monitor", _read(header), suspect=suspect)
        for _, from_s, to_s in (run for run in runs if run[0] == header.stem):
            _mark_run(recording, from_s, to_s)
        yield recording
    ward = [path.with_suffix(".hea") for path in data.glob("szdb/*.dat")]
    for path in sorted([*ward, *data.glob("seizeit2*/**/*.edf")]):
        yield _detected(path.stem, "wearable", _read(path), suspect=False)
    for name, ecg_mv, rate in convulsions(data):
        yield _detected(name, "convulsion", _at_250_hz(ecg_mv, rate), suspect=False)
