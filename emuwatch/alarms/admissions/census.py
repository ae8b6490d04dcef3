"""Who is in which bed, and whose signal each stream carries."""

import math
from collections.abc import Callable
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.admissions.kept_limits import KeptLimits
from emuwatch.alarms.admissions.state import AdmissionState
from emuwatch.alarms.identifiers import next_revision
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.stream import UNADMITTED, Origin, Stream
from emuwatch.messages.ward import Admission, Occupancy, Stay

STRAGGLING_S = 5.0
"""How long a publisher may take to stamp a bed's signal with its new admission."""

_KEPT_FOR_A_BED = 32
_KEPT_S = 3 * 86_400.0


class CensusState(Struct):
    """What the census saves."""

    patients: dict[str, AdmissionState] = field(default_factory=dict)
    changes: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    left_at: dict[str, dict[str, float]] = field(default_factory=dict)
    """When each admission left a bed, by bed. The most recently seen comes last."""


class Census:
    """Every admission, present or lately ended, and the bed that each is in."""

    def __init__(
        self,
        config: WardConfig,
        state: CensusState,
        publish: Callable[[Admission | Occupancy], None],
    ) -> None:
        self.patients = state.patients
        self._config = config
        self._state = state
        self._publish = publish
        self.limits = KeptLimits(config, self._rename)

    def present(self, bed: str | None = None) -> list[AdmissionState]:
        return [p for p in self.patients.values() if p.present and bed in (None, p.bed)]

    def occupants(self) -> dict[str, AdmissionState | None]:
        """Every known bed. Where two streams claim one, the patient whom a person admitted."""
        beds: dict[str, AdmissionState | None] = dict.fromkeys(self._config.beds)
        beds.update(dict.fromkeys(patient.bed for patient in self.present()))
        ranked = sorted(self.present(), key=lambda p: (p.named, p.admission.admitted, p.heard_s))
        return beds | {patient.bed: patient for patient in ranked}

    def owner(self, patient: AdmissionState) -> AdmissionState:
        """The admission under which the same heart is watched now, which may be their own."""
        while not patient.present and patient.successor in self.patients:
            patient = self.patients[patient.successor]
        return patient

    def predecessors(self, patient: AdmissionState) -> list[AdmissionState]:
        """The ended admissions whose `owner` this is."""
        others = (other for other in self.patients.values() if other is not patient)
        return [other for other in others if self.owner(other) is patient]

    def vacated_at(self, patient: AdmissionState) -> float:
        """When the discharge or transfer was that left their bed to this unadmitted stream."""
        at, admission = self._state.changes.get(patient.bed, [(0.0, "")])[-1]
        return at if admission == patient.id else -math.inf

    def identify(self, stream: Stream, acquired_at: float, now: float) -> AdmissionState | None:
        """Whose signal this is; None if it was recorded while the bed was changing hands.

        A stream that goes on under an id that has left the bed belongs to whoever is there now,
        so a publisher that ignores occupancy still has its bed watched.
        """
        bed, admission = stream.bed, stream.admission
        if (left_at := self._left_at(stream)) is not None:
            if acquired_at <= left_at:
                if admission not in self.patients and admission.startswith(UNADMITTED):
                    self.open(admission, Stay(bed, acquired_at, left_at), stream.origin, now)
                return self.patients.get(admission)
            if acquired_at <= left_at + STRAGGLING_S:
                return None
            admission = self._state.changes[bed][-1][1]
        if (patient := self.patients.get(admission)) is None:
            return self.open(admission, Stay(bed, min(acquired_at, now)), stream.origin, now)
        if patient.admission.origin is not stream.origin:
            self._revise(patient, now, origin=stream.origin)
        return patient

    def admit(self, patient: AdmissionState, now: float) -> None:
        self.patients[patient.id] = patient
        self._revise(patient, now)
        self.hand_over(patient.bed, patient.id, now)

    def enter(self, patient: AdmissionState, bed: str, now: float) -> None:
        """Begin a further stay, ending the one before if need be."""
        *earlier, last = patient.admission.stays
        last = last if last.until_at is not None else replace(last, until_at=now)
        patient.successor = None
        self._revise(patient, now, stays=(*earlier, last, Stay(bed, now)))

    def close(self, patient: AdmissionState, now: float) -> None:
        *earlier, last = patient.admission.stays
        self._revise(patient, now, stays=(*earlier, replace(last, until_at=now)))

    def note_leaving(self, patient: AdmissionState, now: float) -> None:
        left_at = self._state.left_at.setdefault(patient.bed, {})
        left_at[patient.id] = now
        while len(left_at) > _KEPT_FOR_A_BED:
            del left_at[next(iter(left_at))]

    def hand_over(self, bed: str, admission: str, now: float) -> None:
        """Have the publishers stamp the bed's signal with this id from now on."""
        changes = [*self._state.changes.get(bed, [])[1 - _KEPT_FOR_A_BED :], (now, admission)]
        self._state.changes[bed] = changes
        self._state.left_at.get(bed, {}).pop(admission, None)
        self._publish(Occupancy(bed, tuple(changes)))

    def has_left(self, bed: str, admission: str) -> bool:
        return admission in self._state.left_at.get(bed, {})

    def forget_old(self, now: float) -> None:
        for patient in list(self.patients.values()):
            if now - (patient.admission.stays[-1].until_at or now) > _KEPT_S:
                del self.patients[patient.id]
                self.limits.forget(patient)

    def _left_at(self, stream: Stream) -> float | None:
        if not (changes := self._state.changes.get(stream.bed)):
            return None
        if stream.admission == changes[-1][1]:
            return None
        left_at = self._state.left_at.setdefault(stream.bed, {})
        if stream.admission in left_at:
            left_at[stream.admission] = left_at.pop(stream.admission)
        elif stream.admission.startswith(UNADMITTED) and stream.admission not in self.patients:
            left_at[stream.admission] = changes[-1][0]
        return left_at.get(stream.admission)

    def open(self, admission: str, stay: Stay, origin: Origin, now: float) -> AdmissionState:
        vacated = any(admission == known for _, known in self._state.changes.get(stay.bed, []))
        record = Admission(
            admission=admission,
            revision=0,
            stays=(stay,),
            admitted=origin is not Origin.LIVE and not vacated,
            origin=origin,
            preset=self._config.preset_for(stay.bed),
        )
        patient = self.patients[admission] = AdmissionState(record, heard_s=-math.inf)
        self._revise(patient, now)
        return patient

    def _rename(self, patient: AdmissionState, preset: str) -> None:
        self._revise(patient, 0.0, preset=preset)

    def _revise(self, patient: AdmissionState, now: float, **changes: Any) -> None:
        revision = next_revision(patient.admission.revision, now)
        patient.admission = replace(patient.admission, revision=revision, **changes)
        self._publish(patient.admission)
