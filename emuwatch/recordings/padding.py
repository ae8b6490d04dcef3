"""Pauses that an exporter has filled with one value, which would pass for a stopped heart.

It takes every sign: samples that are exactly alike, a label about the recording where they begin
or end, and no movement in the channels beside the ECG.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np

from emuwatch.recordings.recording import EcgRecording
from emuwatch.recordings.samples import Samples

_SHORTEST_S = 1.0
_NEAR_S = 2.0
_RECORDING = (
    r"rec|record(ing)?|acq|acquisition|eeg(?! (start|end|on|off))|study|monitoring|data|signal"
    r"|segment|aufnahme|aufzeichnung|enregistrement|registr\w+|grabación|opname|opptak"
)
"""`EEG start` and `EEG end` are said of a seizure."""
_EITHER = (
    r"paus\w*|gap|(padd|fill)\w*|acq skip|no data|not recorded|discontinu\w*|interr[ou]\w*"
    r"|unterbr\w*|boundary|break|pauze\w*|gepauzeerd"
)
_STOPS = r"stop\w*|halted|gestoppt|(be)?end\w*|fin|off|suspended|lost|loss|dropout|missing|arrêt\w*"
_RESUMES = r"resum\w*|unpaus\w*|repris\w*|fortgesetzt|new segment"
_STARTS = r"(re)?start\w*|on|continued"
_ASIDE = r"bad|edge|edf|[cd]|by|user|with|zeros?|on|for|at|start|end|\d+|\d*(s|sec|seconds|min)"


def _label(alone: str, of_recording: str) -> re.Pattern[str]:
    """It says the word of the recording, or little else. `Pause, CPR started` does neither."""
    word, link = f"({alone}|{of_recording})", "((of|in|is|was|en|de|der|the|l|d) )*"
    return re.compile(
        rf"^paused\b|^(({_ASIDE}) )*({alone})( ({alone}|{_ASIDE}))*$"
        rf"|\b(({_RECORDING}) {link}{word}|{word} {link}({_RECORDING}))\b"
    )


_BEGINS, _ENDS = _label(_EITHER, _STOPS), _label(f"{_EITHER}|{_RESUMES}", _STARTS)
_OF_SOMETHING_ELSE = re.compile(
    r"\b(sinus|cardia|heart|herz|asyst|arrest|cpr|brady|beat|rhythm|pulse|syncop|seiz|ictal"
    r"|pause \d|e[ck]g(?! rec| acq)|breath|resp|apn|speech|talk"
    r"|video(?! eeg)|audio|camera|photic|stim|hv\b)"
)


def leave_out_padding(recording: EcgRecording) -> None:
    """Make each a gap."""
    begins_s, ends_s = [], []
    for note in recording.annotations():
        words = " ".join(re.findall(r"[^\W_]+", note.text.casefold()))
        if _OF_SOMETHING_ELSE.search(words):
            continue
        if _BEGINS.search(words):
            begins_s.append(note.onset_s)
        if _ENDS.search(words):
            ends_s.append(note.onset_s)
    if not any(_is_flat_near(recording, at_s) for at_s in {*begins_s, *ends_s}):
        return
    labelled = []
    for from_s, to_s in _flat_spans(recording.blocks(0.0)):
        if any(abs(at_s - from_s) <= _NEAR_S for at_s in begins_s):
            labelled.append((from_s, to_s))
        elif later_s := [at_s for at_s in begins_s if from_s < at_s < to_s - _NEAR_S]:
            labelled.append((min(later_s), to_s))  # it was flat before it was paused
        elif any(abs(at_s - to_s) <= _NEAR_S for at_s in ends_s):
            labelled.append((from_s, to_s))
    recording.padding = [span for span in labelled if not _others_move(recording, *span)]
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


def _others_move(recording: EcgRecording, from_s: float, to_s: float) -> bool:
    """Then the recorder was running. A slow channel's edges need not be quite the ECG's."""
    for block in takewhile(lambda block: block.start_s < to_s, recording.blocks(from_s)):
        for run in block.channels:
            values = run.values
            times_s = block.start_s + run.offset_s + np.arange(len(values)) / run.sampling_frequency
            inside = (from_s + _NEAR_S < times_s) & (times_s < to_s - _NEAR_S) & ~np.isnan(values)
            if len(np.unique(values[inside])) > 1:
                return True
    return False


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
