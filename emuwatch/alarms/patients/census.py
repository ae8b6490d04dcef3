"""Every patient, present or lately gone, and the admissions that they are filed under."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.identifiers import next_revision
from emuwatch.alarms.patients.kept_limits import KeptLimits
from emuwatch.alarms.patients.patient import Patient
from emuwatch.alarms.patients.stamps import Stamps, StampsState
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.stream import UNADMITTED, Origin, Stream
from emuwatch.messages.ward import Admission, Occupancy, Stay

_KEPT_S = 3 * 86_400.0
_CLAIM = attrgetter("named", "admission.admitted", "heard_s")


class CensusState(Struct):
    """What the census saves."""

    patients: dict[str, Patient] = field(default_factory=dict)
    stamps: StampsState = field(default_factory=StampsState)
    vacated_at: dict[str, float] = field(default_factory=dict)
    """When a patient was last discharged or transferred from each bed."""


class Census:
    def __init__(
        self,
        config: WardConfig,
        state: CensusState,
        publish: Callable[[Admission | Occupancy], None],
    ) -> None:
        self.patients, self.vacated_at = state.patients, state.vacated_at
        self.stamps = Stamps(state.stamps, publish)
        self.limits = KeptLimits(config, self._rename)
        self._config = config
        self._publish = publish
        self._by_admission = {
            admission: patient
            for patient in self.patients.values()
            for admission in (*patient.earlier, patient.admission_id)
        }

    def patient_of(self, admission: str) -> Patient | None:
        return self._by_admission.get(admission)

    def present(self, bed: str | None = None) -> list[Patient]:
        """Where two streams claim one bed, the patient whom a person admitted comes last."""
        found = [p for p in self.patients.values() if p.present and bed in (None, p.bed)]
        found.sort(key=_CLAIM)
        return found

    def occupants(self) -> dict[str, Patient | None]:
        """Every known bed. One who is being moved has both, unless another is on the second."""
        beds: dict[str, Patient | None] = dict.fromkeys(self._config.beds)
        beds.update(dict.fromkeys(p.leads_bed for p in self.patients.values() if p.present))
        for patient in self.present():
            other = beds.get(patient.bed)
            if patient.moving_from is None or other is None or other.empty:
                beds[patient.bed] = patient
        return beds | {each.moving_from: each for each in self.present() if each.moving_from}

    def moving_from(self, bed: str) -> Patient | None:
        return next((each for each in self.present() if each.moving_from == bed), None)

    def identify(
        self, stream: Stream, acquired_at: float, now: float
    ) -> tuple[Patient, str] | None:
        """Whose signal this is, and under which admission. None for one who is long gone."""
        known = stream.admission in self._by_admission
        admission = self.stamps.whose(stream, acquired_at, known=known)
        if (patient := self.patient_of(admission)) is None:
            gone = self.stamps.has_left(stream.bed, admission)
            if gone and not admission.startswith(UNADMITTED):
                return None
            stay = Stay(stream.bed, min(acquired_at, now), now if gone else None)
            announced = self.stamps.has_announced(stream.bed, admission)
            admitted = stream.origin is not Origin.LIVE and not announced
            record = self.new_admission(admission, (stay,), admitted=admitted)
            patient = Patient(admission, replace(record, origin=stream.origin), heard_s=-math.inf)
            self.add(patient, now)
        if patient.admission.origin is not stream.origin and patient.leads_bed == stream.bed:
            self.revise(patient, now, origin=stream.origin)
        return patient, admission

    def new_admission(
        self, admission: str, stays: tuple[Stay, ...], *, admitted: bool
    ) -> Admission:
        preset = self._config.preset_for(stays[-1].bed)
        return Admission(
            admission=admission, revision=0, stays=stays, admitted=admitted, preset=preset
        )

    def add(self, patient: Patient, now: float) -> None:
        self.patients[patient.id] = self._by_admission[patient.admission_id] = patient
        self.revise(patient, now)

    def refile(self, patient: Patient, admission: Admission, now: float) -> None:
        """The same person goes on under another admission."""
        self.close(patient, now)
        patient.earlier.append(patient.admission_id)
        patient.admission, patient.dismissed = admission, False
        self.add(patient, now)

    def join(self, before: Patient, patient: Patient, now: float) -> None:
        """What seemed to be somebody else on the leads was this patient."""
        self.close(before, now)
        self._forget(before)
        patient.earlier += [*before.earlier, before.admission_id]
        self._by_admission.update(dict.fromkeys(patient.earlier, patient))
        own_s, theirs = patient.watch_left_s, before.mark or before.ended_mark
        patient.watch_for(before.watch_left_s)
        if theirs and not patient.mark and (before.mark or not patient.ended_mark):
            patient.mark, patient.ended_mark = before.mark, before.ended_mark
            patient.watch_for(own_s)
        patient.marked_end_at = max(patient.marked_end_at, before.marked_end_at)
        patient.convulsion_at = patient.convulsion_at or before.convulsion_at
        patient.heartbeat_at = max(patient.heartbeat_at, before.heartbeat_at)

    def enter(self, patient: Patient, bed: str, now: float) -> None:
        """Begin a further stay, ending the one before if need be."""
        *earlier, last = patient.admission.stays
        last = last if last.until_at is not None else replace(last, until_at=now)
        patient.dismissed = False
        self.revise(patient, now, stays=(*earlier, last, Stay(bed, now)))

    def close(self, patient: Patient, now: float) -> None:
        *earlier, last = patient.admission.stays
        self.revise(patient, now, stays=(*earlier, replace(last, until_at=now)))

    def recover(self, announced: Occupancy, now: float) -> None:
        """Admit again whoever a ward that has lost its state had announced."""
        if not self.stamps.recover(announced):
            return
        for admission in dict.fromkeys(admission for _, admission in announced.changes):
            stays = self.stamps.stays_of(admission)
            if (patient := self.patient_of(admission)) is not None:
                self.revise(patient, now, stays=stays)
            elif stays[-1].until_at is None and not admission.startswith(UNADMITTED):
                record = self.new_admission(admission, stays, admitted=True)
                notice = (
                    "The ward's saved state was LOST, with this patient's limits, pause, postictal "
                    f"watch and alarms. They now have the {record.preset} limits: set theirs again."
                )
                self.add(Patient(admission, record, named=True, limits_notice=notice), now)

    def forget_old(self, now: float) -> None:
        for patient in list(self.patients.values()):
            if now - (patient.admission.stays[-1].until_at or now) > _KEPT_S:
                self._forget(patient)

    def revise(self, patient: Patient, now: float, **changes: Any) -> None:
        revision = next_revision(patient.admission.revision, now)
        patient.admission = replace(patient.admission, revision=revision, **changes)
        self._publish(patient.admission)

    def _forget(self, patient: Patient) -> None:
        del self.patients[patient.id]
        self.limits.forget(patient)
        for admission in (*patient.earlier, patient.admission_id):
            self._by_admission.pop(admission, None)

    def _rename(self, patient: Patient, preset: str) -> None:
        self.revise(patient, 0.0, preset=preset)
