"""The alarm for Kafka itself, which needs nothing that Kafka holds."""

import math

from msgspec.structs import replace

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.chain import Paging, PagingState
from emuwatch.alarms.paging.dispatch import NO_ADVICE, Advice, Attempt
from emuwatch.alarms.paging.reports import Report
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.ward import Alarm, Delivery, Priority


class Outage:
    """Lives with the process, since a worker that starts during an outage has no saved state."""

    def __init__(self, config: WardConfig) -> None:
        self._unsent: list[Envelope] = []
        self._state = PagingState()
        self._under_way: set[str] = set()
        self._stuck_at: float | None = None
        self._ticked_at = -math.inf
        self.follow(config)

    def follow(self, config: WardConfig) -> None:
        self._config = config
        self._paging = Paging(config, self._state, self._publish, under_way=self._under_way)

    def note_assigned(self, assigned: dict[str, str]) -> None:
        """As the ward last had them."""
        self._paging.rota.assigned = self._state.assigned = assigned

    def tick(self, now: float, kafka_stuck_s: float) -> None:
        if now < self._ticked_at:
            self._paging.rewind(self._ticked_at - now)
        self._ticked_at, conditions = now, {}
        if kafka_stuck_s < self._config.watchdogs.kafka_s:
            self._stuck_at = None
            if not self._paging.dispatch.pending_pages:
                self._paging.dispatch.failing.clear()  # the ward finds that out for itself
                self._paging.dispatch.down.clear()
        elif self._stuck_at is None:  # a process that was suspended finds everything overdue
            self._stuck_at = now
        elif abs(now - self._stuck_at) >= policy.longest_s(policy.Hold.WAKING):
            reason = "Kafka does not answer: NO bed is monitored. Watch the patients directly."
            conditions["kafka"] = Report(reason, Priority.HIGH, lasted_s=kafka_stuck_s)
        self._paging.show(conditions, now)
        self._paging.tick(now)

    def attempts(self, now: float) -> list[Attempt]:
        attempts = self._paging.sending.attempts(now)
        return [each._replace(page=replace(each.page, answerable=False)) for each in attempts]

    def report(
        self, attempt: Attempt, error: str | None, now: float, advice: Advice = NO_ADVICE
    ) -> None:
        self._paging.sending.report(attempt, error, now, advice)

    def take_messages(self) -> list[Envelope]:
        unsent, self._unsent = self._unsent, []
        return unsent

    def _publish(self, payload: Alarm | Delivery) -> None:
        self._unsent.append(Envelope(payload))
