"""Who answers for each bed now, and who follows them: by assignment, hours and the ward file."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from emuwatch.alarms.paging import policy
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.ward import Alarm, AlarmKind, Cover, Fallback, Priority


class Order(NamedTuple):
    """Who is paged about one alarm."""

    steps: tuple[str, ...]
    """One after another, until somebody acknowledges."""
    beside: tuple[str, ...] = ()
    """Together with the first."""

    def after(self, paged_to: tuple[str, ...]) -> str | None:
        """Who is next, once these have been paged."""
        return next((name for name in self.steps if name not in paged_to), None)


class Rota:
    """`assigned` is each bed's recipient, as a charge nurse last gave it."""

    def __init__(self, config: WardConfig, assigned: dict[str, str]) -> None:
        self.assigned = assigned
        self._config = config
        self._zone = ZoneInfo(config.timezone)
        self._minute: float | None = None
        self._on_duty: frozenset[str] = frozenset()
        self._covers: dict[tuple[str | None, str | None, AlarmKind, Priority], Cover] = {}
        """Those worked out in this minute. Every open alarm asks at every tick."""
        usual, technical = config.order_for(None), config.escalation.technical
        self.assignable = tuple(n for n in config.everyone if n in usual or n not in technical)

    def on_duty(self, now: float) -> frozenset[str]:
        if self._minute != now // 60:
            self._minute, clock = now // 60, datetime.fromtimestamp(now, self._zone)
            self._covers.clear()
            self._on_duty = frozenset(
                name
                for name, recipient in self._config.everyone.items()
                if not recipient.hours or any(span.covers(clock) for span in recipient.hours)
            )
        return self._on_duty

    def cover(
        self,
        bed: str | None,
        now: float,
        kind: AlarmKind = AlarmKind.ASYSTOLE,
        priority: Priority = Priority.HIGH,
    ) -> Cover:
        self.on_duty(now)
        key = (bed, self.assigned.get(bed or ""), kind, priority)
        if key not in self._covers:
            self._covers[key] = self._work_out(bed, now, kind, priority)
        return self._covers[key]

    def order(self, alarm: Alarm, now: float) -> Order:
        may_be_the_heart = policy.may_be_the_heart(policy.row_for(alarm))
        kind = AlarmKind.ASYSTOLE if may_be_the_heart else alarm.kind
        steps = self.cover(alarm.bed, now, kind, alarm.priority).order
        if kind is not AlarmKind.SYSTEM:
            return Order(steps)
        escalation = self._config.escalation
        technical = self._present(escalation.technical, now)
        if alarm.notice and escalation.notices == "technical" and technical:
            return Order(technical, technical)
        if alarm.shadow and (technical := self.technical(now)):
            return Order(technical, technical + steps[:1])
        if alarm.bed is None and alarm.priority is Priority.HIGH:  # it stands for every bed's
            live = (name for bed, name in self.assigned.items() if not self._config.in_shadow(bed))
            return Order(steps, technical + self._present(tuple(dict.fromkeys(live)), now))
        return Order(steps, technical)

    def technical(self, now: float) -> tuple[str, ...]:
        """Those on duty, or else all of them: in shadow mode there is nobody else."""
        everyone = self._config.escalation.technical
        return self._present(everyone, now) or everyone

    def is_sent(self, alarm: Alarm, recipient: str) -> bool:
        """False for a page that shadow mode only records."""
        for_it = alarm.kind is AlarmKind.SYSTEM and recipient in self._config.escalation.technical
        return for_it or not alarm.shadow

    def _work_out(self, bed: str | None, now: float, kind: AlarmKind, priority: Priority) -> Cover:
        """Each order gives way to the next if nobody in it is on duty."""
        config, assigned = self._config, self.assigned.get(bed or "")
        own = config.beds[bed].escalation if bed in config.beds else ()
        first = self._present((assigned,) if assigned in self.assignable else (), now)
        own_present = self._present(own, now)
        if rest := self._present(self._rule_for(kind, priority), now):
            rest = (() if first else own_present[:1]) + rest
        else:
            rest = own_present or self._present(config.order_for(None), now)
        fallback: Fallback | None = None
        passed_over = None
        if assigned is not None and not first:
            fallback, passed_over = "off_duty" if assigned in self.assignable else "gone", assigned
        elif own and not own_present and not first:
            fallback, passed_over = "off_duty", own[0]
        if not rest and config.everyone:
            rest = self._present(self.assignable, now) + config.order_for(bed)
            fallback = None if first else "nobody_on_duty"
        order = tuple(dict.fromkeys(first + rest))
        return Cover(order=order, assigned=assigned, fallback=fallback, passed_over=passed_over)

    def _present(self, names: tuple[str, ...], now: float) -> tuple[str, ...]:
        on_duty = self.on_duty(now)
        return tuple(name for name in names if name in on_duty)

    def _rule_for(self, kind: AlarmKind, priority: Priority) -> tuple[str, ...]:
        rules = self._config.escalation.rules
        return next((r.order for r in rules if kind in r.kinds and priority in r.priorities), ())
