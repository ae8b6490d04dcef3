"""Admitting, moving and discharging patients. A refusal is an `InputError` with the reason."""

import re
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from emuwatch.alarms.admissions.census import AdmissionState, Census
from emuwatch.alarms.paging.alarm_list import AlarmList
from emuwatch.alarms.rules.conditions import identifier
from emuwatch.alarms.streams import Streams
from emuwatch.alarms.watchdogs import Watchdogs
from emuwatch.config.limits import Limits
from emuwatch.config.mistakes import describe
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
from emuwatch.messages.stream import NAME_PATTERN, UNADMITTED
from emuwatch.messages.ward import Admission, Stay

_SETTLING_S = 10.0
"""Allowed, beyond the `no_data` delay, for a bed's signal to take its new admission id."""


class Admitting:
    def __init__(
        self,
        config: WardConfig,
        census: Census,
        streams: Streams,
        alarm_list: AlarmList,
        watchdogs: Watchdogs,
        send: Callable[[Envelope], None],
    ) -> None:
        self._config = config
        self._census = census
        self._streams = streams
        self._alarm_list = alarm_list
        self._watchdogs = watchdogs
        self._send = send

    def admit(self, command: Admit, now: float) -> str:
        self._check_free(command.bed)
        check_name("an admission id", command.admission)
        if command.admission in self._census.patients or command.admission.startswith(UNADMITTED):
            raise InputError(f"the admission id {command.admission!r} is taken")
        presets = self._config.preset_limits
        if (preset := command.preset or self._config.preset_for(command.bed)) not in presets:
            raise InputError(f"no preset is called {preset!r}; choose from {', '.join(presets)}")
        _check_limits(presets[preset], command.limits)
        stays = (Stay(command.bed, now),)
        record = Admission(admission=command.admission, revision=0, stays=stays, preset=preset)
        patient = AdmissionState(record, named=True, own_limits=command.limits)
        # Whoever was streaming from the bed is most likely this very patient.
        for before in self._clear(command.bed, now):
            patient.watch_left_s = max(patient.watch_left_s, before.watch_left_s)
        self._expect_signal(patient)
        self._census.admit(patient, now)
        return f"Admitted to bed {command.bed} with {_limits_text(patient)}."

    def set_limits(self, command: SetLimits, patient: AdmissionState) -> str:
        own = {} if command.reset else dict(patient.own_limits)
        for kind, keys in command.limits.items():
            own[kind] = {**own.get(kind, {}), **keys} if isinstance(keys, dict) else keys
        _check_limits(self._census.preset_limits(patient), own)
        self._census.set_limits(patient, own)
        self._streams.reload(patient)
        return f"Bed {command.bed} has {_limits_text(patient)}."

    def transfer(self, command: Transfer, patient: AdmissionState, now: float) -> str:
        if command.to_bed == command.bed:
            raise InputError(f"the patient is already in bed {command.bed}")
        self._check_free(command.to_bed)
        self.forward(command, patient, now)
        for before in self._clear(command.to_bed, now):
            patient.watch_left_s = max(patient.watch_left_s, before.watch_left_s)
        self._streams.unplug(patient, now, carry=True)
        self._census.enter(patient, command.to_bed, now)
        patient.named = True
        self._expect_signal(patient)
        for listed in self._alarm_list.open(patient.id):
            if listed.alarm.ended_s is not None or listed.alarm.alarm_id in patient.carried:
                self._alarm_list.revise(listed, now, bed=command.to_bed)
        for earlier in self._census.earlier_streams(patient):
            for listed in self._alarm_list.open(earlier.id):
                self._alarm_list.revise(listed, now, bed=command.to_bed)
        self._vacate(command, now)
        self._census.hand_over(command.to_bed, patient.id, now)
        return f"Transferred from bed {command.bed} to bed {command.to_bed}."

    def discharge(self, command: Discharge, patient: AdmissionState, now: float) -> str:
        for other in (*self._clear(command.bed, now), *self._census.earlier_streams(patient)):
            for listed in self._alarm_list.open(other.id):
                self._alarm_list.dismiss(listed, now)
        self._vacate(command, now)
        return f"Discharged from bed {patient.bed}."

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

    def _check_free(self, bed: str) -> None:
        self._check_known(bed)
        if any(patient.named for patient in self._census.present(bed)):
            raise InputError(f"bed {bed} is taken; discharge or transfer its patient first")

    def _clear(self, bed: str, now: float) -> list[AdmissionState]:
        """End the stay of whoever is there. What has latched still waits to be acknowledged."""
        for patient in (leaving := self._census.present(bed)):
            self._streams.unplug(patient, now, carry=False)
            self._census.close(patient, now)
        return leaving

    def _vacate(self, command: Transfer | Discharge, now: float) -> None:
        self._census.hand_over(command.bed, UNADMITTED + identifier(command.command_id), now)

    def _expect_signal(self, patient: AdmissionState) -> None:
        patient.heard_s = patient.findings_heard_s = self._watchdogs.clock_s + _SETTLING_S


def _check_limits(preset: Limits, own: dict[str, Any]) -> None:
    try:
        preset.changed(own)
    except ValidationError as error:
        raise InputError(describe(error, own)) from None


def _limits_text(patient: AdmissionState) -> str:
    return f"the {patient.admission.preset} limits, {patient.own_limits_text}".removesuffix(", ")


def check_name(what: str, name: str) -> None:
    if not re.match(NAME_PATTERN, name):
        raise InputError(f"{what} must be 1 to 64 printable characters")
