"""Who is in which bed, and whose signal each stream carries."""

import math
from collections.abc import Callable
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace
from pydantic import ValidationError

from emuwatch.alarms.paging.alarm_list import next_revision
from emuwatch.config.limits import Limits
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.stream import UNADMITTED, Origin, Stream
from emuwatch.messages.ward import Admission, Occupancy, Stay

STRAGGLING_S = 5.0
"""How long a publisher may take to stamp a bed's signal with its new admission."""

_KEPT_FOR_A_BED = 32
_KEPT_S = 3 * 86_400.0


class AdmissionState(Struct):
    """An admission. Its `_s` fields are on the watchdogs' listening clock."""

    admission: Admission
    named: bool = False
    """Whether a person admitted them, as against their stream just appearing."""
    own_limits: dict[str, Any] = field(default_factory=dict)
    paused_until_at: float = -math.inf
    paused_by: str | None = None
    pause_reason: str = ""
    epoch: float = 0.0
    """That of their newest stream."""
    has_had_beats: bool = False
    heard_s: float = 0.0
    findings_heard_s: float = 0.0
    recording_over: bool = False
    watch_left_s: float = 0.0
    """Postictal watch that is waiting for the signal of their new bed."""
    carried: list[str] = field(default_factory=list)
    """Open alarms that no stage follows any more."""
    carried_until_s: float | None = None

    @property
    def id(self) -> str:
        return self.admission.admission

    @property
    def bed(self) -> str:
        return self.admission.stays[-1].bed

    @property
    def own_limits_text(self) -> str:
        return ", ".join(
            f"{kind}.{key}={str(value).lower()}"
            for kind, keys in self.own_limits.items()
            for key, value in keys.items()
        )

    @property
    def present(self) -> bool:
        return self.admission.stays[-1].until_at is None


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
        self._limits: dict[str, Limits] = {}

    def present(self, bed: str | None = None) -> list[AdmissionState]:
        return [p for p in self.patients.values() if p.present and bed in (None, p.bed)]

    def occupants(self) -> dict[str, AdmissionState | None]:
        """Every known bed. Where two streams claim one, the patient whom a person admitted."""
        beds: dict[str, AdmissionState | None] = dict.fromkeys(self._config.beds)
        beds.update(dict.fromkeys(patient.bed for patient in self.present()))
        ranked = sorted(self.present(), key=lambda p: (p.named, p.admission.admitted, p.heard_s))
        return beds | {patient.bed: patient for patient in ranked}

    def admitted_as(self, patient: AdmissionState) -> AdmissionState:
        """Whoever was admitted or moved in over this stream, which was most likely their own."""
        if not (patient.present or patient.admission.admitted):
            ending = (patient.bed, patient.admission.stays[-1].until_at)
            for other in self.patients.values():
                if other.named and any((s.bed, s.from_at) == ending for s in other.admission.stays):
                    return other
        return patient

    def earlier_streams(self, patient: AdmissionState) -> list[AdmissionState]:
        """Those that were `admitted_as` this patient."""
        others = (other for other in self.patients.values() if other is not patient)
        return [other for other in others if self.admitted_as(other) is patient]

    def set_limits(self, patient: AdmissionState, own_limits: dict[str, Any]) -> None:
        patient.own_limits = own_limits
        self._limits.pop(patient.id, None)

    def preset_limits(self, patient: AdmissionState) -> Limits:
        presets = self._config.preset_limits
        return presets.get(patient.admission.preset) or presets[self._config.preset]

    def limits(self, patient: AdmissionState) -> Limits:
        """If the configuration has changed so that theirs no longer fit, the ward's own serve."""
        if patient.id not in self._limits:
            limits = self.preset_limits(patient)
            try:
                self._limits[patient.id] = limits.changed(patient.own_limits)
            except ValidationError:
                self._limits[patient.id] = limits
        return self._limits[patient.id]

    def identify(self, stream: Stream, acquired_at: float, now: float) -> AdmissionState | None:
        """Whose signal this is; None if it was recorded while the bed was changing hands.

        A stream that goes on under an id that has left the bed belongs to whoever is there now,
        so a publisher that ignores occupancy still has its bed watched.
        """
        bed, admission = stream.bed, stream.admission
        if (left_at := self._left_at(stream)) is not None:
            if acquired_at <= left_at:
                if admission not in self.patients and admission.startswith(UNADMITTED):
                    self._open(admission, Stay(bed, acquired_at, left_at), stream.origin, now)
                return self.patients.get(admission)
            if acquired_at <= left_at + STRAGGLING_S:
                return None
            admission = self._state.changes[bed][-1][1]
        if (patient := self.patients.get(admission)) is None:
            return self._open(admission, Stay(bed, min(acquired_at, now)), stream.origin, now)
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
                self._limits.pop(patient.id, None)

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

    def _open(self, admission: str, stay: Stay, origin: Origin, now: float) -> AdmissionState:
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

    def _revise(self, patient: AdmissionState, now: float, **changes: Any) -> None:
        revision = next_revision(patient.admission.revision, now)
        patient.admission = replace(patient.admission, revision=revision, **changes)
        self._publish(patient.admission)
