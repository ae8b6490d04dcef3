"""Who is paged about each alarm, and when: escalation, repeats, summaries and updates."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import Struct, field

from emuwatch.alarms.paging.alarm_list import Board, BoardState, Entry, Trouble, urgency
from emuwatch.alarms.paging.dispatch import Dispatch, DispatchState, Errand, Result, Try
from emuwatch.alarms.rules.conditions import identifier
from emuwatch.alarms.paging.pages import Event, Page
from emuwatch.messages.ward import Alarm, AlarmKind, Delivery, Priority
from emuwatch.config.ward_file import WardConfig

_GATHER_S = 2.0
_LATE_SUMMARY_GAP_S = 60.0
_BACKLOG_S = 600.0
"""After this long without one, a late alarm is taken to be the first of a new backlog."""
_KEPT_CLOSED_S = 600.0
_TRIED_CLOSED_S = 3600.0
"""How long an undelivered page of high priority is still tried after its alarm has closed."""


class Circumstances(NamedTuple):
    """What the paging rules need to know of an alarm's patient."""

    withheld: str | None = None
    admitted: bool = True
    postictal: bool = False


class Attempt(NamedTuple):
    """A page to send now, by one route."""

    page: Page
    made: Try


class _Summary(Struct):
    due_at: float = -math.inf
    sent_at: float = -math.inf
    event: Event = Event.RAISED
    alarm_ids: list[str] = field(default_factory=list)


class PagingState(Struct):
    board: BoardState = field(default_factory=BoardState)
    dispatch: DispatchState = field(default_factory=DispatchState)
    summaries: dict[tuple[str, bool], _Summary] = field(default_factory=dict)
    """By recipient, and by whether they are about late data."""
    late_at: dict[tuple[str | None, AlarmKind], float] = field(default_factory=dict)


