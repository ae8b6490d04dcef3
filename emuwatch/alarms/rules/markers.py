"""A press of the event button, and a seizure that the EEG system has detected."""

from msgspec import Struct, field

from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.alarms.rules.seizures import Seizures
from emuwatch.messages.channels import Marker, MarkerKind
from emuwatch.messages.kinds import AlarmKind

_REASONS = {
    MarkerKind.BUTTON.value: "The event button was pressed",
    MarkerKind.EEG_SEIZURE.value: "The EEG system detected a seizure",
}
_KEPT = 256
_WORTH_SAYING_S = 10.0


class Markers(Struct):
    """Each is a condition that ends as it begins. It may come twice, and in any order."""

    seen: list[tuple[str, float]] = field(default_factory=list)

    def has_seen(self, marker: Marker) -> bool:
        return marker.kind not in _REASONS or _key(marker) in self.seen

    def on_marker(self, marker: Marker, seizures: Seizures, conditions: Conditions) -> None:
        if self.has_seen(marker):
            return
        self.seen = [*self.seen[1 - _KEPT :], _key(marker)]
        kind, reason = AlarmKind(marker.kind), _REASONS[marker.kind]
        if (before_s := marker.known_s - marker.time_s) >= _WORTH_SAYING_S:
            reason += f", and dated {before_s:.0f} s earlier"
        conditions.begin(kind, marker.time_s, marker.known_s, f"{reason}.")
        conditions.end(kind, marker.known_s)
        if kind is AlarmKind.EEG_SEIZURE and conditions.limits.rule(kind).enabled:
            seizures.note_eeg_detection(marker.known_s)


def _key(marker: Marker) -> tuple[str, float]:
    return marker.kind, round(marker.time_s, 3)
