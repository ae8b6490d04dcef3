"""What really happened to a patient. The scene writes it, and the oracle reads it."""

import math
from dataclasses import dataclass, field

NEVER = -math.inf
RECOGNISED_S = 15
"""How long a convulsion takes to be recognised."""
MOVING_S = 15
"""How long it may take to be sure that the leads have been moved to another bed."""


@dataclass(eq=False)
class Patient:
    bed: str
    """The one whose leads they are on."""
    preset: str
    given: dict
    """The limits that they were given, by their names in the ward file."""
    bpm: float
    own: dict = field(default_factory=dict)
    conflict_at: float | None = None
    """Since when the ward file has differed from what they were given."""
    pauses: tuple[int, int] | None = None
    """The heart stops for so long, every so often."""
    quiet: bool = False
    """Whether their line is so quiet that a stopped heart looks like a lead that is off."""
    lead: str | tuple[int, int] = "on"
    """`on`, `off`, `noise`, `silent`, or off for so long, every so often."""
    shows: str = "beats"
    """This second: `beats`, `still`, `flat`, `off`, `noise`, `silent`, `convulsion`, or their
    `ventricular` rhythm."""
    ventricular: str | None = None
    """`fibrillation` or `wide run`."""
    admission: str | None = None
    stamps: set[str] = field(default_factory=set)
    """Every id that their ECG has been stored under."""
    waiting: bool = False
    """Whether they are connected, and have yet to be admitted."""
    to_bed: str | None = None
    """Where they have been transferred to, while their leads have yet to be moved."""
    from_bed: str | None = None
    steady_s: int = 0
    """For how long it has been `beats`."""
    seizure_at: float = NEVER
    seizure_until: float = NEVER
    convulsion_at: float = NEVER
    convulsion_until: float = NEVER
    marked_at: float | None = None
    paused_until: float = NEVER
    standby_at: float = NEVER
    standby_until: float = NEVER
    moved_at: float = NEVER
    arrived_at: float = NEVER
    """By when that must have been noticed."""
    moved_unseen: bool = False
    """Whether the old bed's flat line may be their heart, and the new has yet to show otherwise."""
    contact_s: int = 0
    discharged_at: float | None = None
    """Or when they were connected, if they are `waiting`."""
    left_at: float | None = None
    changed_at: float = NEVER
    """When anything last happened to them but a page, its answer or a restart."""
    sensors: dict = field(default_factory=dict)
    """Those that they have been given, `belt` and `probe`: each `on`, `off` or `silent`."""
    outlasts_ecg: bool = False
    """Whether the sensors and markers go on coming while the ECG is silent."""
    apnoeas: tuple[int, int] = (0, 1)
    """Breathing stops for so long, every so often."""
    falls: tuple[int, int, int] = (97, 1, 1)
    """The saturation falls to so much, for so long, every so often."""
    markers: list = field(default_factory=list)
    """Those that the EEG system is about to send."""

    @property
    def sends(self):
        return self.shows != "silent" or (self.outlasts_ecg and self.left_at is None)

    def reads(self, sensor):
        state = self.sensors.get(sensor, "silent")
        if state == "on" and self.left_at is not None:
            return "off"
        return "shaken" if state == "on" and self.shows == "convulsion" else state

    def breathes_at(self, now):
        return now % self.apnoeas[1] >= self.apnoeas[0]

    def percent_at(self, now):
        return self.falls[0] if now % self.falls[2] < self.falls[1] else 97

    def is_witnessed(self, now):
        return self.marked_at is not None and now < self.marked_at + 300

    @property
    def afresh_at(self):
        """The analysis starts afresh in a new bed, and after a discharge."""
        return max(self.arrived_at, self.discharged_at or NEVER)

    @property
    def shaking_seen_from(self):
        return max(self.convulsion_at, self.afresh_at)

    @property
    def slow_bpm(self):
        return self.given["bradycardia.below_bpm"]

    @property
    def fast_bpm(self):
        return self.given["tachycardia.above_bpm"]

    @property
    def extreme_bpm(self):
        return max(190, self.fast_bpm + 20)