class Paging:
    def __init__(
        self,
        config: WardConfig,
        state: PagingState,
        publish: Callable[[Alarm | Delivery], None],
        circumstances: Callable[[Alarm], Circumstances] = lambda _: Circumstances(),
    ) -> None:
        self.board = Board(state.board, self._changed)
        self.dispatch = Dispatch(config, state.dispatch)
        self._config = config
        self._state = state
        self._publish = publish
        self._circumstances = circumstances
        # If its recipient has left the configuration, a page starts again with the new first one.
        waiting = self._waiting()
        for entry in self.board.open():
            if entry.alarm.delivered_at is None and entry.alarm.alarm_id not in waiting:
                entry.pages, entry.next_page_at = 0, -math.inf

    @property
    def in_flight(self) -> int:
        gathering = sum(bool(summary.alarm_ids) for summary in self._state.summaries.values())
        return gathering + len(self.dispatch.errands) - self.failing

    @property
    def failing(self) -> int:
        return sum(errand.failed_rounds > 0 for errand in self.dispatch.errands.values())

    def consider(self, entry: Entry, now: float) -> None:
        """Page about an alarm if it is time to."""
        alarm = entry.alarm
        if not entry.wanted or alarm.acknowledged_at is not None or now < entry.next_page_at:
            return
        if entry.pages and not alarm.open:
            return
        circumstances = self._circumstances(alarm)
        if circumstances.withheld:
            self.board.revise(entry, now, withheld=circumstances.withheld)
            return
        order = self._config.order_for(alarm.bed)
        if not entry.pages:
            entry.summarised = self._goes_in_summary(alarm, circumstances, now)
            technical = self._config.escalation.technical * (alarm.kind is AlarmKind.SYSTEM)
            event, recipients = Event.RAISED, (*order[:1], *technical)
        elif entry.pages < len(order):
            event, recipients = Event.ESCALATED, (order[entry.pages],)
        else:
            event, recipients = Event.REPEATED, order
        entry.pages += 1
        last = entry.pages >= len(order)
        entry.next_page_at = now + self._config.escalation.wait_s(alarm.priority, last=last)
        self.board.revise(entry, now, paged=True, withheld=None)
        for recipient in dict.fromkeys(recipients):
            self._page(entry, recipient, event, now)

    def tick(self, troubles: Mapping[str, Trouble], now: float) -> None:
        self.board.show({**troubles, **self._failing_routes()}, now)
        for entry in self.board.open():
            self.consider(entry, now)
        for (recipient, _), summary in self._state.summaries.items():
            if summary.alarm_ids and summary.due_at <= now:
                page_id = identifier(recipient, *summary.alarm_ids, now)
                self.dispatch.add(Errand(page_id, summary.event, recipient, summary.alarm_ids, now))
                summary.alarm_ids, summary.sent_at = [], now
        self.dispatch.drop(lambda errand: not self._still_needed(errand, now))
        self._forget_closed(now)

    def rewind(self, by_s: float) -> None:
        """The clock has stepped back, and no page may wait the longer for it."""
        for entry in self.board.entries.values():
            entry.next_page_at -= by_s
        for errand in self.dispatch.errands.values():
            errand.due_at -= by_s
        for summary in self._state.summaries.values():
            summary.due_at -= by_s
            summary.sent_at -= by_s

    def attempts(self, now: float) -> list[Attempt]:
        return [Attempt(self._compose(made.errand, now), made) for made in self.dispatch.take(now)]

    def report(self, attempt: Attempt, error: str | None, now: float) -> None:
        """Record how an attempt went. `error` is None only if the far end took the page."""
        page, made = attempt
        result = self.dispatch.report(made, error, now)
        for alarm in (page.alarm, *page.others):
            self._publish(_delivery(attempt, alarm, error, now))
            entry = self.board.entries.get(alarm.alarm_id)
            if entry is None or page.event.is_update:
                continue
            if result is Result.DELIVERED:
                self.board.revise(entry, now, delivered_at=entry.alarm.delivered_at or now)
                if alarm is page.alarm and (page.recipient, made.route) not in entry.reached:
                    entry.reached.append((page.recipient, made.route))
                    self._send_updates(entry, alarm, entry.reached[-1:], now)
            elif result is Result.ROUND_FAILED and made.errand.failed_rounds == 1:
                self._pass_on(entry, page.recipient, now)

    def _pass_on(self, entry: Entry, unreachable: str, now: float) -> None:
        """Nobody waits for the acknowledgement of a page that did not arrive."""
        order, alarm = self._config.order_for(entry.alarm.bed), entry.alarm
        if not 0 < entry.pages < len(order) or order[entry.pages - 1] != unreachable:
            return
        entry.next_page_at = now
        if not alarm.open and alarm.delivered_at is None and not entry.dismissed:
            entry.pages += 1
            self._page(entry, order[entry.pages - 1], Event.ESCALATED, now)

    def _goes_in_summary(self, alarm: Alarm, circumstances: Circumstances, now: float) -> bool:
        if not alarm.late:
            # What silences one bed often silences many within a second or two.
            technical = alarm.kind in (AlarmKind.NO_DATA, AlarmKind.SYSTEM)
            return technical and alarm.bed is not None and not circumstances.postictal
        before_at = self._state.late_at.get((alarm.bed, alarm.kind), -math.inf)
        self._state.late_at[alarm.bed, alarm.kind] = now
        return alarm.priority is not Priority.HIGH or now - before_at < _BACKLOG_S

    def _page(self, entry: Entry, recipient: str, event: Event, now: float) -> None:
        alarm = entry.alarm
        for errand in self.dispatch.errands.values():
            same = errand.recipient == recipient and alarm.alarm_id in errand.alarm_ids
            if same and not errand.event.is_update:
                return
        if not entry.summarised:
            page_id = identifier(alarm.alarm_id, recipient, entry.pages)
            self.dispatch.add(Errand(page_id, event, recipient, [alarm.alarm_id], now))
            return
        summary = self._state.summaries.setdefault((recipient, alarm.late), _Summary())
        if not summary.alarm_ids:
            summary.event = event
            summary.due_at = max(
                now + _GATHER_S, summary.sent_at + _LATE_SUMMARY_GAP_S * alarm.late
            )
        if alarm.alarm_id not in summary.alarm_ids:
            summary.alarm_ids.append(alarm.alarm_id)

    def _changed(self, entry: Entry, before: Alarm | None, now: float) -> None:
        self._publish(entry.alarm)
        if before is not None:
            self._send_updates(entry, before, entry.reached, now)

    def _send_updates(
        self, entry: Entry, before: Alarm, ways: list[tuple[str, str]], now: float
    ) -> None:
        alarm = entry.alarm
        if alarm.acknowledged_at != before.acknowledged_at:
            event = Event.ACKNOWLEDGED
        elif (alarm.ended_s, alarm.open) != (before.ended_s, before.open):
            event = Event.ENDED
        else:
            return
        for recipient, route in ways:
            if route in self._config.routes and self._config.routes[route].updates:
                page_id = identifier(alarm.alarm_id, recipient, route, event, alarm.open)
                self.dispatch.add(Errand(page_id, event, recipient, [alarm.alarm_id], now, route))

    def _still_needed(self, errand: Errand, now: float) -> bool:
        entries = [self.board.entries[alarm_id] for alarm_id in errand.alarm_ids]
        if errand.event.is_update:
            closed_at = entries[0].closed_at
            return not errand.failed_rounds or closed_at is None or now - closed_at < _KEPT_CLOSED_S
        return any(
            entry.closed_at is None
            or not errand.failed_rounds
            or (entry.alarm.priority is Priority.HIGH and now - entry.closed_at < _TRIED_CLOSED_S)
            for entry in entries
            if entry.alarm.acknowledged_at is None and not entry.dismissed
        )

    def _forget_closed(self, now: float) -> None:
        old = {
            alarm_id
            for alarm_id, entry in self.board.entries.items()
            if entry.closed_at is not None and now - entry.closed_at > _KEPT_CLOSED_S
        }
        for alarm_id in old and old - self._waiting():
            del self.board.entries[alarm_id]

    def _waiting(self) -> set[str]:
        """The alarms that a page has yet to tell of."""
        lists = [errand.alarm_ids for errand in self.dispatch.errands.values()]
        return set().union(*lists, *(each.alarm_ids for each in self._state.summaries.values()))

    def _compose(self, errand: Errand, now: float) -> Page:
        entries = (self.board.entries[alarm_id] for alarm_id in errand.alarm_ids)
        first, *others = sorted(entries, key=lambda entry: urgency(entry.alarm))
        circumstances = self._circumstances(first.alarm)
        return Page(
            page_id=errand.page_id,
            event=errand.event,
            recipient=errand.recipient,
            alarm=first.alarm,
            others=tuple(entry.alarm for entry in others),
            at=now,
            happened_at=first.happened_at,
            admitted=circumstances.admitted,
            postictal=circumstances.postictal,
        )

    def _failing_routes(self) -> dict[str, Trouble]:
        return {
            f"route {route}": Trouble(f"Pages by {route} failed: {next(iter(errors.values()))}.")
            for route, errors in self.dispatch.failing.items()
        }


def _delivery(attempt: Attempt, alarm: Alarm, error: str | None, now: float) -> Delivery:
    page, made = attempt
    notes = [page.event.value, *["in a summary"] * bool(page.others), *[error] * bool(error)]
    return Delivery(
        delivery_id=identifier(page.page_id, alarm.alarm_id, made.number, page.at),
        alarm_id=alarm.alarm_id,
        recipient=page.recipient,
        route=made.route,
        attempt=made.number,
        at=now,
        delivered=error is None,
        detail=", ".join(map(str, notes)),
    )
