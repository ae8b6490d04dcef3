"""Checking and answering the commands that change who is in a bed. A refusal is an `InputError`."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from emuwatch.alarms.paging.alarm_list import AlarmList
from emuwatch.alarms.patients.census import Census
from emuwatch.alarms.patients.patient import Patient
from emuwatch.alarms.streams.leads import Leads
from emuwatch.alarms.streams.stages import Stages
from emuwatch.config.limit_words import in_words
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.commands import Admit, Discharge, Reply, SetLimits, Transfer
from emuwatch.messages.kinds import Priority
from emuwatch.messages.stream import NAME_PATTERN, UNADMITTED
from emuwatch.messages.ward import Stay


class Admitting:
    def __init__(
        self, config: WardConfig, census: Census, leads: Leads, stages: Stages, alarms: AlarmList
    ) -> None:
        self._config = config
        self._census = census
        self._leads = leads
        self._stages = stages
        self._alarm_list = alarms

    def admit(self, command: Admit, reply: Reply, now: float) -> Reply:
        bed, census = command.bed, self._census
        self._check_free(bed, [other for other in census.present(bed) if other.named])
        check_name("an admission id", command.admission)
        if census.patient_of(command.admission) or command.admission.startswith(UNADMITTED):
            raise InputError("that admission id is taken")
        record = census.new_admission(command.admission, (Stay(bed, now),), admitted=True)
        record = replace(record, preset=command.preset or record.preset)
        own, limits = census.limits.for_admission(record.preset, command.limits)
        warnings = self._about_stranger(bed, command.same_patient)
        before = self._leads.same_heart(bed, command.same_patient)
        if before and before.discharged and census.limits.of(before) != limits:
            warnings += (f"Until their discharge they had {_limits_words(before)}.",)
        patient = self._leads.admit(record, command.same_patient, now)
        census.limits.give(patient, own, limits, record.preset)
        warnings += self._about_shadow(bed)
        reply = replace(reply, admission=command.admission, warnings=warnings)
        return self._with_limits(reply, f"Admitted to bed {bed} with", patient)

    def set_limits(self, command: SetLimits, reply: Reply, patient: Patient) -> Reply:
        limits = self._census.limits
        limits.change(patient, command.limits, reset=command.reset, preset=command.preset)
        return self._with_limits(reply, f"Bed {command.bed} has", patient)

    def transfer(self, command: Transfer, reply: Reply, patient: Patient, now: float) -> Reply:
        bed, said = command.to_bed, command.same_patient
        if bed == patient.bed and not (said and patient.moving_from):
            raise InputError(f"the patient is already in bed {bed}")
        others = [other for other in self._census.present(bed) if other is not patient]
        self._check_free(bed, [other for other in others if other.admission.admitted])
        warnings = () if bed == patient.moving_from else self._about_stranger(bed, said)
        self._leads.transfer(patient, bed, said, now)
        detail = f"Transferred from bed {command.bed} to bed {bed}."
        if patient.moving_from is not None:
            detail += f" They are watched at bed {patient.moving_from} until the leads are moved."
        return replace(
            reply, detail=detail, to_bed=bed, warnings=warnings + self._about_shadow(bed)
        )

    def discharge(self, command: Discharge, reply: Reply, patient: Patient, now: float) -> Reply:
        alarms = (each.alarm for each in self._alarm_list.of(patient.id) if each.alarm.open)
        urgent = (alarm.kind.declared.title for alarm in alarms if alarm.priority is Priority.HIGH)
        concerns = [f"an open {title.lower()} alarm" for title in dict.fromkeys(urgent)]
        if patient.watch_left_s:
            concerns.append("a postictal watch")
        outcome = "No heartbeat is connected, so that has been closed."
        if self._leads.discharge(patient, now):
            outcome = "They are still connected, so that goes on, and still pages."
        warnings = (f"The patient had {' and '.join(concerns)}. {outcome}",) if concerns else ()
        return replace(reply, detail=f"Discharged from bed {command.bed}.", warnings=warnings)

    def occupant(self, bed: str, *, admitted: bool) -> Patient:
        if (patient := self._census.occupants().get(bed)) is None:
            self.check_known(bed)
            raise InputError(f"nobody is in bed {bed}")
        if not admitted:
            return patient
        coming = [p for p in self._census.present(bed) if p.named and p is not patient]
        if not (coming or patient.admission.admitted):
            raise InputError(f"nobody is admitted to bed {bed}")
        if coming and patient.admission.admitted:
            raise InputError(
                f"one patient is leaving bed {bed} and another is coming to it; name bed "
                f"{patient.bed} for the first, or bed {coming[0].leads_bed} for the second"
            )
        return coming[0] if coming else patient

    def check_known(self, bed: str) -> None:
        check_name("a bed's name", bed)
        if self._config.beds and bed not in (beds := self._census.occupants()):
            raise InputError(f"no bed is called {bed!r}; choose from {', '.join(beds)}")

    def _check_free(self, bed: str, taken_by: list[Patient]) -> None:
        self.check_known(bed)
        if taken_by:
            raise InputError(f"bed {bed} is taken; discharge or transfer its patient first")

    def _about_shadow(self, bed: str) -> tuple[str, ...]:
        """Where the whole ward is in shadow mode, it is no news."""
        if self._config.in_shadow(bed) and not self._config.in_shadow(None):
            return (f"Bed {bed} is in shadow mode: NO nurse will be paged for this patient.",)
        return ()

    def _about_stranger(self, bed: str, said: bool | None) -> tuple[str, ...]:
        """What staff must know if they have not said who is on the leads."""
        if moving := self._census.moving_from(bed):
            return (f"The patient who is moving to bed {moving.bed} was still on these leads.",)
        if said is not None or (other := self._leads.stranger(bed)) is None:
            return ()
        if self._leads.same_heart(bed, None) is None and other.watch_left_s:
            return (
                "The postictal watch of the patient discharged from this bed has ended. "
                "If this is the same patient, mark a seizure and its end.",
            )
        if other.admission.admitted or other.discharged or other.connected_at is None:
            return ()
        since = datetime.fromtimestamp(other.connected_at, ZoneInfo(self._config.timezone))
        return (
            f"Somebody has been connected to bed {bed} since {since:%H:%M}. Their seizures, notes "
            "and doses until now are NOT in this patient's record: see that row of the handover.",
        )

    def _with_limits(self, reply: Reply, opening: str, patient: Patient) -> Reply:
        self._stages.reload(patient)
        preset, own = patient.admission.preset, patient.own_limits
        detail = f"{opening} {_limits_words(patient)}."
        return replace(reply, detail=detail, preset=preset, own_limits=own)


def _limits_words(patient: Patient) -> str:
    own = f", but {in_words(patient.own_limits)}" if patient.own_limits else ""
    return f"the {patient.admission.preset} limits{own}"


def check_name(what: str, name: str) -> None:
    if not re.match(NAME_PATTERN, name):
        raise InputError(f"{what} must be 1 to 64 printable characters")
