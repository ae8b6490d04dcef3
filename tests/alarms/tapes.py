"""Beats and findings written as a script, in the form the stages give them."""

import math

from emuwatch.alarms.stage import AlarmStage
from emuwatch.config.limits import ADULT
from emuwatch.messages.analysis import Convulsing, Detection, Findings
from emuwatch.messages.signal import Beat, Beats, Quality, Second, StreamEnd
from emuwatch.messages.stream import Stream

DELAY_S = 0.5
STREAM = Stream("7", "stay")


class Tape:
    def __init__(self):
        self.end_s = 0
        self.items = []
        self.readings, self.markers = [], []
        self.detections = []
        self.convulsing = []
        self._beat_s = -0.3

    def beating(self, bpm, seconds, quality=Quality.GOOD, confidence=1.0):
        self._beat_s = max(self._beat_s, self.end_s - 60 / bpm)
        while (time_s := self._beat_s + 60 / bpm) < self.end_s + seconds:
            self._beat_s = time_s
            self.items.append(Beat(time_s, time_s + DELAY_S, confidence))
        return self.silent(seconds, quality)

    def silent(self, seconds, quality=Quality.GOOD):
        starts_s = range(self.end_s, self.end_s + seconds)
        self.items += [Second(start_s, start_s + 1 + DELAY_S, quality) for start_s in starts_s]
        self.end_s += seconds
        return self

    def ventricular(self, seconds, bpm=180, fibrillation=0.0, share=1.0, *, found=False):
        """Judged so from the waveform. Its complexes are beats only if `found`."""
        if found:
            self._beat_s = self.end_s + 0.1 - 60 / bpm
            while (time_s := self._beat_s + 60 / bpm) < self.end_s + seconds:
                self._beat_s = time_s
                self.items.append(Beat(time_s, time_s + DELAY_S, 1.0))
        for elapsed_s in range(seconds):
            start_s, beats = self.end_s + elapsed_s, (elapsed_s + 1) * bpm // 60
            marks = share, fibrillation, beats, bpm
            self.items.append(Second(start_s, start_s + 1 + DELAY_S, Quality.NOISY, 1, 0, *marks))
        self.end_s += seconds
        return self

    def fibrillating(self, seconds):
        return self.ventricular(seconds, bpm=0, fibrillation=1.0)

    def noise(self, seconds):
        return self.silent(seconds, Quality.UNUSABLE)

    def flat(self, seconds):
        return self.silent(seconds, Quality.LEAD_OFF)

    def loose_lead(self, seconds):
        return self.noise(1).flat(seconds - 1)

    def gap(self, seconds):
        self.silent(1, Quality.MISSING)
        self.end_s += seconds - 1
        return self

    def fires(self, detector, from_s, until_s):
        self.detections.append(Detection(from_s, detector, True, from_s - 8, f"{detector} fired."))
        if until_s is not None:
            self.detections.append(Detection(until_s, detector, False, from_s - 8))
        return self

    def convulses(self, from_s, until_s):
        """It takes 15 s to recognise."""
        self.convulsing += [Convulsing(at_s, from_s) for at_s in range(from_s + 15, until_s + 1)]
        return self

    def beats(self, chunk_s=1.0):
        cuts = (self._cut(each, chunk_s) for each in (self.items, self.readings, self.markers))
        return [Beats(*a, b[1], c[1]) for a, b, c in zip(*cuts, strict=True)]

    def findings(self, chunk_s=1.0):
        cuts = zip(
            *(self._cut(x, chunk_s) for x in (self.detections, self.convulsing)), strict=True
        )
        return [Findings(at_s, [], some, [], shaking) for (at_s, some), (_, shaking) in cuts]

    def ends(self):
        return [StreamEnd(self.end_s + 1, "rpeak"), StreamEnd(self.end_s + 1, "predictor")]

    def _cut(self, items, chunk_s):
        count = math.ceil((self.end_s + 1) / chunk_s)
        cuts = [(min((i + 1) * chunk_s, self.end_s + 1), []) for i in range(count)]
        for item in sorted(items, key=lambda item: item.known_s):
            if item.known_s <= self.end_s + 1:
                cuts[min(int(item.known_s / chunk_s), count - 1)][1].append(item)
        return cuts

    def alarms(self, limits=ADULT):
        pairs = zip(self.beats(), self.findings(), strict=True)
        messages = [message for pair in pairs for message in pair]
        return final(AlarmStage(STREAM, limits), [*messages, *self.ends()])

    def kinds(self, limits=ADULT):
        """Each alarm's kind, in capitals if it was paged."""
        return [a.kind.upper() if a.paged else str(a.kind) for a in self.alarms(limits)]


def final(stage, messages):
    last = {alarm.alarm_id: alarm for message in messages for alarm in stage.process(message)}
    return sorted(last.values(), key=lambda alarm: (alarm.raised_s, alarm.kind))


def resting(seconds=60):
    return Tape().beating(70, seconds)
