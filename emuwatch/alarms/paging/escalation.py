"""Who is paged about each alarm, and when: escalation, repeats, summaries and updates."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import Struct, field

from emuwatch.alarms.paging.alarm_list import (
    AlarmList,
    AlarmListState,
    ListedAlarm,
    WatchdogCondition,
    urgency,
)
from emuwatch.alarms.paging.dispatch import (
    Attempt,
    AttemptResult,
    Dispatch,
    DispatchState,
    PendingPage,
)
from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.alarms.rules.conditions import identifier
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.ward import Alarm, AlarmKind, Delivery, Priority

_GATHER_S = 2.0
_LATE_SUMMARY_GAP_S = 60.0
_BACKLOG_S = 600.0
"""After this long without one, a late alarm is taken to be the first of a new backlog."""
_KEPT_CLOSED_S = 600.0
_TRIED_CLOSED_S = 3600.0
"""How long an undelivered page of high priority is still tried after its alarm has closed."""


class BedContext(NamedTuple):
    """What the paging rules need to know of an alarm's patient."""

    withheld: str | None = None
    admitted: bool = True
    postictal: bool = False


class _Summary(Struct):
    due_at: float = -math.inf
    sent_at: float = -math.inf
    event: PageEvent = PageEvent.RAISED
    alarm_ids: list[str] = field(default_factory=list)


class PagingState(Struct):
    """What paging saves."""

    alarm_list: AlarmListState = field(default_factory=AlarmListState, name="board")
    dispatch: DispatchState = field(default_factory=DispatchState)
    summaries: dict[tuple[str, bool], _Summary] = field(default_factory=dict)
    """By recipient, and by whether they are about late data."""
    late_at: dict[tuple[str | None, AlarmKind], float] = field(default_factory=dict)


