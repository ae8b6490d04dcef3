"""A simulated patient, for the demo, the tests and the benchmarks. Never evidence of accuracy."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from emuwatch.messages.channels import ChannelName, ChannelRun, MarkerKind
from emuwatch.recordings import simulated_sensors
from emuwatch.recordings.markers import KNOWN_TEXTS
from emuwatch.recordings.recording import Annotation, EcgRecording
from emuwatch.recordings.samples import Samples, check_sampling_frequency
from emuwatch.recordings.simulated_rhythm import (
    SEIZURES,
    SPAN_S,
    VENTRICULAR_RR_S,
    Array,
    Heartbeats,
    SimulatedEvent,
    SimulatedRhythm,
)

__all__ = ["SimulatedEvent", "SimulatedPatient"]

_BLOCK_S = 10
_BLOCKS_BETWEEN_MOVEMENTS = 25
_RAIL_MV = 5.0
_MUSCLE_MV = {"seizure": 0.06, "convulsion": 0.2}
_STIMULATOR_HZ, _STIMULATOR_MV = 20.0, 1.0


class SimulatedPatient(EcgRecording):
    """ECG, a belt, an oximeter and markers that depend on the seed and the events alone.

    With no `duration_s` it never ends.
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        sampling_frequency: float = 256.0,
        duration_s: float | None = None,
        events: Sequence[SimulatedEvent] = (),
        belt: bool = True,
        oximeter: bool = False,
    ) -> None:
        super().__init__(f"simulated-{seed}")
        check_sampling_frequency(sampling_frequency)
        self.sampling_frequency = float(sampling_frequency)
        self.duration_s = math.inf if duration_s is None else float(duration_s)
        self.events = tuple(events)
        self._seed = seed
        self._has_belt, self._has_oximeter = belt, oximeter
        self._rhythm = SimulatedRhythm(seed, self.events)
        self._spans: dict[int, Heartbeats] = {}
        random = np.random.default_rng([seed, 2])
        self._gain = random.uniform(0.8, 1.4)
        self._s_mv, self._t_mv = random.uniform(-0.35, -0.12), random.uniform(0.18, 0.32)

    def beat_times_s(self, until_s: float | None = None) -> Array:
        """The true R-peaks, with those that a loose lead hides."""
        until_s = min(self.duration_s, math.inf if until_s is None else until_s)
        spans = range(int(until_s // SPAN_S) + 2)
        time_s = np.concatenate([self._rhythm.beats(span).time_s for span in spans])
        return time_s[time_s < until_s]

    def ecg_mv(self) -> Array:
        """All of a finite simulation as one array."""
        if math.isinf(self.duration_s):
            raise ValueError("an endless simulation does not fit in an array; give it a duration_s")
        return np.concatenate([block.ecg_mv for block in self.blocks(0.0)], dtype=np.float64)

    def blocks(self, from_s: float) -> Iterator[Samples]:
        rate = self.sampling_frequency
        for number in itertools.count(int(from_s // _BLOCK_S)):
            first = math.ceil(number * _BLOCK_S * rate)
            end = math.ceil(min((number + 1) * _BLOCK_S, self.duration_s) * rate)
            if end <= first:
                return
            time_s = np.arange(first, end) / rate
            coarse_s = number * _BLOCK_S + np.linspace(0, _BLOCK_S, 16 * _BLOCK_S + 1)
            breathing = np.interp(time_s, coarse_s, self._rhythm.breathing(coarse_s))
            beats = self._beats_around(time_s[0])
            following = np.searchsorted(beats.time_s, time_s)
            ecg_mv = self._gain * (1 + 0.07 * breathing) * self._heart_mv(time_s, beats, following)
            ecg_mv += 0.05 * breathing + 0.04 * np.sin(0.31 * time_s + self._seed % 7)
            ecg_mv += self._noise_mv(time_s, number)
            self._add_waves(time_s, ecg_mv)
            self._loosen_lead(time_s, ecg_mv)
            channels = self._channels(time_s, breathing, time_s - beats.time_s[following - 1])
            yield Samples(first / rate, rate, ecg_mv.astype(np.float32), channels)

    def annotations(self) -> list[Annotation]:
        markers = [event for event in self.events if event.kind in KNOWN_TEXTS]
        return [Annotation(e.at_s, 0.0, KNOWN_TEXTS[MarkerKind(e.kind)][0]) for e in markers]

    def _channels(
        self, time_s: Array, breathing: Array, since_beat_s: Array
    ) -> tuple[ChannelRun, ...]:
        rate, runs = self.sampling_frequency, []
        if self._has_belt:
            values = simulated_sensors.belt(time_s, breathing, since_beat_s, self.events)
            runs.append(ChannelRun.of(ChannelName.BELT, rate, values))
        if self._has_oximeter:
            seconds = np.arange(math.floor(time_s[0]), time_s[-1], dtype=float)
            values = simulated_sensors.saturation(seconds, self._seed, self.events)
            runs.append(ChannelRun.of(ChannelName.SPO2, 1.0, values, seconds[0] - time_s[0]))
        return tuple(runs)

    def _beats_around(self, time_s: float) -> Heartbeats:
        span = int(time_s // SPAN_S)
        self._spans = {
            near: self._spans.get(near) or self._rhythm.beats(near)
            for near in range(max(0, span - 1), span + 2)
        }
        # A beat far off at each end gives every sample one before it and one after.
        far = [Heartbeats(np.array([at]), np.ones(1), np.zeros(1, bool)) for at in (-9.0, 1e12)]
        parts = [far[0], *self._spans.values(), far[1]]
        return Heartbeats(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _heart_mv(self, time_s: Array, beats: Heartbeats, following: NDArray[np.intp]) -> Array:
        """Each wave is a bell curve. PR and QT shorten as the rate rises."""
        total = np.zeros(len(time_s))
        for beat in (following - 1, following):
            since_s = time_s - beats.time_s[beat]
            stretch = np.sqrt(np.minimum(beats.rr_s, 1.3))[beat]
            wave = (
                _bell(since_s, 0.12, -0.06 - 0.11 * stretch, 0.022)
                + _bell(since_s, -0.1, -0.026, 0.008)
                + _bell(since_s, 1.0, 0.0, 0.0105)
                + _bell(since_s, self._s_mv, 0.028, 0.009)
                + _bell(since_s, 0.35 * self._t_mv, 0.21 * stretch, 0.055 * stretch)
                + _bell(since_s, 0.8 * self._t_mv, 0.28 * stretch, 0.038 * stretch)
            )
            if (ectopic := beats.ectopic[beat]).any():
                since_s = since_s[ectopic]
                squeeze = np.where(beats.rr_s[beat][ectopic] == VENTRICULAR_RR_S, 0.7, 1.0)
                wave[ectopic] = (
                    _bell(since_s, 1.3, 0.0, 0.026)
                    + _bell(since_s, -0.4, 0.075, 0.028)
                    + _bell(since_s, -0.4, 0.26 * squeeze, 0.06 * squeeze)
                )
            total += wave
        return total

    def _noise_mv(self, time_s: Array, block: int) -> Array:
        """The amplifier's own noise, muscle, and now and then a movement in bed."""
        random = np.random.default_rng([self._seed, 3, block])
        muscle_mv = np.full(len(time_s), 0.008)
        sway_mv = np.zeros(len(time_s))
        scripted = any(event.covers(time_s).any() for event in self.events)
        if random.integers(_BLOCKS_BETWEEN_MOVEMENTS) == 0 and not scripted:
            middle_s = block * _BLOCK_S + random.uniform(4, 6)
            moving = _bell(time_s, 1.0, middle_s, random.uniform(0.5, 1.0))
            muscle_mv += 0.05 * moving
            for hertz in random.uniform(0.4, 2.5, 3):
                sway_mv += 0.2 * moving * np.sin(2 * np.pi * hertz * (time_s - middle_s))
        for event in self.events:
            if (
                event.kind in SEIZURES
                and -_BLOCK_S < time_s[0] - event.at_s < event.duration_s + 60
            ):
                seizing = event.strength(time_s, 12.0, 3.0)
                jerks = np.sin(2 * np.pi * 2.7 * time_s)
                muscle_mv += _MUSCLE_MV[event.kind] * seizing * (1 + 0.5 * jerks)
                sway_mv += 0.06 * seizing * jerks
        return np.asarray(sway_mv + muscle_mv * random.standard_normal(len(time_s)))

    def _add_waves(self, time_s: Array, ecg_mv: Array) -> None:
        """Fibrillation, which wanders in rate and size, and a vagus-nerve stimulator's pulses."""
        for event in self.events:
            if event.kind == "ventricular_fibrillation":
                since_s = time_s[during := event.covers(time_s)] - event.at_s
                phase = 2 * np.pi * 5.2 * since_s + 1.6 * np.sin(2.3 * since_s)
                phase += 0.7 * np.sin(5.9 * since_s)
                size_mv = 0.45 + 0.17 * np.sin(1.7 * since_s) + 0.1 * np.sin(4.3 * since_s)
                ecg_mv[during] += self._gain * size_mv * (np.sin(phase) + 0.2 * np.sin(2 * phase))
            elif event.kind == "stimulator":
                cycles = (time_s[during := event.covers(time_s)] - event.at_s) * _STIMULATOR_HZ
                width_s = max(0.003, 0.7 / self.sampling_frequency)
                ecg_mv[during] += _bell(
                    (cycles % 1 - 0.5) / _STIMULATOR_HZ, _STIMULATOR_MV, 0, width_s
                )

    def _loosen_lead(self, time_s: Array, ecg_mv: Array) -> None:
        """The amplifier swings to its rail and stays there, then settles when the lead is back."""
        for event in self.events:
            if event.kind == "loose_lead":
                off = np.minimum(event.strength(time_s, 0.3, 0.25), 1.0)
                ecg_mv += off * (_RAIL_MV - ecg_mv)


def _bell(time_s: Array, height: float, at_s: Array | float, width_s: Array | float) -> Array:
    return np.asarray(height * np.exp(-0.5 * np.minimum(((time_s - at_s) / width_s) ** 2, 100)))
