"""Who is paged about each alarm, and when: escalation, reminders and declines."""

import math
from collections.abc import Callable

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm
from emuwatch.alarms.paging.pages import PageEvent
from emuwatch.alarms.paging.policy import BedContext, Hold
from emuwatch.alarms.paging.rota import Order, Rota
from emuwatch.alarms.paging.spacing import Spacing
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.ward import Alarm, Priority


class Escalation:
    """The order is looked up afresh at each step, so it follows a change of shift."""

    def __init__(
        self,
        config: WardConfig,
        rota: Rota,
        alarm_list: AlarmList,
        spacing: Spacing,
        context: Callable[[str | None], BedContext],
        can_reach: Callable[[str], bool],
    ) -> None:
        self._config, self._settings = config, config.escalation
        self._can_reach = can_reach
        self._rota = rota
        self._alarm_list = alarm_list
        self._spacing = spacing
        self._context = context

    def consider(self, listed: ListedAlarm, now: float) -> None:
        """Page about an alarm if it is time to, and if the policy holds nothing against it."""
        has_just_come = listed.since_at >= now  # a marker is over as it comes
        if listed.alarm.open or has_just_come or not listed.pages or listed.wants_an_answer:
            self.follow_shadow(listed, now)
        alarm, wants_an_answer = listed.alarm, listed.wants_an_answer
        if not (wants_an_answer or alarm.open):
            return
        bed = self._context(listed.patient)
        held = policy.hold(listed.standing, bed, now)
        if held is Hold.WITNESSED and bed.marked_by is not None:
            self._alarm_list.acknowledge(listed, bed.marked_by, now)
            return
        listed.held = held = None if held is Hold.SWITCHED_OFF and not listed.wanted else held
        self._alarm_list.revise(listed, now, withheld=held.value if held else listed.inhibitor)
        if not wants_an_answer:
            return  # the screens still need to know that it is held
        if held:
            if held.excuses:
                listed.answered = alarm.last_due
            elif held is Hold.LEAVING and (listed.renewed or now >= listed.next_page_at):
                listed.leaving_at = min(listed.leaving_at, listed.since_at)
        elif listed.renewed:
            self._start_again(listed, bed, now, reminding=False)
        elif alarm.acknowledged_at is None:
            self.follow_order(listed, now)
            if now >= listed.next_page_at and not self._has_told_everyone(listed, now):
                self._escalate(listed, bed, now)
        elif now >= listed.next_page_at:
            self._start_again(listed, bed, now, reminding=True)

    def follow_order(self, listed: ListedAlarm, now: float) -> None:
        """Whoever now comes first is paged at once, and nobody else waits the longer for it."""
        if not (listed.pages and listed.is_unanswered):
            return
        order, due_at = self._rota.order(listed.alarm, now), listed.next_page_at
        following = order.after(listed.alarm.paged_to)
        if order.steps[:1] == (following,):
            passed_on, awaited, listed.hurried = listed.hurried, listed.awaited, True
            due_at = math.inf if passed_on else due_at  # they are who it was passed on to
            bed = self._context(listed.patient)
            self._ask(listed, bed, order, order.steps[:1], PageEvent.ESCALATED, now)
            listed.awaited += [name for name in awaited if name != following]
        elif following != listed.alarm.next_recipient:
            self._alarm_list.revise(listed, now, next_recipient=following)
            listed.next_page_at = now + self._wait_s(listed, self._context(listed.patient))
        listed.next_page_at = min(listed.next_page_at, due_at)

    def pass_on(
        self, listed: ListedAlarm, recipient: str, now: float, *, still_trying: bool = False
    ) -> tuple[str, ...]:
        """Do not wait for this recipient's acknowledgement. Return who is paged in their place."""
        alarm, order = listed.alarm, self._rota.order(listed.alarm, now)
        if not listed.is_unanswered or recipient not in order.steps:
            return ()
        if recipient not in listed.awaited:
            for name in () if still_trying else listed.awaited:
                self._spacing.hurry(listed, name, now)
            return ()
        if not still_trying:
            listed.awaited.remove(recipient)
        if order.after(alarm.paged_to) is None:
            may_come = any(name in order.steps and self._can_reach(name) for name in listed.awaited)
            if may_come or (still_trying and not alarm.declined) or not alarm.open:
                return ()
            self._alarm_list.revise(listed, now, nobody_coming=True)
            if alarm.nobody_coming or alarm.priority is not Priority.HIGH:
                return ()
        listed.next_page_at, listed.hurried, pages = now, True, listed.pages
        if alarm.open:
            self.consider(listed, now)
        elif alarm.delivered_at is None:
            self._escalate(listed, self._context(listed.patient), now)
        return tuple(listed.awaited) if listed.pages > pages else ()

    def follow_shadow(self, listed: ListedAlarm, now: float) -> None:
        """What has called a nurse goes on until it is answered. What leaves shadow mode is news."""
        alarm, in_shadow = listed.alarm, self._config.in_shadow
        shadow = (
            in_shadow(alarm.bed)
            and in_shadow(self._context(listed.patient).moving_to or alarm.bed)
            and policy.holds(Hold.SHADOW, alarm.kind)
            and not (alarm.drill or listed.has_called)
        )
        if shadow == alarm.shadow or listed.shown.acknowledged_at is not None:
            return  # one that was answered stays as it was, until it pages again
        self._alarm_list.revise(listed, now, shadow=shadow)
        if listed.presumed_answered and not shadow:
            listed.renewed = listed.hurried = True

    def _start_again(
        self, listed: ListedAlarm, bed: BedContext, now: float, *, reminding: bool
    ) -> None:
        """Page from the top of the order. An unanswered escalation keeps its place."""
        under_way = listed.alarm.acknowledged_at is None and listed.pages > 0
        self._alarm_list.ask_again(listed, now)
        listed.round += listed.pages > 0
        listed.round_revision = listed.alarm.revision
        listed.renewed, listed.reminding = False, reminding and listed.pages > 0
        if not under_way:
            listed.pages = 0
            self.follow_shadow(listed, now)
            self._escalate(listed, bed, now)
            return
        listed.summarised = self._goes_in_summary(listed, bed, now)
        order, due_at = self._rota.order(listed.alarm, now), listed.next_page_at
        told = tuple(n for n in order.steps if n in listed.alarm.paged_to or n == order.steps[0])
        self._ask(listed, bed, order, told, PageEvent.RAISED, now)
        listed.next_page_at = min(listed.next_page_at, due_at)

    def _escalate(self, listed: ListedAlarm, bed: BedContext, now: float) -> None:
        order = self._rota.order(listed.alarm, now)
        if not listed.pages:
            listed.summarised = self._goes_in_summary(listed, bed, now)
            event = PageEvent.REPEATED if listed.reminding else PageEvent.RAISED
            self._ask(listed, bed, order, order.steps[:1], event, now)
        elif (following := order.after(listed.alarm.paged_to)) is not None:
            self._ask(listed, bed, order, (following,), PageEvent.ESCALATED, now)
        else:
            self._ask(listed, bed, order, order.steps, PageEvent.REPEATED, now)

    def _ask(
        self,
        listed: ListedAlarm,
        bed: BedContext,
        order: Order,
        recipients: tuple[str, ...],
        event: PageEvent,
        now: float,
    ) -> None:
        """Page these, and wait for them."""
        alarm, first = listed.alarm, not listed.pages
        at_once = listed.hurried or (not alarm.paged and policy.is_watched(alarm, bed))
        paged_to = tuple(dict.fromkeys(recipients if first else alarm.paged_to + recipients))
        listed.pages, listed.awaited, listed.hurried = listed.pages + 1, list(recipients), False
        self._alarm_list.revise(
            listed, now, paged=True, paged_to=paged_to, next_recipient=order.after(paged_to)
        )
        listed.next_page_at = now + self._wait_s(listed, bed)
        for recipient in dict.fromkeys(recipients + (order.beside if first else ())):
            self._spacing.add(listed, recipient, event, now, at_once=at_once)
        if alarm.shadow and not recipients:
            self._alarm_list.presume_answered(listed, now)

    def _has_told_everyone(self, listed: ListedAlarm, now: float) -> bool:
        """Where the ward repeats no page, an alarm that has ended goes once down the order."""
        alarm = listed.alarm
        return (
            policy.holds(Hold.ALL_TOLD, alarm.kind)
            and alarm.ended_s is not None
            and listed.pages > 0
            and not listed.hurried
            and not self._repeats(alarm)
            and self._rota.order(alarm, now).after(alarm.paged_to) is None
        )

    def _goes_in_summary(self, listed: ListedAlarm, bed: BedContext, now: float) -> bool:
        watched = policy.is_watched(listed.alarm, bed)
        return self._spacing.goes_in_summary(listed.alarm, now, postictal=watched)

    def _wait_s(self, listed: ListedAlarm, bed: BedContext) -> float:
        """Where the ward repeats no page, an unanswered alarm still reminds while it lasts."""
        alarm = listed.alarm
        pressing = alarm.nobody_coming and alarm.priority is Priority.HIGH
        last = alarm.next_recipient is None and not pressing
        if last and not self._repeats(alarm):
            return policy.remind_s(policy.row_for(alarm), bed.limits)
        return self._settings.wait_s(alarm.priority, last=last)

    def _repeats(self, alarm: Alarm) -> bool:
        return self._settings.wait_s(alarm.priority, last=True) < math.inf
