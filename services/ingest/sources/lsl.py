"""Lab Streaming Layer."""

import threading
import time
from typing import Any

import numpy as np

from emuwatch.config.sources import LslSource
from emuwatch.errors import InputError
from emuwatch.recordings.channels import Channel, Lead, millivolts_per
from emuwatch.recordings.samples import (
    Floats,
    Samples,
    check_channel_count,
    check_sampling_frequency,
)

from ..sending.live_bed import LiveBed
from .amplifier import SILENCE_S, Amplifier
from .lsl_markers import LslMarkers
from .lsl_senders import Seen, Sender
from .lsl_stamps import Stamps
from .unit_finder import UnitFinder

_SEARCH_S = 1.0
_PULL_S = 0.05
_BUFFER_S = 30
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
"""How MNE-LSL writes a unit."""


class LslReader(Amplifier[LslSource]):
    def __init__(self, source: LslSource, bed: LiveBed) -> None:
        super().__init__(source, bed)
        self._finders: dict[tuple[object, ...], UnitFinder] = {}
        self._sender = Sender(source, bed)
        self._markers: threading.Thread | None = None

    def run(self, stop: threading.Event) -> None:
        try:
            import pylsl  # loads liblsl, which only a ward that uses LSL should need
            from pylsl import util
        except (RuntimeError, OSError) as error:
            raise InputError(f"liblsl cannot be loaded: {' '.join(str(error).split())}") from None
        if self.source.markers and not (self._markers and self._markers.is_alive()):
            markers = LslMarkers(self._sender, self.bed)
            self._markers = threading.Thread(target=markers.run, args=(stop,), daemon=True)
            self._markers.start()
        listed = pylsl.resolve_streams(_SEARCH_S)
        stream = self._sender.choose(Seen.of(each) for each in listed if each.nominal_srate() > 0)
        found = stream.info
        check_channel_count(found.channel_count())
        check_sampling_frequency(found.nominal_srate(), "the LSL stream")
        if found.channel_format() == pylsl.cf_string:
            raise InputError("the LSL stream carries text, not samples")
        # liblsl's own recovery would hide a restart, after which the channels may differ.
        inlet = pylsl.StreamInlet(found, max_buflen=_BUFFER_S, recover=False, as_numpy=True)
        try:
            lead, has_unit = self._lead(inlet.info(timeout=3))
            inlet.open_stream(timeout=3)
            self._sender.keep_to(stream)
            finder = None if has_unit else self._finder(found, lead)
            self._follow(inlet, lead, finder, found.nominal_srate(), stop)
        except (util.LostError, util.TimeoutError):
            raise ConnectionError("the LSL stream was lost") from None
        finally:
            inlet.close_stream()
            self.bed.interrupt()

    def _finder(self, stream: Any, lead: Lead) -> UnitFinder:
        """A unit that heartbeats have shown outlasts a reconnection, which may find none."""
        key = (stream.name(), stream.nominal_srate(), stream.channel_format(), lead.label)
        if key not in self._finders or not self._finders[key].is_confirmed:
            self._finders[key] = UnitFinder(lambda text: self.bed.warn([text]))
        return self._finders[key]

    def _lead(self, info: Any) -> tuple[Lead, bool]:
        """With whether its unit is known. A channel's type stands in where no label fits."""
        by_label, by_type, unitless = [], [], set()
        node = info.desc().child("channels").child("channel")
        for at in range(info.channel_count()):
            unit = node.child_value("unit")
            unit = _POWERS_OF_TEN.get(unit, unit)
            if self.source.unit is None and millivolts_per(unit) is None:
                unit = "mV"  # which leaves its numbers as they are
                unitless.add(at)
            by_label.append(Channel(node.child_value("label"), unit))
            by_type.append(Channel(node.child_value("type") or info.type(), unit))
            node = node.next_sibling("channel")
        try:
            lead = self.choose_lead(by_label)
        except InputError:
            if self.source.channel or all(each.label.upper() != "ECG" for each in by_type):
                raise
            pairs = zip(by_label, by_type, strict=True)
            lead = self.choose_lead(
                [
                    labelled if labelled.label and typed.label.upper() != "ECG" else typed
                    for labelled, typed in pairs
                ]
            )
        return lead, not unitless.issuperset(lead.millivolts_per_unit)

    def _follow(
        self, inlet: Any, lead: Lead, finder: UnitFinder | None, rate: float, stop: threading.Event
    ) -> None:
        stamps = Stamps(rate)
        heard_at = time.monotonic()
        while not stop.is_set():
            values, times = inlet.pull_chunk(timeout=0.0, max_samples=int(2 * rate))
            now = time.monotonic()
            for run in stamps.take(values, times, now, inlet.samples_available() / rate):
                block = _samples(run.values, lead, run.start_s, rate)
                for each in [block] if finder is None else finder.take(block):
                    self.bed.take(each, run.age_s + block.through_s - each.through_s)
            if len(times):
                heard_at = now
            elif now - heard_at > SILENCE_S:
                raise TimeoutError(f"the LSL stream sent nothing for {SILENCE_S:.0f} s")
            if len(times) < rate:
                stop.wait(_PULL_S)


def _samples(values: Any, lead: Lead, start_s: float, rate: float) -> Samples:
    def channel(at: int) -> Floats:
        return np.asarray(values[:, at], float)

    return Samples(start_s, rate, lead.ecg_mv(channel), lead.runs(channel, len(values) / rate))
