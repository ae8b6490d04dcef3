"""The ward configuration file."""

import tomllib
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, StrictBool, ValidationError, field_validator, model_validator

from emuwatch.config.hours import SHIFTS, Shifts
from emuwatch.config.limits import Duration, Limits, Section
from emuwatch.config.mistakes import describe
from emuwatch.config.presets import PRESETS, RESERVED
from emuwatch.config.routes import AnyRouteSettings, Escalation, Name, Recipient, Url, Wctp
from emuwatch.config.secrets import ConfigPath
from emuwatch.config.sources import Source
from emuwatch.errors import InputError
from emuwatch.messages.channels import MarkerKind
from emuwatch.messages.detectors import DETECTORS, choose
from emuwatch.recordings.markers import KNOWN_TEXTS, MarkerTexts

VERSION = 1
Service = Literal["ingest", "rpeak", "features", "predictor", "recorder"]
MarkerText = Annotated[str, Field(pattern=r"\S", max_length=200)]


class Bed(Section):
    source: Source | None = None
    """None where a bridge publishes this bed's ECG."""
    preset: Name | None = None
    escalation: tuple[Name, ...] = ()
    """This bed's own order of recipients."""
    models: ConfigPath | None = None
    """In place of the ward's."""
    shadow: StrictBool | None = None
    """Left out, it is as the ward's."""


class Detectors(Section):
    enabled: tuple[str, ...] = DETECTORS
    models: ConfigPath | None = None

    @field_validator("enabled")
    @classmethod
    def _known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        try:
            return choose(names)
        except InputError as error:
            raise ValueError(str(error)) from None


class Markers(Section):
    """The EEG system's words for each. A list that is given replaces the known ones."""

    button: tuple[MarkerText, ...] = KNOWN_TEXTS[MarkerKind.BUTTON]
    eeg_seizure: tuple[MarkerText, ...] = KNOWN_TEXTS[MarkerKind.EEG_SEIZURE]

    @property
    def texts(self) -> MarkerTexts:
        return MarkerTexts({kind: getattr(self, kind) for kind in MarkerKind})


class WatchdogSettings(Section):
    services: tuple[Service, ...] = ("ingest", "rpeak", "features", "predictor", "recorder")
    silent_s: float = Field(20.0, ge=5, le=600, strict=True)
    startup_s: Duration = 120.0
    lag_s: float = Field(30.0, ge=5, le=3600, strict=True)
    kafka_s: float = Field(15.0, ge=2, le=600, strict=True)
    heartbeat_url: Url | None = None
    heartbeat_s: float = Field(30.0, ge=1, le=3600, strict=True)


