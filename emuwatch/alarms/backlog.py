"""Judging the signal that a stream's alarm stage passed over, to follow a preview of the present.

A second stage takes that backlog as it arrives. Where both have seen a stretch, an event is listed
once.
"""

import math
from collections.abc import Callable, Collection

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.paging.alarm_list import AlarmList, WatchdogCondition
from emuwatch.alarms.stage import AlarmStage
from emuwatch.messages.analysis import Detection, Findings
from emuwatch.messages.signal import Beats
from emuwatch.messages.ward import Alarm, AlarmKind

JUMP_S = 15.0
"""A preview that moves a stage on by more than this has passed something over."""
_SAME_EVENT_S = 30.0
_STALLED_S = 120.0
"""Far longer than the preview's first minute keeps the backlog waiting."""
_PREVIEW_OVER_S = 60.0
_LOSS_REPORTED_S = 600.0
_HIDES_THE_HEART = frozenset({AlarmKind.LEAD_OFF, AlarmKind.POOR_SIGNAL})


class BacklogState(Struct):
    """What is saved about one stream's backlog, until it has been judged."""

    stage: bytes
    passed_from_s: float
    passed_until_s: float = math.inf
    """The stretch that only this stage sees."""
    heard_s: float = math.inf
    """When the last of it came, on the watchdogs' clock."""
    acquired_at: float = 0.0
    own: set[str] = field(default_factory=set)
    """The alarms that it has listed."""
    twins: dict[str, tuple[int, bool]] = field(default_factory=dict)
    """Those that it has not, with their count and gravity when that was decided."""
    firing: dict[str, bool] = field(default_factory=dict)
    """Whether each detector that either stage has heard from is on, in the backlog."""
    waiting_from_s: float | None = None
    """When it began or last moved, on the watchdogs' clock."""
    previewed_s: float = -math.inf
    """When the last of its preview came, on that clock."""

    def note_preview(self, findings: Findings) -> None:
        """A detector's first change in the preview shows how it stood when the backlog began."""
        for detection in findings.detections:
            self.firing.setdefault(detection.detector, not detection.active)


