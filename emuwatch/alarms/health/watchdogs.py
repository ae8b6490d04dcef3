"""Noticing what has gone quiet: a bed, a stage, or the alerts service's own input.

Silence is measured on a listening clock. It runs only while this worker's own heartbeats come back
promptly through the topic that everything else arrives by, so its own lag or downtime is never
taken for another's silence.
"""

import math
from collections.abc import Iterable, Iterator, Mapping

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.policy import Hold
from emuwatch.alarms.paging.reports import Report
from emuwatch.alarms.patients.patient import Patient
from emuwatch.config.limits import NoData
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.health import CLOCK, DATABASE, NOTICE_PARTS, Fault, Heartbeat
from emuwatch.messages.ward import AlarmKind, Priority

FAILOVER_S = 15.0
_ECHO_S = 6.0
_STALE_S = 5.0
"""Two heartbeats have been missed."""
_SKEWS_KEPT = 5
_LATE_S = 10.0
"""A bed whose ECG waits this long for Kafka is not watched, until its link has caught up."""
_FORGIVEN = 0.1
"""Of a second's lateness, for each second on time. So a link that comes and goes alarms too."""
_BEDS_NAMED = 32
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
_READ_INGEST = ("rpeak", "recorder")

Watched = tuple[Patient, NoData]


class _Worker(Struct):
    heard_s: float
    heartbeat: Heartbeat
    aheads_s: list[float] = field(default_factory=list)
    """How far its latest heartbeats were stamped ahead of this host's clock when they came."""

    @property
    def skew_s(self) -> float:
        """That of its clock, if it is too large to be only the time that a message takes."""
        ahead_s = max(self.aheads_s) if self.aheads_s else 0.0
        return ahead_s if abs(ahead_s) > _ECHO_S + 1 else 0.0


class _Service(Struct):
    heard_s: float | None = None
    workers: dict[str, _Worker] = field(default_factory=dict)
    unsettled_s: float = -math.inf
    """When one of its workers was last missing or behind."""
    blamed_s: float = -math.inf
    """When it was last down, with an alarm that stands for the silence of its beds."""
    slow_s: float = 0.0
    """For how long its link has lately been too slow."""

    def forget_silent(self, clock_s: float, most_silent_s: float) -> None:
        for name, worker in list(self.workers.items()):
            if clock_s - worker.heard_s > most_silent_s:
                del self.workers[name]

    def is_behind(self, clock_s: float) -> bool:
        for worker in self.workers.values():
            if clock_s - worker.heard_s > _STALE_S or worker.heartbeat.lag_s > _STALE_S:
                return True
        return False


class _Fault(Struct):
    reason: str
    seen_s: float
    worked_since: bool = False


class WatchdogState(Struct):
    clock_s: float = 0.0
    services: dict[str, _Service] = field(default_factory=dict)
    faults: dict[str, dict[str, _Fault]] = field(default_factory=dict)
    """By patient, then by service."""
    since_s: dict[str, float] = field(default_factory=dict)
    """When each problem, and each lag, was first reported."""
    conditions: dict[str, tuple[float, Report]] = field(default_factory=dict)
    skews_s: dict[str, float] = field(default_factory=dict)
    """By bed. That of a worker that names no beds is under the empty name."""
    late_s: dict[str, float] = field(default_factory=dict)
    """By bed: how far behind a slow link has put it."""
    excused_s: dict[str, float] = field(default_factory=dict)
    """By bed: when that last stood for its silence."""


