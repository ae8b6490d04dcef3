"""Features in, findings out."""

import hashlib
import logging
import math
from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.detectors.baseline import ExcludedSpan
from emuwatch.detectors.cardioresp import Cardioresp
from emuwatch.detectors.csi import Csi
from emuwatch.detectors.detector import Detector, UnsentFindings
from emuwatch.detectors.ictal import Ictal
from emuwatch.detectors.mspc import Mspc
from emuwatch.detectors.svm import Svm
from emuwatch.errors import InputError
from emuwatch.messages.analysis import Detection, FeatureRow, Features, Findings, Handover
from emuwatch.messages.commands import (
    LabelEvent,
    OverrideLimit,
    Recalibrate,
    SetSensitivity,
    Transfer,
)
from emuwatch.messages.detectors import PAGING_DETECTOR, AgeBand, Sensitivity, choose
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Second, StreamEnd
from emuwatch.messages.stream import Stream

ADVISORY: dict[str, type[Detector[Any]]] = {
    kind.name: kind for kind in (Csi, Mspc, Svm, Cardioresp)
}

RETRY_S = 600.0
"""An advisory detector that fails is rested for this long, then starts afresh."""

_STATE_VERSION = 1
_MOST_COMMANDS = 256
_log = logging.getLogger(__name__)
_time_s, _known_s = attrgetter("time_s"), attrgetter("known_s")

_Item = tuple[FeatureRow | Second, ExcludedSpan | None]
"""A row or a second, and the seizure so far if `ictal` suspects one."""


class _State(Struct):
    through_s: float = -math.inf
    sent_s: float = -math.inf
    last_row_s: float = -math.inf
    last_second: float = -math.inf
    commands: list[bytes] = []
    resting_until_s: dict[str, float] = field(default_factory=dict)
    onsets_s: dict[str, float] = field(default_factory=dict)
    """Of each detector that was last said to be on."""
    shelved: dict[str, bytes] = field(default_factory=dict)
    """Detectors that are no longer chosen, so that they need not learn afresh if they are again."""


class _Saved(Struct):
    state: _State
    outbox: UnsentFindings
    detectors: dict[str, bytes]


class _Handed(Struct):
    epoch: float
    detectors: dict[str, bytes]


def check_models(detectors: Sequence[str], models: Path | None = None) -> None:
    """Raise `InputError` if a model that these detectors need is missing or unusable."""
    PredictorStage(detectors, Stream("check", "check"), models)


