"""ECG samples, and the beats and signal quality found in them.

A field that ends in `_s` is signal time: seconds on the stream's own clock. `known_s` is the
signal time at which the system could first know a thing; it never depends on the chunk size.
"""

from enum import StrEnum
from typing import Annotated, Self

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import ArrayLike, NDArray

MIN_SAMPLING_FREQUENCY = 100.0
MAX_SAMPLING_FREQUENCY = 2048.0

SignalTime = Annotated[float, Meta(ge=-1e10, le=1e10)]
"""Bounded, so that NaN and infinity are refused when a message is decoded."""

_SAMPLE = np.dtype("<f4")


class EcgChunk(Struct, tag="ecg", frozen=True, omit_defaults=True):
    """Evenly spaced samples of one lead. NaN is a missing sample; a jump in time is a gap."""

    start_s: SignalTime
    sampling_frequency: Annotated[float, Meta(ge=MIN_SAMPLING_FREQUENCY, le=MAX_SAMPLING_FREQUENCY)]
    ecg: bytes
    """Millivolts as little-endian float32."""
    belt: bytes | None = None
    """A respiration belt at the same instants, in any unit, as little-endian float32."""

    def __post_init__(self) -> None:
        if len(self.ecg) % _SAMPLE.itemsize:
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
    ) -> Self:
        """Pack arrays into a chunk."""
        belt = None if respiration is None else np.asarray(respiration, _SAMPLE).tobytes()
        ecg = np.asarray(ecg_mv, _SAMPLE).tobytes()
        return cls(float(start_s), float(sampling_frequency), ecg, belt)

    @property
    def ecg_mv(self) -> NDArray[np.float32]:
        return np.frombuffer(self.ecg, _SAMPLE)

    @property
    def respiration(self) -> NDArray[np.float32] | None:
        return None if self.belt is None else np.frombuffer(self.belt, _SAMPLE)

    @property
    def through_s(self) -> float:
        """Where the next chunk starts if there is no gap."""
        return self.start_s + len(self.ecg) // _SAMPLE.itemsize / self.sampling_frequency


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


class Beats(Struct, tag="beats", frozen=True):
    """What became known up to `through_s`, in the order of `known_s`."""

    through_s: SignalTime
    items: list[Beat | Second]


class StreamEnd(Struct, tag="end", frozen=True):
    """A recording is over. Each stage flushes what it holds, then passes this on as its own."""

    through_s: SignalTime
    stage: str = "ingest"