class Watchdogs:
    def __init__(self, config: WardConfig, state: WatchdogState, worker: str, now: float) -> None:
        self.config = config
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

    def hear(self, heartbeat: Heartbeat, now: float) -> None:
        if heartbeat.service == "alerts":
            if heartbeat.worker != self._worker:
                return
            self._echo_at = heartbeat.at
        if heartbeat.lag_s and heartbeat.service in _READ_INGEST:
            slow_s = self._slowest_clock_s()
            if slow_s and heartbeat.lag_s > slow_s - _ECHO_S:  # any less is of another host's ECG
                heartbeat = replace(heartbeat, lag_s=max(0.0, heartbeat.lag_s - slow_s))
        service, clock_s = self._service(heartbeat.service), self._state.clock_s
        service.heard_s = clock_s
        worker = service.workers.setdefault(heartbeat.worker, _Worker(clock_s, heartbeat))
        has_stepped = heartbeat.stepped_s != worker.heartbeat.stepped_s
        worker.heard_s, worker.heartbeat = clock_s, heartbeat
        # Signal from both sides of a step is under way, and neither must pass for late.
        before_s = worker.skew_s if has_stepped else math.inf
        if has_stepped:
            worker.aheads_s = []
        stamps_signal = heartbeat.service == "ingest" or heartbeat.beds
        if stamps_signal and abs(now - self._echo_at) < _ECHO_S:
            worker.aheads_s = [*worker.aheads_s[1 - _SKEWS_KEPT :], heartbeat.at - now]
            skew_s = min(before_s, worker.skew_s)
            self._state.skews_s.update(dict.fromkeys(heartbeat.beds or [""], skew_s))

    def _slowest_clock_s(self) -> float:
        """How far behind is the clock of a host that stamps signal. All it sends seems that old."""
        workers = (w for service in self._state.services.values() for w in service.workers.values())
        return -min((worker.skew_s for worker in workers if worker.skew_s < 0), default=0.0)

    def skew_s(self, bed: str) -> float:
        """How far the clock that stamps this bed's signal is ahead of this host's."""
        skews_s = self._state.skews_s
        return skews_s.get(bed, skews_s.get("", 0.0))

    @property
    def late_s(self) -> Mapping[str, float]:
        """By bed: how far behind a slow link has put its ECG, so that it is not watched."""
        return self._state.late_s

    def is_silent(self, patient: Patient, for_s: float) -> bool:
        """Whether their bed has sent nothing for so long, with no service to blame."""
        silent_s = self.unexplained_s(patient, patient.heard_s)
        return silent_s >= max(for_s, self._failover_s(patient, Hold.FAILOVER))

    def unexplained_s(self, patient: Patient, since_s: float) -> float:
        """How long it is since then, or since what carries their signal was last down or slow."""
        since_s = max(since_s, self._state.excused_s.get(patient.leads_bed, -math.inf))
        return self.clock_s - max(since_s, *(each.blamed_s for each in self._beat_stages(patient)))

    def note_fault(self, patient: str, fault: Fault) -> None:
        self._state.faults.setdefault(patient, {})[fault.service] = _Fault(
            fault.reason, self.clock_s
        )

    def note_working(self, patient: str, services: Iterable[str]) -> None:
        if faults := self._state.faults.get(patient):
            for service in faults.keys() & services:
                faults[service].worked_since = True

    def forget(self, patient: str) -> None:
        """They have left the bed, and its conditions stay behind."""
        state = self._state
        state.faults.pop(patient, None)
        state.conditions = {k: v for k, v in state.conditions.items() if v[1].patient != patient}

    def reports(self) -> dict[str, Report]:
        """What is wrong. While it cannot listen, that is whatever was wrong before."""
        return {key: report for key, (_, report) in self._state.conditions.items()}

    def tick(self, beds: list[Watched], now: float, kafka_stuck_s: float) -> None:
        state, was_listening = self._state, self.listening
        step_s, self._ticked_at = min(max(now - self._ticked_at, 0.0), _STALE_S), now
        self.listening = abs(now - self._echo_at) < _ECHO_S
        self._deaf_s += step_s
        if self.listening:
            state.clock_s += step_s
            self._deaf_s = 0.0
            if not was_listening:
                self._resumed_s = state.clock_s
            found = dict(self._of_services(beds, step_s))
            for bed in beds:
                found.update(self._of_bed(*bed))
            state.conditions = {
                key: (state.conditions.get(key, (state.clock_s,))[0], report)
                for key, report in found.items()
            }
        elif kafka_stuck_s >= self.config.watchdogs.kafka_s:
            self._deaf_s = 0.0  # the outage has its own alarm
        elif self._deaf_s - kafka_stuck_s > self.config.watchdogs.lag_s:
            reason = "The alerts service is behind with its input: alarms are late or missing."
            state.conditions["deaf"] = (state.clock_s, Report(reason, Priority.HIGH))

    def _service(self, name: str) -> _Service:
        if name not in self._state.services:
            self._state.services[name] = _Service()
        return self._state.services[name]

    def _of_services(self, beds: list[Watched], step_s: float) -> Iterator[tuple[str, Report]]:
        state, settings, clock_s = self._state, self.config.watchdogs, self.clock_s
        expected: list[str] = [
            name for name in settings.services if name != "ingest" or self._needs_ingest(beds)
        ]
        lasting: dict[str, tuple[Hold, Report]] = {}
        was_late, state.late_s = state.late_s, {}
        too_late_s = min(settings.lag_s, _LATE_S)
        for name in dict.fromkeys([*expected, *state.services]):
            service = self._service(name)
            service.forget_silent(clock_s, settings.silent_s)
            workers = service.workers.values()
            if service.is_behind(clock_s) or (name in expected and not workers):
                service.unsettled_s = clock_s
            if name in expected and self._is_down(name, service):
                service.blamed_s = clock_s
                reason = f"The {name} service is down: {_EFFECTS[name]}."
                yield f"silent {name}", _stoppage(name, reason)
            if late_s := _late_s(workers, was_late, too_late_s):
                state.late_s |= late_s
                state.excused_s |= dict.fromkeys(late_s, clock_s)
                lasting[f"lag {name}"] = (Hold.PASSING_LAG, _slow_link(name, late_s))
                state.since_s[f"lag {name}"] = clock_s - service.slow_s
            if late_s or service.slow_s:
                slow_s = service.slow_s + step_s * (1 if late_s else -_FORGIVEN)
                service.slow_s = min(max(slow_s, 0.0), 2 * policy.longest_s(Hold.PASSING_LAG))
            for key, waited_for in _troubles(name, workers, settings.lag_s):
                lasting.setdefault(key, waited_for)
        state.since_s = {key: state.since_s.get(key, clock_s) for key in lasting}
        for key, (hold, report) in lasting.items():
            if clock_s - state.since_s[key] >= policy.longest_s(hold):
                yield key, report

    def _needs_ingest(self, beds: list[Watched]) -> bool:
        """Bridges may replace it, and it has nothing to do once its recordings have ended."""
        watched = {patient.leads_bed for patient, _ in beds if not patient.recording_over}
        heard = self._service("ingest").heard_s is not None
        return any(
            name in watched or not heard or bed.source.type not in ("replay", "simulated")
            for name, bed in self.config.beds.items()
            if bed.source is not None
        )

    def _is_down(self, name: str, service: _Service) -> bool:
        settings, clock_s = self.config.watchdogs, self.clock_s
        if service.heard_s is None:
            return clock_s > settings.startup_s
        if (silent_s := clock_s - service.heard_s) <= settings.silent_s:
            return False
        rejoining = clock_s - self._resumed_s < settings.silent_s + FAILOVER_S
        if rejoining and f"silent {name}" not in self._state.conditions:
            return silent_s > settings.silent_s + policy.longest_s(Hold.FAILOVER)
        return True

    def _of_bed(self, patient: Patient, rule: NoData) -> Iterator[tuple[str, Report]]:
        clock_s, where = self.clock_s, f"{patient.admission_id} {patient.leads_bed}"
        faults = self._state.faults.get(patient.id, {})
        for service, fault in list(faults.items()):
            visible = service in (*BEAT_STAGES, *FINDING_STAGES, "alerts")
            clear_s = _FAULT_CLEAR_S if visible else _UNSEEN_FAULT_S
            if clock_s - fault.seen_s > clear_s and (fault.worked_since or not visible):
                del faults[service]
                continue
            urgent = service in BEAT_STAGES and rule.priority is Priority.HIGH
            report = patient.report(
                f"This bed may not be monitored: {service} failed. {fault.reason[:200]}",
                priority=Priority.HIGH if urgent else Priority.MEDIUM,
                of_source=service == "ingest",
            )
            yield f"fault {service} {where}", report
        if patient.recording_over:
            return
        if self._goes_on(f"no data {where}", patient.heard_s) or self._has_no_data(patient, rule):
            explained = faults.keys() & BEAT_STAGES or not self.is_silent(patient, rule.after_s)
            report = patient.report(
                "No ECG is arriving: this bed is NOT monitored.",
                kind=AlarmKind.NO_DATA,
                priority=rule.priority,
                lasted_s=clock_s - patient.heard_s,
                explained_by=AlarmKind.SYSTEM if explained and not patient.watch_left_s else None,
            )
            if not patient.empty:
                yield f"no data {where}", report
        goes_on = self._goes_on(f"no findings {where}", patient.findings_heard_s)
        if goes_on or (not faults and self._has_no_findings(patient)):
            reason = "Seizures are NOT detected at this bed; cardiac alarms still work."
            yield f"no findings {where}", patient.report(reason)

    def _goes_on(self, key: str, heard_s: float) -> bool:
        return key in self._state.conditions and heard_s < self._state.conditions[key][0]

    def _has_no_data(self, patient: Patient, rule: NoData) -> bool:
        silent_s = self.clock_s - patient.heard_s
        if not rule.enabled or silent_s < rule.after_s:
            return False
        hold = Hold.WATCHED_FAILOVER if patient.watch_left_s else Hold.FAILOVER
        return silent_s >= self._failover_s(patient, hold)

    def _beat_stages(self, patient: Patient) -> list[_Service]:
        configured = self.config.beds.get(patient.leads_bed)
        names = BEAT_STAGES if configured and configured.source else ("rpeak",)
        return [self._service(name) for name in names]

    def _failover_s(self, patient: Patient, hold: Hold) -> float:
        """How long their silence waits for a service that is changing hands or is behind."""
        unsettled_s = max(stage.unsettled_s for stage in self._beat_stages(patient))
        resuming = self.clock_s - self._resumed_s < FAILOVER_S
        return policy.longest_s(hold) if resuming or self.clock_s - unsettled_s < _STALE_S else 0.0

    def _has_no_findings(self, patient: Patient) -> bool:
        since_s = patient.findings_heard_s
        for stage in [self._service(name) for name in FINDING_STAGES]:
            if stage.heard_s is None:
                return False
            since_s = max(since_s, stage.blamed_s)
        return min(patient.heard_s, self.clock_s) - since_s > _NO_FINDINGS_S


