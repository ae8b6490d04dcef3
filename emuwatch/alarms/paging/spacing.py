"""Putting pages together, so that a pager is not flooded.

A recipient gets one page a minute about a bed, unless the next is graver; what falls due meanwhile
follows as one page. Beds that go quiet together, and a backlog of late data, share a summary.
"""

import math

from msgspec import Struct, field

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm, urgency
from emuwatch.alarms.paging.dispatch import Dispatch, PendingPage
from emuwatch.alarms.paging.pages import PageEvent
from emuwatch.alarms.paging.policy import Hold
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm, AlarmKind, Priority

_BACKLOG_S = 600.0
"""After this long without one, a late alarm is taken to be the first of a new backlog."""


class _Summary(Struct):
    due_at: float = -math.inf
    sent_at: float = -math.inf
    event: PageEvent = PageEvent.RAISED
    alarm_ids: list[str] = field(default_factory=list)


class _LastPage(Struct):
    at: float
    recent: list[tuple[float, tuple[int, int, int]]]
    """How long before it each page of the last minute went, itself too, and how grave that was."""
    raised_s: float
    waiting: dict[str, PageEvent] = field(default_factory=dict)
    shadow: bool = False
    """Whether they were only recorded, so that no real page waits for them."""


class SpacingState(Struct):
    """What spacing saves."""

    last_pages: dict[tuple[str, str], _LastPage] = field(default_factory=dict)
    """By recipient and bed."""
    summaries: dict[tuple[str, bool], _Summary] = field(default_factory=dict)
    """By recipient, and by whether they are about late data."""
    late_at: dict[tuple[str | None, AlarmKind], float] = field(default_factory=dict)


