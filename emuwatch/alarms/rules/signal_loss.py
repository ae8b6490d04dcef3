"""A lead that is off, and signal in which the beats cannot be trusted."""

from msgspec import Struct

from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.alarms.rules.rhythm import TRUSTED, Rhythm
from emuwatch.messages.signal import Quality, Second
from emuwatch.messages.ward import AlarmKind

_LEAD_OFF, _POOR_SIGNAL = AlarmKind.LEAD_OFF, AlarmKind.POOR_SIGNAL
_OFF_S = 2
_BACK_ON_S = 5
_BEATING_S = 4.0
"""A lead is back on only once it shows a heart beating."""
_POOR_S = 20.0
_RECOVERY = 0.5
"""What a trusted second takes off the count of bad ones: it grows if over a third are bad."""
_SHORT_GAP_S = 15.0
"""A longer gap is `no_data`'s to report."""


class SignalLoss(Struct):
    """Counts the seconds with a lead off, and those that cannot be read."""

    off_s: int = 0
    """Seconds with the lead off, since it was last on for a while."""
    off_from_s: float = 0.0
    on_s: int = 0
    bad_s: float = 0.0
    bad_from_s: float = 0.0
    cut: bool = False
    """A long gap has just ended, and what came before it says nothing of the signal now."""

    def on_second(self, second: Second, rhythm: Rhythm, conditions: Conditions) -> None:
        trusted = second.quality in TRUSTED
        if self.cut:
            self.cut = False
            conditions.end(_POOR_SIGNAL, second.known_s)
        if not trusted or self.bad_s or self.off_s:
            self._follow_lead(second, trusted, rhythm, conditions)
            self._follow_quality(second, trusted, conditions)

    def take_over(self, kind: AlarmKind, at_s: float) -> None:
        """An alarm from elsewhere lasts until the signal here is seen to be good."""
        if kind is _LEAD_OFF:
            self.off_s, self.off_from_s, self.on_s = _OFF_S, at_s, 0
        elif kind is _POOR_SIGNAL:
            self.bad_s, self.bad_from_s = _POOR_S, at_s

    def on_gap(self, skipped_s: float) -> None:
        """A gap is reported by its first second alone, but the heart is unseen for all of it."""
        if skipped_s > _SHORT_GAP_S:
            self.bad_s, self.cut = 0.0, True
        elif self.bad_s:
            self.bad_s = min(_POOR_S, self.bad_s) + skipped_s

    def _follow_lead(
        self, second: Second, trusted: bool, rhythm: Rhythm, conditions: Conditions
    ) -> None:
        raised = _LEAD_OFF in conditions.open
        if trusted or (not raised and second.quality is not Quality.LEAD_OFF):
            self.on_s += not raised or second.start_s - rhythm.last_beat_s < _BEATING_S
            if self.on_s >= _BACK_ON_S:
                self.off_s = 0
                conditions.end(_LEAD_OFF, second.known_s)
            return
        if second.quality is Quality.UNUSABLE and second.start_s - rhythm.last_beat_s < _OFF_S:
            return  # artefact between beats shows neither that it is on nor that it is off
        if not self.off_s:
            self.off_from_s = second.start_s
        self.off_s, self.on_s = self.off_s + 1, 0
        if self.off_s < _OFF_S:
            return
        if not raised:
            reason = "No ECG: check the electrodes and the patient."
            conditions.begin(_LEAD_OFF, self.off_from_s, second.known_s, reason)
        conditions.confirm(_LEAD_OFF, second.start_s + 1.0)
        if self._may_be_the_heart(second, rhythm, conditions):
            reason = "Flat line: a lead is off or the heart has stopped. Check the patient NOW."
            conditions.make_grave(_LEAD_OFF, reason)

    def _may_be_the_heart(self, second: Second, rhythm: Rhythm, conditions: Conditions) -> bool:
        """A lead seldom comes off without artefact, and a heart often slows before it stops."""
        if AlarmKind.ASYSTOLE in conditions.open:
            return False  # that alarm stays open, and has paged
        after_s = conditions.limits.asystole.after_s
        disturbed = rhythm.disturbed or second.detached
        quietly = not disturbed and self.off_from_s - rhythm.last_beat_s < after_s
        flat_s = second.start_s + 1 - rhythm.last_beat_s
        return (quietly and flat_s >= after_s) or AlarmKind.BRADYCARDIA in conditions.open

    def _follow_quality(self, second: Second, trusted: bool, conditions: Conditions) -> None:
        if trusted:
            self.bad_s = max(0.0, self.bad_s - _RECOVERY)
            if not self.bad_s:
                conditions.end(_POOR_SIGNAL, second.known_s)
            return
        lead_off = second.quality is Quality.LEAD_OFF and _LEAD_OFF in conditions.open
        if lead_off and conditions.limits.lead_off.enabled:
            return
        if not self.bad_s:
            self.bad_from_s = second.start_s
        self.bad_s = min(_POOR_S, self.bad_s + 1)
        if _POOR_SIGNAL not in conditions.open and self.bad_s >= _POOR_S:
            reason = "The ECG is too noisy to follow the heart."
            conditions.begin(_POOR_SIGNAL, self.bad_from_s, second.known_s, reason)
        if _POOR_SIGNAL in conditions.open:
            conditions.confirm(_POOR_SIGNAL, second.start_s + 1.0)
