"""Finding the ECG and the respiration belt among a recording's channels, and their units."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from emuwatch.errors import InputError
from emuwatch.recordings.samples import Floats, check_channel_count

_ECG_LABELS = [
    re.compile(pattern)
    for pattern in (  # best first
        r"(e[ck]g|lead) ?(lead )?(ml ?)?ii( .*)?",
        r"(.* )?[lr]?e[ck]g[a-z]{0,2}(\d.*| .*)?|electrocardiogram",
        r"(ml ?)?ii",
        r"(lead |ml ?)?(i|iii)|av[rlf]|v|(v|mv|mcl|cm|cc)[1-6]",
    )
]
_DERIVED = re.compile(r"\b(hr|rate|bpm|rr|quality|status|peaks?|impedance|time|resp\w*)\b")
_BELT = re.compile(
    r"\b(resp(iration|iratory)?|rsp|thor(ax|acic)?|chest|abd(o|omen|ominal)?|belt)\b"
)
_NOT_A_BELT = re.compile(r"\b(rate|flow|airflow|nasal|oro|e[ckm]g)\b")
_MILLIVOLTS_PER = {
    **dict.fromkeys(("v", "volt", "volts"), 1e3),
    **dict.fromkeys(("mv", "millivolt", "millivolts"), 1.0),
    # The last three are a micro sign written in Shift JIS, in a DOS code page, and lost.
    **dict.fromkeys(("uv", "μv", "microvolt", "microvolts", "ƒêv", "æv", "\ufffdv"), 1e-3),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), 1e-6),
}


@dataclass(frozen=True)
class Channel:
    """One signal of a file or an amplifier, as its header describes it."""

    label: str
    unit: str = ""
    is_readable: bool = True
    """False if the header already shows that it can hold no ECG, as with an unused input."""


@dataclass
class Lead:
    """The ECG as a weighted sum of one or two channels, and the belt if there is one."""

    label: str
    millivolts_per_unit: dict[int, float]
    belt: int | None = None
    warnings: list[str] = field(default_factory=list)
    others: list[int] = field(default_factory=list)
    """The other channels that are labelled as an ECG, best first, if the user named none."""
    unit: str = "mV"
    """What its values were taken to be in."""

    def ecg_mv(self, read_channel: Callable[[int], Floats]) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            terms = [read_channel(at) * scale for at, scale in self.millivolts_per_unit.items()]
            return np.asarray(sum(terms[1:], terms[0]), np.float32)


def millivolts_per(unit: str) -> float | None:
    return _MILLIVOLTS_PER.get(unicodedata.normalize("NFKC", unit).replace(" ", "").lower())


def choose_lead(
    channels: Sequence[Channel],
    channel: str | None = None,
    belt: str | None = None,
    *,
    unit: str | None = None,
    option: str = "--channel",
) -> Lead:
    """`channel` is a label, `#3` or `A - B`. `option` is what the user calls that setting."""
    check_channel_count(len(channels))
    warnings: list[str] = []
    labelled = []
    if channel is None:  # one that cannot be read is picked last, to be refused with its cause
        readable = [each if each.is_readable else Channel("") for each in channels]
        labelled = _find_ecg(readable, warnings, option) or _find_ecg(channels, warnings, option)
    picked = labelled[:1]
    if channel is not None:
        picked = _find_named(channels, channel, warnings) or _find_pair(channels, channel, warnings)
    if not picked:
        fault = "no channel is labelled as an ECG"
        if channel is not None:
            fault = f"there is no channel {channel!r}"
        raise InputError(f"{fault}; choose one with {option} from {_listing(channels)}")
    scales = {
        index: sign * _scale(channels[index], unit, warnings)
        for index, sign in zip(picked, (1, -1), strict=False)
    }
    label = " - ".join(channels[index].label for index in picked)
    stated = unit or channels[picked[0]].unit
    belt_at = _find_belt(channels, belt, picked, warnings)
    taken_as = stated if millivolts_per(stated) else "mV"
    return Lead(label, scales, belt_at, warnings, labelled[1:], taken_as)


def _words(label: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", label.casefold()))


def _listing(channels: Sequence[Channel]) -> str:
    return ", ".join(
        repr(channel.label[:40]) if channel.label else f"'#{number}'"
        for number, channel in enumerate(channels, 1)
    )


def _find_ecg(channels: Sequence[Channel], warnings: list[str], option: str) -> list[int]:
    labels = [_words(channel.label) for channel in channels]
    ranked: list[int] = []
    for pattern in _ECG_LABELS:
        found = [
            index
            for index, label in enumerate(labels)
            if pattern.fullmatch(label) and not _DERIVED.search(label)
        ]
        if len(found) > 1 and not ranked:
            names = ", ".join(f"#{index + 1} {channels[index].label!r}" for index in found)
            warnings.append(f"the ECG could be {names}; using the first ({option} chooses)")
        ranked += [index for index in found if index not in ranked]
    return ranked


def _find_named(channels: Sequence[Channel], name: str, warnings: list[str]) -> list[int]:
    name = name.strip()
    spellings: list[Callable[[str], str]] = [
        str.strip,
        lambda label: " ".join(label.casefold().split()),
        lambda label: label.casefold().partition(" ")[2].strip() or label.casefold(),  # ECG ECG1
    ]
    for number, spelling in enumerate(spellings):
        wanted = spellings[min(number, 1)](name)
        found = [at for at, channel in enumerate(channels) if spelling(channel.label) == wanted]
        if len(found) > 1:
            numbers = " and ".join(f"#{index + 1}" for index in found)
            warnings.append(f"channels {numbers} are each labelled {name!r}; using the first")
        if found:
            return found[:1]
    if re.fullmatch(r"#[0-9]{1,4}", name) and 1 <= int(name[1:]) <= len(channels):
        return [int(name[1:]) - 1]
    return []


def _find_pair(channels: Sequence[Channel], name: str, warnings: list[str]) -> list[int]:
    """Labels have hyphens of their own, so each one is tried as the minus sign."""
    for minus in re.finditer("-", name):
        notes: list[str] = []
        sides = (name[: minus.start()], name[minus.end() :])
        pair = [at for side in sides if side.strip() for at in _find_named(channels, side, notes)]
        if len(pair) == 2:
            if pair[0] == pair[1]:
                raise InputError(f"{name!r} subtracts a channel from itself")
            warnings += notes
            return pair
    return []


def _find_belt(
    channels: Sequence[Channel], name: str | None, taken: list[int], warnings: list[str]
) -> int | None:
    if name is not None:
        if found := _find_named(channels, name, warnings):
            return found[0]
        warnings.append(f"there is no belt channel {name!r}; going on with the ECG alone")
        return None
    for index, channel in enumerate(channels):
        label = _words(re.sub(r"\d", " ", channel.label))
        if index not in taken and _BELT.search(label) and not _NOT_A_BELT.search(label):
            return index
    return None


def _scale(channel: Channel, unit: str | None, warnings: list[str]) -> float:
    unit = unit or channel.unit
    if (scale := millivolts_per(unit)) is None:
        fault = f"the unknown unit {unit!r}" if unit.strip() else "no unit"
        warnings.append(f"channel {channel.label!r} has {fault}; its values are taken as mV")
    return scale or 1.0