class Spacing:
    """Takes each page that falls due, and hands it to dispatch now or a little later."""

    def __init__(self, state: SpacingState, alarm_list: AlarmList, dispatch: Dispatch) -> None:
        self._state = state
        self._alarms = alarm_list.alarms
        self._dispatch = dispatch

    def waiting(self) -> list[list[str]]:
        """The alarms of each page that has yet to go to dispatch."""
        pages = [list(last.waiting) for last in self._state.last_pages.values()]
        return [*filter(None, pages + [s.alarm_ids for s in self._state.summaries.values()])]

    def goes_in_summary(self, alarm: Alarm, now: float, *, postictal: bool) -> bool:
        if not alarm.late:
            # What silences one bed often silences many within a second or two.
            gathered = policy.holds(Hold.GATHERING, alarm.kind)
            return gathered and alarm.bed is not None and not (postictal or alarm.drill)
        before_at = self._state.late_at.get((alarm.bed, alarm.kind), -math.inf)
        self._state.late_at[alarm.bed, alarm.kind] = now
        first_urgent = alarm.priority is Priority.HIGH and now - before_at >= _BACKLOG_S
        return policy.holds(Hold.LATE_DATA, alarm.kind) and not first_urgent

    def add(
        self,
        listed: ListedAlarm,
        recipient: str,
        event: PageEvent,
        now: float,
        *,
        at_once: bool = False,
    ) -> None:
        alarm = listed.alarm
        for pending in self._dispatch.pending_pages.values():
            same = pending.recipient == recipient and alarm.alarm_id in pending.alarm_ids
            if same and not pending.event.is_update:
                return
        if alarm.bed is None or alarm.late or alarm.drill:  # a drill must delay no real page
            self._send([listed], recipient, event, now, at_once=at_once)
            return
        last = self._state.last_pages.get((recipient, alarm.bed))
        if last is None or at_once or _need_not_wait(alarm, event, last, now):
            waiting = {} if last is None else last.waiting
            self._release(recipient, alarm.bed, waiting | {alarm.alarm_id: event}, now)
        else:
            last.waiting.setdefault(alarm.alarm_id, event)

    def hurry(self, listed: ListedAlarm, recipient: str, now: float) -> None:
        """If its page to them waits its turn, it goes now."""
        last = self._state.last_pages.get((recipient, listed.alarm.bed or ""))
        if last is not None and (event := last.waiting.get(listed.alarm.alarm_id)) is not None:
            self.add(listed, recipient, event, now, at_once=True)

    def tick(self, now: float) -> None:
        for (recipient, bed), last in list(self._state.last_pages.items()):
            if last.waiting:
                self._look_again(recipient, bed, last, now)
            elif now - last.at >= policy.longest_s(Hold.SPACING):
                del self._state.last_pages[recipient, bed]
        for (recipient, _), summary in self._state.summaries.items():
            summary.alarm_ids = [i for i in summary.alarm_ids if _is_to_be_told(self._alarms[i])]
            going = [i for i in summary.alarm_ids if not self._alarms[i].held]
            if going and summary.due_at <= now:
                page_id = identifier(recipient, *going, now)
                self._dispatch.add(PendingPage(page_id, summary.event, recipient, going, now))
                summary.alarm_ids = [i for i in summary.alarm_ids if i not in going]
                summary.sent_at = now

    def rewind(self, by_s: float) -> None:
        for last in self._state.last_pages.values():
            last.at -= by_s
        for summary in self._state.summaries.values():
            summary.due_at -= by_s
            summary.sent_at -= by_s

    def _look_again(self, recipient: str, bed: str, last: _LastPage, now: float) -> None:
        """An alarm that waits may since have been answered, been held, moved or become graver."""
        for alarm_id, event in list(last.waiting.items()):
            listed = self._alarms[alarm_id]
            if not _is_to_be_told(listed):
                del last.waiting[alarm_id]
            elif listed.alarm.bed != bed:
                del last.waiting[alarm_id]
                self.add(listed, recipient, event, now)
        waiting = ((self._alarms[alarm_id], event) for alarm_id, event in last.waiting.items())
        if any(not a.held and _need_not_wait(a.alarm, event, last, now) for a, event in waiting):
            self._release(recipient, bed, last.waiting, now)

    def _release(self, recipient: str, bed: str, events: dict[str, PageEvent], now: float) -> None:
        unanswered = [self._alarms[i] for i in events if self._alarms[i].is_unanswered]
        held = {
            each.alarm.alarm_id: events[each.alarm.alarm_id] for each in unanswered if each.held
        }
        if going := [listed for listed in unanswered if not listed.held]:
            going.sort(key=lambda listed: urgency(listed.alarm))
            first = going[0].alarm
            at = self._send(going, recipient, events[first.alarm_id], now)
            recent = [(0.0, policy.gravity(first))]
            before = self._state.last_pages.get((recipient, bed))
            if before is not None and before.shadow == first.shadow:
                recent += _within_a_minute(before, at)
            last = _LastPage(at, recent, first.raised_s, held, first.shadow)
            self._state.last_pages[recipient, bed] = last

    def _send(
        self,
        alarms: list[ListedAlarm],
        recipient: str,
        event: PageEvent,
        now: float,
        *,
        at_once: bool = False,
    ) -> float:
        """Return when it goes."""
        first, alarm_ids = alarms[0], [listed.alarm.alarm_id for listed in alarms]
        if not first.summarised:
            page_id = identifier(*alarm_ids, recipient, first.pages, *filter(None, [first.round]))
            self._dispatch.add(PendingPage(page_id, event, recipient, alarm_ids, now))
            return now
        late = first.alarm.late
        summary = self._state.summaries.setdefault((recipient, late), _Summary())
        if all(self._alarms[alarm_id].held for alarm_id in summary.alarm_ids):
            summary.event = event
            summary.due_at = now + policy.longest_s(Hold.GATHERING)
            if late:
                turn_at = summary.sent_at + policy.longest_s(Hold.LATE_DATA)
                summary.due_at = max(summary.due_at, turn_at)
        if at_once:
            summary.due_at = min(summary.due_at, now + policy.longest_s(Hold.GATHERING))
        summary.alarm_ids = list(dict.fromkeys([*summary.alarm_ids, *alarm_ids]))
        return summary.due_at


def _is_to_be_told(listed: ListedAlarm) -> bool:
    """Not if it came and went while it was held."""
    return listed.is_unanswered and (listed.alarm.open or not listed.held)


def _need_not_wait(alarm: Alarm, event: PageEvent, last: _LastPage, now: float) -> bool:
    """A recording that is played fast is spaced on its own clock too."""
    if last.shadow and not alarm.shadow:
        return True
    played_s = 0.0 if alarm.origin is Origin.LIVE else alarm.raised_s - last.raised_s
    gravity = policy.gravity(alarm)
    if alarm.ended_s is not None and event is not PageEvent.RAISED:
        gravity = (*gravity[:2], 0)  # how bad it once got is no news
    graver = all(gravity < paged for _, paged in _within_a_minute(last, now))
    return graver or played_s >= policy.longest_s(Hold.SPACING)


def _within_a_minute(last: _LastPage, now: float) -> list[tuple[float, tuple[int, int, int]]]:
    ages = ((before_s + now - last.at, gravity) for before_s, gravity in last.recent)
    return [(age_s, gravity) for age_s, gravity in ages if age_s < policy.longest_s(Hold.SPACING)]
