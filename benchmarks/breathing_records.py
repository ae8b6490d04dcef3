"""Real belts and oximeters, and the apnoeas that are made in them. Part of bench-breathing."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import edfio
import numpy as np
import scipy.signal

from emuwatch.ecg.detect import detect_beats
from emuwatch.messages.channels import ChannelName, ChannelRun
from emuwatch.messages.signal import EcgChunk
from emuwatch.recordings.reader import open_ecg
from training.beat_records import Signal

HZ = 125
APNOEA_S = 90
PLAIN, TRIPLED, SLOW, SHAKEN, ASYSTOLE, ECG_LOST = HARDSHIPS = (
    "as it is",
    "with the ripple tripled",
    "at a heart rate of 35",
    "just after a convulsion's shaking",
    "in an asystole",
    "with the ECG lost",
)
_SHAKING_S = 60
_BEFORE_BEAT_S = 0.25


@dataclass(frozen=True)
class Record:
    name: str
    ecg_mv: Signal
    belt: Signal
    spo2: Signal
    beats_s: Signal
    breaths_s: Signal
    """The first annotator's."""

    @property
    def whole(self) -> EcgChunk:
        oximeter = ChannelRun.of(ChannelName.SPO2, 1, self.spo2)
        return EcgChunk.of(0, HZ, self.ecg_mv, self.belt, channels=[oximeter])


def in_chunks(whole: EcgChunk, chunk_s: float, until_s: float = np.inf) -> Iterator[EcgChunk]:
    rate = whole.sampling_frequency
    step = round(chunk_s * rate)
    for first in range(0, round(min(len(whole.ecg_mv), until_s * rate)), step):
        yield whole.part(first, first + step)


@cache
def bidmc(data: Path) -> list[Record]:
    with (data / "bidmc" / "breaths.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["annotator"] == "1"]
    records = []
    for path in sorted((data / "bidmc").glob("*.edf")):
        ecg_mv, belt, spo2 = (np.array(each.data) for each in edfio.read_edf(path).signals)
        breaths_s = np.array([float(row["time_s"]) for row in rows if row["record"] == path.stem])
        records.append(Record(path.stem, ecg_mv, belt, spo2, detect_beats(ecg_mv, HZ), breaths_s))
    return records


def cinc2015(data: Path) -> dict[str, EcgChunk]:
    """The records that have a `RESP` channel."""
    wholes = {}
    for header in sorted((data / "cinc2015").glob("*.hea")):
        if "RESP" in header.read_text().split():
            whole, *rest = open_ecg(header).messages()
            for chunk in rest:
                whole = whole.joined(chunk)
            wholes[header.stem] = whole
    return wholes


def night(data: Path, name: str) -> EcgChunk:
    """The oximeter of an apnea-ecg night. It has no ECG, so one is drawn through its beats."""
    spo2 = np.loadtxt(data / "apnea-ecg" / f"{name}.tsv", skiprows=1, usecols=4)
    beats_s = np.loadtxt(data / "apnea-ecg" / f"{name}_beats.txt", skiprows=1)
    first = bidmc(data)[0]
    ecg_mv = at_beats(around_beats(first.ecg_mv, first.beats_s), beats_s, len(spo2) * HZ)
    ecg_mv += np.random.default_rng(0).normal(0, 0.005, len(ecg_mv))
    return EcgChunk.of(0, HZ, ecg_mv, channels=[ChannelRun.of(ChannelName.SPO2, 1, spo2)])


def with_apnoea(record: Record, from_s: int, hardship: str = PLAIN) -> Record:
    """The belt gives way to its low level, the patient's own ripple and 2% noise."""
    rng = np.random.default_rng(from_s)
    stretch = slice(from_s * HZ, (from_s + APNOEA_S) * HZ)
    ecg_mv, belt, beats_s = record.ecg_mv.copy(), record.belt.copy(), record.beats_s
    low, high = np.percentile(belt, [10, 90])
    if hardship in (SLOW, ASYSTOLE):
        slow_s = np.arange(from_s + 0.5, from_s + APNOEA_S, 60 / 35)
        beats_s = slow_s if hardship == SLOW else np.empty(0)
        beats_mv = at_beats(around_beats(ecg_mv, record.beats_s), beats_s, len(ecg_mv))
        ecg_mv[stretch] = np.median(ecg_mv) + beats_mv[stretch]
        ecg_mv[stretch] += rng.normal(0, 0.005, APNOEA_S * HZ)
    if hardship == ECG_LOST:
        ecg_mv[stretch.start - 10 * HZ : stretch.stop] = np.nan
    ripple = at_beats(around_beats(belt, record.beats_s), beats_s, len(belt))[stretch]
    if hardship == TRIPLED:
        ripple *= 3
    belt[stretch] = low + ripple + rng.normal(0, 0.02 * (high - low), len(ripple))
    if hardship == SHAKEN:
        band = scipy.signal.butter(2, (0.5, 6), "band", fs=HZ, output="sos")
        shaking = scipy.signal.sosfilt(band, rng.normal(size=_SHAKING_S * HZ))
        shaking *= 3 * (high - low) / shaking.std()
        belt[stretch.start - len(shaking) : stretch.start] += shaking
    return replace(record, ecg_mv=ecg_mv, belt=belt)


def with_fall(record: Record, from_s: int) -> Record:
    """The saturation steps from 97% to 86%, for 30 s."""
    spo2 = np.full(len(record.spo2), 97.0)
    spo2[from_s : from_s + 30] = 86
    return replace(record, spo2=spo2)


def around_beats(signal: Signal, beats_s: Signal) -> Signal:
    """The mean of one usual R-R interval about each beat, levelled to 0 at both ends."""
    length = round(np.median(np.diff(beats_s)) * HZ)
    firsts = np.round((beats_s[2:-3] - _BEFORE_BEAT_S) * HZ).astype(int)
    mean = np.mean([signal[first : first + length] for first in firsts], axis=0)
    return mean - np.linspace(mean[0], mean[-1], length)


def at_beats(shape: Signal, beats_s: Signal, length: int) -> Signal:
    pulses = np.zeros(length)
    firsts = np.round((beats_s - _BEFORE_BEAT_S) * HZ).astype(int)
    pulses[firsts[(firsts >= 0) & (firsts < length)]] = 1
    return np.convolve(pulses, shape)[:length]
