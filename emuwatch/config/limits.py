"""What raises each kind of alarm, and whether it pages."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, create_model, model_validator

from emuwatch.messages.ward import AlarmKind, Priority

Duration = Annotated[float, Field(ge=0, le=86_400, strict=True)]


class Section(BaseModel):
    """A table of settings that refuses keys it does not know."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


class Rule(Section):
    """Whether a kind of alarm is raised, and whether and how it pages."""

    enabled: StrictBool = True
    page: StrictBool = True
    priority: Priority = Priority.MEDIUM


class Asystole(Section):
    """How long the heart may pause."""

    enabled: ClassVar[bool] = True
    page: ClassVar[bool] = True
    priority: ClassVar[Priority] = Priority.HIGH

    after_s: float = Field(4.0, ge=2, le=10, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _stays_on(cls, given: object) -> object:
        if isinstance(given, Mapping) and given.keys() & Rule.model_fields.keys():
            raise ValueError("asystole cannot be switched off or lowered; only after_s can be set")
        return given


class Bradycardia(Rule):
    """How slow the heart may be, and over how many beats."""

    priority: Priority = AlarmKind.BRADYCARDIA.declared.priority
    below_bpm: float = Field(40.0, ge=20, le=120, strict=True)
    beats: int = Field(5, ge=3, le=20, strict=True)
    sudden_fall: StrictBool = True
    """Also alarm within a tenth of the limit, if the rate has just fallen by a third."""


class Tachycardia(Rule):
    """How fast the heart may be, and for how long."""

    above_bpm: float = Field(150.0, ge=80, le=280, strict=True)
    sustained_s: float = Field(30.0, ge=1, le=600, strict=True)


class Seizure(Rule):
    """How long a patient is watched closely after a seizure."""

    priority: Priority = AlarmKind.SEIZURE.declared.priority
    postictal_watch_s: Duration = 900.0


class SeizureRisk(Rule):
    """The advisory detectors page nobody unless the ward asks."""

    page: StrictBool = False
    priority: Priority = AlarmKind.SEIZURE_RISK.declared.priority


class LeadOff(Rule):
    """How long a lead may be off before that is paged."""

    page_after_s: Duration = 15.0


class PoorSignal(Rule):
    """How long the ECG may be unreadable before that is paged."""

    priority: Priority = AlarmKind.POOR_SIGNAL.declared.priority
    page_after_s: Duration = 300.0


class NoData(Rule):
    """How long an admitted bed may send nothing."""

    after_s: float = Field(10.0, ge=5, le=3600, strict=True)


def _plain_rules() -> type[Section]:
    """A kind that has no thresholds of its own takes `enabled`, `page` and `priority`."""
    fields: dict[str, Any] = {
        kind.value: (Rule, Rule(priority=kind.declared.priority))
        for kind in AlarmKind
        if kind is not AlarmKind.SYSTEM
    }
    return create_model("PlainRules", __base__=Section, **fields)


if TYPE_CHECKING:
    _PlainRules = Section
else:
    _PlainRules = _plain_rules()


class Limits(_PlainRules):
    """The defaults are an adult's."""

    asystole: Asystole = Asystole()
    bradycardia: Bradycardia = Bradycardia()
    tachycardia: Tachycardia = Tachycardia()
    seizure: Seizure = Seizure()
    seizure_risk: SeizureRisk = SeizureRisk()
    lead_off: LeadOff = LeadOff()
    poor_signal: PoorSignal = PoorSignal()
    no_data: NoData = NoData()

    @model_validator(mode="after")
    def _leaves_a_normal_range(self) -> Self:
        if self.bradycardia.below_bpm >= self.tachycardia.above_bpm:
            raise ValueError("bradycardia.below_bpm must be less than tachycardia.above_bpm")
        return self

    def rule(self, kind: AlarmKind) -> Rule | Asystole:
        found: Rule | Asystole = getattr(self, kind)
        return found

    def changed(self, changes: Mapping[str, Any]) -> "Limits":
        """These limits with some replaced, as in `{"bradycardia": {"below_bpm": 35}}`."""
        merged = self.model_dump()
        for kind, change in changes.items():
            merged[kind] = (
                {**merged.get(kind, {}), **change} if isinstance(change, Mapping) else change
            )
        return Limits.model_validate(merged)


ADULT = Limits()
CHILD = ADULT.changed({"bradycardia": {"below_bpm": 50}, "tachycardia": {"above_bpm": 180}})
PRESETS = {"adult": ADULT, "child": CHILD}
