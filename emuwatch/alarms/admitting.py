"""Admitting, moving and discharging patients. A refusal is an `InputError` with the reason."""

import math
import re
from collections.abc import Callable

from emuwatch.alarms.admissions.census import Census
from emuwatch.alarms.admissions.presence import Presence
from emuwatch.alarms.admissions.state import AdmissionState
from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm
from emuwatch.alarms.streams import Streams, is_about_the_bed
from emuwatch.alarms.watchdogs import Watchdogs
from emuwatch.config.limit_words import spelt_out
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.commands import (
    Admit,
    AnyCommand,
    Discharge,
    SetLimits,
    Transfer,
)
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.kinds import CLINICAL, AlarmKind, Priority
from emuwatch.messages.stream import NAME_PATTERN, UNADMITTED
from emuwatch.messages.ward import Admission, Alarm, Stay

_SETTLING_S = 10.0
"""Allowed, beyond the `no_data` delay, for a bed's signal to take its new admission id."""


class Admitting:
    """Carries out the commands that change who is in a bed."""

    def __init__(
        self,
        config: WardConfig,
        census: Census,
        streams: Streams,
        alarm_list: AlarmList,
        watchdogs: Watchdogs,
        presence: Presence,
        send: Callable[[Envelope], None],
    ) -> None:
        self._config = config
        self._census = census
        self._streams = streams
        self._alarm_list = alarm_list
        self._watchdogs = watchdogs
        self._presence = presence
        self._send = send

    def admit(self, command: Admit, now: float) -> str:
        self._check_free(command.bed, lambda patient: patient.named)
        check_name("an admission id", command.admission)
        if command.admission in self._census.patients or command.admission.startswith(UNADMITTED):
            raise InputError(f"the admission id {command.admission!r} is taken")
        preset = command.preset or self._config.preset_for(command.bed)
        stays = (Stay(command.bed, now),)
        record = Admission(admission=command.admission, revision=0, stays=stays, preset=preset)
        patient = AdmissionState(record, named=True)
        self._census.limits.change(patient, command.limits, reset=True, preset=preset)
        warning = self._take_bed(command.bed, patient, now)
        self._expect_signal(patient)
        self._census.admit(patient, now)
        return f"Admitted to bed {command.bed} with {_limits_text(patient)}.{warning}"

    def set_limits(self, command: SetLimits, patient: AdmissionState) -> str:
        limits = self._census.limits
        limits.change(patient, command.limits, reset=command.reset, preset=command.preset)
        self._streams.reload(patient)
        return f"Bed {command.bed} has {_limits_text(patient)}."

    def transfer(self, command: Transfer, patient: AdmissionState, now: float) -> str:
        if command.to_bed == command.bed:
            raise InputError(f"the patient is already in bed {command.bed}")
        self._check_free(command.to_bed, lambda other: other.admission.admitted)
        self.forward(command, patient, now)
        self._streams.unplug(patient, now, carry=True)
        warning = self._take_bed(command.to_bed, patient, now)
        self._census.enter(patient, command.to_bed, now)
        patient.named = True
        self._expect_signal(patient)
        for listed in self._open_alarms(patient):
            if is_about_the_bed(listed.alarm):
                self._alarm_list.dismiss(listed, now)
        for listed in self._alarms_of(patient):
            if listed.alarm.open or listed.alarm.last_due > listed.answered:
                self._alarm_list.revise(listed, now, bed=command.to_bed)
        self._vacate(command, now)
        self._census.hand_over(command.to_bed, patient.id, now)
        return f"Transferred from bed {command.bed} to bed {command.to_bed}.{warning}"

    def discharge(self, command: Discharge, patient: AdmissionState, now: float) -> str:
        """A heart that is still connected keeps its alarms, limits and watch, unadmitted."""
        connected, watched = self._is_connected(patient), self._is_watched(patient)
        urgent = [each.alarm for each in self._open_alarms(patient)]
        urgent = [alarm for alarm in urgent if alarm.priority is Priority.HIGH]
        limits, leaving = self._census.limits.of(patient), self._census.present(command.bed)
        for other in leaving:
            self._streams.unplug(other, now, carry=connected and other is patient)
            self._census.close(other, now)
        unadmitted = self._vacate(command, now)
        for other in leaving:
            for listed in self._alarms_of(other):
                if other is not patient or not connected or is_about_the_bed(listed.alarm):
                    self._alarm_list.dismiss(listed, now)
        if connected:
            heart = self._census.open(
                unadmitted, Stay(command.bed, now), patient.admission.origin, now
            )
            self._census.limits.give(heart, limits, patient.admission.preset)
            _hand_on(patient, heart)
            heart.own_limits, heart.carried, patient.carried = (
                patient.own_limits,
                patient.carried,
                [],
            )
            heart.paused_until_at, heart.paused_by = patient.paused_until_at, patient.paused_by
            self._expect_signal(heart)
        return f"Discharged from bed {patient.bed}.{_warning(urgent, watched, connected)}"

    def occupant(self, bed: str) -> AdmissionState:
        if (patient := self._census.occupants().get(bed)) is None:
            self._check_known(bed)
            raise InputError(f"nobody is in bed {bed}")
        return patient

    def admitted(self, bed: str) -> AdmissionState:
        if not (patient := self.occupant(bed)).admission.admitted:
            raise InputError(f"nobody is admitted to bed {bed}")
        return patient

    def forward(self, command: AnyCommand, patient: AdmissionState, now: float) -> bool:
        """Pass a command on to the patient's predictor, and say whether they have one."""
        if (bed_stream := self._streams.bed_stream(patient)) is not None:
            self._send(Envelope(command, bed_stream.stamped, now))
        return bed_stream is not None

    def _check_known(self, bed: str) -> None:
        check_name("a bed's name", bed)
        if self._config.beds and bed not in (beds := self._census.occupants()):
            raise InputError(f"no bed is called {bed!r}; choose from {', '.join(beds)}")

    def _check_free(self, bed: str, takes_it: Callable[[AdmissionState], bool]) -> None:
        self._check_known(bed)
        if any(map(takes_it, self._census.present(bed))):
            raise InputError(f"bed {bed} is taken; discharge or transfer its patient first")

    def _take_bed(self, bed: str, patient: AdmissionState, now: float) -> str:
        """Whoever was streaming from the bed is most likely this very patient. Return a warning."""
        warning = ""
        for before in self._census.present(bed):
            own_watch_s = self._streams.postictal_left_s(before, own_only=True)
            discharged = [p for p in self._census.predecessors(before) if p.admission.admitted]
            in_danger = any(
                each.alarm.ended_s is None and each.alarm.kind in CLINICAL
                for each in self._open_alarms(before)
            )
            gone = bool(discharged) and not self._has_leads_on(before)
            self._streams.unplug(before, now, carry=False)
            if gone:
                own_watch_s, before.mark, before.has_had_beats = 0.0, None, False
                for listed in self._alarms_of(before):
                    self._alarm_list.dismiss(listed, now)
            if gone or (discharged and not in_danger):  # the next patient inherits nothing
                if before.watch_left_s > own_watch_s:
                    warning = (
                        " WARNING: the postictal watch of the patient discharged from this bed has"
                        " ended. If this is the same patient, mark a seizure and its end."
                    )
                before.watch_left_s, before.convulsion_at = own_watch_s, None
                for earlier in self._census.predecessors(before):
                    for listed in self._alarms_of(earlier):
                        self._alarm_list.dismiss(listed, now)
                    earlier.successor = None
            self._census.close(before, now)
            patient.carried += before.carried
            if before.admission.admitted:  # a recording, or a simulation
                patient.watch_left_s = max(patient.watch_left_s, before.watch_left_s)
            else:
                _hand_on(before, patient)
        return warning

    def _alarms_of(self, patient: AdmissionState) -> list[ListedAlarm]:
        """Open or closed, and under whatever admission this heart has had."""
        admissions = {each.id for each in (patient, *self._census.predecessors(patient))}
        alarms = self._alarm_list.alarms.values()
        return [
            each for each in alarms if each.alarm.admission in admissions and not each.dismissed
        ]

    def _open_alarms(self, patient: AdmissionState) -> list[ListedAlarm]:
        return [listed for listed in self._alarms_of(patient) if listed.alarm.open]

    def _is_watched(self, patient: AdmissionState) -> bool:
        return self._streams.postictal_left_s(patient) > 0

    def _is_connected(self, patient: AdmissionState) -> bool:
        """Loose leads can pass for asystole, and whoever has seen to one can discharge the bed."""
        in_standby = patient.standby is not None and patient.standby.leads_off_at < math.inf
        return (
            self._has_leads_on(patient)
            and (patient.has_had_beats or self._is_watched(patient))
            and not (in_standby or self._presence.has_answered_asystole(patient))
        )

    def _has_leads_on(self, patient: AdmissionState) -> bool:
        ongoing = {alarm.kind for alarm in self._alarm_list.ongoing(patient.id)}
        return (
            self._streams.bed_stream(patient) is not None
            and self._watchdogs.clock_s - patient.heard_s < _SETTLING_S
            and AlarmKind.LEAD_OFF not in ongoing
        )

    def _vacate(self, command: Transfer | Discharge, now: float) -> str:
        unadmitted = UNADMITTED + identifier(command.command_id)
        self._census.hand_over(command.bed, unadmitted, now)
        return unadmitted

    def _expect_signal(self, patient: AdmissionState) -> None:
        patient.heard_s = patient.findings_heard_s = self._watchdogs.clock_s + _SETTLING_S


