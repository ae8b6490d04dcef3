"""Who is paged about each alarm, and when: escalation, reminders and updates."""

import math
from collections.abc import Callable

from msgspec import Struct, field

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm, urgency
from emuwatch.alarms.paging.dispatch import (
    Attempt,
    AttemptResult,
    Dispatch,
    DispatchState,
    PendingPage,
)
from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.alarms.paging.policy import BedContext, Hold
from emuwatch.alarms.paging.reports import Report, Reports
from emuwatch.alarms.paging.spacing import Spacing, SpacingState
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.ward import Alarm, AlarmKind, Delivery, Priority

_KEPT_CLOSED_S = 600.0
_TRIED_CLOSED_S = 3600.0
"""How long an undelivered page of high priority is still tried after its alarm has closed."""


class PagingState(Struct):
    """What paging saves."""

    alarms: dict[str, ListedAlarm] = field(default_factory=dict)
    dispatch: DispatchState = field(default_factory=DispatchState)
    spacing: SpacingState = field(default_factory=SpacingState)


class Paging:
    """The ward's alarms, and the pages about them. `context` takes a patient's id."""

    def __init__(
        self,
        config: WardConfig,
        state: PagingState,
        publish: Callable[[Alarm | Delivery], None],
        context: Callable[[str], BedContext | None] = lambda _: None,
    ) -> None:
        self._of_ward = BedContext(config.preset_limits[config.preset])
        self._of_bed = context
        self._config = config
        self._publish = publish
        self.alarm_list = AlarmList(
            state.alarms, self._changed, lambda listed: self._context(listed.patient).limits
        )
        self._reports = Reports(self.alarm_list, self._context)
        self.dispatch = Dispatch(config, state.dispatch)
        self._spacing = Spacing(state.spacing, self.alarm_list, self.dispatch)
        # If its recipient has left the configuration, a page starts again with the new first one.
        waiting = self._waiting()
        for listed in self.alarm_list.open():
            alarm = listed.alarm
            if not (alarm.delivered_at or alarm.acknowledged_at or alarm.alarm_id in waiting):
                listed.pages, listed.next_page_at = 0, -math.inf

    @property
    def in_flight(self) -> int:
        return len(self._spacing.waiting()) + len(self.dispatch.pending_pages) - self.failing

    @property
    def failing(self) -> int:
        return sum(pending.failed_rounds > 0 for pending in self.dispatch.pending_pages.values())

    def consider(self, listed: ListedAlarm, now: float) -> None:
        """Page about an alarm if it is time to, and if the policy holds nothing against it."""
        alarm, wants_an_answer = listed.alarm, _wants_an_answer(listed)
        if not (wants_an_answer or alarm.open):
            return
        bed = self._context(listed.patient)
        held = policy.hold(listed.standing, bed, now)
        if held is Hold.WITNESSED and bed.marked_by is not None:
            self.alarm_list.acknowledge(listed, bed.marked_by, now)
            return
        listed.held = held = None if held is Hold.SWITCHED_OFF and not listed.wanted else held
        self.alarm_list.revise(listed, now, withheld=held.value if held else listed.inhibitor)
        if not wants_an_answer:
            return  # the screens still need to know that it is held
        if held:
            if held.excuses:
                listed.answered = alarm.last_due
            elif held is Hold.LEAVING and (listed.renewed or now >= listed.next_page_at):
                listed.leaving_at = min(listed.leaving_at, listed.since_at)
        elif listed.renewed:
            self._start_again(listed, bed, now, reminding=False)
        elif now >= listed.next_page_at:
            if alarm.acknowledged_at is not None:
                self._start_again(listed, bed, now, reminding=True)
            elif not self._has_told_everyone(listed):
                self._escalate(listed, bed, now)

    def pass_on(self, listed: ListedAlarm, recipient: str, now: float) -> str | None:
        """Do not wait for this recipient's acknowledgement. Return who is next, if anybody."""
        order, alarm = self._config.order_for(listed.alarm.bed), listed.alarm
        if alarm.acknowledged_at is not None:
            return None
        if not 0 < listed.pages < len(order) or order[listed.pages - 1] != recipient:
            return None
        listed.next_page_at, following = now, order[listed.pages]
        if not alarm.open and alarm.delivered_at is None and not listed.dismissed:
            listed.pages += 1
            self._spacing.add(listed, following, PageEvent.ESCALATED, now)
        return following

    def renew(self, listed: ListedAlarm, now: float) -> None:
        listed.renewed = True
        self.consider(listed, now)

    def move(self, patient: str, bed: str, now: float) -> None:
        """Whatever may yet be paged about them names this bed."""
        waiting = self._waiting()
        for listed in self.alarm_list.of(patient):
            alarm = listed.alarm
            due = alarm.alarm_id in waiting or _wants_an_answer(listed)
            if (alarm.open or due) and not listed.dismissed:
                self.alarm_list.revise(listed, now, bed=bed)

    def show(self, reports: dict[str, Report], now: float) -> None:
        """Take all that is known to be wrong on the wall clock, by keys that stay the same."""
        for listed in self._reports.show(reports | self._failing_routes(), now):
            self.consider(listed, now)

    def tick(self, now: float) -> None:
        for listed in sorted(self.alarm_list.open(), key=lambda listed: urgency(listed.alarm)):
            self.consider(listed, now)
        waiting = set().union(*self._spacing.waiting())
        for alarm_id, listed in self.alarm_list.alarms.items():
            if not listed.alarm.open and _has_repeated_unseen(listed):
                self.consider(listed, now)
            elif not listed.alarm.open and alarm_id in waiting:
                unsent = listed.standing._replace(has_paged=False)
                listed.held = policy.hold(unsent, self._context(listed.patient), now)
        self._spacing.tick(now)
        self.dispatch.drop(lambda pending: not self._still_needed(pending, now))
        self._forget_closed(now)

    def rewind(self, by_s: float) -> None:
        """The clock has stepped back, and no page may wait the longer for it."""
        for listed in self.alarm_list.alarms.values():
            listed.next_page_at -= by_s
            listed.since_at -= by_s
            listed.leaving_at -= by_s
        for pending in self.dispatch.pending_pages.values():
            pending.due_at -= by_s
        self._spacing.rewind(by_s)
        self._reports.rewind()

    def attempts(self, now: float) -> list[Attempt]:
        return self.dispatch.take(now, lambda pending, route: self._compose(pending, route, now))

    def report(self, attempt: Attempt, error: str | None, now: float) -> None:
        """Record how an attempt went. `error` is None only if the far end took the page."""
        page, way = attempt.page, (attempt.page.recipient, attempt.route)
        result = self.dispatch.report(attempt, error, now)
        for alarm in (page.alarm, *page.others):
            self._publish(_delivery(attempt, alarm, error, now))
            listed = self.alarm_list.alarms.get(alarm.alarm_id)
            if listed is None or page.event.is_update:
                continue
            if result is AttemptResult.DELIVERED:
                self.alarm_list.revise(listed, now, delivered_at=listed.alarm.delivered_at or now)
                if way not in listed.reached:
                    listed.reached.append(way)
                    self._send_updates(listed, alarm, [way], now)
            elif result is AttemptResult.ROUND_FAILED and attempt.pending.failed_rounds == 1:
                self.pass_on(listed, page.recipient, now)

    def _context(self, patient: str | None) -> BedContext:
        return (None if patient is None else self._of_bed(patient)) or self._of_ward

    def _start_again(
        self, listed: ListedAlarm, bed: BedContext, now: float, *, reminding: bool
    ) -> None:
        """Page from the top of the order. An unanswered escalation keeps its place."""
        order = self._config.order_for(listed.alarm.bed)
        under_way = listed.alarm.acknowledged_at is None and listed.pages > 0
        self.alarm_list.revise(listed, now, acknowledged_at=None, acknowledged_by=None)
        listed.round += listed.pages > 0
        listed.round_revision = listed.alarm.revision
        listed.renewed, listed.reminding = False, reminding and listed.pages > 0
        if under_way:
            listed.summarised = self._goes_in_summary(listed, bed, now)
            for recipient in order[: listed.pages]:
                self._spacing.add(listed, recipient, PageEvent.RAISED, now)
            wait_s = self._wait_s(listed, bed, last=listed.pages >= len(order))
            listed.next_page_at = min(listed.next_page_at, now + wait_s)
        else:
            listed.pages = 0
            self._escalate(listed, bed, now)

    def _escalate(self, listed: ListedAlarm, bed: BedContext, now: float) -> None:
        alarm, order = listed.alarm, self._config.order_for(listed.alarm.bed)
        if not listed.pages:
            listed.summarised = self._goes_in_summary(listed, bed, now)
            event = PageEvent.REPEATED if listed.reminding else PageEvent.RAISED
            recipients = order[:1]
            if alarm.kind is AlarmKind.SYSTEM:
                recipients += self._config.escalation.technical
        elif listed.pages < len(order):
            event, recipients = PageEvent.ESCALATED, (order[listed.pages],)
        else:
            event, recipients = PageEvent.REPEATED, order
        listed.pages += 1
        listed.next_page_at = now + self._wait_s(listed, bed, last=listed.pages >= len(order))
        at_once = not alarm.paged and _is_watched(listed, bed)
        self.alarm_list.revise(listed, now, paged=True)
        for recipient in dict.fromkeys(recipients):
            self._spacing.add(listed, recipient, event, now, at_once=at_once)

    def _has_told_everyone(self, listed: ListedAlarm) -> bool:
        """Where the ward repeats no page, an alarm that has ended goes once down the order."""
        alarm = listed.alarm
        return (
            policy.holds(Hold.ALL_TOLD, alarm.kind)
            and alarm.ended_s is not None
            and listed.pages >= max(1, len(self._config.order_for(alarm.bed)))
            and not self._repeats(alarm)
        )

    def _goes_in_summary(self, listed: ListedAlarm, bed: BedContext, now: float) -> bool:
        return self._spacing.goes_in_summary(listed.alarm, now, postictal=_is_watched(listed, bed))

    def _wait_s(self, listed: ListedAlarm, bed: BedContext, *, last: bool) -> float:
        """Where the ward repeats no page, an unanswered alarm still reminds while it lasts."""
        if last and not self._repeats(listed.alarm):
            return policy.remind_s(policy.row_for(listed.alarm), bed.limits)
        return self._config.escalation.wait_s(listed.alarm.priority, last=last)

    def _repeats(self, alarm: Alarm) -> bool:
        return self._config.escalation.wait_s(alarm.priority, last=True) < math.inf

    def _changed(self, listed: ListedAlarm, before: Alarm | None, now: float) -> None:
        self._publish(listed.alarm)
        if before is not None:
            self._send_updates(listed, before, listed.reached, now)

    def _send_updates(
        self, listed: ListedAlarm, before: Alarm, ways: list[tuple[str, str]], now: float
    ) -> None:
        alarm = listed.alarm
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
                self.dispatch.add(
                    PendingPage(page_id, event, recipient, [alarm.alarm_id], now, route)
                )

    def _still_needed(self, pending: PendingPage, now: float) -> bool:
        alarms = [self.alarm_list.alarms[alarm_id] for alarm_id in pending.alarm_ids]
        if pending.event.is_update:
            closed_at = alarms[0].closed_at
            recent = closed_at is None or now - closed_at < _KEPT_CLOSED_S
            return recent or not pending.failed_rounds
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
            if listed.closed_at is not None
            and (kept_s := now - listed.closed_at - _KEPT_CLOSED_S) > 0
            and kept_s > self.alarm_list.group_s(listed)
            and not _has_repeated_unseen(listed)
        }
        for alarm_id in old and old - self._waiting():
            self.alarm_list.forget(alarm_id)

    def _waiting(self) -> set[str]:
        """The alarms that a page has yet to tell of."""
        lists = [pending.alarm_ids for pending in self.dispatch.pending_pages.values()]
        return set().union(*lists, *self._spacing.waiting())

    def _compose(self, pending: PendingPage, route: str, now: float) -> Page:
        alarms = [self.alarm_list.alarms[alarm_id] for alarm_id in pending.alarm_ids]
        first, *others = sorted(alarms, key=lambda listed: urgency(listed.alarm))
        bed, way = self._context(first.patient), (pending.recipient, route)
        return Page(
            page_id=pending.page_id,
            event=pending.event,
            recipient=pending.recipient,
            alarm=first.alarm,
            others=tuple(listed.alarm for listed in others),
            at=now,
            happened_at=first.happened_at,
            admitted=bed.admitted,
            postictal=_is_watched(first, bed),
            moving_to=bed.moving_to,
            reminder=first.reminding and first.pages == 1,
            known=frozenset(each.alarm.alarm_id for each in alarms if way in each.reached),
        )

    def _failing_routes(self) -> dict[str, Report]:
        return {
            f"route {route}": Report(f"Pages by {route} failed: {next(iter(errors.values()))}.")
            for route, errors in self.dispatch.failing.items()
        }


