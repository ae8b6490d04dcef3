"""Random minutes of ECG: real ones, and real ones with an arrhythmia or its mimic put in."""

from collections.abc import Sequence

import numpy as np
import scipy.signal
from numpy.random import Generator

from training.beat_records import Signal
from training.beats import hearts
from training.beats.hearts import HZ, LENGTH_S, TIME_S, log_uniform
from training.waves.records import Recording, Strip

_SHARES = {
    "mitdb": 0.2,
    "monitor": 0.3,
    "run": 0.18,
    "wearable": 0.17,
    "convulsion": 0.07,
    "cudb": 0.08,
}
_LAGS_S = np.arange(-0.16, 0.5, 1 / HZ)
"""Where the shape of one beat is given."""
_DRIFT = scipy.signal.butter(1, 0.5, "high", fs=HZ, output="sos")


def _without_drift(signal: Signal) -> Signal:
    return np.asarray(scipy.signal.sosfilt(_DRIFT, signal - signal[0]))


def size_mv(signal: Signal) -> float:
    """The usual peak to peak."""
    return float(np.median(np.ptp(signal.reshape(-1, 300), axis=1))) or 0.5


def _cut(rng: Generator, recording: Recording, speed: float, start_s: float) -> Strip:
    """A minute of a recording. One that is too short starts over, and the join is unlabelled."""
    whole = recording.strip
    length = len(whole.ecg_mv) - 1
    positions = (start_s + TIME_S * speed) * HZ % length
    at, part = positions.astype(int), positions % 1
    ecg_mv = whole.ecg_mv[at] * (1 - part) + whole.ecg_mv[at + 1] * part
    if (other := recording.other_lead_mv) is not None and rng.random() < 0.6:
        angle = rng.uniform(0, np.pi)
        second_mv = other[at] * (1 - part) + other[at + 1] * part
        ecg_mv = np.cos(angle) * ecg_mv + np.sin(angle) * second_mv
    beats_s = (whole.beats_s - start_s) % (length / HZ) / speed
    kept = np.argsort(beats_s)[: np.count_nonzero(beats_s < LENGTH_S)]
    strip = Strip(
        ecg_mv - np.median(ecg_mv),
        beats_s[kept],
        whole.wide[kept],
        whole.fibrillating[at],
        whole.counted[at],
    )
    if (over := length / speed) < len(TIME_S):
        strip.counted[int(over) :] *= 0
    return strip


def _joined(first: Strip, second: Strip, at_s: float) -> Strip:
    """One strip, and from `at_s` on the other."""
    late, fade = at_s <= TIME_S, np.clip((TIME_S - at_s) / 0.06 + 0.5, 0, 1)
    at = min(max(int(at_s * HZ), 0), len(TIME_S) - 1)
    settling = np.exp(-np.maximum(TIME_S - at_s, 0) / 0.5)
    moved = second.ecg_mv + settling * (first.ecg_mv[at] - second.ecg_mv[at]) * (at > 0)
    before, after = first.beats_s < at_s, second.beats_s >= at_s
    return Strip(
        first.ecg_mv * (1 - fade) + moved * fade,
        np.append(first.beats_s[before], second.beats_s[after]),
        np.append(first.wide[before], second.wide[after]),
        np.where(late, second.fibrillating, first.fibrillating),
        np.where(late, second.counted, first.counted),
    )


