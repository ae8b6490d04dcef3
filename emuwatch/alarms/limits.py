"""The released import path of `emuwatch.config.limits`."""

from emuwatch.config.limits import (
    ADULT,
    CHILD,
    PRESETS,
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
