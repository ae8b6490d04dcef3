"""Beats in, features out."""

import logging
import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.hrv.catalogue import SVM_STEP_S
from emuwatch.hrv.cleaning import LONGEST_MS, Cleaner, HeartRate
from emuwatch.hrv.complexity import add_complexity
from emuwatch.hrv.coupling import Coupling
from emuwatch.hrv.lorenz import add_lorenz_indices, add_short_csi
from emuwatch.hrv.variability import add_variability
from emuwatch.hrv.window import SavedWindow, Window
from emuwatch.messages.analysis import FeatureRow, Features
from emuwatch.messages.detectors import DETECTORS, PAGING_DETECTOR, choose
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beat, BeatKind, Beats, Quality, Second, StreamEnd

RETRY_S = 600.0
"""If the advisory detectors' features fail, they are left out for this long."""

_STATE_VERSION = 1
_TRUSTED = frozenset({Quality.GOOD, Quality.NOISY})
_MOST_WAITING = 64
_NOT_ADVISORY = frozenset({"heart_rate_bpm", "rr_ms", "csi_30"})
_log = logging.getLogger(__name__)


class _State(Struct):
    through_s: float = -math.inf
    last_second: float = -math.inf
    last_beat_s: float = -math.inf
    waiting: list[Beat] = []
    """Beats whose second has not been judged yet."""
    previous_s: float = -math.inf
    """The last beat of the unbroken stretch."""
    joined: bool = False
    last_step: int | None = None
    cleaner: Cleaner = field(default_factory=Cleaner)
    rate: HeartRate = field(default_factory=HeartRate)
    coupling: Coupling = field(default_factory=Coupling)
    resting_until_s: float = -math.inf


class _Saved(Struct):
    state: _State
    window: SavedWindow


class _Due(Struct, gc=False):
    """A normal beat whose advisory features have yet to be added to its values."""

    beat: Beat
    values: dict[str, float]
    window_size: int
    new_step: bool


