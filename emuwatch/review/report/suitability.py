"""Whether a patient's seizures move the heart rate enough for the ECG to detect them.

The upper bound is the one at which Jeppesen and colleagues split their patients: heart-rate
variability found about 90% of seizures where the rate rose by over 50 bpm, and about 16% elsewhere.
The lower bound is ours.
"""

import statistics
from dataclasses import dataclass
from typing import Literal

from emuwatch.hrv.response import FALL_BPM, LARGE_BPM, Response
from emuwatch.review.report.content import Content
from emuwatch.review.report.events import ReportedEvent

SMALL_BPM = 30


@dataclass(frozen=True)
class Suitability:
    level: Literal["suited", "doubtful", "unsuited", "unknown"]
    headline: str
    sentences: list[str]


def judge(
    content: Content, events: list[ReportedEvent], responses: dict[ReportedEvent, Response]
) -> Suitability:
    """On confirmed seizures alone: an alarm is raised by a rise, so it cannot vouch for one."""
    seizures = [event for event in events if event.seizure]
    if not seizures:
        return Suitability("unknown", "Not known: no confirmed seizure", _why_none(content, events))
    measured = [responses[event] for event in seizures if event in responses]
    rises = [each.rise_bpm for each in measured if each.rise_bpm is not None]
    if not rises:
        why = (
            f"The heart rate could not be measured before and during "
            f"{_the(len(seizures), 'confirmed seizure')}, for want of usable signal."
        )
        return Suitability("unknown", "Not known: no seizure had usable ECG", [why])
    sentences = [_rises(rises)]
    if hidden := len(measured) - len(rises):
        sentences.append(f"{hidden} more could not be measured, for want of usable signal.")
    if len(seizures) > len(measured):
        sentences.append(f"Only the first {len(measured)} of {len(seizures)} were measured.")
    if fell := sum(each.fell for each in measured):
        sentences.append(f"In {fell} the rate also fell {FALL_BPM} bpm or more below rest.")
    if len(rises) < 3:
        sentences.append("With fewer than three seizures this is provisional.")
    if all(event.seizure and event.seizure.source == "alarm" for event in seizures):
        sentences.append(
            "No seizure is known but those found by the detector, which looks for a rise. That "
            "flatters the result: check the video-EEG for seizures that raised no alarm."
        )
        if statistics.median(rises) >= SMALL_BPM:
            return Suitability(
                "unknown", "Not established: only detected seizures known", sentences
            )
    if sum(rise > LARGE_BPM for rise in rises) * 3 >= len(rises) * 2:
        return Suitability("suited", "Likely: seizures raise the heart rate markedly", sentences)
    if sum(rise < SMALL_BPM for rise in rises) * 3 >= len(rises) * 2:
        sentences.append("Do not rely on ECG alarms to find this patient's seizures.")
        return Suitability("unsuited", "Unlikely: seizures raise the heart rate little", sentences)
    sentences.append("Expect ECG alarms to miss some of this patient's seizures.")
    return Suitability("doubtful", "Uncertain: the rise is moderate or varies", sentences)


def _why_none(content: Content, events: list[ReportedEvent]) -> list[str]:
    if content.seizures_listed:
        return ["The seizure table lists none for this recording."]
    unjudged = sum(e.kind == "seizure" and e.alarms[0].label is None for e in events)
    sentences = []
    if unjudged:
        sentences.append(
            f"Nobody has confirmed {_the(unjudged, 'seizure alarm')}. An alarm is raised by a "
            "rise in heart rate, so it cannot show that this patient's seizures cause one."
        )
    else:
        sentences.append("Silence from the detector does not show that there was no seizure.")
    if content.from_ward:
        return [*sentences, "Label the alarms against the video-EEG, and add any missed seizure."]
    return [*sentences, "To have this judged, give the video-EEG seizure times with --seizures."]


def _rises(rises: list[int]) -> str:
    if len(rises) == 1:
        return f"The rate changed by {rises[0]:+} bpm in the one seizure measured."
    large = sum(rise > LARGE_BPM for rise in rises)
    return (
        f"In {len(rises)} seizures the rate changed by a median of "
        f"{statistics.median(rises):+.0f} bpm (from {min(rises):+} to {max(rises):+}); "
        f"{large or 'none'} rose by over {LARGE_BPM}."
    )


def _the(count: int, noun: str) -> str:
    return f"the {noun}" if count == 1 else f"the {count} {noun}s"