class Backlog:
    """`stage` is a new one. `post` takes alarms, when their signal was acquired, and the time."""

    def __init__(
        self,
        state: BacklogState,
        stage: AlarmStage,
        alarm_list: AlarmList,
        post: Callable[[list[Alarm], float, float], None],
    ) -> None:
        stage.restore(state.stage)
        self._state = state
        self._stage = stage
        self._alarm_list = alarm_list
        self._post = post

    def take(
        self, message: Beats | Findings, acquired_at: float, clock_s: float, now: float
    ) -> None:
        self._state.heard_s, self._state.acquired_at = clock_s, acquired_at
        self._state.waiting_from_s = clock_s
        if isinstance(message, Findings):
            self._state.firing |= {each.detector: each.active for each in message.detections}
        self._list(self._stage.process(message), now)

    def is_cut_short_by(self, message: Beats | Findings) -> bool:
        """Whether it leaps over the preview's start, whose originals must then have been lost.

        A gap in the signal itself ends no later than that start.
        """
        until_s = self._state.passed_until_s
        return self._stage.through_s + JUMP_S < until_s < message.through_s - JUMP_S

    def watch_left_s(self, present: AlarmStage) -> float:
        """How much of the watch after a seizure in the backlog remains by the present."""
        return self._stage.postictal_left_s - (present.through_s - self._stage.through_s)

    def end_if_caught_up(self, present: AlarmStage, admission: str, now: float) -> bool:
        """Say whether it did. Not while it alone knows of something that goes on.

        Only this stage may have seen the heart stop, where the other met a flat line.
        """
        own, ongoing = self._state.own, self._alarm_list.ongoing(admission)
        others = [alarm for alarm in ongoing if alarm.alarm_id not in own]
        shared = all(any(_covers(other, alarm) for other in others) for alarm in ongoing)
        if self._stage.through_s < present.through_s or not shared:
            return False
        if (for_s := self._stage.convulsing_for_s) > present.convulsing_for_s:
            present.continue_convulsion(present.through_s, for_s)
        self._end_strays(present, now)
        self.interrupt(now)
        return True

    def tend(self, present: AlarmStage, abandoned_before_s: float, now: float) -> None:
        if self._state.heard_s < abandoned_before_s and not self._alone_knows_of_asystole(present):
            self.interrupt(now)

    def interrupt(self, now: float) -> None:
        """End its alarms, but for those that go on in the present. More of it may yet follow."""
        self._state.heard_s = math.inf
        self._list([self._hand_over(alarm) for alarm in self._stage.interrupt()], now)

    def stop_waiting(self, now: float) -> None:
        self._list(self._stage.stop_waiting(), now)

    def save(self) -> None:
        self._state.stage = self._stage.save()

    def _alone_knows_of_asystole(self, present: AlarmStage) -> bool:
        """Whether it left off with the heart stopped, and the present has not seen it since."""
        if present.heartbeat_s > self._stage.through_s:
            return False
        own, alarms = self._state.own, self._alarm_list.alarms
        for listed in filter(None, map(alarms.get, own)):
            alarm = listed.alarm
            if alarm.kind is AlarmKind.ASYSTOLE and alarm.ended_s is None and not listed.ends_with:
                ongoing = self._alarm_list.ongoing(alarm.admission or "")
                kinds = {other.kind for other in ongoing if other.alarm_id not in own}
                return AlarmKind.ASYSTOLE not in kinds and bool(kinds & _HIDES_THE_HEART)
        return False

    def _hand_over(self, ended: Alarm) -> Alarm:
        own, listed = self._state.own, self._alarm_list.alarms.get(ended.alarm_id)
        if listed is None or ended.alarm_id not in own or listed.alarm.ended_s is not None:
            return ended
        return replace(ended, ended_s=None) if self._alarm_list.hand_over(listed, own) else ended

    def _end_strays(self, present: AlarmStage, now: float) -> None:
        """The preview stops here, and nothing else would end what is on only in that."""
        at_s, state = present.through_s, self._state
        ends = [Detection(at_s, name, False, at_s) for name, on in state.firing.items() if not on]
        if ends:
            self._post(present.process(Findings(at_s, detections=ends)), state.acquired_at, now)

    def _list(self, alarms: list[Alarm], now: float) -> None:
        self._post(list(filter(self._is_news, alarms)), self._state.acquired_at, now)

    def _is_news(self, alarm: Alarm) -> bool:
        state, alarm_id, occasion = self._state, alarm.alarm_id, (alarm.count, alarm.grave)
        if alarm_id in state.own:
            return True
        if state.twins.get(alarm_id) == occasion or alarm_id in self._alarm_list.alarms:
            return False
        began_s = self._stage.through_s if alarm_id in state.twins else alarm.raised_s
        if self._has_twin(alarm, began_s):
            state.twins[alarm_id] = occasion
            return False
        state.own.add(alarm_id)
        return True

    def _has_twin(self, alarm: Alarm, began_s: float) -> bool:
        state = self._state
        if state.passed_from_s + _SAME_EVENT_S < began_s < state.passed_until_s:
            return False
        return any(
            (other.admission, other.epoch) == (alarm.admission, alarm.epoch)
            and other.alarm_id not in state.own
            and _covers(other, alarm)
            and other.raised_s - _SAME_EVENT_S <= began_s
            and (other.ended_s is None or began_s <= other.ended_s)
            for other in (listed.alarm for listed in self._alarm_list.alarms.values())
        )


def unjudged(
    backlogs: Collection[BacklogState], lost_s: float, clock_s: float
) -> dict[str, WatchdogCondition]:
    """For the ward as a whole, since one bed's backlog may wait its turn behind the others'."""
    found = {}
    if clock_s - lost_s < _LOSS_REPORTED_S:
        found["backlog lost"] = WatchdogCondition(
            "Some ECG from the outage will NOT be analysed: events in it may have been missed."
        )
    waits_s = [each.waiting_from_s for each in backlogs if each.waiting_from_s is not None]
    previewed_s = max((each.previewed_s for each in backlogs), default=-math.inf)
    waited_s = previewed_s - max(waits_s, default=math.inf)
    if waited_s > _STALLED_S and clock_s - previewed_s < _PREVIEW_OVER_S:
        found["backlog stalled"] = WatchdogCondition(
            "The ECG from the outage is NOT being analysed; alarms on new ECG still work."
        )
    return found


def _covers(other: Alarm, alarm: Alarm) -> bool:
    return other.kind is alarm.kind and other.grave >= alarm.grave
