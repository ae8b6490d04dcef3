"""Checks of a file's ECG against what a heart looks like: is it the right channel and unit?"""

from collections.abc import Callable, Sequence

import numpy as np

from emuwatch.errors import InputError
from emuwatch.recordings.channels import NoEcgError, millivolts_per
from emuwatch.recordings.heartbeat import LOOK_S, PLAUSIBLE_MV, qrs_size
from emuwatch.recordings.recording import EcgRecording

_LOOKS = 12
_QUICK_LOOKS = 3
_MOST_INPUTS = 48
"""Of those not labelled as an ECG, the last are tried: that is where spare inputs are."""


OpenChannel = Callable[[str], EcgRecording]


def with_advice(error: NoEcgError, open_channel: OpenChannel) -> InputError:
    advice = _heart_elsewhere(error.unlabelled, open_channel, 0.0)
    return InputError(f"{error}. {advice}") if advice else error


def with_a_heart(recording: EcgRecording, open_channel: OpenChannel) -> EcgRecording:
    """The recording, or another of its ECG channels if that shows a heart far more often."""
    if recording.lead is None:
        return recording
    chosen, sizes = recording, _sizes_mv(recording)
    to_beat = 2 * _score(sizes)
    for index in recording.lead.others:
        if to_beat >= _looks(recording):
            break
        try:
            other = open_channel(f"#{index + 1}")
            other_sizes = _sizes_mv(other)
        except InputError:  # a channel that nobody asked for may be broken
            continue
        if _score(other_sizes) > to_beat:
            chosen, sizes, to_beat = other, other_sizes, 1.25 * _score(other_sizes)
    if chosen is not recording:
        chosen.warnings.append(
            f"using {_called(chosen)}, since {_called(recording)} shows no heart for much or "
            "all of the time (--channel chooses)"
        )
    if (share := _score(sizes) / _looks(chosen)) < 0.5 and (
        advice := _heart_elsewhere(recording.lead.unlabelled, open_channel, 2 * share)
    ):
        chosen.warnings.append(
            f"{_called(chosen)} shows no heart for much or all of the time, but {advice}"
        )
    if sizes and not any(map(_is_plausible, sizes)):
        chosen.warnings.append(_about_the_unit(chosen, float(np.median(sizes))))
    return chosen


def _called(recording: EcgRecording) -> str:
    assert recording.lead is not None
    return recording.lead.called


def _heart_elsewhere(indices: Sequence[int], open_channel: OpenChannel, to_beat: float) -> str:
    """Which input shows a heart in more than this share of the looks, and the largest."""
    best, advice = (to_beat, np.inf), ""
    for index in indices[-_MOST_INPUTS:]:
        try:
            other = open_channel(f"#{index + 1}")
            sizes = _sizes_mv(other) if _sizes_mv(other, _QUICK_LOOKS) else []
        except InputError:
            continue
        if (
            2 * len(sizes) >= _looks(other)
            and (found := (_score(sizes) / _looks(other), float(np.median(sizes)))) > best
        ):
            best = found
            advice = f"{_called(other)} shows a heartbeat; --channel '#{index + 1}' chooses it"
    return advice


def _looks(recording: EcgRecording, most: int = _LOOKS) -> int:
    return int(min(most, max(1, recording.duration_s // LOOK_S)))


def _sizes_mv(recording: EcgRecording, most: int = _LOOKS) -> list[float]:
    """The size of the QRS in each of some evenly spread looks that show one."""
    shares = np.linspace(0, 1, _looks(recording, most)).tolist()
    rate = recording.sampling_frequency
    sizes = (qrs_size(recording.excerpt(share, LOOK_S), rate) for share in shares)
    return [size for size in sizes if size]


def _is_plausible(size_mv: float) -> bool:
    return PLAUSIBLE_MV[0] <= size_mv <= PLAUSIBLE_MV[1]


def _score(sizes_mv: list[float]) -> float:
    """An unused input may carry a faint copy of its neighbour, which counts for little."""
    return sum(1.0 if _is_plausible(size) else 0.25 for size in sizes_mv)


def _about_the_unit(recording: EcgRecording, size_mv: float) -> str:
    assert recording.lead is not None
    taken_as = recording.lead.unit
    written = size_mv / (millivolts_per(taken_as) or 1.0)
    fits = [u for u in ("V", "mV", "uV") if _is_plausible(written * (millivolts_per(u) or 1.0))]
    advice = (
        f"if it is in {fits[0]}, pass --unit {fits[0]}" if fits else "check its gain and --unit"
    )
    return (
        f"read as {taken_as}, {_called(recording)} has a QRS of {size_mv:.3g} mV, which no heart "
        f"gives, so beats and alarms may be wrong; {advice}"
    )
