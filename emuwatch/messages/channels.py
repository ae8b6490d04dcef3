"""The signals that go beside the ECG, each declared once, and what is read from them.

On the wire a channel's name and a marker's kind are plain text, so that a worker passes over those
that a later release has added.
"""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated, NamedTuple, Self

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from emuwatch.messages.signal_time import SignalTime

SAMPLE = np.dtype("<f4")
MAX_SAMPLING_FREQUENCY = 2048.0
MIN_CHANNEL_FREQUENCY = 0.1

_ROUNDING = 1e-3
"""Of a sample. One that falls this close before a cut belongs after it."""


class Declaration(NamedTuple):
    """What a channel is. Sources, files, storage, screens and exports read it here."""

    sensor: str = ""
    """What staff call the thing on the patient."""
    labels: str = ""
    """A pattern for the words of a label that finds it, in lower case and without digits."""
    not_labels: str = ""
    """The same for a word, of its label or its unit, that shows it to be something else."""
    unit: str = ""
    """That of its samples; empty if any will do."""
    most_hz: float = 32.0
    """Anything faster is averaged down before it is sent."""
    reading: str = ""
    """What is read from it each second, if anything is."""
    reading_unit: str = ""


class ChannelName(StrEnum):
    """A signal beside the ECG."""

    declared: Declaration

    def __new__(cls, name: str, declared: Declaration = Declaration()) -> Self:  # noqa: B008
        channel = str.__new__(cls, name)
        channel._value_, channel.declared = name, declared
        return channel

    BELT = (
        "belt",
        Declaration(
            "belt",
            r"resp(iration|iratory)?|rsp|tho(r|rax|racic)?|chest|abd(o|om|omen|ominal)?|belt",
            r"rate|rr|[br]?pm|min|\w*flow|nasal|oro\w*|oral|therm\w*|temp|press\w*|cannula|ptaf"
            r"|(et)?co|snore|events?|e[ckm]g",
            most_hz=MAX_SAMPLING_FREQUENCY,
            reading="Breathing rate",
            reading_unit="/min",
        ),
    )
    SPO2 = (
        "spo2",
        Declaration(
            "oximeter",
            r"s[pa] ?o|o?sato?|saturation",
            r"stat|status|pleth|wave\w*|pulse|pr|hr|rate|bpm|qual\w*|events?",
            unit="%",
            reading="Saturation",
            reading_unit="%",
        ),
    )
    BUTTON = ("button", Declaration("event button", r"patient ?event|(event|patient) ?button"))


class ChannelRun(Struct, frozen=True, array_like=True, gc=False):
    """Evenly spaced samples of one channel, at its own rate. NaN is a missing sample."""

    name: str
    offset_s: SignalTime
    """From the start of the ECG that it goes with to its own first sample."""
    sampling_frequency: Annotated[float, Meta(ge=MIN_CHANNEL_FREQUENCY)]
    samples: bytes
    """Little-endian float32."""

    def __post_init__(self) -> None:
        if len(self.samples) % SAMPLE.itemsize:
            raise ValueError(f"channel {self.name!r} is not a whole number of float32 samples")

    @classmethod
    def of(
        cls, name: str, sampling_frequency: float, values: ArrayLike, offset_s: float = 0.0
    ) -> Self:
        """Pack an array into a run."""
        samples = np.asarray(values, SAMPLE).tobytes()
        return cls(str(name), float(offset_s), float(sampling_frequency), samples)

    @property
    def values(self) -> NDArray[np.float32]:
        return np.frombuffer(self.samples, SAMPLE)

    @property
    def end_s(self) -> float:
        """The offset at which the next run starts if there is no gap."""
        return self.offset_s + len(self.samples) // SAMPLE.itemsize / self.sampling_frequency

    def leads_to(self, later: "ChannelRun") -> bool:
        rate = self.sampling_frequency
        return later.sampling_frequency == rate and abs(later.offset_s - self.end_s) * rate < 0.5


def cut_runs(
    runs: Iterable[ChannelRun], from_s: float, to_s: float, zero_s: float
) -> tuple[ChannelRun, ...]:
    """The samples between two offsets, with their own counted from `zero_s`."""
    parts = []
    for run in runs:
        rate, count = run.sampling_frequency, len(run.samples) // SAMPLE.itemsize
        first, end = (
            math.ceil(min(max((at_s - run.offset_s) * rate - _ROUNDING, 0), count))
            for at_s in (from_s, to_s)
        )
        if first < end:
            samples = run.samples[first * SAMPLE.itemsize : end * SAMPLE.itemsize]
            offset_s = run.offset_s + first / rate - zero_s
            parts.append(ChannelRun(run.name, offset_s, rate, samples))
    return tuple(parts)


def join_runs(
    runs: Iterable[ChannelRun], later: Iterable[ChannelRun], later_by_s: float
) -> tuple[ChannelRun, ...]:
    """The runs of two stretches as those of one. The second began `later_by_s` after the first."""
    joined = list(runs)
    for run in (replace(each, offset_s=each.offset_s + later_by_s) for each in later):
        for at, earlier in enumerate(joined):
            if earlier.name == run.name and earlier.leads_to(run):
                joined[at] = replace(earlier, samples=earlier.samples + run.samples)
                break
        else:
            joined.append(run)
    return tuple(joined)


class MarkerKind(StrEnum):
    """Each raises the alarm of the same name."""

    BUTTON = "button"
    EEG_SEIZURE = "eeg_seizure"


class Marker(Struct, frozen=True, array_like=True, gc=False):
    """Something that the EEG system has told of. Its own words stay on the ingest host."""

    time_s: SignalTime
    """When it happened. A detector may date its finding well before it tells of it."""
    known_s: SignalTime
    kind: str


class Sensor(StrEnum):
    """How far one second of a channel can be believed."""

    GOOD = "good"
    """If such a second of a belt holds no breath, none was taken."""
    UNSURE = "unsure"
    """It is on, but is being shaken, or has yet to be learnt."""
    OFF = "off"
    """It is loose or unplugged, or its samples are missing."""
    IMPLAUSIBLE = "implausible"
    """Its values cannot be what its label says that they are."""


class Reading(Struct, tag="reading", frozen=True, array_like=True, gc=False):
    """One whole second of a channel. Every breath before its end has already been reported."""

    channel: str
    start_s: int
    known_s: SignalTime
    sensor: Sensor
    value: float | None = None
    """In the channel's `reading_unit`. None unless the sensor is good and the value is known."""


class Breath(Struct, tag="breath", frozen=True, array_like=True, gc=False):
    """The top of one breath in."""

    time_s: SignalTime
    known_s: SignalTime
