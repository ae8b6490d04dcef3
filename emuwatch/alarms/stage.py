"""The alarm stage: beats and findings in, alarms out."""

import math

from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.alarms.rules.conditions import Episode, Episodes
from emuwatch.config.limits import ADULT, Limits
from emuwatch.alarms.rules.rhythm import Rhythm
from emuwatch.alarms.rules.seizures import Seizures, Span
from emuwatch.alarms.rules.signal_loss import SignalLoss
from emuwatch.alarms.rules.tachycardia import Tachycardia
from emuwatch.messages.analysis import Findings
from emuwatch.messages.envelope import Payload
from emuwatch.messages.signal import Beat, Beats, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm, AlarmKind

LONGEST_WAIT_S = 3600.0
"""How far, in signal time, findings may trail beats before the stage goes on without them."""

_STATE_VERSION = 1
_SIGNAL_LOSS = (AlarmKind.LEAD_OFF, AlarmKind.POOR_SIGNAL)
_FROM_BEATS = (AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA, *_SIGNAL_LOSS)


class _State(Struct):
    rhythm: Rhythm = field(default_factory=Rhythm)
    signal: SignalLoss = field(default_factory=SignalLoss)
    seizures: Seizures = field(default_factory=Seizures)
    tachycardia: Tachycardia = field(default_factory=Tachycardia)
    beats_through_s: float = -math.inf
    beats_ended: bool = False
    findings_ended: bool = False
    unpaged: list[Episode] = field(default_factory=list)
    """Signal losses that a seizure, not yet heard of, would put under postictal watch."""


class AlarmStage:
    """Decides one admission's alarms.

    Each alarm is decided from one input, on the `known_s` of its items, so it neither waits for
    the other input nor depends on how the two interleave. There are two exceptions. A signal loss
    is paged after the fact if a seizure turns out to have come before it. Tachycardia waits for
    the findings, until `stop_waiting` or `LONGEST_WAIT_S`.
    """

    def __init__(self, stream: Stream, limits: Limits = ADULT) -> None:
        self._episodes = Episodes(stream, limits)
        self._watch_s = limits.seizure.postictal_watch_s
        self._state = _State()

    def process(self, message: Payload) -> list[Alarm]:
        state, episodes = self._state, self._episodes
        if isinstance(message, Beats) and not state.beats_ended:
            self._take_beats(message)
        elif isinstance(message, Findings) and not state.findings_ended:
            for detection in message.detections:
                state.seizures.on_detection(detection, episodes)
            state.seizures.advance(message.through_s, episodes)
        elif isinstance(message, StreamEnd) and message.stage == "rpeak":
            state.beats_ended = True
            state.beats_through_s = max(state.beats_through_s, message.through_s)
            for kind in _FROM_BEATS:
                episodes.end(kind, state.beats_through_s)
        elif isinstance(message, StreamEnd) and message.stage == "predictor":
            state.findings_ended = True
            state.seizures.finish(max(state.seizures.through_s, message.through_s), episodes)
        else:
            return []
        return self._settle(LONGEST_WAIT_S)

    def stop_waiting(self) -> list[Alarm]:
        """Decide what was waiting for the predictor, which the caller has found to be silent."""
        return self._settle(0.0)

    def interrupt(self) -> list[Alarm]:
        """End every open alarm, because the signal has stopped coming. More may yet follow."""
        state, episodes = self._state, self._episodes
        alarms = self.stop_waiting()
        state.seizures.finish(state.seizures.through_s, episodes)
        for kind in list(episodes.open):
            episodes.end(kind, state.beats_through_s)
        judged_s = state.rhythm.judged_s
        state.rhythm = Rhythm(
            last_beat_s=state.rhythm.last_beat_s, judged_s=judged_s, doubted_s=judged_s
        )
        state.signal, state.tachycardia = SignalLoss(), Tachycardia()
        return alarms + episodes.revisions()

    @property
    def ended(self) -> bool:
        return self._state.beats_ended and self._state.findings_ended

    @property
    def through_s(self) -> float:
        return max(self._state.beats_through_s, self._state.seizures.through_s)

    @property
    def postictal_left_s(self) -> float:
        """How much more signal the postictal watch covers."""
        seizures = self._state.seizures
        if not seizures.spans:
            return 0.0
        return max(0.0, seizures.watch_ends_s(self._watch_s) - self.through_s)

    def continue_watch(self, from_s: float, left_s: float) -> None:
        """Take over the postictal watch of a patient who comes from another bed."""
        self._state.seizures.spans.insert(0, Span(-math.inf, from_s + left_s - self._watch_s))

    def save(self) -> bytes:
        return saved_state.pack(_STATE_VERSION, (self._state, list(self._episodes.open.values())))

    def restore(self, saved: bytes) -> None:
        state, episodes = saved_state.unpack(saved, _STATE_VERSION, tuple[_State, list[Episode]])
        still_open = self._episodes.open = {episode.kind: episode for episode in episodes}
        state.unpaged = [still_open[e.kind] if e.ended_s is None else e for e in state.unpaged]
        self._state = state
        for episode in episodes:
            if not episode.revision:  # its kind was switched off, and may now be on
                self._episodes.touch(episode)

    def _take_beats(self, message: Beats) -> None:
        state, episodes = self._state, self._episodes
        rhythm, signal = state.rhythm, state.signal
        for item in message.items:
            if isinstance(item, Beat):
                rhythm.on_beat(item, episodes)
            elif item.start_s >= rhythm.judged_s:
                if item.start_s > rhythm.judged_s:
                    signal.on_gap(item.start_s - rhythm.judged_s)
                rhythm.on_second(item, episodes)
                if began := signal.on_second(item, rhythm, episodes):
                    state.unpaged.append(began)
        state.beats_through_s = max(state.beats_through_s, message.through_s)

    def _settle(self, patience_s: float) -> list[Alarm]:
        state, episodes = self._state, self._episodes
        seizures, beats_s = state.seizures, state.beats_through_s
        findings_s = math.inf if state.findings_ended else seizures.through_s
        if state.unpaged:
            self._page_under_watch(max(findings_s, beats_s - LONGEST_WAIT_S))
        if state.rhythm.edges or seizures.edges or state.tachycardia.fast:
            rule, edges = state.tachycardia, (state.rhythm.edges, seizures.edges)
            rule.settle(*edges, min(beats_s, findings_s), episodes)
            if (forced_s := beats_s - patience_s) > findings_s:
                rule.settle(*edges, math.nextafter(findings_s, math.inf), episodes)
                rule.seizure_over(findings_s, episodes)
                rule.settle(*edges, forced_s, episodes)
            if state.beats_ended and max(findings_s, forced_s) >= beats_s:
                episodes.end(AlarmKind.TACHYCARDIA, beats_s)
                rule.fast = None
        return episodes.revisions()

    def _page_under_watch(self, settled_s: float) -> None:
        state = self._state
        for episode in state.unpaged:
            until_s = state.beats_through_s if episode.ended_s is None else episode.ended_s
            if state.seizures.under_watch(episode, until_s, self._watch_s):
                self._episodes.page(episode)
        state.unpaged = [
            episode
            for episode in state.unpaged
            if not episode.paged and (episode.ended_s is None or episode.ended_s >= settled_s)
        ]
