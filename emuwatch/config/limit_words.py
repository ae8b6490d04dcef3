"""Limits as staff say them: in the ward's replies, on the screens and in the report."""

from collections.abc import Mapping
from typing import Any

from emuwatch.messages.kinds import AlarmKind

STATISTIC_WORDS = {
    "surge_bpm": "heart-rate surge (bpm)",
    "plateau_percent": "sustained rise (%)",
    "convulsion_s": "convulsive noise (s)",
    "csi_50": "CSI, 50 beats",
    "modified_csi_100": "modified CSI, 100 beats",
    "modified_csi_slope_100": "modified CSI \N{MULTIPLICATION SIGN} slope",
    "t2": "Hotelling\N{RIGHT SINGLE QUOTATION MARK}s T²",
    "q": "residual Q",
    "decision": "decision value",
    "self_entropy": "self entropy",
}

_SETTINGS: dict[str, str | tuple[str, str]] = {
    "enabled": ("switched off", "switched on"),
    "page": ("not paged", "paged"),
    "sudden_fall": ("not for a sudden fall", "also for a sudden fall"),
    "priority": "at {} priority",
    "below_bpm": "below {} bpm",
    "above_bpm": "above {} bpm",
    "below_percent": "below {}%",
    "deep_below_percent": "paged as soon as shown below {}%",
    "beats": "over {} beats",
    "after_s": "after {} s",
    "sustained_s": "if it lasts {} s",
    "page_after_s": "paged after {} s",
    "remind_after_s": "reminder after {} s",
    "group_within_s": "repeats grouped within {} s",
    "postictal_watch_s": "followed by {} s of postictal watch",
    "sensitivity": "sensitivity {}",
    "age_band": "limits of the {} age band",
}
"""A pair is for false and true."""


def in_words(own_limits: Mapping[str, Mapping[str, Any]]) -> str:
    """`{"bradycardia": {"below_bpm": 35}}` as `bradycardia below 35 bpm`, with commas between."""
    return ", ".join(
        _in_words(kind, key, value)
        for kind, keys in own_limits.items()
        for key, value in keys.items()
    )


def _in_words(kind: str, key: str, value: Any) -> str:
    words = "as in the preset" if value is None else _SETTINGS[key]
    if isinstance(words, str):
        said = words.format(str(value).removesuffix(".0"))
    else:
        said = words[bool(value)]
    return f"{AlarmKind(kind).declared.title.lower()} {said}"
