"""Where a bed's ECG comes from: `[beds.NAME.source]` in the ward configuration.

A relative path starts from the folder of the configuration file.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    IPvAnyAddress,
    StrictBool,
    model_validator,
)

from emuwatch.messages.channels import ChannelName
from emuwatch.messages.signal import MIN_SAMPLING_FREQUENCY
from emuwatch.recordings.channels import Choices, Wanted
from emuwatch.recordings.samples import MAX_SOURCE_FREQUENCY
from emuwatch.recordings.simulated_rhythm import EventKind

SamplingFrequency = Annotated[float, Field(ge=MIN_SAMPLING_FREQUENCY, le=MAX_SOURCE_FREQUENCY)]
Label = Annotated[str, Field(min_length=1)]
Address = Annotated[IPvAnyAddress, BeforeValidator(str)]
"""As text, or 14 would be taken for 0.0.0.14."""
Unit = Literal["V", "mV", "uV", "nV"]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ChannelChoice(_Table):
    """Where a signal beside the ECG is. The file may also give just its label, or `false`."""

    label: Label | None = None
    """Left out, it is found by its usual labels."""
    input: tuple[float, float] | None = None
    """Two values of a DC input, in the unit that the source gives it in."""
    means: tuple[float, float] | None = None
    """What each of those stands for."""
    enabled: StrictBool = True

    @model_validator(mode="before")
    @classmethod
    def _in_short(cls, given: object) -> object:
        if isinstance(given, bool):
            return {"enabled": given}
        return {"label": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _has_two_points(self) -> Self:
        if (self.input is None) != (self.means is None):
            raise ValueError("give both `input` and `means`, as input = [0, 1], means = [0, 100]")
        for key, points in (("input", self.input), ("means", self.means)):
            if points is not None and points[0] == points[1]:
                raise ValueError(f"the two values of `{key}` must differ")
        return self

    @property
    def wanted(self) -> Wanted | None:
        if not self.enabled:
            return None
        if self.input is None or self.means is None:
            return Wanted(self.label)
        gain = (self.means[1] - self.means[0]) / (self.input[1] - self.input[0])
        return Wanted(self.label, gain, self.means[0] - gain * self.input[0])


class _Signals(_Table):
    """Which of an amplifier's or a file's signals are read."""

    channel: Label | None = None
    """A label, `#3` for the third channel, or `A - B`. By default the ECG is found by its label."""
    unit: Unit | None = None
    """Overrides the unit that the source gives for the ECG."""
    channels: dict[ChannelName, ChannelChoice] = Field(default_factory=dict)
    belt: Label | None = None
    """Short for `channels.belt`."""
    markers: StrictBool = True

    @model_validator(mode="after")
    def _has_one_belt(self) -> Self:
        if self.belt is not None and ChannelName.BELT in self.channels:
            raise ValueError("give `belt` or `channels.belt`, not both")
        return self

    @property
    def choices(self) -> Choices:
        chosen = {name: choice.wanted for name, choice in self.channels.items()}
        return {ChannelName.BELT: Wanted(self.belt), **chosen}


class PlayedSource(_Table):
    speed: float = Field(default=1.0, gt=0)
    history_s: float = Field(default=0.0, ge=0, le=1e8)
    """This much is sent at once, as if it had been recorded just before the start."""
    admission: str | None = Field(default=None, pattern=r"^[^\x00-\x1f\x7f]{1,64}$")
    epoch: float | None = Field(default=None, ge=0, le=1e10)
    """Unix time at signal time zero. With `admission`, it makes a run repeatable."""


class ReplaySource(PlayedSource, _Signals):
    """A recording, played as if it were a bed."""

    type: Literal["replay"] = "replay"
    path: Path
    sampling_frequency: SamplingFrequency | None = None


class ScriptedEvent(_Table):
    kind: EventKind
    at_s: float = Field(ge=0)
    duration_s: float = Field(default=60.0, gt=0)


class SimulatedSource(PlayedSource):
    """A simulated patient."""

    type: Literal["simulated"] = "simulated"
    seed: int = Field(default=0, ge=0)
    sampling_frequency: SamplingFrequency = 256.0
    duration_s: float | None = Field(default=None, gt=0)
    events: tuple[ScriptedEvent, ...] = ()
    belt: bool = True
    oximeter: bool = False


class LiveSource(_Signals):
    """What every amplifier's source can set."""

    @property
    def place(self) -> str:
        """Where its ECG is. Two beds with the same would show one patient."""
        return self.model_dump_json(exclude=set(_Signals.model_fields) - {"channel"})


class LslStream(_Table):
    """What tells a Lab Streaming Layer stream from the others."""

    name: Label | None = None
    source_id: Label | None = None
    hostname: Label | None = None

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, given: object) -> object:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _names_a_stream(self) -> Self:
        if not self.keys:
            raise ValueError("give the stream's name, source_id or hostname")
        return self

    @property
    def keys(self) -> dict[str, str]:
        return self.model_dump(include=set(LslStream.model_fields), exclude_none=True)


class LslSource(LiveSource, LslStream):
    """A Lab Streaming Layer stream."""

    type: Literal["lsl"] = "lsl"
    any_source_id: StrictBool = False
    """For a sender that makes up a new id each time that it starts."""
    marker_streams: tuple[LslStream, ...] = ()
    """Left out, those that are named after the ECG's stream, on its host."""
    channel_streams: dict[ChannelName, LslStream] = Field(default_factory=dict)
    """For the channels that are not in the ECG's stream, and so can have a rate of their own."""

    @property
    def choices(self) -> Choices:
        """Those in the ECG's stream."""
        return {**super().choices, **dict.fromkeys(self.channel_streams)}

    @property
    def choices_apart(self) -> dict[ChannelName, Wanted]:
        """Those in `channel_streams`, unless they are switched off."""
        choices = super().choices
        apart = {name: choices.get(name, Wanted()) for name in self.channel_streams}
        return {name: wanted for name, wanted in apart.items() if wanted is not None}

    @property
    def place(self) -> str:
        return self.model_dump_json(include={"type", "channel", *LslStream.model_fields})


class RdaSource(LiveSource):
    """BrainVision Recorder's Remote Data Access port."""

    type: Literal["rda"] = "rda"
    host: Label
    port: int = Field(default=51244, ge=1, le=65535)


class MicromedSource(LiveSource):
    """A Micromed recorder, which connects to ingest."""

    type: Literal["micromed"] = "micromed"
    recorder: Address
    listen: Address
    """The address of the ingest host that it sends to."""
    port: int = Field(default=5123, ge=1, le=65535, strict=True)

    @model_validator(mode="after")
    def _can_meet(self) -> Self:
        if self.recorder.is_unspecified or self.recorder.is_multicast:
            raise ValueError("`recorder` must be one recorder's own address")
        if self.recorder.version != self.listen.version:
            raise ValueError("`recorder` and `listen` must both be IPv4 or both IPv6")
        return self

    @property
    def place(self) -> str:
        return self.model_dump_json(include={"type", "recorder", "port"})


class GrowingEdfSource(LiveSource):
    """An EDF or BDF file that a recorder is still writing."""

    type: Literal["edf"] = "edf"
    path: Path
    """A file, or a folder whose growing EDF or BDF file is followed."""
    check_start: bool = True
    """False for a recorder that writes a made-up date."""


Source = Annotated[
    ReplaySource | SimulatedSource | LslSource | RdaSource | MicromedSource | GrowingEdfSource,
    Field(discriminator="type"),
]