class FeatureStage:
    """Computes, after every beat, the features that the chosen detectors need.

    A beat waits for the quality of its second. A gap, a pause of over 3 s or a second that cannot
    be trusted empties every window.
    """

    def __init__(self, detectors: Sequence[str] = DETECTORS) -> None:
        self._advisory = frozenset(choose(detectors)) - {PAGING_DETECTOR}
        self._state = _State()
        self._window = Window()
        self._due: list[_Due] = []
        self._faults: list[Payload] = []

    def process(self, message: Payload) -> Sequence[Payload]:
        if isinstance(message, Beats):
            return self._take(message)
        if isinstance(message, StreamEnd):
            return self._finish(message)
        return []

    def rest_advisory(self, until_s: float) -> None:
        """Leave the advisory detectors' features out until that signal time."""
        state = self._state
        state.resting_until_s, state.coupling = max(state.resting_until_s, until_s), Coupling()

    def save(self) -> bytes:
        return saved_state.pack(_STATE_VERSION, _Saved(self._state, self._window.save()))

    def restore(self, saved: bytes) -> None:
        found = saved_state.unpack(saved, _STATE_VERSION, _Saved)
        self._state, self._window = found.state, Window.restored(found.window)

    def _take(self, message: Beats) -> list[Payload]:
        state = self._state
        waiting = state.waiting
        items: list[FeatureRow | Second] = []
        for item in message.items:
            if type(item) is Beat:  # a failing `isinstance` of a Struct is slow
                if item.time_s > state.last_beat_s:
                    state.last_beat_s = item.time_s
                    waiting.append(item)
                    if len(waiting) > _MOST_WAITING:
                        self._add(waiting.pop(0), item.known_s, items)
            elif type(item) is Second and item.start_s > state.last_second:
                trusted = item.quality in _TRUSTED
                if not trusted or item.start_s != state.last_second + 1:
                    state.previous_s = -math.inf
                state.last_second = item.start_s
                while waiting and waiting[0].time_s < item.start_s + 1:
                    beat = waiting.pop(0)
                    if trusted:
                        self._add(beat, item.known_s, items)
                if item.breaks_rate(state.previous_s):
                    state.rate = HeartRate()
                items.append(item)
        self._catch_up()
        is_beside_only = not message.items and (message.readings or message.markers)
        if is_beside_only or (not items and message.through_s <= state.through_s):
            return []
        state.through_s = max(state.through_s, message.through_s)
        faults, self._faults = self._faults, []
        return [Features(state.through_s, items), *faults]

    def _finish(self, end: StreamEnd) -> list[Payload]:
        # What still waits lies in a last part of a second, whose quality nobody judged.
        self._state.waiting.clear()
        return [StreamEnd(end.through_s, "features")]

    def _add(self, beat: Beat, known_s: float, items: list[FeatureRow | Second]) -> None:
        state, time_s = self._state, beat.time_s
        usual_shape = beat.kind is not BeatKind.ECTOPIC
        elapsed_ms = (time_s - state.previous_s) * 1000.0
        state.previous_s = time_s
        if elapsed_ms > LONGEST_MS or self._window.is_full:
            self._catch_up()
        if elapsed_ms > LONGEST_MS:
            state.cleaner, state.rate = Cleaner(spoilt=not usual_shape), HeartRate([time_s])
            state.joined, state.coupling = False, Coupling()
            self._window.restart(time_s)
            return
        # To 10 µs, which drops the rounding error of a clock that counts from 1970.
        rr_ms = round(elapsed_ms * 100.0) / 100.0
        values: dict[str, float] = {}
        if (rate := state.rate.after(time_s)) is not None:
            values["heart_rate_bpm"] = rate
        normal = state.cleaner.accepts(rr_ms, usual_shape, beat.confidence)
        if normal:
            values["rr_ms"] = rr_ms
            self._window.add(time_s, rr_ms, state.joined)
            add_short_csi(self._window, values)
            if self._advisory and time_s >= state.resting_until_s:
                step = int(time_s // SVM_STEP_S)
                self._due.append(_Due(beat, values, self._window.size, step != state.last_step))
                state.last_step = step
        state.joined = normal
        if values:
            items.append(FeatureRow(time_s, known_s, values))

    def _catch_up(self) -> None:
        """Add the features that are due, with the window wound back to each of their beats."""
        if not self._due:
            return
        due, self._due, size = self._due, [], self._window.size
        try:
            self._add_advisory(due)
        except Exception as error:  # The heart rate, and so the pages, must outlive this.
            for each in due:
                for name in each.values.keys() - _NOT_ADVISORY:
                    del each.values[name]
            self._rest(due[0].beat.time_s, error)
        self._window.size = size

    def _add_advisory(self, due: list[_Due]) -> None:
        """One detector's for all the beats, then the next's, which is quicker than beat by beat."""
        window, chosen = self._window, self._advisory
        if "csi" in chosen:
            for each in due:
                window.size = each.window_size
                add_lorenz_indices(window, each.values)
        if "mspc" in chosen:
            for each in due:
                window.size = each.window_size
                add_variability(window, each.values)
        if "svm" in chosen:
            for each in due:
                if each.new_step:
                    window.size = each.window_size
                    add_complexity(window, each.values)
        if "cardioresp" in chosen:
            for each in due:
                window.size = each.window_size
                self._state.coupling.add(window, each.beat, each.new_step, each.values)

    def _rest(self, time_s: float, error: Exception) -> None:
        _log.exception("the advisory features failed")
        self.rest_advisory(time_s + RETRY_S)
        reason = f"the advisory features failed ({type(error).__name__}); ictal still runs"
        self._faults.append(Fault("features", reason))


def warm_up(detectors: Sequence[str] = DETECTORS) -> None:
    """Compile or load the numerical code now, so that no live beat waits for it."""
    items: list[Beat | Second] = []
    for second in range(200):
        sway = math.sin(second)
        shape = np.array([1.0, sway], "<f4").tobytes()
        items.append(Beat(second + 0.5 + 0.03 * sway, second + 1.0, shape=shape))
        items.append(Second(second, second + 1.0, Quality.GOOD))
    FeatureStage(detectors).process(Beats(200.0, items))
