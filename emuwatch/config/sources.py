"""Where a bed's ECG comes from: `[beds.NAME.source]` in the ward configuration.

A relative path starts from the folder of the configuration file.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from emuwatch.messages.channels import ChannelName
from emuwatch.messages.signal import MIN_SAMPLING_FREQUENCY
from emuwatch.recordings.channels import Choices, Wanted
from emuwatch.recordings.samples import MAX_SOURCE_FREQUENCY
from emuwatch.recordings.simulated_rhythm import EventKind

SamplingFrequency = Annotated[float, Field(ge=MIN_SAMPLING_FREQUENCY, le=MAX_SOURCE_FREQUENCY)]
Label = Annotated[str, Field(min_length=1)]
Unit = Literal["V", "mV", "uV", "nV"]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PlayedSource(_Table):
    speed: float = Field(default=1.0, gt=0)
    history_s: float = Field(default=0.0, ge=0, le=1e8)
    """This much is sent at once, as if it had been recorded just before the start."""
    admission: str | None = Field(default=None, pattern=r"^[^\x00-\x1f\x7f]{1,64}$")
    epoch: float | None = Field(default=None, ge=0, le=1e10)
    """Unix time at signal time zero. With `admission`, it makes a run repeatable."""


class ReplaySource(PlayedSource):
    """A recording, played as if it were a bed."""

    type: Literal["replay"] = "replay"
    path: Path
    channel: Label | None = None
    sampling_frequency: SamplingFrequency | None = None
    unit: Unit | None = None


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


class LiveSource(_Table):
    """What every amplifier's source can set."""

    channel: Label | None = None
    """A label, `#3` for the third channel, or `A - B`. By default the ECG is found by its label."""
    belt: Label | None = None
    unit: Unit | None = None
    """Overrides the unit that the sender gives."""

    @property
    def choices(self) -> Choices:
        return {ChannelName.BELT: Wanted(self.belt)}


class LslSource(LiveSource):
    """A Lab Streaming Layer stream."""

    type: Literal["lsl"] = "lsl"
    name: Label | None = None
    source_id: Label | None = None
    hostname: Label | None = None

    @model_validator(mode="after")
    def _names_a_stream(self) -> Self:
        if not (self.name or self.source_id or self.hostname):
            raise ValueError("give the stream's name, source_id or hostname")
        return self


class RdaSource(LiveSource):
    """BrainVision Recorder's Remote Data Access port."""

    type: Literal["rda"] = "rda"
    host: Label
    port: int = Field(default=51244, ge=1, le=65535)


class GrowingEdfSource(LiveSource):
    """An EDF or BDF file that a recorder is still writing."""

    type: Literal["edf"] = "edf"
    path: Path
    """A file, or a folder whose growing EDF or BDF file is followed."""
    check_start: bool = True
    """False for a recorder that writes a made-up date."""


Source = Annotated[
    ReplaySource | SimulatedSource | LslSource | RdaSource | GrowingEdfSource,
    Field(discriminator="type"),
]
