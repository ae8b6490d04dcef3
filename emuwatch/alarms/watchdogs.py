"""Noticing what has gone quiet: a bed, a stage, or the alerts service's own input.

Silence is measured on a listening clock. It runs only while this worker's own heartbeats come back
promptly through the topic that everything else arrives by, so its own lag or downtime is never
taken for another's silence.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.admissions.state import AdmissionState
from emuwatch.alarms.paging.alarm_list import WatchdogCondition
from emuwatch.alarms.paging.policy import UNSETTLED_S
from emuwatch.config.limits import NoData
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.health import Fault, Heartbeat
from emuwatch.messages.ward import AlarmKind, Priority

FAILOVER_S = 15.0
_ECHO_S = 6.0
_STALE_S = 5.0
"""Two heartbeats have been missed."""
_PROBLEM_S = 10.0
_LAGGING_S = 30.0
_NO_FINDINGS_S = 60.0
_FAULT_CLEAR_S = 10.0
_UNSEEN_FAULT_S = 60.0

_EFFECTS = {
    "ingest": "its beds are NOT monitored",
    "rpeak": "beds are NOT monitored",
    "features": "seizures are NOT detected; cardiac alarms still work",
    "predictor": "seizures are NOT detected; cardiac alarms still work",
    "recorder": "nothing is being stored; alarms still work",
}
FINDING_STAGES = ("features", "predictor")
BEAT_STAGES = ("ingest", "rpeak")


class Watched(NamedTuple):
    patient: AdmissionState
    rule: NoData
    watch_left_s: float

    @property
    def postictal(self) -> bool:
        return self.watch_left_s > 0


class _Worker(Struct):
    heard_s: float
    lag_s: float = 0.0
    problems: dict[str, str] = field(default_factory=dict)


class _Service(Struct):
    heard_s: float | None = None
    workers: dict[str, _Worker] = field(default_factory=dict)
    unsettled_s: float = -math.inf
    """When one of its workers was last missing or behind."""
    blamed_s: float = -math.inf
    """When it was last down, with an alarm that stands for the silence of its beds."""


class _Fault(Struct):
    reason: str
    seen_s: float
    worked_since: bool = False


class WatchdogState(Struct):
    clock_s: float = 0.0
    services: dict[str, _Service] = field(default_factory=dict)
    faults: dict[str, dict[str, _Fault]] = field(default_factory=dict)
    """By admission, then by service."""
    since_s: dict[str, float] = field(default_factory=dict)
    """When each problem, and each lag, was first reported."""
    conditions: dict[str, tuple[float, WatchdogCondition]] = field(default_factory=dict)


class Watchdogs:
    def __init__(self, config: WardConfig, state: WatchdogState, worker: str, now: float) -> None:
        self._config = config
        self._state = state
        self._worker = worker
        self._ticked_at = now
        self._deaf_s = 0.0
        self._echo_at = -math.inf
        self._resumed_s = state.clock_s
        self.listening = False

    @property
    def clock_s(self) -> float:
        return self._state.clock_s

    def hear(self, heartbeat: Heartbeat) -> None:
        if heartbeat.service == "alerts":
            if heartbeat.worker != self._worker:
                return
            self._echo_at = heartbeat.at
        service = self._service(heartbeat.service)
        service.heard_s = self.clock_s
        service.workers[heartbeat.worker] = _Worker(
            self.clock_s, heartbeat.lag_s, heartbeat.problems
        )

    def note_fault(self, admission: str, fault: Fault) -> None:
        self._state.faults.setdefault(admission, {})[fault.service] = _Fault(
            fault.reason, self.clock_s
        )

    def note_working(self, admission: str, services: Iterable[str]) -> None:
        if faults := self._state.faults.get(admission):
            for service in faults.keys() & services:
                faults[service].worked_since = True

    def forget(self, admission: str) -> None:
        """They have left the bed, and its conditions stay behind."""
        state = self._state
        state.faults.pop(admission, None)
        state.conditions = {
            k: v for k, v in state.conditions.items() if v[1].admission != admission
        }

    def tick(
        self, beds: list[Watched], now: float, kafka_stuck_s: float
    ) -> dict[str, WatchdogCondition]:
        """What is wrong. While it cannot listen, that is whatever was wrong before."""
        state, was_listening = self._state, self.listening
        step_s, self._ticked_at = min(max(now - self._ticked_at, 0.0), _STALE_S), now
        self.listening = abs(now - self._echo_at) < _ECHO_S
        self._deaf_s += step_s
        if self.listening:
            state.clock_s += step_s
            self._deaf_s = 0.0
            if not was_listening:
                self._resumed_s = state.clock_s
            found = dict(self._of_services(beds))
            for bed in beds:
                found.update(self._of_bed(bed))
            state.conditions = {
                key: state.conditions.get(key, (state.clock_s, condition))
                for key, condition in found.items()
            }
        elif kafka_stuck_s >= self._config.watchdogs.kafka_s:
            self._deaf_s = 0.0  # the outage has its own alarm
        elif self._deaf_s - kafka_stuck_s > self._config.watchdogs.lag_s:
            reason = "The alerts service is behind with its input: alarms are late or missing."
            state.conditions["deaf"] = (
                state.clock_s,
                WatchdogCondition(reason, Priority.HIGH),
            )
        return {key: condition for key, (_, condition) in state.conditions.items()}

    def _service(self, name: str) -> _Service:
        if name not in self._state.services:
            self._state.services[name] = _Service()
        return self._state.services[name]

    def _of_services(self, beds: list[Watched]) -> Iterator[tuple[str, WatchdogCondition]]:
        state, settings, clock_s = self._state, self._config.watchdogs, self.clock_s
        expected: list[str] = [
            name for name in settings.services if name != "ingest" or self._needs_ingest(beds)
        ]
        lasting: dict[str, tuple[float, WatchdogCondition]] = {}
        for name in dict.fromkeys([*expected, *state.services]):
            service = self._service(name)
            service.workers = {
                key: worker
                for key, worker in service.workers.items()
                if clock_s - worker.heard_s <= settings.silent_s
            }
            workers = service.workers.values()
            behind = any(max(clock_s - w.heard_s, w.lag_s) > _STALE_S for w in workers)
            if behind or (name in expected and not workers):
                service.unsettled_s = clock_s
            priority = Priority.MEDIUM if name == "recorder" else Priority.HIGH
            if name in expected and self._is_silent(name, service):
                service.blamed_s = clock_s
                reason = f"The {name} service is down: {_EFFECTS[name]}."
                yield f"silent {name}", WatchdogCondition(reason, priority)
            problems = {part: what for w in workers for part, what in w.problems.items()}
            for part, what in problems.items():
                reason = f"The {name} service reports a problem with {part}: {what[:200]}"
                lasting.setdefault(f"problem {part}", (_PROBLEM_S, WatchdogCondition(reason)))
            lag_s = max((worker.lag_s for worker in workers), default=0.0)
            if lag_s > settings.lag_s and name != "alerts" and "database" not in problems:
                reason = f"The {name} service is {lag_s:.0f} s behind."
                lasting[f"lag {name}"] = (_LAGGING_S, WatchdogCondition(reason, priority))
        state.since_s = {key: state.since_s.get(key, clock_s) for key in lasting}
        for key, (wait_s, condition) in lasting.items():
            if clock_s - state.since_s[key] >= wait_s:
                yield key, condition

    def _needs_ingest(self, beds: list[Watched]) -> bool:
        """Bridges may replace it, and it has nothing to do once its recordings have ended."""
        watched = {bed.patient.bed for bed in beds if not bed.patient.recording_over}
        heard = self._service("ingest").heard_s is not None
        return any(
            name in watched or not heard or bed.source.type not in ("replay", "simulated")
            for name, bed in self._config.beds.items()
            if bed.source is not None
        )

    def _is_silent(self, name: str, service: _Service) -> bool:
        settings, clock_s = self._config.watchdogs, self.clock_s
        if service.heard_s is None:
            return clock_s > settings.startup_s
        silent_s = clock_s - service.heard_s
        rejoining = clock_s - self._resumed_s < settings.silent_s + FAILOVER_S
        if rejoining and f"silent {name}" not in self._state.conditions:
            return silent_s > settings.silent_s + UNSETTLED_S
        return silent_s > settings.silent_s

    def _of_bed(self, bed: Watched) -> Iterator[tuple[str, WatchdogCondition]]:
        patient, clock_s = bed.patient, self.clock_s
        about = WatchdogCondition(
            "", bed=patient.bed, admission=patient.id, origin=patient.admission.origin
        )
        faults = self._state.faults.get(patient.id, {})
        for service, fault in list(faults.items()):
            visible = service in (*BEAT_STAGES, *FINDING_STAGES, "alerts")
            clear_s = _FAULT_CLEAR_S if visible else _UNSEEN_FAULT_S
            if clock_s - fault.seen_s > clear_s and (fault.worked_since or not visible):
                del faults[service]
                continue
            reason = f"This bed may not be monitored: {service} failed. {fault.reason[:200]}"
            yield (
                f"fault {service} {patient.id}",
                replace(about, reason=reason, of_source=service == "ingest"),
            )
        if patient.recording_over:
            return
        key = f"no data {patient.id}"
        raised_s, _ = self._state.conditions.get(key, (-math.inf, None))
        explained = faults.keys() & BEAT_STAGES and not bed.postictal
        watched = clock_s - patient.heard_s < bed.watch_left_s
        expected = patient.admission.admitted or patient.has_had_beats or watched
        if expected and (patient.heard_s < raised_s or (not explained and self._has_no_data(bed))):
            yield (
                key,
                replace(
                    about,
                    kind=AlarmKind.NO_DATA,
                    reason="No ECG is arriving: this bed is NOT monitored.",
                    priority=bed.rule.priority,
                    lasted_s=clock_s - patient.heard_s,
                ),
            )
        key = f"no findings {patient.id}"
        raised_s, _ = self._state.conditions.get(key, (-math.inf, None))
        if patient.findings_heard_s < raised_s or (not faults and self._has_no_findings(patient)):
            reason = "Seizures are NOT detected at this bed; cardiac alarms still work."
            yield key, replace(about, reason=reason)

    def _has_no_data(self, bed: Watched) -> bool:
        patient, clock_s = bed.patient, self.clock_s
        if not bed.rule.enabled:
            return False
        configured = self._config.beds.get(patient.bed)
        names = BEAT_STAGES if configured and configured.source else ("rpeak",)
        stages = [self._service(name) for name in names]
        unsettled = (
            clock_s - max(stage.unsettled_s for stage in stages) < _STALE_S
            or clock_s - self._resumed_s < FAILOVER_S
        )
        if bed.postictal:
            return clock_s - patient.heard_s >= max(bed.rule.after_s, FAILOVER_S * unsettled)
        silent_s = clock_s - max(patient.heard_s, *(stage.blamed_s for stage in stages))
        return silent_s >= max(bed.rule.after_s, UNSETTLED_S * unsettled)

    def _has_no_findings(self, patient: AdmissionState) -> bool:
        stages = [self._service(name) for name in FINDING_STAGES]
        if any(stage.heard_s is None for stage in stages):
            return False
        since_s = max(patient.findings_heard_s, *(stage.blamed_s for stage in stages))
        return min(patient.heard_s, self.clock_s) - since_s > _NO_FINDINGS_S
