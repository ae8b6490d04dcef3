"""Admitting, moving and discharging patients. A refusal is an `InputError` with the reason."""

import re
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from emuwatch.alarms.streams import Bedside
from emuwatch.alarms.paging.alarm_list import Board
from emuwatch.alarms.admissions.census import Census, Patient
from emuwatch.alarms.rules.conditions import identifier
from emuwatch.config.limits import Limits
from emuwatch.alarms.watchdogs import Watchdogs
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
from emuwatch.config.ward_file import WardConfig
from emuwatch.config.mistakes import describe

_SETTLING_S = 10.0
"""Allowed, beyond the `no_data` delay, for a bed's signal to take its new admission id."""


class Admitting:
    def __init__(
        self,
        config: WardConfig,
        census: Census,
        bedside: Bedside,
        board: Board,
        watchdogs: Watchdogs,
        send: Callable[[Envelope], None],
    ) -> None:
        self._config = config
        self._census = census
        self._bedside = bedside
        self._board = board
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
        patient = Patient(record, named=True, own_limits=command.limits)
        # Whoever was streaming from the bed is most likely this very patient.
        for before in self._clear(command.bed, now):
            patient.watch_left_s = max(patient.watch_left_s, before.watch_left_s)
        self._expect_signal(patient)
        self._census.admit(patient, now)
        return f"Admitted to bed {command.bed} with {_limits_text(patient)}."

    def set_limits(self, command: SetLimits, patient: Patient) -> str:
        own = {} if command.reset else dict(patient.own_limits)
        for kind, keys in command.limits.items():
            own[kind] = {**own.get(kind, {}), **keys} if isinstance(keys, dict) else keys
        _check_limits(self._census.preset_limits(patient), own)
        self._census.set_limits(patient, own)
        self._bedside.reload(patient)
        return f"Bed {command.bed} has {_limits_text(patient)}."

    def transfer(self, command: Transfer, patient: Patient, now: float) -> str:
        if command.to_bed == command.bed:
            raise InputError(f"the patient is already in bed {command.bed}")
        self._check_free(command.to_bed)
        self.forward(command, patient, now)
        for before in self._clear(command.to_bed, now):
            patient.watch_left_s = max(patient.watch_left_s, before.watch_left_s)
        self._bedside.unplug(patient, now, carry=True)
        self._census.enter(patient, command.to_bed, now)
        patient.named = True
        self._expect_signal(patient)
        for entry in self._board.open(patient.id):
            if entry.alarm.ended_s is not None or entry.alarm.alarm_id in patient.carried:
                self._board.revise(entry, now, bed=command.to_bed)
        for earlier in self._census.earlier_streams(patient):
            for entry in self._board.open(earlier.id):
                self._board.revise(entry, now, bed=command.to_bed)
        self._vacate(command, now)
        self._census.hand_over(command.to_bed, patient.id, now)
        return f"Transferred from bed {command.bed} to bed {command.to_bed}."

    def discharge(self, command: Discharge, patient: Patient, now: float) -> str:
        for other in (*self._clear(command.bed, now), *self._census.earlier_streams(patient)):
            for entry in self._board.open(other.id):
                self._board.dismiss(entry, now)
        self._vacate(command, now)
        return f"Discharged from bed {patient.bed}."

    def occupant(self, bed: str) -> Patient:
        if (patient := self._census.occupants().get(bed)) is None:
            self._check_known(bed)
            raise InputError(f"nobody is in bed {bed}")
        return patient

    def admitted(self, bed: str) -> Patient:
        if not (patient := self.occupant(bed)).admission.admitted:
            raise InputError(f"nobody is admitted to bed {bed}")
        return patient

    def forward(self, command: AnyCommand, patient: Patient, now: float) -> bool:
        """Pass a command on to the patient's predictor, and say whether they have one."""
        if (feed := self._bedside.feed(patient)) is not None:
            self._send(Envelope(command, feed.stamped, now))
        return feed is not None

    def _check_known(self, bed: str) -> None:
        check_name("a bed's name", bed)
        if self._config.beds and bed not in (beds := self._census.occupants()):
            raise InputError(f"no bed is called {bed!r}; choose from {', '.join(beds)}")

    def _check_free(self, bed: str) -> None:
        self._check_known(bed)
        if any(patient.named for patient in self._census.present(bed)):
            raise InputError(f"bed {bed} is taken; discharge or transfer its patient first")

    def _clear(self, bed: str, now: float) -> list[Patient]:
        """End the stay of whoever is there. What has latched still waits to be acknowledged."""
        for patient in (leaving := self._census.present(bed)):
            self._bedside.unplug(patient, now, carry=False)
            self._census.close(patient, now)
        return leaving

    def _vacate(self, command: Transfer | Discharge, now: float) -> None:
        self._census.hand_over(command.bed, UNADMITTED + identifier(command.command_id), now)

    def _expect_signal(self, patient: Patient) -> None:
        patient.heard_s = patient.findings_heard_s = self._watchdogs.clock_s + _SETTLING_S


def _check_limits(preset: Limits, own: dict[str, Any]) -> None:
    try:
        preset.changed(own)
    except ValidationError as error:
        raise InputError(describe(error, own)) from None


def _limits_text(patient: Patient) -> str:
    return f"the {patient.admission.preset} limits, {patient.own_limits_text}".removesuffix(", ")


def check_name(what: str, name: str) -> None:
    if not re.match(NAME_PATTERN, name):
        raise InputError(f"{what} must be 1 to 64 printable characters")
