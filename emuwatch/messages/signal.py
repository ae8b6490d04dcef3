"""ECG samples with the channels beside them, and what is found in both."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated, Self

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import ArrayLike, NDArray

from emuwatch.messages.channels import MAX_SAMPLING_FREQUENCY as MAX_SAMPLING_FREQUENCY
from emuwatch.messages.channels import (
    SAMPLE,
    Breath,
    ChannelName,
    ChannelRun,
    Marker,
    Reading,
    cut_runs,
    join_runs,
)
from emuwatch.messages.signal_time import SignalTime as SignalTime

MIN_SAMPLING_FREQUENCY = 100.0


class EcgChunk(Struct, tag="ecg", frozen=True, omit_defaults=True):
    """Evenly spaced samples of one lead. NaN is a missing sample; a jump in time is a gap.

    One with no ECG at all only carries channels or markers, and says nothing of the ECG's time.
    """

    start_s: SignalTime
    sampling_frequency: Annotated[float, Meta(ge=MIN_SAMPLING_FREQUENCY, le=MAX_SAMPLING_FREQUENCY)]
    ecg: bytes
    """Millivolts as little-endian float32."""
    belt: bytes | None = None
    """The belt at the same instants, for readers that know nothing of `channels`."""
    channels: tuple[ChannelRun, ...] = ()
    """Without a belt that `belt` already holds exactly. `runs` gives them all."""
    markers: tuple[Marker, ...] = ()

    def __post_init__(self) -> None:
        if len(self.ecg) % SAMPLE.itemsize:
            raise ValueError("`ecg` is not a whole number of float32 samples")
        if self.belt is not None and len(self.belt) != len(self.ecg):
            raise ValueError("`belt` and `ecg` differ in length")

    @classmethod
    def of(
        cls,
        start_s: float,
        sampling_frequency: float,
        ecg_mv: ArrayLike,
        respiration: ArrayLike | None = None,
        *,
        channels: Iterable[ChannelRun] = (),
        markers: Iterable[Marker] = (),
    ) -> Self:
        """Pack arrays into a chunk. `respiration` is a belt at the ECG's instants."""
        ecg, rate, runs = np.asarray(ecg_mv, SAMPLE), float(sampling_frequency), tuple(channels)
        belt = None if respiration is None else np.asarray(respiration, SAMPLE).tobytes()
        if belts := [run for run in runs if run.name == ChannelName.BELT and run.samples]:
            if len(belts) == 1 and _is_in_step(belts[0], rate, ecg.size):
                belt, runs = belts[0].samples, tuple(run for run in runs if run is not belts[0])
            elif ecg.size:
                belt = _held(belts, rate, ecg.size).tobytes()
        return cls(float(start_s), rate, ecg.tobytes(), belt, runs, tuple(markers))

    @property
    def ecg_mv(self) -> NDArray[np.float32]:
        return np.frombuffer(self.ecg, SAMPLE)

    @property
    def respiration(self) -> NDArray[np.float32] | None:
        return None if self.belt is None else np.frombuffer(self.belt, SAMPLE)

    @property
    def runs(self) -> tuple[ChannelRun, ...]:
        """Every channel beside the ECG, however it was sent."""
        if not self.belt or any(run.name == ChannelName.BELT for run in self.channels):
            return self.channels
        belt = ChannelRun(ChannelName.BELT.value, 0.0, self.sampling_frequency, self.belt)
        return (belt, *self.channels)

    @property
    def through_s(self) -> float:
        """Where the next chunk starts if there is no gap."""
        return self.start_s + len(self.ecg) // SAMPLE.itemsize / self.sampling_frequency

    def part(self, first: int, end: int) -> "EcgChunk":
        """These samples of the ECG, with the channels and markers that came with them."""
        rate, ecg_mv = self.sampling_frequency, self.ecg_mv
        from_s, to_s = span_of(first, end, len(ecg_mv), rate)
        markers = (each for each in self.markers if from_s <= each.known_s - self.start_s < to_s)
        runs = cut_runs(self.runs, from_s, to_s, first / rate)
        start_s = self.start_s + first / rate
        return self.of(start_s, rate, ecg_mv[first:end], channels=runs, markers=markers)

    def joined(self, later: "EcgChunk") -> "EcgChunk":
        """With one that carries straight on from it, at the same rate."""
        return self.of(
            self.start_s,
            self.sampling_frequency,
            np.frombuffer(self.ecg + later.ecg, SAMPLE),
            channels=join_runs(self.runs, later.runs, self.through_s - self.start_s),
            markers=self.markers + later.markers,
        )