class WardConfig(Section):
    """The whole ward file, checked."""

    version: int = Field(VERSION, strict=True)
    name: Name = "EMU"
    timezone: str = "UTC"
    shadow: StrictBool = False
    """Whether all is judged and stored, but no nurse is paged."""
    shifts: Shifts = SHIFTS
    """When each begins, in ward time."""
    preset: Name = "adult"
    longest_pause_s: float = Field(900.0, ge=10, le=14_400, strict=True)
    longest_standby_s: float = Field(14_400.0, ge=60, le=14_400, strict=True)
    late_after_s: float = Field(30.0, ge=5, le=3600, strict=True)
    beds: dict[Name, Bed] = Field(default_factory=dict)
    detectors: Detectors = Detectors()
    markers: Markers = Markers()
    limits: dict[str, Any] = Field(default_factory=dict)
    presets: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    routes: dict[Name, AnyRouteSettings] = Field(default_factory=dict)
    recipients: dict[Name, Recipient] = Field(default_factory=dict)
    escalation: Escalation = Escalation()
    watchdogs: WatchdogSettings = WatchdogSettings()

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; write one like Europe/Oslo") from None
        return name

    @model_validator(mode="after")
    def _names_what_exists(self) -> Self:
        _check("preset", [self.preset], self.preset_limits, "preset")
        for name, recipient in self.recipients.items():
            _check(f"recipients.{name}.routes", recipient.routes, self.routes, "route")
            key = f"recipients.{name}.addresses"
            _check(key, recipient.addresses, recipient.routes, "route of theirs")
        for name, recipient in self.everyone.items():
            for route in recipient.routes:
                if isinstance(self.routes[route], Wctp) and route not in recipient.addresses:
                    raise ValueError(
                        f"recipients.{name}.addresses.{route}: a WCTP route needs a pager id"
                    )
        _check("escalation.order", self.escalation.order, self.everyone, "recipient")
        _check("escalation.technical", self.escalation.technical, self.everyone, "recipient")
        if self.everyone and not self.order_for(None):
            raise ValueError("escalation.order: name who is paged about patients")
        if self.escalation.notices == "technical" and not self.escalation.technical:
            raise ValueError("escalation.notices: name who gets them in escalation.technical")
        for number, rule in enumerate(self.escalation.rules, 1):
            _check(f"escalation.rules.{number}.order", rule.order, self.everyone, "recipient")
        for name, bed in self.beds.items():
            _check(f"beds.{name}.preset", [bed.preset or self.preset], self.preset_limits, "preset")
            _check(f"beds.{name}.escalation", bed.escalation, self.everyone, "recipient")
        return self

    @property
    def stated_zone(self) -> ZoneInfo | None:
        """None if the file gives none: a recording's local times are then not taken for UTC."""
        return ZoneInfo(self.timezone) if "timezone" in self.model_fields_set else None

    @cached_property
    def preset_limits(self) -> dict[str, Limits]:
        """Each preset: a built-in one, then `limits`, then its own table."""
        found = {}
        for name in {**PRESETS, **self.presets}:
            own = dict(self.presets.get(name, {}))
            built_in = name in RESERVED or name not in self.presets
            start = own.pop("starts_from", name if built_in else "adult")
            _check(f"presets.{name}.starts_from", [str(start)], PRESETS, "built-in preset")
            shared = _changed(PRESETS[start], self.limits, "limits")
            found[name] = _changed(shared, own, f"presets.{name}")
        return found

    @cached_property
    def everyone(self) -> dict[str, Recipient]:
        """The recipients. A file that names none has one, who is reached by its routes in turn."""
        if self.recipients or not self.routes:
            return self.recipients
        return {"ward": Recipient(routes=tuple(self.routes))}

    def order_for(self, bed: str | None) -> tuple[str, ...]:
        """Who is paged about a bed, first to last, but for assignments, hours and rules."""
        own = self.beds[bed].escalation if bed in self.beds else ()
        technical = self.escalation.technical
        return own or self.escalation.order or tuple(n for n in self.everyone if n not in technical)

    def in_shadow(self, bed: str | None) -> bool:
        """What is about the whole ward is in shadow only if every bed is."""
        if bed is None:
            return self.shadow and all(each.shadow is not False for each in self.beds.values())
        own = self.beds[bed].shadow if bed in self.beds else None
        return self.shadow if own is None else own

    def limits_of(self, preset: str | None = None, sensitivity: str | None = None) -> Limits:
        """Those of a preset, or of the ward's own, as a command line asks for them."""
        if (limits := self.preset_limits.get(self.preset if preset is None else preset)) is None:
            presets = ", ".join(self.preset_limits)
            raise InputError(f"no preset is called {preset!r}; choose from {presets}")
        return limits.changed({"seizure": {"sensitivity": sensitivity}}) if sensitivity else limits

    def preset_for(self, bed: str) -> str:
        return (self.beds[bed].preset if bed in self.beds else None) or self.preset

    def models_for(self, bed: str) -> Path | None:
        return (self.beds[bed].models if bed in self.beds else None) or self.detectors.models

    def check_models(self) -> None:
        """Loading the file does not: a service that runs no model must start without them."""
        from emuwatch.detectors.stage import check_models

        folders = {
            f"beds.{name}.models": bed.models for name, bed in self.beds.items() if bed.models
        }
        for key, folder in {"detectors.models": self.detectors.models, **folders}.items():
            try:
                check_models(self.detectors.enabled, folder)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None


def _changed(limits: Limits, changes: Mapping[str, Any], key: str) -> Limits:
    try:
        return limits.changed(changes)
    except ValidationError as error:
        raise ValueError(describe(error, changes, key)) from None


def _check(key: str, names: Iterable[str], known: Iterable[str], noun: str) -> None:
    seen = set()
    for name in names:
        if name not in known:
            choices = f"; choose from {', '.join(known)}" if known else ""
            raise ValueError(f"{key}: no {noun} is called {name!r}{choices}")
        if name in seen:
            raise ValueError(f"{key}: {name!r} is there twice")
        seen.add(name)


def load_ward(path: Path | None, content: bytes | None = None) -> WardConfig:
    """Read and check the file. With none, the ward has default limits and pages nobody.

    `content` is what it holds, if it has been read already.
    """
    if path is None:
        return WardConfig()
    try:
        text = (path.read_bytes() if content is None else content).decode("utf-8-sig")
        table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot read the ward configuration {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if "version" not in table:
        raise InputError(f"{path}: version: missing; start the file with `version = {VERSION}`")
    if type(table["version"]) is not int:
        raise InputError(
            f"{path}: version: should be a whole number, with no quotes: `version = {VERSION}`"
        )
    if table["version"] != VERSION:
        raise InputError(f"{path}: version: is {table['version']!r}; this release reads {VERSION}")
    try:
        return WardConfig.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error, table)}") from None
