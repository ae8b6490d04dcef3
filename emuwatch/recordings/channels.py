"""Finding the ECG and the signals beside it among a recording's channels, and their units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from emuwatch.errors import InputError
from emuwatch.messages.channels import MIN_CHANNEL_FREQUENCY, ChannelName, ChannelRun
from emuwatch.recordings.samples import MAX_SOURCE_FREQUENCY, Floats, check_channel_count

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
_SCALP = re.compile(r"(eeg )?(fp|af|f[ct]?|cp?|tp?|po?|o)(\d\d?|z)( .*)?")
_CHOICE = re.compile(r"(\w+) *= *([^*]+?) *(?:\* *(-?\d*\.?\d+) *([+-] *\d*\.?\d+)?)?")
_CONTACTS = 4
"""So many labels that differ only in their number are a depth electrode's, like RSP1 to RSP8."""
_MILLIVOLTS_PER = {
    **dict.fromkeys(("v", "volt", "volts"), 1e3),
    **dict.fromkeys(("mv", "millivolt", "millivolts"), 1.0),
    # The last three are a micro sign written in Shift JIS, in a DOS code page, and lost.
    **dict.fromkeys(("uv", "μv", "microvolt", "microvolts", "ƒêv", "æv", "\ufffdv"), 1e-3),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), 1e-6),
}


class NoEcgError(InputError):
    """No channel is labelled as an ECG."""

    def __init__(self, fault: str, unlabelled: Sequence[int] = ()) -> None:
        super().__init__(fault)
        self.unlabelled = unlabelled


@dataclass(frozen=True)
class Channel:
    """One signal of a file or an amplifier, as its header describes it."""

    label: str
    unit: str = ""
    is_readable: bool = True
    """False if the header already shows that it can hold no ECG, as with an unused input."""
    fault: str = ""
    """Why it can hold no other signal either."""
    sampling_frequency: float | None = None
    """Where it has a rate of its own."""


@dataclass(frozen=True)
class Wanted:
    """What the user said about a signal beside the ECG."""

    label: str | None = None
    """Left out, it is found by its label."""
    gain: float = 1.0
    offset: float = 0.0
    """Its value is this plus `gain` times what the input gives."""


