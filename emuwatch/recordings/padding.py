"""Pauses that an exporter has filled with one value, which would pass for a stopped heart.

It takes both signs: samples that are exactly alike, and a label where they begin or end.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np

from emuwatch.recordings.recording import EcgRecording
from emuwatch.recordings.samples import Samples

_SHORTEST_S = 1.0
_NEAR_S = 2.0
_OF_RECORDING = r"(rec\w*|acq\w*|eeg|study|monitoring|data) {0}|{0} (of )?(rec\w*|acq\w*)"
_EITHER = r"paus\w*|gap|padd\w*|acq skip|no data|discontinu\w*|interrupt\w*|unterbr\w*|boundary"
_STOPS = _OF_RECORDING.format(r"(stop\w*|end\w*|off|suspended|lost)")
_STARTS = _OF_RECORDING.format(r"((re)?start\w*|on|continued)")
_BEGINS = re.compile(rf"\b({_EITHER}|{_STOPS})\b")
_ENDS = re.compile(rf"\b({_EITHER}|{_STARTS}|resum\w*|unpaus\w*|reprise|fortgesetzt)\b")
_OF_THE_PATIENT = re.compile(r"\b(sinus|cardia|heart|herz|asyst|arrest|brady|beat|rhythm|e[ck]g)")


def leave_out_padding(recording: EcgRecording) -> None:
    """Make each a gap."""
    begins_s, ends_s = [], []
    for note in recording.annotations():
        words = " ".join(re.findall(r"[^\W_]+", note.text.casefold()))
        if _BEGINS.search(words) and not _OF_THE_PATIENT.search(words):
            begins_s.append(note.onset_s)
        if _ENDS.search(words) and not _OF_THE_PATIENT.search(words):
            ends_s.append(note.onset_s)
    if not any(_is_flat_near(recording, at_s) for at_s in {*begins_s, *ends_s}):
        return
    recording.padding = [
        (from_s, to_s)
        for from_s, to_s in _flat_spans(recording.blocks(0.0))
        if any(abs(at_s - from_s) <= _NEAR_S for at_s in begins_s)
        or any(abs(at_s - to_s) <= _NEAR_S for at_s in ends_s)
    ]
    if spans := recording.padding:
        total_s = sum(to_s - from_s for from_s, to_s in spans)
        recording.warnings.append(
            f"its labelled pauses ({len(spans)}, {total_s:.0f} s in all, the first at "
            f"{spans[0][0]:.0f} s) are filled with one value, and are left as gaps"
        )


def _is_flat_near(recording: EcgRecording, at_s: float) -> bool:
    """Most files have such labels and no padding, and need not be read through."""
    reach_s = _NEAR_S + _SHORTEST_S
    blocks = recording.blocks(max(0.0, at_s - reach_s))
    return any(_flat_spans(takewhile(lambda block: block.start_s < at_s + reach_s, blocks)))


def _flat_spans(blocks: Iterable[Samples]) -> Iterator[tuple[float, float]]:
    from_s = to_s = 0.0
    level = np.nan
    for block in blocks:
        values, rate = block.ecg_mv, block.sampling_frequency
        edges = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1, len(values)]
        may_count = np.diff(edges) >= _SHORTEST_S * rate
        may_count[[0, -1]] = True  # these may run on into another block
        for at in np.flatnonzero(may_count).tolist():
            start_s, end_s = (block.start_s + edges[at : at + 2] / rate).tolist()
            if values[edges[at]] != level or abs(start_s - to_s) * rate > 0.5:
                if to_s - from_s >= _SHORTEST_S:
                    yield from_s, to_s
                from_s, level = start_s, values[edges[at]]
            to_s = end_s
    if to_s - from_s >= _SHORTEST_S:
        yield from_s, to_s
