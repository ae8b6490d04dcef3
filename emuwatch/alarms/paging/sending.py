"""The last step of a page: whether it still goes and to whom, what it says, and its record."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from msgspec.structs import replace

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm, urgency
from emuwatch.alarms.paging.dispatch import (
    Advice,
    Attempt,
    AttemptResult,
    Dispatch,
    PendingPage,
)
from emuwatch.alarms.paging.escalation import Escalation
from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.alarms.paging.policy import BedContext, Hold
from emuwatch.alarms.paging.rota import Rota
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.ward import Alarm, Delivery, Priority

KEPT_CLOSED_S = 600.0
_TRIED_CLOSED_S = 3600.0
"""How long an undelivered page of high priority is still tried after its alarm has closed."""


class Sending:
    def __init__(
        self,
        config: WardConfig,
        rota: Rota,
        alarm_list: AlarmList,
        dispatch: Dispatch,
        escalation: Escalation,
        context: Callable[[str | None], BedContext],
        publish: Callable[[Delivery], None],
    ) -> None:
        self._config = config
        self._rota = rota
        self._alarm_list = alarm_list
        self._dispatch = dispatch
        self._escalation = escalation
        self._context = context
        self._publish = publish

    def attempts(self, now: float) -> list[Attempt]:
        """Passing one page on may make another due."""
        if not self._dispatch.pending_pages:
            return []
        seen: set[str] = set()
        while due := [each for each in self._dispatch.due(now) if each.page_id not in seen]:
            for pending in due:
                seen.add(pending.page_id)
                self._sift(pending, now)
            self._gather()
        if not seen:
            return []
        attempts: list[Attempt] = []
        for pending in self._dispatch.due(now):
            if not self._follows_open_ones(pending):
                compose = partial(self._compose, pending, now=now)
                attempts += self._dispatch.start(pending, now, compose)
        return sorted(attempts, key=_turn)

    def report(self, attempt: Attempt, error: str | None, now: float, advice: Advice) -> None:
        """Record how an attempt went. `error` is None only if the far end took the page."""
        page, way = attempt.page, (attempt.page.recipient, attempt.route)
        result = self._dispatch.report(attempt, error, now, advice)
        for alarm in (page.alarm, *page.others):
            self._publish(_delivery(page, alarm, attempt.route, attempt.number, error, now))
            listed = self._alarm_list.alarms.get(alarm.alarm_id)
            if listed is None or page.event.is_update:
                continue
            if result is AttemptResult.DELIVERED:
                self._alarm_list.revise(listed, now, delivered_at=listed.alarm.delivered_at or now)
                listed.has_called |= listed.is_unanswered and not alarm.shadow
                if way not in listed.reached:
                    listed.reached.append(way)
                    self.send_updates(listed, alarm, [way], now)
            elif result is AttemptResult.ROUND_FAILED:
                self._escalation.pass_on(listed, page.recipient, now, still_trying=True)

    def tick(self, now: float) -> None:
        if not self._dispatch.pending_pages:
            return
        for pending in self._dispatch.pending_pages.values():
            needed = (each for each in self._listed(pending) if self._is_needed(each, pending, now))
            pending.alarm_ids = [listed.alarm.alarm_id for listed in needed]
        self._dispatch.drop(lambda pending: not pending.alarm_ids)
        self._gather()

    def send_updates(
        self, listed: ListedAlarm, before: Alarm, ways: list[tuple[str, str]], now: float
    ) -> None:
        alarm = listed.shown
        if alarm.acknowledged_at not in (None, before.acknowledged_at):
            event = PageEvent.ACKNOWLEDGED
        elif alarm.ended_s is not None and (before.ended_s is None or before.open > alarm.open):
            event = PageEvent.ENDED
        else:
            return
        for recipient, route in ways:
            if route in self._config.routes and self._config.routes[route].updates:
                occasion = (event, alarm.open, alarm.count, listed.round)
                page_id = identifier(alarm.alarm_id, recipient, route, *occasion)
                self._dispatch.add(
                    PendingPage(page_id, event, recipient, [alarm.alarm_id], now, route)
                )

    def _sift(self, pending: PendingPage, now: float) -> None:
        """Leave out what is no longer this recipient's to answer, and what shadow mode holds."""
        if not pending.event.asks_for_help:
            return
        going, recipient = [], pending.recipient
        for listed in self._listed(pending):
            self._escalation.follow_shadow(listed, now)
            order = self._rota.order(listed.alarm, now)
            if recipient not in order.steps + order.beside:
                self._forget_asking(listed, recipient, now)
            elif self._rota.is_sent(listed.alarm, recipient):
                going.append(listed.alarm.alarm_id)
            elif listed.is_unanswered:
                self._record_in_shadow(pending, listed, now)
                if recipient in order.steps:
                    self._alarm_list.presume_answered(listed, now)
            if not listed.held:
                self._escalation.follow_order(listed, now)
        pending.alarm_ids = going
        if not going:
            self._dispatch.drop(lambda each: each is pending)

    def _forget_asking(self, listed: ListedAlarm, recipient: str, now: float) -> None:
        """So that they are paged after all if the bed is given back to them."""
        others = tuple(name for name in listed.alarm.paged_to if name != recipient)
        self._alarm_list.revise(listed, now, paged_to=others)

    def _record_in_shadow(self, pending: PendingPage, listed: ListedAlarm, now: float) -> None:
        route = self._config.everyone[pending.recipient].routes[0]
        record = _delivery(self._compose(pending, route, now), listed.alarm, route, 0, None, now)
        detail = f"{record.detail}, not sent in shadow mode"
        self._publish(replace(record, delivered=False, shadow=True, detail=detail))

    def _follows_open_ones(self, pending: PendingPage) -> bool:
        """After an outage, what has closed meanwhile waits for what has not."""
        if not (pending.has_failed and policy.longest_s(Hold.OPEN_FIRST)) or self._is_open(pending):
            return False
        return any(
            each.recipient == pending.recipient and each.event.asks_for_help and self._is_open(each)
            for each in self._dispatch.pending_pages.values()
        )

    def _gather(self) -> None:
        """An outage or a handover leaves a page for each bed, and one for all that has closed."""
        groups: dict[tuple[str, bool, str | None], list[PendingPage]] = defaultdict(list)
        for pending in self._dispatch.pending_pages.values():
            alarm = self._listed(pending)[0].alarm
            passed_on = pending.event is PageEvent.ESCALATED and not pending.attempts
            joins = pending.has_failed or (passed_on and not self._listed(pending)[0].summarised)
            if joins and not (alarm.drill or self._dispatch.is_under_way(pending)):
                is_open = self._is_open(pending)
                groups[pending.recipient, is_open, alarm.bed if is_open else None].append(pending)
        for group in groups.values():
            if len(group) > 1:
                self._dispatch.join(group)

    def _is_needed(self, listed: ListedAlarm, pending: PendingPage, now: float) -> bool:
        alarm, closed_s = listed.alarm, None if listed.closed_at is None else now - listed.closed_at
        if pending.event.is_update:
            return closed_s is None or closed_s < KEPT_CLOSED_S or not pending.failed_rounds
        if self._dispatch.down and alarm.open and alarm.bed is None:
            return True  # even if acknowledged: nothing else would show that the route is back
        return listed.is_unanswered and (
            closed_s is None
            or not pending.failed_rounds
            or (alarm.priority is Priority.HIGH and closed_s < _TRIED_CLOSED_S)
        )

    def _is_open(self, pending: PendingPage) -> bool:
        return any(listed.alarm.open for listed in self._listed(pending))

    def _listed(self, pending: PendingPage) -> list[ListedAlarm]:
        return [self._alarm_list.alarms[alarm_id] for alarm_id in pending.alarm_ids]

    def _compose(self, pending: PendingPage, route: str, now: float) -> Page:
        alarms = sorted(self._listed(pending), key=lambda listed: urgency(listed.alarm))
        if pending.has_failed:
            alarms.sort(key=lambda listed: not listed.alarm.open)
        first, way = alarms[0], (pending.recipient, route)
        bed = self._context(first.patient)
        return Page(
            page_id=pending.page_id,
            event=pending.event,
            recipient=pending.recipient,
            alarm=first.shown,
            others=tuple(listed.shown for listed in alarms[1:]),
            at=now,
            happened_at=first.happened_at,
            admitted=bed.admitted,
            postictal=policy.is_watched(first.alarm, bed),
            moving_to=bed.moving_to,
            reminder=first.reminding and first.pages == 1,
            known=frozenset(each.alarm.alarm_id for each in alarms if way in each.reached),
        )


def _turn(attempt: Attempt) -> tuple[float, ...]:
    """New pages go as they fell due. Those that an outage kept follow, the most urgent first."""
    alarm = attempt.page.alarm
    if not attempt.pending.failed_rounds:
        return ()
    return attempt.page.event.is_update, alarm.ended_s is not None, *urgency(alarm)


def _delivery(
    page: Page, alarm: Alarm, route: str, attempt: int, error: str | None, now: float
) -> Delivery:
    occasion = "reminder" if page.reminder and not page.event.is_update else page.event.value
    notes = (occasion, "in a summary" if page.others else None, error)
    return Delivery(
        delivery_id=identifier(page.page_id, alarm.alarm_id, attempt, page.at),
        alarm_id=alarm.alarm_id,
        recipient=page.recipient,
        route=route,
        attempt=attempt,
        at=now,
        delivered=error is None,
        detail=", ".join(filter(None, notes)),
        occasion=occasion,
        in_summary=bool(page.others),
        error=error,
        page_id=page.page_id,
    )