def _stoppage(service: str, reason: str) -> Report:
    if service == "recorder":
        return Report(reason, Priority.MEDIUM, notice=True)
    return Report(reason, Priority.HIGH)


def _late_s(
    workers: Iterable[_Worker], was_late: Mapping[str, float], most_lag_s: float
) -> dict[str, float]:
    late_s: dict[str, float] = {}
    for worker in workers:
        if not (heartbeat := worker.heartbeat).late_beds:
            continue
        if heartbeat.lag_s > most_lag_s or any(bed in was_late for bed in heartbeat.late_beds):
            late_s |= dict.fromkeys(heartbeat.late_beds, heartbeat.lag_s)
    return late_s


def _slow_link(name: str, late_s: Mapping[str, float]) -> Report:
    beds = sorted(late_s, key=lambda bed: (len(bed), bed))
    named = ", ".join(beds[:_BEDS_NAMED])
    if len(beds) > _BEDS_NAMED:
        named += f" and {len(beds) - _BEDS_NAMED} more"
    reason = (
        f"ECG is {round(max(late_s.values()) / 5) * 5} s behind: the link from the {name} host to "
        f"Kafka is too slow. These beds are NOT watched: {named}."
    )
    return Report(reason, Priority.HIGH, severity=len(beds))


def _troubles(
    name: str, workers: Iterable[_Worker], most_lag_s: float
) -> Iterator[tuple[str, tuple[Hold, Report]]]:
    """What a service's heartbeats tell of, the worst first, and the hold that each waits out."""
    problems, skew_s, lag_s = [], 0.0, 0.0
    for worker in workers:
        heartbeat = worker.heartbeat
        for part, what in heartbeat.problems.items():
            problems.append((heartbeat.severities.get(part, 1.0), part, what))
        if worker.skew_s:
            skew_s = max(skew_s, worker.skew_s, key=abs)
        if heartbeat.lag_s:
            lag_s = max(lag_s, heartbeat.lag_s)
    if skew_s:
        reason = (
            f"The clock of the {name} host is about {round(abs(skew_s) / 5) * 5} s "
            f"{'ahead of' if skew_s > 0 else 'behind'} that of the alerts host. "
            "Alarms still work, but the times in the record are wrong."
        )
        yield f"skew {name}", (Hold.PASSING_PROBLEM, Report(reason, notice=True))
    for severity, part, what in sorted(problems, reverse=True):
        reason = f"The {name} service reports a problem with {part}: {what[:200]}"
        if part == DATABASE:  # the server's own words are in the service's log, for IT
            days = f" for over {24 * (severity - 1):.0f} h" if severity > 1 else " for now"
            reason = f"Nothing is stored in the database{days}. Monitoring and alarms go on."
        report = Report(reason, severity=severity, notice=part in NOTICE_PARTS)
        yield f"skew {name}" if part == CLOCK else f"problem {part}", (Hold.PASSING_PROBLEM, report)
    if lag_s <= most_lag_s or name == "alerts":
        return
    waits_for_database = any(part == DATABASE for _, part, _ in problems)
    if not waits_for_database:
        reason = f"The {name} service is {round(lag_s / 5) * 5} s behind."
        yield f"lag {name}", (Hold.PASSING_LAG, _stoppage(name, reason))