class PredictorStage:
    """Runs the chosen detectors for one admission.

    `ictal` always runs, because it tells the others which signal not to learn from. If it was not
    chosen, what it finds is not sent. With `must_run`, a model that cannot be read costs only its
    own detector, and is reported as a fault.
    """

    def __init__(
        self,
        detectors: Sequence[str],
        stream: Stream,
        models: Path | None = None,
        *,
        age_band: AgeBand = "adult",
        sensitivity: Sensitivity = "standard",
        must_run: bool = False,
    ) -> None:
        self._chosen = chosen = choose(detectors)
        self._stream = stream
        self._state = _State()
        self._outbox, self._unsent = UnsentFindings(), UnsentFindings()
        self._ictal = Ictal(
            self._outbox if PAGING_DETECTOR in chosen else self._unsent, stream.clock_s, None
        )
        self._ictal.tune_for(age_band, sensitivity)
        self._advisory: list[Detector[Any]] = []
        self._faults: list[Payload] = []
        for name in filter(ADVISORY.__contains__, chosen):
            try:
                self._advisory.append(ADVISORY[name](self._outbox, stream.clock_s, models))
            except InputError as error:
                if not must_run:
                    raise
                _log.error("%s is left out on bed %s: %s", name, stream.bed, error)
                reason = f"advisory detector {name} has no usable model; ictal still runs"
                self._faults.append(Fault("predictor", reason))
        self._all: list[Detector[Any]] = [self._ictal, *self._advisory]
        self._fresh = {detector.name: detector.save() for detector in self._advisory}

    def process(self, message: Payload) -> Sequence[Payload]:
        if isinstance(message, Features):
            return self._take(message)
        if isinstance(message, StreamEnd):
            self._state.through_s = max(self._state.through_s, message.through_s)
            for detector in self._all:
                detector.turn_off(self._state.through_s)
            return [self._send(), StreamEnd(message.through_s, "predictor")]
        if isinstance(message, Transfer) and message.bed == self._stream.bed:
            handed = _Handed(self._stream.epoch, self._save_detectors())
            state = saved_state.pack(_STATE_VERSION, handed)
            return [Handover(message.command_id, message.to_bed, state)]
        if isinstance(message, Recalibrate | OverrideLimit | LabelEvent | Handover):
            return self._obey(message)
        if isinstance(message, SetSensitivity) and message.bed == self._stream.bed:
            changed = self._ictal.tune_for(message.age_band, message.sensitivity)
            return self._announce([self._ictal]) if changed else []
        return []

    def save(self) -> bytes:
        saved = _Saved(self._state, self._outbox, self._save_detectors())
        return saved_state.pack(_STATE_VERSION, saved)

    def restore(self, saved: bytes) -> None:
        found = saved_state.unpack(saved, _STATE_VERSION, _Saved)
        self._state, outbox = found.state, self._outbox
        outbox.scores, outbox.calibrations = found.outbox.scores, found.outbox.calibrations
        for detector in self._all:
            if detector.name in found.detectors:
                detector.restore(found.detectors.pop(detector.name))
            elif learnt := found.state.shelved.pop(detector.name, None):
                detector.adopt(learnt, 0.0)
                detector.update_limits()
        found.state.shelved |= found.detectors

    def _save_detectors(self) -> dict[str, bytes]:
        return {detector.name: detector.save() for detector in self._all}

    def _take(self, message: Features) -> list[Payload]:
        """Each detector takes the whole message in turn, which is far quicker than item by item."""
        state, items = self._state, self._watch(message)
        out, self._faults = self._faults, []
        for detector in self._advisory:
            self._advise(detector, items, out)
        _empty(self._unsent)
        state.through_s = max(state.through_s, message.through_s)
        for name, onset_s in state.onsets_s.items():
            if name not in self._chosen:  # nothing else would end its episode
                self._outbox.detections.append(Detection(state.through_s, name, False, onset_s))
        if (
            self._outbox.detections
            or self._outbox.convulsing
            or self._outbox.possible_s
            or math.floor(state.through_s) > state.sent_s
        ):
            out.insert(0, self._send())
        return out

    def _watch(self, message: Features) -> list[_Item]:
        """Run `ictal` on what is new, and return that for the other detectors."""
        state, ictal = self._state, self._ictal
        items: list[_Item] = []
        for item in message.items:
            if type(item) is FeatureRow:  # a failing `isinstance` of a Struct is slow
                if item.time_s <= state.last_row_s:
                    continue
                state.last_row_s = item.time_s
                ictal.on_row(item)
                items.append((item, None))
            elif type(item) is Second:
                if item.start_s <= state.last_second:
                    continue
                state.last_second = item.start_s
                ictal.on_second(item)
                onset_s, now_s = ictal.status.onset_s, item.start_s + 1.0
                items.append((item, None if onset_s is None else ExcludedSpan(onset_s, now_s)))
        return items

    def _advise(self, detector: Detector[Any], items: list[_Item], faults: list[Payload]) -> None:
        resting = self._state.resting_until_s
        until_s = resting.get(detector.name, -math.inf)
        for item, seizure in items:
            if seizure is not None and detector.baseline is not None:
                detector.baseline.suspect(seizure.from_s, seizure.to_s)
            if item.known_s < until_s:
                continue
            try:
                if type(item) is FeatureRow:
                    detector.on_row(item)
                elif type(item) is Second:
                    detector.on_second(item)
            except Exception as error:  # `ictal`, and so the pages, must outlive such a fault.
                faults.append(self._start_afresh(detector, item.known_s, error))
                resting[detector.name] = until_s = item.known_s + RETRY_S

    def _start_afresh(self, detector: Detector[Any], known_s: float, error: Exception) -> Fault:
        _log.exception("%s failed on bed %s", detector.name, self._stream.bed)
        overrides = detector.status.overrides
        detector.turn_off(known_s)
        detector.restore(self._fresh[detector.name])
        detector.status.overrides = overrides
        detector.announce(known_s)
        kind = type(error).__name__
        return Fault(
            "predictor", f"advisory detector {detector.name} failed ({kind}); ictal still runs"
        )

    def _obey(self, order: Recalibrate | OverrideLimit | LabelEvent | Handover) -> list[Payload]:
        state, stream = self._state, self._stream
        if isinstance(order, LabelEvent):
            mine = order.admission == stream.admission
        else:
            mine = (order.to_bed if isinstance(order, Handover) else order.bed) == stream.bed
        digest = hashlib.sha256(order.command_id.encode()).digest()[:8]
        if not mine or digest in state.commands:
            return []
        state.commands = [*state.commands[1 - _MOST_COMMANDS :], digest]
        if isinstance(order, Recalibrate):
            state.shelved = {
                n: s for n, s in state.shelved.items() if order.detector not in (None, n)
            }
        return self._announce([detector for detector in self._all if self._apply(order, detector)])

    def _announce(self, detectors: Sequence[Detector[Any]]) -> list[Payload]:
        through_s = self._state.through_s
        if not math.isfinite(through_s):
            # With no signal yet there is no time to report; the first second announces the limits.
            for detector in detectors:
                detector.update_limits()
            return []
        for detector in detectors:
            detector.announce(through_s)
        return [self._send()]

    def _apply(
        self, order: Recalibrate | OverrideLimit | LabelEvent | Handover, detector: Detector[Any]
    ) -> bool:
        baseline, epoch = detector.baseline, self._stream.epoch
        match order:
            case Recalibrate() if order.detector in (None, detector.name) and baseline is not None:
                baseline.forget()
            case OverrideLimit() if (
                order.detector == detector.name and order.statistic in detector.statistics
            ):
                if order.limit is None:
                    detector.status.overrides.pop(order.statistic, None)
                elif math.isfinite(order.limit):
                    detector.status.overrides[order.statistic] = order.limit
            case LabelEvent() if baseline is not None and order.onset_at <= order.offset_at:
                clean = order.verdict == "false"
                baseline.label(order.onset_at - epoch, order.offset_at - epoch, clean)
            case Handover():
                try:
                    handed = saved_state.unpack(order.state, _STATE_VERSION, _Handed)
                    if detector.name in handed.detectors:
                        detector.adopt(handed.detectors[detector.name], handed.epoch - epoch)
                except saved_state.SavedStateError as error:
                    _log.warning("bed %s calibrates afresh: %s", self._stream.bed, error)
            case _:
                return False
        return True

    def _send(self) -> Findings:
        state, outbox = self._state, self._outbox
        state.sent_s = state.through_s // 1.0
        outbox.scores.sort(key=_time_s)
        outbox.detections.sort(key=_known_s)
        for detection in outbox.detections:
            state.onsets_s[detection.detector] = detection.onset_s
            if not detection.active:
                del state.onsets_s[detection.detector]
        outbox.calibrations.sort(key=_known_s)
        findings = Findings(
            state.through_s,
            outbox.scores,
            outbox.detections,
            outbox.calibrations,
            outbox.convulsing,
            outbox.possible_s,
        )
        _empty(outbox)
        return findings


def _empty(outbox: UnsentFindings) -> None:
    outbox.scores, outbox.detections, outbox.calibrations = [], [], []
    outbox.convulsing, outbox.possible_s = [], []
