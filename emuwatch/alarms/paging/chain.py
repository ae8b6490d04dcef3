"""The one chain that every condition passes through: list, escalate, space, send."""

import math
from collections.abc import Callable, Iterable

from msgspec import Struct, field

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm, urgency
from emuwatch.alarms.paging.dispatch import Dispatch, DispatchState
from emuwatch.alarms.paging.escalation import Escalation
from emuwatch.alarms.paging.policy import BedContext
from emuwatch.alarms.paging.reports import Report, Reports
from emuwatch.alarms.paging.rota import Rota
from emuwatch.alarms.paging.sending import KEPT_CLOSED_S, Sending
from emuwatch.alarms.paging.spacing import Spacing, SpacingState
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.ward import Alarm, Delivery


class PagingState(Struct):
    """What paging saves."""

    alarms: dict[str, ListedAlarm] = field(default_factory=dict)
    dispatch: DispatchState = field(default_factory=DispatchState)
    spacing: SpacingState = field(default_factory=SpacingState)
    assigned: dict[str, str] = field(default_factory=dict)


class Paging:
    """The ward's alarms, and the pages about them. `context` takes a patient's id."""

    def __init__(
        self,
        config: WardConfig,
        state: PagingState,
        publish: Callable[[Alarm | Delivery], None],
        context: Callable[[str], BedContext | None] = lambda _: None,
        under_way: set[str] | None = None,
    ) -> None:
        self._of_ward = BedContext(config.preset_limits[config.preset])
        self._of_bed = context
        self._config = config
        self._publish = publish
        rota = self.rota = Rota(config, state.assigned)
        alarm_list = self.alarm_list = AlarmList(
            state.alarms, self._changed, lambda listed: self._context(listed.patient).limits
        )
        self._reports = Reports(alarm_list, self._context)
        had_waited = {i for page in state.dispatch.pending_pages.values() for i in page.alarm_ids}
        dispatch = self.dispatch = Dispatch(config, state.dispatch, under_way)
        self._spacing = Spacing(state.spacing, alarm_list, dispatch)
        self.escalation = Escalation(
            config, rota, alarm_list, self._spacing, self._context, dispatch.can_reach
        )
        self.sending = Sending(
            config, rota, alarm_list, dispatch, self.escalation, self._context, publish
        )
        # If the way to its recipient has left the ward file, a page starts again from the top.
        waiting = self._waiting()
        for alarm_id, listed in alarm_list.alarms.items():
            untold = listed.is_unanswered and listed.alarm.delivered_at is None
            if untold and alarm_id not in waiting and (listed.alarm.open or alarm_id in had_waited):
                listed.pages, listed.next_page_at = 0, -math.inf

    @property
    def in_flight(self) -> int:
        return len(self._spacing.waiting()) + len(self.dispatch.pending_pages) - self.failing

    @property
    def failing(self) -> int:
        return sum(pending.failed_rounds > 0 for pending in self.dispatch.pending_pages.values())

    def can_page(self, beds: Iterable[str], now: float) -> bool:
        """Whether each of these beds has somebody whom a page can be trusted to reach."""
        if self._config.in_shadow(None):
            return any(map(self.dispatch.is_trusted, self.rota.technical(now)))
        live = [bed for bed in beds if not self._config.in_shadow(bed)]
        orders = {self.rota.cover(bed, now).order for bed in (None, *live)}
        return all(any(map(self.dispatch.is_trusted, order)) for order in orders)

    def consider(self, listed: ListedAlarm, now: float) -> None:
        self.escalation.consider(listed, now)

    def renew(self, listed: ListedAlarm, now: float) -> None:
        listed.renewed = True
        self.consider(listed, now)

    def move(self, patient: str, bed: str, now: float) -> None:
        """Whatever may yet be paged about them names this bed."""
        waiting = self._waiting()
        for listed in self.alarm_list.of(patient):
            alarm = listed.alarm
            due = alarm.alarm_id in waiting or listed.wants_an_answer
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
            if listed.alarm.open:
                continue
            if listed.wants_an_answer:
                self.consider(listed, now)
            elif alarm_id in waiting:
                unsent = listed.standing._replace(has_paged=False)
                listed.held = policy.hold(unsent, self._context(listed.patient), now)
                if not listed.held:
                    self.escalation.follow_order(listed, now)
        self._spacing.tick(now)
        self.sending.tick(now)
        self._forget_closed(now)

    def rewind(self, by_s: float) -> None:
        """The clock has stepped back, and no page may wait the longer for it."""
        for listed in self.alarm_list.alarms.values():
            listed.next_page_at -= by_s
            listed.since_at -= by_s
            listed.leaving_at -= by_s
        self.dispatch.rewind(by_s)
        self._spacing.rewind(by_s)
        self._reports.rewind()

    def _context(self, patient: str | None) -> BedContext:
        return (None if patient is None else self._of_bed(patient)) or self._of_ward

    def _changed(self, listed: ListedAlarm, before: Alarm | None, now: float) -> None:
        self._publish(listed.shown)
        if before is not None:
            self.sending.send_updates(listed, before, listed.reached, now)

    def _forget_closed(self, now: float) -> None:
        old = {
            alarm_id
            for alarm_id, listed in self.alarm_list.alarms.items()
            if listed.closed_at is not None
            and (kept_s := now - listed.closed_at - KEPT_CLOSED_S) > 0
            and kept_s > self.alarm_list.group_s(listed)
            and not listed.has_repeated_unseen
        }
        for alarm_id in old and old - self._waiting():
            self.alarm_list.forget(alarm_id)

    def _waiting(self) -> set[str]:
        """The alarms that a page has yet to tell of."""
        lists = [pending.alarm_ids for pending in self.dispatch.pending_pages.values()]
        return set().union(*lists, *self._spacing.waiting())

    def _failing_routes(self) -> dict[str, Report]:
        return {
            f"route {route}": Report(f"Pages by {route} failed: {next(iter(errors.values()))}.")
            for route, errors in self.dispatch.failing.items()
        }
