"""The released import path of `emuwatch.config.limits` and `emuwatch.config.presets`."""

from emuwatch.config.limits import (
    ADULT,
    Asystole,
    Bradycardia,
    Duration,
    LeadOff,
    Limits,
    NoData,
    PoorSignal,
    Rule,
    Section,
    Seizure,
    SeizureRisk,
    Tachycardia,
)
from emuwatch.config.presets import CHILD, PRESETS

__all__ = [
    "ADULT",
    "CHILD",
    "PRESETS",
    "Asystole",
    "Bradycardia",
    "Duration",
    "LeadOff",
    "Limits",
    "NoData",
    "PoorSignal",
    "Rule",
    "Section",
    "Seizure",
    "SeizureRisk",
    "Tachycardia",
]