def _hand_on(before: AdmissionState, after: AdmissionState) -> None:
    """The same heart goes on under another admission."""
    before.successor = after.id
    after.watch_left_s = max(after.watch_left_s, before.watch_left_s)
    after.heartbeat_at = max(after.heartbeat_at, before.heartbeat_at)
    after.convulsion_at = after.convulsion_at or before.convulsion_at
    after.has_had_beats |= before.has_had_beats
    after.mark, before.mark = after.mark or before.mark, None


def _warning(urgent: list[Alarm], watched: bool, connected: bool) -> str:
    titles = dict.fromkeys(alarm.kind.declared.title.lower() for alarm in urgent)
    concerns = [f"an open {title} alarm" for title in titles] + ["a postictal watch"] * watched
    if not concerns:
        return ""
    outcome = (
        "They are still connected, so that goes on, and still pages."
        if connected
        else "No heartbeat is connected, so that has been closed."
    )
    return f" WARNING: the patient had {' and '.join(concerns)}. {outcome}"


def _limits_text(patient: AdmissionState) -> str:
    own = spelt_out(patient.own_limits_text)
    return f"the {patient.admission.preset} limits{f', but {own}' if own else ''}"


def check_name(what: str, name: str) -> None:
    if not re.match(NAME_PATTERN, name):
        raise InputError(f"{what} must be 1 to 64 printable characters")
