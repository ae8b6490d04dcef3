"""Trying the pagers: a test page tries each route, and a drill tries a bed's escalation."""

from collections.abc import Callable

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import ListedAlarm
from emuwatch.alarms.paging.chain import Paging
from emuwatch.alarms.paging.dispatch import Attempt, PendingPage
from emuwatch.alarms.paging.pages import PageEvent
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.commands import Reply, SendTestPage, StartDrill
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm, AlarmKind, Priority

_STALE_S = 300.0
_LONGEST_DRILL_S = 900.0


class PendingTest(Struct):
    """A test page whose reply waits for the pagers."""

    reply: Reply
    results: list[str] = field(default_factory=list)


class Drills:
    """`tests` is by alarm id."""

    def __init__(
        self,
        config: WardConfig,
        tests: dict[str, PendingTest],
        paging: Paging,
        answer: Callable[[Reply], None],
    ) -> None:
        self._config = config
        self._tests = tests
        self._paging, self._alarm_list = paging, paging.alarm_list
        self._answer = answer

    def drill(self, command: StartDrill, reply: Reply, now: float) -> Reply:
        self._check("the drill", command.issued_at, now)
        bed, kind, limits = command.bed, command.kind, self._config.limits_of()
        if not policy.pages(policy.row_of(kind), limits):
            raise InputError(f"{kind} pages nobody on this ward; choose another kind")
        drills = (listed.alarm for listed in self._alarm_list.open() if listed.alarm.drill)
        if running := next((alarm for alarm in drills if alarm.bed == bed), None):
            detail = f"A drill is already running at bed {bed}."
            return replace(reply, detail=detail, changed=False, alarm_id=running.alarm_id)
        if self._has_real_alarm(bed):
            raise InputError(f"bed {bed} has a real alarm that nobody has acknowledged")
        reason = f"A drill by {command.user}. It says nothing of any patient. Answer it as usual."
        alarm = replace(
            _made_up(identifier("drill", command.command_id), reason, now),
            kind=kind,
            priority=limits.rule(kind).priority,
            bed=bed,
            origin=Origin.SIMULATED,
            paged=True,
            drill=True,
        )
        listed = self._alarm_list.post(ListedAlarm(alarm, now), now)
        self._paging.consider(listed, now)
        order = ", then ".join(self._paging.rota.order(alarm, now).steps)
        warnings: tuple[str, ...] = ()
        if self._config.in_shadow(bed):
            warnings = (f"Bed {bed} is in shadow mode: a drill pages, but its real alarms do NOT.",)
        detail = f"A drill at bed {bed} pages {order}."
        return replace(reply, detail=detail, warnings=warnings, alarm_id=alarm.alarm_id)

    def test(self, command: SendTestPage, reply: Reply, now: float) -> None:
        self._check("the test page", command.issued_at, now)
        everyone = self._config.everyone
        if command.recipient is not None and command.recipient not in everyone:
            raise InputError(
                f"no recipient is called {command.recipient!r}; choose from {', '.join(everyone)}"
            )
        if (alarm_id := identifier("test", command.command_id)) in self._tests:
            return
        alarm = _made_up(alarm_id, f"Test page from {command.user}. Do nothing.", now)
        listed = self._alarm_list.post(ListedAlarm(replace(alarm, ended_s=now), now), now)
        self._alarm_list.revise(listed, now, paged=True)
        self._tests[alarm_id] = PendingTest(reply)
        for name in [command.recipient] if command.recipient else everyone:
            for route in everyone[name].routes:
                page_id = identifier(alarm_id, name, route)
                self._paging.dispatch.add(
                    PendingPage(page_id, PageEvent.TEST, name, [alarm_id], now, route)
                )

    def note_result(self, attempt: Attempt, error: str | None) -> None:
        if test := self._tests.get(attempt.page.alarm.alarm_id):
            outcome = "delivered" if error is None else f"FAILED, {error}"
            test.results.append(f"{attempt.page.recipient} by {attempt.route}: {outcome}")
            test.reply = replace(test.reply, accepted=test.reply.accepted and error is None)

    def tick(self, now: float) -> None:
        for listed in self._alarm_list.of(None):
            alarm = listed.alarm
            over = alarm.acknowledged_at is not None or abs(now - alarm.raised_s) > _LONGEST_DRILL_S
            if alarm.drill and alarm.open and (over or self._has_real_alarm(alarm.bed)):
                self._alarm_list.dismiss(listed, now)
        for alarm_id, test in list(self._tests.items()):
            pending = self._paging.dispatch.pending_pages.values()
            if not any(alarm_id in page.alarm_ids for page in pending):
                del self._tests[alarm_id]
                self._answer(replace(test.reply, detail="; ".join(sorted(test.results))))

    def _has_real_alarm(self, bed: str | None) -> bool:
        """A drill's page beside a real one could make it pass for a drill."""
        there = (listed.shown for listed in self._alarm_list.open() if listed.alarm.bed == bed)
        return any(a.paged and not a.drill and a.acknowledged_at is None for a in there)

    def _check(self, what: str, issued_at: float, now: float) -> None:
        if not self._config.everyone:
            raise InputError("the ward configuration has no routes, so nobody can be paged")
        if now - issued_at > _STALE_S:
            raise InputError(f"{what} was asked for over 5 minutes ago")


def _made_up(alarm_id: str, reason: str, now: float) -> Alarm:
    return Alarm(
        alarm_id=alarm_id,
        revision=0,
        kind=AlarmKind.SYSTEM,
        priority=Priority.LOW,
        bed=None,
        admission=None,
        onset_s=now,
        raised_s=now,
        reason=reason,
        last_due=1,
    )
