"""An admission keeps the limits it was given, whatever becomes of the ward file.

The one thing that it takes from a changed file is an alarm or a page that has been switched on.
Any other difference is a conflict, which staff are told of.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from emuwatch.alarms.patients.patient import Patient
from emuwatch.config.limit_words import in_words
from emuwatch.config.limits import ADULT, Limits
from emuwatch.config.mistakes import describe
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.kinds import Concern, kinds_about

LATER_KINDS = set(map(str, kinds_about(Concern.BREATHING, Concern.SENSOR, Concern.MARKER)))
"""Those that 0.2.0 does not know. A patient whom it admitted takes them from their preset."""
_DIFFERENCES_NAMED = 2

Own = dict[str, Any]


class _InForce(NamedTuple):
    limits: Limits
    conflict: str = ""


class KeptLimits:
    """The limits in force for each admission. `rename` records a change of preset."""

    def __init__(self, config: WardConfig, rename: Callable[[Patient, str], None]) -> None:
        self._config = config
        self._rename = rename
        self._in_force: dict[str, _InForce] = {}

    def of(self, patient: Patient) -> Limits:
        return self._look_up(patient).limits

    def conflict(self, patient: Patient) -> str:
        """What staff have yet to acknowledge about this admission's limits, if anything."""
        conflict = self._look_up(patient).conflict
        return patient.limits_notice or ("" if conflict == patient.accepted_conflict else conflict)

    def accept_conflict(self, patient: Patient) -> None:
        patient.limits_notice, patient.accepted_conflict = "", self._look_up(patient).conflict

    def from_preset(self, preset: str, own: Mapping[str, Any]) -> Limits:
        """Raise `InputError` if the ward file has no such preset, or these do not fit it."""
        presets = self._config.preset_limits
        if preset not in presets:
            raise InputError(f"no preset is called {preset!r}; choose from {', '.join(presets)}")
        return _changed(presets[preset], own)

    def change(
        self,
        patient: Patient,
        changes: Mapping[str, Any],
        *,
        reset: bool,
        preset: str | None,
    ) -> None:
        """A value of None goes back to the preset's. A refusal changes nothing."""
        own, dropped = _merged({} if reset else patient.own_limits, changes)
        if reset or dropped or preset is not None:
            limits = self.from_preset(preset or patient.admission.preset, own)
        else:
            limits = _changed(self.of(patient), own)
        self.give(patient, own, limits, preset or patient.admission.preset)

    def for_admission(self, preset: str, changes: Mapping[str, Any]) -> tuple[Own, Limits]:
        own, _ = _merged({}, changes)
        return own, self.from_preset(preset, own)

    def give(self, patient: Patient, own: Own, limits: Limits, preset: str) -> None:
        patient.own_limits = {kind: keys for kind, keys in own.items() if keys}
        patient.limits_notice = ""
        _keep(patient, limits)
        self.forget(patient)
        if preset != patient.admission.preset:
            self._rename(patient, preset)

    def forget(self, patient: Patient) -> None:
        self._in_force.pop(patient.id, None)

    def _look_up(self, patient: Patient) -> _InForce:
        if (found := self._in_force.get(patient.id)) is None:
            found = self._in_force[patient.id] = self._reconcile(patient)
        return found

    def _reconcile(self, patient: Patient) -> _InForce:
        preset, offered, problem = patient.admission.preset, None, ""
        try:
            offered = self.from_preset(preset, patient.own_limits)
        except InputError as error:
            known = preset in self._config.preset_limits
            problem = str(error) if known else f"no preset is called {preset!r}"
        kept = None
        if patient.limits is not None:
            try:
                given = patient.limits | patient.later_limits
                kept = _changed(offered or ADULT, _switched_on(given, offered))
            except InputError as error:
                offered, problem = None, str(error)
        limits = kept or offered or self._fall_back(patient, problem)
        if kept is not None or patient.admission.admitted:
            _keep(patient, limits)
        if kept is None or kept == offered or not patient.admission.admitted:
            return _InForce(limits)
        conflict = (
            f"Ward limits have changed ({_differences(kept, offered) if offered else problem}). "
            f"This patient keeps the {preset} limits they were given. Acknowledge to keep them, "
            "or set their limits again."
        )
        return _InForce(limits, conflict)

    def _fall_back(self, patient: Patient, problem: str) -> Limits:
        """For an admission saved with no limits of its own to keep: as near as the file allows."""
        given = patient.admission.preset
        known = given in self._config.preset_limits
        preset = given if known else self._config.preset_for(patient.bed)
        try:
            limits = self.from_preset(preset, patient.own_limits)
        except InputError:
            limits, patient.own_limits = self.from_preset(preset, {}), {}
        if preset != given:
            self._rename(patient, preset)
        if patient.admission.admitted:
            patient.limits_notice = (
                f"This patient's limits were LOST ({problem}). They now have the {preset} limits: "
                "set their limits again."
            )
        return limits


def _keep(patient: Patient, limits: Limits) -> None:
    patient.limits = limits.model_dump(mode="json", exclude=LATER_KINDS)
    patient.later_limits = limits.model_dump(mode="json", include=LATER_KINDS)


def _merged(before: Own, changes: Mapping[str, Any]) -> tuple[Own, bool]:
    """Also say whether any setting was dropped."""
    own, dropped = dict(before), False
    for kind, keys in changes.items():
        own[kind] = keys
        if isinstance(keys, Mapping):
            merged = {**before.get(kind, {}), **keys}
            own[kind] = {key: value for key, value in merged.items() if value is not None}
            dropped |= len(own[kind]) < len(merged)
    return own, dropped


def _changed(limits: Limits, changes: Mapping[str, Any]) -> Limits:
    try:
        return limits.changed(changes)
    except ValidationError as error:
        raise InputError(_mistake_in_words(error) or describe(error, changes)) from None


def _mistake_in_words(error: ValidationError) -> str | None:
    """For what a screen can ask. Whoever types a key that is no setting needs the keys' names."""
    first = error.errors()[0]
    if not first["loc"] and first["type"] == "value_error":
        return "the bradycardia limit must be lower than the tachycardia limit"
    if not first["type"].startswith(("greater_than", "less_than")):
        return None
    kind, key = map(str, first["loc"][:2])
    return f"{in_words({kind: {key: first['input']}})}: {first['msg'].removeprefix('Input ')}"


def _switched_on(kept: Mapping[str, Any], offered: Limits | None) -> dict[str, Any]:
    tables = {} if offered is None else offered.model_dump(mode="json")
    return {
        kind: keys | {key: True for key in ("enabled", "page") if tables.get(kind, {}).get(key)}
        for kind, keys in kept.items()
    }


def _differences(kept: Limits, offered: Limits) -> str:
    tables = offered.model_dump(mode="json")
    found = [
        f"now {in_words({kind: {key: tables[kind][key]}})}"
        for kind, keys in kept.model_dump(mode="json").items()
        for key, value in keys.items()
        if value != tables[kind][key]
    ]
    more = len(found) - _DIFFERENCES_NAMED
    return ", ".join(found[:_DIFFERENCES_NAMED]) + (f" and {more} more" if more > 0 else "")
