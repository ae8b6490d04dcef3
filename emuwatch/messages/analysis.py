"""Features, and what the seizure detectors make of them."""

from msgspec import Struct

from emuwatch.messages.signal import Second, SignalTime


class FeatureRow(Struct, tag="row", frozen=True, array_like=True):
    """The features of windows that end at `time_s`. A feature that has no value is left out."""

    time_s: SignalTime
    known_s: SignalTime
    values: dict[str, float]


class Features(Struct, tag="features", frozen=True):
    """What became known up to `through_s`, in the order of `known_s`."""

    through_s: SignalTime
    items: list[FeatureRow | Second]


class Score(Struct, frozen=True, array_like=True, gc=False):
    """One statistic of one detector, beside the limit it is held to."""

    time_s: SignalTime
    detector: str
    statistic: str
    value: float
    limit: float | None
    """None while the detector is still calibrating."""
    model: str


class Detection(Struct, frozen=True):
    """A detector turning on or off."""

    known_s: SignalTime
    detector: str
    active: bool
    onset_s: SignalTime
    """Where the evidence starts."""
    reason: str = ""
    """Why it fired, in words a nurse can read."""


class Convulsing(Struct, frozen=True, array_like=True):
    """A second of a convulsion. None is sent for its end, so a lost one changes nothing."""

    known_s: SignalTime
    onset_s: SignalTime
    """The same for every second of one convulsion."""


class Calibration(Struct, frozen=True):
    """How well a detector knows this patient. Sent when that changes, and now and then."""

    known_s: SignalTime
    detector: str
    progress: float
    """From 0, population defaults, to 1, fully learnt."""
    limits: dict[str, float]
    overridden: bool = False
    overrides: dict[str, float] | None = None
    """Those of the limits that were set by hand. An earlier release does not say."""


class Findings(Struct, tag="findings", frozen=True, omit_defaults=True):
    """What the detectors knew by `through_s`. Sent every signal second, even when empty."""

    through_s: SignalTime
    scores: list[Score] = []
    detections: list[Detection] = []
    calibrations: list[Calibration] = []
    convulsing: list[Convulsing] = []
    possible_s: list[SignalTime] = []
    """The `known_s` of each second in which a rise may be a seizure, and has not yet paged."""


class Handover(Struct, tag="handover", frozen=True):
    """A transferred patient's calibration, on its way to the predictor of their new bed."""

    command_id: str
    to_bed: str
    state: bytes