class Paging:
    """The ward's alarms, and the pages about them."""

    def __init__(
        self,
        config: WardConfig,
        state: PagingState,
        publish: Callable[[Alarm | Delivery], None],
        context: Callable[[Alarm], BedContext] = lambda _: BedContext(),
    ) -> None:
        self.alarm_list = AlarmList(state.alarm_list, self._changed)
        self.dispatch = Dispatch(config, state.dispatch)
        self._config = config
        self._state = state
        self._publish = publish
        self._context = context
        # If its recipient has left the configuration, a page starts again with the new first one.
        waiting = self._waiting()
        for listed in self.alarm_list.open():
            if listed.alarm.delivered_at is None and listed.alarm.alarm_id not in waiting:
                listed.pages, listed.next_page_at = 0, -math.inf

    @property
    def in_flight(self) -> int:
        gathering = sum(bool(summary.alarm_ids) for summary in self._state.summaries.values())
        return gathering + len(self.dispatch.pending_pages) - self.failing

    @property
    def failing(self) -> int:
        return sum(pending.failed_rounds > 0 for pending in self.dispatch.pending_pages.values())

    def consider(self, listed: ListedAlarm, now: float) -> None:
        """Page about an alarm if it is time to."""
        alarm = listed.alarm
        if not listed.wanted or alarm.acknowledged_at is not None or now < listed.next_page_at:
            return
        if listed.pages and not alarm.open:
            return
        context = self._context(alarm)
        if context.withheld:
            self.alarm_list.revise(listed, now, withheld=context.withheld)
            return
        order = self._config.order_for(alarm.bed)
        if not listed.pages:
            listed.summarised = self._goes_in_summary(alarm, context, now)
            technical = self._config.escalation.technical * (alarm.kind is AlarmKind.SYSTEM)
            event, recipients = PageEvent.RAISED, (*order[:1], *technical)
        elif listed.pages < len(order):
            event, recipients = PageEvent.ESCALATED, (order[listed.pages],)
        else:
            event, recipients = PageEvent.REPEATED, order
        listed.pages += 1
        last = listed.pages >= len(order)
        listed.next_page_at = now + self._config.escalation.wait_s(alarm.priority, last=last)
        self.alarm_list.revise(listed, now, paged=True, withheld=None)
        for recipient in dict.fromkeys(recipients):
            self._page(listed, recipient, event, now)

    def tick(self, watchdog_conditions: Mapping[str, WatchdogCondition], now: float) -> None:
        self.alarm_list.show({**watchdog_conditions, **self._failing_routes()}, now)
        for listed in self.alarm_list.open():
            self.consider(listed, now)
        for (recipient, _), summary in self._state.summaries.items():
            if summary.alarm_ids and summary.due_at <= now:
                page_id = identifier(recipient, *summary.alarm_ids, now)
                self.dispatch.add(
                    PendingPage(page_id, summary.event, recipient, summary.alarm_ids, now)
                )
                summary.alarm_ids, summary.sent_at = [], now
        self.dispatch.drop(lambda pending: not self._still_needed(pending, now))
        self._forget_closed(now)

    def rewind(self, by_s: float) -> None:
        """The clock has stepped back, and no page may wait the longer for it."""
        for listed in self.alarm_list.alarms.values():
            listed.next_page_at -= by_s
        for pending in self.dispatch.pending_pages.values():
            pending.due_at -= by_s
        for summary in self._state.summaries.values():
            summary.due_at -= by_s
            summary.sent_at -= by_s

    def attempts(self, now: float) -> list[Attempt]:
        return self.dispatch.take(now, lambda pending: self._compose(pending, now))

    def report(self, attempt: Attempt, error: str | None, now: float) -> None:
        """Record how an attempt went. `error` is None only if the far end took the page."""
        page = attempt.page
        result = self.dispatch.report(attempt, error, now)
        for alarm in (page.alarm, *page.others):
            self._publish(_delivery(attempt, alarm, error, now))
            listed = self.alarm_list.alarms.get(alarm.alarm_id)
            if listed is None or page.event.is_update:
                continue
            if result is AttemptResult.DELIVERED:
                self.alarm_list.revise(listed, now, delivered_at=listed.alarm.delivered_at or now)
                if alarm is page.alarm and (page.recipient, attempt.route) not in listed.reached:
                    listed.reached.append((page.recipient, attempt.route))
                    self._send_updates(listed, alarm, listed.reached[-1:], now)
            elif result is AttemptResult.ROUND_FAILED and attempt.pending.failed_rounds == 1:
                self._pass_on(listed, page.recipient, now)

    def _pass_on(self, listed: ListedAlarm, unreachable: str, now: float) -> None:
        """Nobody waits for the acknowledgement of a page that did not arrive."""
        order, alarm = self._config.order_for(listed.alarm.bed), listed.alarm
        if not 0 < listed.pages < len(order) or order[listed.pages - 1] != unreachable:
            return
        listed.next_page_at = now
        if not alarm.open and alarm.delivered_at is None and not listed.dismissed:
            listed.pages += 1
            self._page(listed, order[listed.pages - 1], PageEvent.ESCALATED, now)

    def _goes_in_summary(self, alarm: Alarm, context: BedContext, now: float) -> bool:
        if not alarm.late:
            # What silences one bed often silences many within a second or two.
            technical = alarm.kind in (AlarmKind.NO_DATA, AlarmKind.SYSTEM)
            return technical and alarm.bed is not None and not context.postictal
        before_at = self._state.late_at.get((alarm.bed, alarm.kind), -math.inf)
        self._state.late_at[alarm.bed, alarm.kind] = now
        return alarm.priority is not Priority.HIGH or now - before_at < _BACKLOG_S

    def _page(self, listed: ListedAlarm, recipient: str, event: PageEvent, now: float) -> None:
        alarm = listed.alarm
        for pending in self.dispatch.pending_pages.values():
            same = pending.recipient == recipient and alarm.alarm_id in pending.alarm_ids
            if same and not pending.event.is_update:
                return
        if not listed.summarised:
            page_id = identifier(alarm.alarm_id, recipient, listed.pages)
            self.dispatch.add(PendingPage(page_id, event, recipient, [alarm.alarm_id], now))
            return
        summary = self._state.summaries.setdefault((recipient, alarm.late), _Summary())
        if not summary.alarm_ids:
            summary.event = event
            summary.due_at = max(
                now + _GATHER_S, summary.sent_at + _LATE_SUMMARY_GAP_S * alarm.late
            )
        if alarm.alarm_id not in summary.alarm_ids:
            summary.alarm_ids.append(alarm.alarm_id)

    def _changed(self, listed: ListedAlarm, before: Alarm | None, now: float) -> None:
        self._publish(listed.alarm)
        if before is not None:
            self._send_updates(listed, before, listed.reached, now)

    def _send_updates(
        self, listed: ListedAlarm, before: Alarm, ways: list[tuple[str, str]], now: float
    ) -> None:
        alarm = listed.alarm
        if alarm.acknowledged_at != before.acknowledged_at:
            event = PageEvent.ACKNOWLEDGED
        elif (alarm.ended_s, alarm.open) != (before.ended_s, before.open):
            event = PageEvent.ENDED
        else:
            return
        for recipient, route in ways:
            if route in self._config.routes and self._config.routes[route].updates:
                page_id = identifier(alarm.alarm_id, recipient, route, event, alarm.open)
                self.dispatch.add(
                    PendingPage(page_id, event, recipient, [alarm.alarm_id], now, route)
                )

    def _still_needed(self, pending: PendingPage, now: float) -> bool:
        alarms = [self.alarm_list.alarms[alarm_id] for alarm_id in pending.alarm_ids]
        if pending.event.is_update:
            closed_at = alarms[0].closed_at
            return (
                not pending.failed_rounds or closed_at is None or now - closed_at < _KEPT_CLOSED_S
            )
        return any(
            listed.closed_at is None
            or not pending.failed_rounds
            or (listed.alarm.priority is Priority.HIGH and now - listed.closed_at < _TRIED_CLOSED_S)
            for listed in alarms
            if listed.alarm.acknowledged_at is None and not listed.dismissed
        )

    def _forget_closed(self, now: float) -> None:
        old = {
            alarm_id
            for alarm_id, listed in self.alarm_list.alarms.items()
            if listed.closed_at is not None and now - listed.closed_at > _KEPT_CLOSED_S
        }
        for alarm_id in old and old - self._waiting():
            del self.alarm_list.alarms[alarm_id]

    def _waiting(self) -> set[str]:
        """The alarms that a page has yet to tell of."""
        lists = [pending.alarm_ids for pending in self.dispatch.pending_pages.values()]
        return set().union(*lists, *(each.alarm_ids for each in self._state.summaries.values()))

    def _compose(self, pending: PendingPage, now: float) -> Page:
        alarms = (self.alarm_list.alarms[alarm_id] for alarm_id in pending.alarm_ids)
        first, *others = sorted(alarms, key=lambda listed: urgency(listed.alarm))
        context = self._context(first.alarm)
        return Page(
            page_id=pending.page_id,
            event=pending.event,
            recipient=pending.recipient,
            alarm=first.alarm,
            others=tuple(listed.alarm for listed in others),
            at=now,
            happened_at=first.happened_at,
            admitted=context.admitted,
            postictal=context.postictal,
        )

    def _failing_routes(self) -> dict[str, WatchdogCondition]:
        return {
            f"route {route}": WatchdogCondition(
                f"Pages by {route} failed: {next(iter(errors.values()))}."
            )
            for route, errors in self.dispatch.failing.items()
        }


def _delivery(attempt: Attempt, alarm: Alarm, error: str | None, now: float) -> Delivery:
    page = attempt.page
    notes = [page.event.value, *["in a summary"] * bool(page.others), *[error] * bool(error)]
    return Delivery(
        delivery_id=identifier(page.page_id, alarm.alarm_id, attempt.number, page.at),
        alarm_id=alarm.alarm_id,
        recipient=page.recipient,
        route=attempt.route,
        attempt=attempt.number,
        at=now,
        delivered=error is None,
        detail=", ".join(map(str, notes)),
    )