@dataclass(frozen=True)
class Input:
    """Where a signal beside the ECG was found."""

    index: int
    label: str
    wanted: Wanted

    def scaled(self, values: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.clip(values * self.wanted.gain + self.wanted.offset, -1e30, 1e30)


Choices = Mapping[ChannelName, Wanted | None]
"""None leaves a signal out. One that is not listed is found by its label."""


@dataclass
class Lead:
    """The ECG as a weighted sum of one or two channels, and the signals that go beside it."""

    label: str
    millivolts_per_unit: dict[int, float]
    beside: dict[ChannelName, Input] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    others: list[int] = field(default_factory=list)
    """The other channels that are labelled as an ECG, best first, if the user named none."""
    unit: str = "mV"
    """What its values were taken to be in."""
    unlabelled: list[int] = field(default_factory=list)
    """The inputs that an ECG could have been plugged into by mistake, if the user named none."""
    called: str = ""
    """Its label in quotes, after its number if that alone tells it from another."""

    @property
    def inputs(self) -> list[int]:
        """Every channel that is read."""
        return sorted({*self.millivolts_per_unit, *(each.index for each in self.beside.values())})

    def ecg_mv(self, read_channel: Callable[[int], Floats]) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            terms = [read_channel(at) * scale for at, scale in self.millivolts_per_unit.items()]
            return np.asarray(sum(terms[1:], terms[0]), np.float32)

    def runs(
        self, read_channel: Callable[[int], Floats], length_s: float
    ) -> tuple[ChannelRun, ...]:
        """The signals beside the ECG, over a stretch of this length, each at its own rate."""
        found = {name: each.scaled(read_channel(each.index)) for name, each in self.beside.items()}
        return tuple(
            ChannelRun.of(name, round(values.size / length_s, 9), values)
            for name, values in found.items()
            if values.size
        )

    def leave_out(self, name: ChannelName, why: object) -> str:
        """Go on without a signal that cannot be read. Returns the warning."""
        del self.beside[name]
        self.warnings.append(f"the {name.declared.sensor} is left out: {why}")
        return self.warnings[-1]


def read_choices(texts: Sequence[str]) -> Choices:
    """From a command line: `belt=X3`, `belt=off`, or `spo2=DC1*50+50` with a gain and offset."""
    choices: dict[ChannelName, Wanted | None] = {}
    for text in texts:
        found = _CHOICE.fullmatch(text.strip())
        if found is None or (name := found[1].lower()) not in list(ChannelName):
            raise InputError(
                f"--signal is {text!r}; write NAME=LABEL, NAME=off or NAME=LABEL*GAIN+OFFSET, "
                f"where NAME is {', '.join(ChannelName)}"
            )
        if name in choices:
            raise InputError(f"--signal gives {name} twice")
        gain, offset = float(found[3] or 1), float((found[4] or "0").replace(" ", ""))
        is_off = found[2].lower() == "off"
        choices[ChannelName(name)] = None if is_off else Wanted(found[2], gain, offset)
    return choices


def millivolts_per(unit: str) -> float | None:
    return _MILLIVOLTS_PER.get(unicodedata.normalize("NFKC", unit).replace(" ", "").lower())


def choose_lead(
    channels: Sequence[Channel],
    channel: str | None = None,
    choices: Choices | None = None,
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
    unlabelled = [
        at
        for at, each in enumerate(channels)
        if channel is None and at not in labelled and _may_hold_ecg(each)
    ]
    if not picked:
        advice = f"choose one with {option} from {_listing(channels)}"
        if channel is None:
            raise NoEcgError(f"no channel is labelled as an ECG; {advice}", unlabelled)
        raise InputError(f"there is no channel {channel!r}; {advice}")
    scales = {
        index: sign * _scale(channels[index], unit, warnings)
        for index, sign in zip(picked, (1, -1), strict=False)
    }
    label = " - ".join(channels[index].label for index in picked)
    stated = unit or channels[picked[0]].unit
    beside = find_beside(channels, choices or {}, picked, warnings)
    taken_as = stated if millivolts_per(stated) else "mV"
    called = repr(label)
    if not label or sum(each.label == label for each in channels) > 1:
        called = f"#{picked[0] + 1} {called}"
    return Lead(label, scales, beside, warnings, labelled[1:], taken_as, unlabelled, called)


def _may_hold_ecg(channel: Channel) -> bool:
    is_voltage = not channel.unit or millivolts_per(channel.unit) is not None
    return channel.is_readable and is_voltage and not _SCALP.fullmatch(_words(channel.label))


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
        # Micromed names an unused input `ecg`, and a live source cannot look ahead for the heart.
        found.sort(key=lambda index: channels[index].label.islower())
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


def find_beside(
    channels: Sequence[Channel], choices: Choices, taken: list[int], warnings: list[str]
) -> dict[ChannelName, Input]:
    beside = {}
    words = [_letters(channel.label) for channel in channels]
    alike = Counter(map(_letters, {channel.label for channel in channels}))
    free = [at for at, each in enumerate(words) if at not in taken and alike[each] < _CONTACTS]
    for name in ChannelName:
        sensor, unit = name.declared.sensor, name.declared.unit
        if (wanted := choices.get(name, Wanted())) is None:
            continue
        if wanted.label is None:
            found = [at for at in free if _is(name, words[at], channels[at].unit)]
        elif not (found := _find_named(channels, wanted.label, warnings)):
            warnings.append(f"there is no {sensor} channel {wanted.label!r}; going on without it")
        if not found:
            continue
        index = min(found, key=lambda at: _doubts(channels[at], unit))
        channel = channels[index]
        if fault := _fault(channel):
            warnings.append(f"the {sensor} is left out: {fault}")
            continue
        if unit and millivolts_per(channel.unit) and (wanted.gain, wanted.offset) == (1, 0):
            warnings.append(
                f"the {sensor}'s channel {channel.label!r} is in {channel.unit}, and is taken as "
                f"{unit}; if it is a DC input, give it a scale"
            )
        beside[name] = Input(index, channel.label, wanted)
    return beside


def _letters(label: str) -> str:
    """`ThorEffort2` gives `thor effort`."""
    label = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", label))
    return _words(re.sub(r"\d", " ", label))


def _is(name: ChannelName, label: str, unit: str) -> bool:
    labels, not_labels = name.declared.labels, name.declared.not_labels
    if not_labels and re.search(rf"\b({not_labels})\b", f"{label} {_letters(unit)}"):
        return False
    return bool(labels and re.search(rf"\b({labels})\b", label))


def _doubts(channel: Channel, unit: str) -> tuple[bool, ...]:
    """What speaks against it, gravest first. No unit is better than a wrong one."""
    is_other_unit = bool(unit) and channel.unit != unit
    return bool(_fault(channel)), is_other_unit and bool(channel.unit), is_other_unit


def _fault(channel: Channel) -> str:
    rate = channel.sampling_frequency
    if channel.fault or rate is None or MIN_CHANNEL_FREQUENCY <= rate <= MAX_SOURCE_FREQUENCY:
        return channel.fault
    return (
        f"channel {channel.label!r} has a sampling rate of {rate:g} Hz; "
        f"it must be from {MIN_CHANNEL_FREQUENCY:g} to {MAX_SOURCE_FREQUENCY:g} Hz"
    )


def _scale(channel: Channel, unit: str | None, warnings: list[str]) -> float:
    unit = unit or channel.unit
    if (scale := millivolts_per(unit)) is None:
        fault = f"the unknown unit {unit!r}" if unit.strip() else "no unit"
        warnings.append(f"channel {channel.label!r} has {fault}; its values are taken as mV")
    return scale or 1.0