def _is_watched(listed: ListedAlarm, bed: BedContext) -> bool:
    return bed.postictal and policy.is_watched_closely(policy.row_for(listed.alarm))


def _wants_an_answer(listed: ListedAlarm) -> bool:
    """Whether a page about it is due, or will be if nothing changes."""
    alarm = listed.alarm
    if not listed.wanted:
        return False
    if not alarm.open and listed.held:
        return False  # it came and went while it was held
    if listed.renewed or listed.calling or _has_repeated_unseen(listed):
        return True
    latched = alarm.open and alarm.kind.declared.latches
    return alarm.acknowledged_at is None and (latched or not (listed.pages or alarm.open))


def _has_repeated_unseen(listed: ListedAlarm) -> bool:
    """A latching alarm that came again after its acknowledgement reminds, even if it has ended."""
    alarm = listed.alarm
    return (
        alarm.kind.declared.latches
        and alarm.acknowledged_at is not None
        and alarm.last_due > listed.answered
        and not (listed.dismissed or listed.held)
    )


def _delivery(attempt: Attempt, alarm: Alarm, error: str | None, now: float) -> Delivery:
    page = attempt.page
    occasion = "reminder" if page.reminder and not page.event.is_update else page.event.value
    notes = (occasion, "in a summary" if page.others else None, error)
    return Delivery(
        delivery_id=identifier(page.page_id, alarm.alarm_id, attempt.number, page.at),
        alarm_id=alarm.alarm_id,
        recipient=page.recipient,
        route=attempt.route,
        attempt=attempt.number,
        at=now,
        delivered=error is None,
        detail=", ".join(filter(None, notes)),
        occasion=occasion,
        in_summary=bool(page.others),
        error=error,
    )
