"""When a simulated patient breathes and when their heart beats."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
EventKind = Literal[
    "seizure",
    "loose_lead",
    "asystole",
    "bradycardia",
    "ventricular_fibrillation",
    "ventricular_tachycardia",
    "stimulator",
    "convulsion",
    "apnoea",
    "desaturation",
    "loose_belt",
    "probe_off",
    "button",
    "eeg_seizure",
]
SEIZURES = ("seizure", "convulsion")

SPAN_S = 60
_STEPS_PER_S = 8
_SEIZURE_RISE_BPM = 60.0
_SEIZURE_RISE_S = 18.0
_RECOVERY_S = 90.0
_BRADYCARDIA_BPM = 30.0
_ECTOPIC_SHARE = 0.003
VENTRICULAR_RR_S = 1 / 3
_NO_SINUS_BEATS = ("asystole", "ventricular_fibrillation", "ventricular_tachycardia")


@dataclass(frozen=True)
class SimulatedEvent:
    kind: EventKind
    at_s: float
    duration_s: float = 60.0

    def covers(self, time_s: Array) -> NDArray[np.bool_]:
        return (time_s >= self.at_s) & (time_s < self.at_s + self.duration_s)

    def strength(self, time_s: Array, rise_s: float, fall_s: float) -> Array:
        """From 0 to 1: a smooth rise from the onset and an exponential fall after the end."""
        into = np.clip(np.minimum(time_s - self.at_s, self.duration_s) / rise_s, 0, 1)
        after_s = np.clip(time_s - self.at_s - self.duration_s, 0, 50 * fall_s)
        return np.asarray(into * into * (3 - 2 * into) * np.exp(-after_s / fall_s))


class Heartbeats(NamedTuple):
    time_s: Array
    rr_s: Array
    """The sinus interval at each beat, which sets its PR and QT."""
    ectopic: NDArray[np.bool_]


class _Swell:
    """Band-limited variation with a given standard deviation, as a function of time."""

    def __init__(self, random: np.random.Generator, low_hz: float, high_hz: float, sd: float):
        count = 8
        self._radians_per_s = 2 * np.pi * low_hz * (high_hz / low_hz) ** random.random(count)
        self._phases = random.uniform(0, 2 * np.pi, count)
        self._amplitude = sd * np.sqrt(2 / count)

    def __call__(self, time_s: Array) -> Array:
        waves = np.sin(time_s[:, None] * self._radians_per_s + self._phases)
        return np.asarray(self._amplitude * waves.sum(axis=1))


class SimulatedRhythm:
    """A beat falls each time the integral of the heart rate passes a whole number."""

    def __init__(self, seed: int, events: Sequence[SimulatedEvent]) -> None:
        random = np.random.default_rng([seed, 0])
        self._seed = seed
        self._events = events
        self._resting_bpm = random.uniform(62, 78)
        self._breaths_per_s = random.uniform(0.21, 0.29)
        self._sinus_arrhythmia_bpm = random.uniform(1.8, 3.0)
        self._very_low = _Swell(random, 0.0005, 0.03, 2.0)
        self._low = _Swell(random, 0.06, 0.13, 1.5)
        self._breath_timing = _Swell(random, 0.004, 0.03, 1.2)
        self._breath_depth = _Swell(random, 0.005, 0.05, 0.15)
        self._cycles_before = [0.5]
        """The integral at the start of each span reached so far."""

    def breathing(self, time_s: Array) -> Array:
        """Chest expansion, from about -1 to 1."""
        phase = 2 * np.pi * self._breaths_per_s * time_s + self._breath_timing(time_s)
        chest = (1 + self._breath_depth(time_s)) * np.sin(phase)
        for event in self._events:
            if event.kind == "apnoea":  # it comes to rest breathed out
                chest += event.strength(time_s, 1.5, 0.7) * (-1 - chest)
        return np.asarray(chest)

    def beats(self, span: int) -> Heartbeats:
        """The beats of one minute. A premature one may fall just before it."""
        for earlier in range(len(self._cycles_before) - 1, span):
            self._integrate(earlier)
        grid_s, rate_bpm, cycles = self._integrate(span)
        time_s = np.interp(np.arange(np.ceil(cycles[0]), cycles[-1]), cycles, grid_s)
        rr_s = 60 / np.interp(time_s, grid_s, rate_bpm)
        random = np.random.default_rng([self._seed, 1, span])
        ectopic = random.random(len(time_s)) < _ECTOPIC_SHARE
        time_s += rr_s * (random.normal(0, 0.004, len(time_s)) - 0.3 * ectopic)
        kept = time_s >= 0
        for event in self._events:
            if event.kind in _NO_SINUS_BEATS:
                kept &= ~event.covers(time_s)
        wide_s = self._ventricular_beats_s(span)
        columns = (
            np.append(time_s[kept], wide_s),
            np.append(rr_s[kept], np.full(len(wide_s), VENTRICULAR_RR_S)),
            np.append(ectopic[kept], np.ones(len(wide_s), bool)),
        )
        order = np.argsort(columns[0])
        return Heartbeats(columns[0][order], columns[1][order], columns[2][order].astype(bool))

    def _ventricular_beats_s(self, span: int) -> Array:
        time_s = span * SPAN_S + np.arange(round(SPAN_S / VENTRICULAR_RR_S)) * VENTRICULAR_RR_S
        running = np.zeros(len(time_s), bool)
        for event in self._events:
            if event.kind == "ventricular_tachycardia":  # clear of the sinus beat at each end
                running |= event.covers(time_s - 0.25) & event.covers(time_s + 0.3)
        return np.asarray(time_s[running], float)

    def _integrate(self, span: int) -> tuple[Array, Array, Array]:
        grid_s = span * SPAN_S + np.arange(SPAN_S * _STEPS_PER_S + 1) / _STEPS_PER_S
        rate_bpm = self._rate_bpm(grid_s)
        steps = (rate_bpm[1:] + rate_bpm[:-1]) / (2 * 60 * _STEPS_PER_S)
        cycles = self._cycles_before[span] + np.concatenate(([0.0], np.cumsum(steps)))
        if span + 1 == len(self._cycles_before):
            self._cycles_before.append(float(cycles[-1]))
        return grid_s, rate_bpm, cycles

    def _rate_bpm(self, time_s: Array) -> Array:
        seizing, slowing = np.zeros((2, len(time_s)))
        for event in self._events:
            if event.kind in SEIZURES:
                seizing = np.maximum(seizing, event.strength(time_s, _SEIZURE_RISE_S, _RECOVERY_S))
            elif event.kind == "bradycardia":
                slowing = np.maximum(slowing, event.strength(time_s, 4.0, 4.0))
        quick = self._low(time_s) + self._sinus_arrhythmia_bpm * self.breathing(time_s)
        rate = self._resting_bpm + self._very_low(time_s) + _SEIZURE_RISE_BPM * seizing
        rate += quick * (1 - 0.7 * seizing)  # vagal tone is withdrawn
        return np.asarray(rate + slowing * (_BRADYCARDIA_BPM + 0.2 * quick - rate))