def span_of(first: int, end: int, count: int, rate: float) -> tuple[float, float]:
    """The offsets that go with some of `count` samples. What overhangs an end goes with that."""
    if count and first >= min(end, count):
        return 0.0, 0.0
    return first / rate if first else -math.inf, end / rate if end < count else math.inf


def _is_in_step(run: ChannelRun, rate: float, count: int) -> bool:
    same_length = len(run.samples) == count * SAMPLE.itemsize
    return same_length and run.sampling_frequency == rate and abs(run.offset_s) * rate < 0.01


def _held(runs: list[ChannelRun], rate: float, count: int) -> NDArray[np.float32]:
    """The latest sample at each of the ECG's instants, or the first until there is one."""
    at_s = [run.offset_s + np.arange(len(run.values)) / run.sampling_frequency for run in runs]
    latest = np.searchsorted(np.concatenate(at_s), (np.arange(count) + 0.01) / rate) - 1
    return np.concatenate([run.values for run in runs])[np.maximum(latest, 0)]


class BeatKind(StrEnum):
    """How a beat compares with this patient's usual one."""

    NORMAL = "normal"
    ECTOPIC = "ectopic"
    """Its shape is not this patient's usual one."""
    PACED = "paced"
    IRREGULAR = "irregular"
    """The usual shape, out of rhythm."""


class Beat(Struct, tag="beat", frozen=True, array_like=True, gc=False):
    """One R-peak."""

    time_s: SignalTime
    known_s: SignalTime
    confidence: float = 1.0
    """From 0 to 1. Over 0.9 is solid, and under 0.6 is a guess."""
    kind: BeatKind = BeatKind.NORMAL
    shape: bytes = b""
    """The QRS less its baseline, in mV, as 16 little-endian float32 8 ms apart; or empty."""
    respiration: float | None = None
    """The belt, low-passed at 2 Hz, at this beat."""


class Quality(StrEnum):
    """How far the beats of one second can be trusted."""

    GOOD = "good"
    """If this or a noisy second holds no beat, there was none."""
    NOISY = "noisy"
    """Noisy, but the beats are tracked."""
    UNUSABLE = "unusable"
    """Beats can be neither trusted nor ruled out."""
    LEAD_OFF = "lead_off"
    MISSING = "missing"
    """No samples: a gap or a run of NaN. A long gap is reported by its first second alone."""


class Second(Struct, tag="second", frozen=True, array_like=True, gc=False):
    """The quality of one whole second. Every beat before its end has already been reported."""

    start_s: int
    known_s: SignalTime
    quality: Quality
    amplitude_mv: float | None = None
    """Peak to peak in the QRS band; None where only R-R intervals were recorded."""
    muscle: float | None = None
    """RMS above 29 Hz between the beats, as a fraction of this patient's QRS; None until known."""
    ventricular: float = 0.0
    """How much of the second is ventricular complexes, flutter or fibrillation, from 0 to 1. It
    is judged from the waveform, so it holds where no beat can be found."""
    fibrillation: float = 0.0
    """The part of `ventricular` that is flutter or fibrillation."""
    wide_beats: int = 0
    """How many ventricular complexes have come in a row, if such a run reaches this second."""
    wide_bpm: float = 0.0
    """The recent rate of that run."""
    detached: bool = False
    """The amplifier has plainly shown that the electrodes are off, as by sitting on its rail."""

    def breaks_rate(self, last_beat_s: float) -> bool:
        """Whether ventricular waves stand in place of beats, so that no rate may span it."""
        return self.fibrillation > 0.5 or (self.ventricular > 0.5 and last_beat_s < self.start_s)


class Beats(Struct, tag="beats", frozen=True, omit_defaults=True):
    """What became known up to `through_s`. Each list is in the order of `known_s`.

    `through_s` follows the ECG alone, so the other two lists may run on past it.
    """

    through_s: SignalTime
    items: list[Beat | Second]
    readings: list[Reading | Breath] = []
    markers: list[Marker] = []


class StreamEnd(Struct, tag="end", frozen=True):
    """A recording is over. Each stage flushes what it holds, then passes this on as its own."""

    through_s: SignalTime
    stage: str = "ingest"
