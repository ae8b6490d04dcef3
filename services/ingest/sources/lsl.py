"""Lab Streaming Layer."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from emuwatch.config.sources import LslSource
from emuwatch.errors import InputError
from emuwatch.recordings.channels import Channel, Lead, millivolts_per
from emuwatch.recordings.samples import Floats, Samples, check_sampling_frequency

from ..sending.live_bed import LiveBed
from .amplifier import Amplifier
from .lsl_channel import LslChannel
from .lsl_inlet import LISTING, opened, runs, search
from .lsl_markers import LslMarkers
from .lsl_senders import Sender
from .unit_finder import UnitFinder

_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
"""How MNE-LSL writes a unit."""


class LslReader(Amplifier[LslSource]):
    def __init__(self, source: LslSource, bed: LiveBed) -> None:
        super().__init__(source, bed)
        self._finders: dict[tuple[object, ...], UnitFinder] = {}
        self._sender = Sender(source, bed)
        self._beside: list[Callable[[threading.Event], None]] = []

    def run(self, stop: threading.Event) -> None:
        listed = search()
        if not self._beside:
            self._start_beside(stop)
        stream = self._sender.choose(listed)
        found, rate = stream.info, stream.info.nominal_srate()
        check_sampling_frequency(rate, "the LSL stream")
        try:
            with opened(stream) as inlet:
                lead, has_unit = self._lead(inlet.info(timeout=3))
                self._sender.keep_to(stream)
                finder = None if has_unit else self._finder(found, lead)
                for run in runs(inlet, rate, stop, lambda: stream.is_in(LISTING.streams())):
                    self._sender.note_twins(stream, LISTING.streams())
                    block = _samples(run.values, lead, run.start_s, rate)
                    for each in [block] if finder is None else finder.take(block):
                        self.bed.take(each, run.age_s + block.through_s - each.through_s)
        finally:
            self.bed.interrupt()

    def _start_beside(self, stop: threading.Event) -> None:
        """The other streams are read whatever becomes of the ECG's."""
        for name, wanted in self.source.choices_apart.items():
            self._beside.append(LslChannel(name, wanted, self._sender, self.bed).run)
        if self.source.markers:
            self._beside.append(LslMarkers(self._sender, self.bed).run)
        for run in self._beside:
            threading.Thread(target=run, args=(stop,), daemon=True).start()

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


def _samples(values: Any, lead: Lead, start_s: float, rate: float) -> Samples:
    def channel(at: int) -> Floats:
        return np.asarray(values[:, at], float)

    return Samples(start_s, rate, lead.ecg_mv(channel), lead.runs(channel, len(values) / rate))
