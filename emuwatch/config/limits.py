"""What raises each kind of alarm, and whether it pages."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, create_model, model_validator
from pydantic.alias_generators import to_snake

from emuwatch.messages.detectors import AgeBand, Sensitivity
from emuwatch.messages.ward import AlarmKind, Priority

Duration = Annotated[float, Field(ge=0, le=86_400, strict=True)]


class Section(BaseModel):
    """A table of settings that refuses keys it does not know."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


class Repeats(Section):
    """How a kind of alarm repeats. What is left out is as the alarm policy's table has it."""

    remind_after_s: float | None = Field(None, ge=60, le=3600, strict=True)
    group_within_s: float | None = Field(None, ge=0, le=3600, strict=True)


class Rule(Repeats):
    """Whether a kind of alarm is raised, and whether and how it pages."""

    enabled: StrictBool = True
    page: StrictBool = True
    priority: Priority = Priority.MEDIUM


class AlwaysOn(Repeats):
    """A kind of alarm that no ward and no admission can switch off."""

    enabled: ClassVar[bool] = True
    page: ClassVar[bool] = True
    priority: ClassVar[Priority] = Priority.HIGH

    @model_validator(mode="before")
    @classmethod
    def _stays_on(cls, given: object) -> object:
        if isinstance(given, Mapping) and given.keys() & {"enabled", "page", "priority"}:
            keys = ", ".join(cls.model_fields)
            kind = to_snake(cls.__name__)
            raise ValueError(f"{kind} cannot be switched off or lowered; it takes only {keys}")
        return given


class Asystole(AlwaysOn):
    """How long the heart may pause."""

    after_s: float = Field(4.0, ge=2, le=10, strict=True)


class VentricularFibrillation(AlwaysOn):
    """How long fibrillation or flutter must last."""

    after_s: float = Field(4.0, ge=2, le=10, strict=True)


class VentricularTachycardia(AlwaysOn):
    """How many wide beats are shown, at what rate, and how long a run must last to page."""

    beats: int = Field(5, ge=3, le=20, strict=True)
    above_bpm: float = Field(100.0, ge=80, le=250, strict=True)
    page_after_s: float = Field(10.0, ge=0, le=30, strict=True)


class ProlongedSeizure(AlwaysOn):
    """How long a convulsion, or a seizure that staff have marked, may last."""

    after_s: float = Field(300.0, ge=60, le=600, strict=True)


class ExtremeTachycardia(Rule):
    """A rate far over what a seizure does."""

    priority: Priority = AlarmKind.EXTREME_TACHYCARDIA.declared.priority
    above_bpm: float | None = Field(None, ge=100, le=300, strict=True)
    """Left out, it follows the tachycardia limit: see `Limits.extreme_bpm`."""
    sustained_s: float = Field(10.0, ge=1, le=60, strict=True)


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
    """How readily a seizure is called, and how long the patient is watched closely after one."""

    priority: Priority = AlarmKind.SEIZURE.declared.priority
    postictal_watch_s: Duration = 900.0
    sensitivity: Sensitivity = "standard"
    age_band: AgeBand = "adult"
    """Whose starting limits `ictal` takes."""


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


class Apnoea(Rule):
    """How long the patient may go without a breath before that is shown, and paged."""

    priority: Priority = AlarmKind.APNOEA.declared.priority
    after_s: float = Field(20.0, ge=10, le=60, strict=True)
    page_after_s: float = Field(60.0, ge=0, le=180, strict=True)


class Desaturation(Rule):
    """How low the saturation may be, and for how long."""

    priority: Priority = AlarmKind.DESATURATION.declared.priority
    below_percent: float = Field(90.0, ge=60, le=98, strict=True)
    sustained_s: float = Field(10.0, ge=1, le=60, strict=True)
    page_after_s: float = Field(120.0, ge=0, le=600, strict=True)
    deep_below_percent: float = Field(80.0, ge=50, le=98, strict=True)
    """A fall that stays under this too, for `sustained_s`, pages without waiting."""


class SensorOff(Rule):
    """How long a belt or an oximeter may be lost before that is paged."""

    priority: Priority = AlarmKind.SENSOR_OFF.declared.priority
    page_after_s: Duration = 300.0


class System(AlwaysOn):
    """A fault of the system itself. Each sets its own priority."""

    priority: ClassVar[Priority] = AlarmKind.SYSTEM.declared.priority


def _plain_rules() -> type[Section]:
    """A kind that has no thresholds of its own takes `enabled`, `page` and `priority`."""
    fields: dict[str, Any] = {
        kind.value: (Rule, Rule(priority=kind.declared.priority)) for kind in AlarmKind
    }
    return create_model("PlainRules", __base__=Section, **fields)


if TYPE_CHECKING:
    _PlainRules = Section
else:
    _PlainRules = _plain_rules()


class Limits(_PlainRules):
    """The defaults are an adult's."""

    asystole: Asystole = Asystole()
    ventricular_fibrillation: VentricularFibrillation = VentricularFibrillation()
    ventricular_tachycardia: VentricularTachycardia = VentricularTachycardia()
    prolonged_seizure: ProlongedSeizure = ProlongedSeizure()
    extreme_tachycardia: ExtremeTachycardia = ExtremeTachycardia()
    bradycardia: Bradycardia = Bradycardia()
    tachycardia: Tachycardia = Tachycardia()
    seizure: Seizure = Seizure()
    seizure_risk: SeizureRisk = SeizureRisk()
    lead_off: LeadOff = LeadOff()
    poor_signal: PoorSignal = PoorSignal()
    no_data: NoData = NoData()
    apnoea: Apnoea = Apnoea()
    desaturation: Desaturation = Desaturation()
    sensor_off: SensorOff = SensorOff()
    system: System = System()

    @model_validator(mode="after")
    def _leaves_a_normal_range(self) -> Self:
        if self.bradycardia.below_bpm >= self.tachycardia.above_bpm:
            raise ValueError("bradycardia.below_bpm must be less than tachycardia.above_bpm")
        return self

    @property
    def extreme_bpm(self) -> float:
        """Never under the tachycardia limit. Unless it is set, 190 bpm or 20 over that limit."""
        fast_bpm = self.tachycardia.above_bpm
        return max(fast_bpm, self.extreme_tachycardia.above_bpm or max(190.0, fast_bpm + 20))

    def rule(self, kind: AlarmKind) -> Rule | AlwaysOn:
        found: Rule | AlwaysOn = getattr(self, kind)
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