def _shape_at(ecg_mv: Signal, at_s: float, before_s: float, after_s: float) -> Signal:
    """One beat, without its neighbours."""
    lags_s = np.clip(_LAGS_S, -min(0.16, 0.4 * before_s), min(0.5, 0.75 * after_s))
    first = max(0, int(at_s * HZ) - HZ // 2)
    near = ecg_mv[first : first + 2 * HZ]
    shape = np.interp((at_s + lags_s) * HZ - first, np.arange(len(near)), near)
    return np.asarray(shape - np.interp(lags_s, lags_s[[0, -1]], shape[[0, -1]]))


def _drawn_shape(rng: Generator, wide: bool) -> Signal:
    waves, t_wave = hearts.random_complex(rng, wide)
    lag_s, *rest = waves[0]
    if wide and rest[1] + rest[2] < 0.045:
        waves[0] = (lag_s, rest[0], rest[1] + 0.01, rest[2] + 0.01)
    drawn = np.zeros(len(TIME_S))
    for wave in (*waves, t_wave):
        hearts.add_wave(drawn, 1.0, wave)
    return _shape_at(drawn, 1.0, 1.0, 1.0)


def _laid_out(rng: Generator, shapes: Sequence[Signal], beats_s: Signal, wide: bool) -> Strip:
    """Beats at these times, turning from one shape to the other and back if there are two."""
    intervals_s, ecg_mv = np.gradient(beats_s), np.zeros(len(TIME_S))
    turn, sway, squeezing = rng.uniform(0.1, 1.2), rng.uniform(0.02, 0.15), rng.uniform(0.3, 0.8)
    for number, (at_s, interval_s) in enumerate(zip(beats_s, intervals_s, strict=True)):
        shape = shapes[0]
        if len(shapes) > 1:
            shape = np.cos(turn * number) * shape + np.sin(turn * number) * shapes[1]
        squeeze = min(1.1, (interval_s / 0.65) ** squeezing)
        placed_s = np.minimum(_LAGS_S, 0.06) + squeeze * np.maximum(_LAGS_S - 0.06, 0)
        span = slice(max(0, int((at_s - 0.16) * HZ)), max(0, int((at_s + 0.55) * HZ)))
        ecg_mv[span] += rng.normal(1, sway) * np.interp(TIME_S[span] - at_s, placed_s, shape)
    flutters = wide & (np.interp(TIME_S, beats_s, intervals_s) < 0.31)
    kinds = np.full(len(beats_s), float(wide))
    return Strip(ecg_mv, beats_s, kinds, np.where(flutters, np.nan, 0), np.ones(len(TIME_S)))


def _beat_times(rng: Generator, from_s: float, bpm: Signal) -> Signal:
    """From `from_s` to the end of the minute, given the rate at each tick."""
    jitter, beats_s = rng.choice([0.005, 0.02, 0.06, 0.12]), [from_s]
    while beats_s[-1] < LENGTH_S or len(beats_s) < 3:
        interval_s = 60 / bpm[min(max(int(beats_s[-1] * HZ), 0), len(bpm) - 1)]
        beats_s.append(beats_s[-1] + max(0.19, interval_s * np.exp(jitter * rng.normal())))
    return np.array(beats_s)


class Episodes:
    """Draws minutes from some recordings, and from no others."""

    def __init__(self, rng: Generator, recordings: list[Recording]) -> None:
        self.rng = rng
        self._groups = {group: [r for r in recordings if r.group == group] for group in _SHARES}
        self._donors = [r for r in recordings if len(r.donors_s) >= 3]

    def real(self, group: str | None = None, notable: float = 0.6) -> Strip:
        rng = self.rng
        pool = self._groups[group or rng.choice(list(_SHARES), p=list(_SHARES.values()))]
        recording, speed = pool[rng.integers(len(pool))], log_uniform(rng, 0.78, 1.3)
        last_s = max(0.0, len(recording.strip.ecg_mv) / HZ - LENGTH_S * speed - 0.1)
        start_s = rng.uniform(0, last_s)
        if len(recording.notable_s) and rng.random() < notable:
            start_s = rng.choice(recording.notable_s) - rng.uniform(0.1, 0.9) * LENGTH_S * speed
        return _cut(rng, recording, speed, float(np.clip(start_s, 0, last_s)))

    def minute(self) -> Strip:
        rng = self.rng
        kinds = (self._ventricular, self._narrow, self._fibrillation, self._mimic, self._changed)
        kind = rng.choice(len(kinds) + 1, p=[0.22, 0.09, 0.14, 0.12, 0.06, 0.37])
        return kinds[kind](self._host()) if kind < len(kinds) else self.real()

    def fallen_off(self, strip: Strip, noise: Signal) -> Strip:
        """From some time on there is only noise, which is no arrhythmia."""
        nothing, zeros = np.empty(0), np.zeros(len(TIME_S))
        return _joined(
            strip, Strip(noise, nothing, nothing, zeros, zeros), self.rng.uniform(-10, 35)
        )

    def _host(self) -> Strip:
        """A minute with beats all through it."""
        while True:
            if self.rng.random() < 0.12:
                heart = hearts.synthetic(self.rng)
                wide = np.where(heart.kinds == hearts.USUAL, 0, np.nan)
                zeros = np.zeros(len(TIME_S))
                strip = Strip(heart.ecg_mv, heart.beats_s, wide, zeros, zeros + 1)
            else:
                strip = self.real(notable=0.1)
            gaps_s = np.diff(strip.beats_s, prepend=0, append=LENGTH_S)
            if gaps_s.max() < 2.5 and np.mean(strip.counted == 1) > 0.85:
                return strip

    def _after_a_beat(self, host: Strip, about_s: float) -> float:
        return float(host.beats_s[np.abs(host.beats_s - about_s).argmin()])

    def _wide_shape(self) -> Signal:
        rng = self.rng
        if rng.random() < 0.22:
            shape = _drawn_shape(rng, wide=True)
        else:
            donor = self._donors[rng.integers(len(self._donors))]
            at_s, strip = rng.choice(donor.donors_s), donor.strip
            at = np.clip(np.searchsorted(strip.beats_s, at_s), 1, len(strip.beats_s) - 2)
            before_s, after_s = np.diff(strip.beats_s[at - 1 : at + 2])
            shape = _shape_at(strip.ecg_mv, at_s, before_s, after_s)
            if donor.other_lead_mv is not None:
                shape += rng.normal() * _shape_at(donor.other_lead_mv, at_s, before_s, after_s)
            shape = np.interp(_LAGS_S * log_uniform(rng, 0.7, 1.25), _LAGS_S, shape)
        return np.asarray(rng.choice([-1, 1]) * shape / (np.ptp(shape) + 1e-9))

    def _ventricular(self, host: Strip) -> Strip:
        """Runs of ventricular tachycardia, brief or lasting, and perhaps there from the start."""
        rng, strip, at_s = self.rng, host, self.rng.uniform(5, 20)
        cold, size = rng.random() < 0.15, size_mv(host.ecg_mv)
        while at_s < LENGTH_S - 3:
            bpm = log_uniform(rng, 150 if cold else 100, 280)
            from_s = -0.1 if cold else self._after_a_beat(host, at_s) + rng.uniform(0.3, 0.6)
            beats_s = _beat_times(rng, from_s, np.full(1, bpm))
            lasting = cold or rng.random() < 0.2
            beats_s = beats_s[: rng.integers(20, 200) if lasting else rng.integers(2, 12)]
            gain = size * log_uniform(rng, 0.45, 2.8)
            shapes = [gain * self._wide_shape() for _ in range(1 + (rng.random() < 0.25))]
            run = _laid_out(rng, shapes, beats_s, wide=True)
            if rng.random() < 0.3:
                smooth = scipy.signal.butter(2, rng.uniform(6, 15), fs=HZ, output="sos")
                run.ecg_mv = scipy.signal.sosfiltfilt(smooth, run.ecg_mv)
            run.ecg_mv += np.diff(host.ecg_mv, prepend=0).clip(-0.01 * size, 0.01 * size)
            strip = _joined(strip, run, from_s - 0.12)
            resumes_s = host.beats_s[host.beats_s > beats_s[-1] + 0.5]
            if len(resumes_s):
                strip = _joined(strip, host, resumes_s[0] - 0.2)
            at_s, cold = beats_s[-1] + rng.uniform(4, 12), False
        return strip

    def _narrow(self, host: Strip) -> Strip:
        """The patient's own beats, however wide, as the rate climbs or jumps."""
        rng, usual = self.rng, np.flatnonzero(host.wide[1:-1] == 0) + 1
        if not len(usual):
            return host
        at = rng.choice(usual)
        shape = _shape_at(host.ecg_mv, host.beats_s[at], *np.diff(host.beats_s[at - 1 : at + 2]))
        sharp = np.abs(np.diff(shape)).max() > 0.2 * np.ptp(shape)
        from_s = self._after_a_beat(host, rng.uniform(6, 20)) + 0.45
        if rng.random() < 0.25:
            shape, sharp = _drawn_shape(rng, wide=False) * size_mv(host.ecg_mv), True
        if sharp and rng.random() < 0.3:
            from_s = -0.1
        ramp_s = [from_s, from_s + rng.choice([0.01, rng.uniform(5, 30)])]
        bpm = np.interp(TIME_S, ramp_s, [95, rng.uniform(110, 310 if sharp else 185)])
        run = _laid_out(rng, [shape], _beat_times(rng, from_s, bpm), wide=False)
        return _joined(host, run, from_s - 0.12)

    def _oscillation(self, drawn: float) -> Strip:
        """Fibrillation all through, one unit from peak to peak."""
        rng, nothing = self.rng, np.empty(0)
        if rng.random() < drawn:
            signal = hearts.fibrillation(rng)
            if rng.random() < 0.3:
                signal = np.sin(2 * np.pi * rng.uniform(3.5, 7) * TIME_S) + rng.random() * signal
            signal = np.interp(TIME_S * rng.uniform(0.7, 1), TIME_S, signal)
            ones = np.ones(len(TIME_S))
            return Strip(signal / size_mv(signal), nothing, nothing, ones, ones * np.nan)
        pieces: list[Signal] = []
        while sum(map(len, pieces)) < len(TIME_S):
            strip = self.real("cudb", notable=1)
            piece = _without_drift(strip.ecg_mv)[strip.fibrillating == 1][: 20 * HZ]
            if len(piece) > 3 * HZ:
                pieces.append(piece[:: rng.choice([1, 1, -1])] / piece.std())
        signal, ones = np.concatenate(pieces)[: len(TIME_S)], np.ones(len(TIME_S))
        return Strip(signal / size_mv(signal), nothing, nothing, ones, ones * np.nan)

    def _fibrillation(self, host: Strip) -> Strip:
        rng, arrest = self.rng, self._oscillation(drawn=0.2)
        arrest.ecg_mv *= size_mv(host.ecg_mv) * log_uniform(rng, 0.25, 2.5)
        if rng.random() < 0.12:
            host = self.real("convulsion")
        at_s = -1.0 if rng.random() < 0.15 else rng.uniform(8, 45)
        strip = _joined(host, arrest, at_s)
        return _joined(strip, host, at_s + rng.uniform(10, 45))

    def _mimic(self, host: Strip) -> Strip:
        """Tremor, jerks or tooth brushing, with the patient's own QRS going on underneath."""
        rng, size = self.rng, size_mv(host.ecg_mv)
        signal = self._oscillation(drawn=0.5).ecg_mv
        if rng.random() < 0.4:
            beats_s = _beat_times(rng, 0.0, np.full(1, rng.uniform(110, 330)))
            signal = _laid_out(rng, [self._wide_shape()], beats_s, wide=True).ecg_mv
        # The blunter the QRS, the smaller the wave that it can be told from.
        steepest = size_mv(np.diff(host.ecg_mv, prepend=0)) / size_mv(np.diff(signal, prepend=0))
        gain = min(size * log_uniform(rng, 0.3, 3), steepest * rng.uniform(0.6, 1.1))
        from_s = rng.uniform(4, 25) if rng.random() < 0.9 else -5
        edges_s = np.cumsum([from_s, rng.uniform(0.1, 2), rng.uniform(8, 60), 1])
        host.ecg_mv = host.ecg_mv + gain * signal * np.interp(TIME_S, edges_s, [0, 1, 1, 0])
        return host

    def _changed(self, host: Strip) -> Strip:
        """A lead is moved or reversed, or the heart stops and leaves P or flutter waves."""
        rng, size, at_s = self.rng, size_mv(host.ecg_mv), self.rng.uniform(8, 40)
        if rng.random() < 0.3:
            p_wave = np.exp(-0.5 * (_LAGS_S / rng.uniform(0.018, 0.04)) ** 2)
            beats_s = _beat_times(rng, 0.0, np.full(1, log_uniform(rng, 60, 320)))
            after = _laid_out(rng, [p_wave * size * rng.uniform(0, 0.15)], beats_s, wide=False)
            after.beats_s = after.wide = np.empty(0)
            return _joined(host, after, at_s)
        after = self._narrow(self._host()) if rng.random() < 0.5 else self._host()
        sharp = size_mv(np.diff(after.ecg_mv, prepend=0)) > 0.3 * size_mv(after.ecg_mv)
        if not sharp:
            after.wide[:] = np.nan
        after.ecg_mv *= (
            rng.choice([-1, 1]) * log_uniform(rng, 0.3, 3) * size / size_mv(after.ecg_mv)
        )
        return _joined(host, after, at_s)
