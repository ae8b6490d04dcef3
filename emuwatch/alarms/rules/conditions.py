"""What has been found to be true of a patient, or of the ward."""

from msgspec import Struct, field

from emuwatch.config.limits import Limits
from emuwatch.messages.kinds import AlarmKind, Priority

DEEP = "deep"
"""The sign of a desaturation that has stayed under the lower limit too."""
OFF = "off"
"""The sign of a sensor that is off, and not only disturbed."""


class Measurement(Struct, frozen=True, array_like=True):
    """How bad a condition is, on a scale of its own on which twice as much is twice as bad."""

    value: float
    reason: str


class Condition(Struct, eq=False):
    """Something that a rule has found to be true of a patient, from its onset to its end."""

    kind: AlarmKind
    onset_s: float
    raised_s: float
    reason: str
    detectors: tuple[str, ...] = ()
    ended_s: float | None = None
    seen_s: float | None = None
    """When it was last seen to be true, if its rule waits a while before it ends it."""
    grave: bool = False
    readings: list[Measurement] = field(default_factory=list)
    """Each worse than the one before."""
    priority: Priority | None = None
    """None for that which the limits give its kind."""
    signs: dict[str, float] = field(default_factory=dict)
    """What else has been seen during it, such as another kind's condition, and from when."""
    further: dict[float, float] = field(default_factory=dict)
    """When each further sensor was found to be lost, and when that was last seen to be so."""
    reason_under_watch: str = ""
    causes: dict[str, str] = field(default_factory=dict)
    """For a `system` condition, the reason that each of its causes gives."""
    unread_s: float = 0.0
    """For how much of it its sensor could not be read, so that it was only taken to go on."""


class Conditions:
    """At most one open condition of each kind, and what has changed since it was last asked.

    A rule says only what is true. Whether that pages is for the alarm policy to decide.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.open: dict[AlarmKind, Condition] = {}
        self._changed: dict[Condition, None] = {}

    def begin(self, kind: AlarmKind, onset_s: float, known_s: float, reason: str) -> Condition:
        self.end(kind, known_s)
        condition = self.open[kind] = Condition(kind, float(min(onset_s, known_s)), known_s, reason)
        self.touch(condition)
        return condition

    def confirm(self, kind: AlarmKind, seen_s: float) -> None:
        """It was still true at this time. How long it has lasted is counted up to the latest."""
        condition = self.open[kind]
        condition.seen_s = max(seen_s, condition.seen_s or seen_s)
        self.touch(condition)

    def measure(self, kind: AlarmKind, value: float, reason: str) -> None:
        condition = self.open[kind]
        if not condition.readings or value > 1.02 * condition.readings[-1].value:
            condition.readings.append(Measurement(value, reason))
            self.touch(condition)

    def describe(self, kind: AlarmKind, reason: str, under_watch: str = "") -> None:
        if (condition := self.open[kind]).reason != reason:
            condition.reason, condition.reason_under_watch = reason, under_watch
            self.touch(condition)

    def note_sign(self, kind: AlarmKind, sign: str, seen_s: float) -> None:
        condition = self.open[kind]
        condition.signs.setdefault(str(sign), seen_s)
        self.touch(condition)

    def blame(self, cause: str, onset_s: float, known_s: float, reason: str) -> None:
        """Add to the one `system` condition. Each further cause makes it worse."""
        causes = self.resume(AlarmKind.SYSTEM, onset_s, known_s, reason).causes
        if cause not in causes:
            causes[cause] = reason
            self.describe(AlarmKind.SYSTEM, reason := " ".join(causes.values()))
            if len(causes) > 1:
                self.measure(AlarmKind.SYSTEM, len(causes) - 1, reason)
                self.measure(AlarmKind.SYSTEM, len(causes), reason)

    def clear(self, cause: str, known_s: float) -> None:
        if (condition := self.open.get(AlarmKind.SYSTEM)) is not None:
            condition.causes.pop(cause, None)
            if condition.causes:
                self.describe(AlarmKind.SYSTEM, " ".join(condition.causes.values()))
            else:
                self.end(AlarmKind.SYSTEM, known_s)

    def make_grave(self, kind: AlarmKind, reason: str) -> None:
        if not (condition := self.open[kind]).grave:
            condition.grave, condition.reason = True, reason
            self.touch(condition)

    def end(self, kind: AlarmKind, known_s: float) -> None:
        if (condition := self.open.pop(kind, None)) is not None:
            condition.ended_s = max(known_s, condition.raised_s)
            self.touch(condition)

    def resume(self, kind: AlarmKind, onset_s: float, at_s: float, reason: str) -> Condition:
        """The open one, which begins now if it was found elsewhere."""
        return self.open.get(kind) or self.begin(kind, onset_s, at_s, reason)

    def touch(self, condition: Condition) -> None:
        self._changed[condition] = None

    def take_changes(self) -> list[Condition]:
        changed, self._changed = self._changed, {}
        return list(changed)
