"""A channel that has an LSL stream of its own, as an oximeter beside the amplifier does."""

import threading
import time
from typing import Any

import numpy as np

from emuwatch.errors import InputError
from emuwatch.messages.channels import MIN_CHANNEL_FREQUENCY, ChannelName
from emuwatch.recordings.channels import Channel, Input, Wanted, find_beside
from emuwatch.recordings.samples import MAX_SOURCE_FREQUENCY, Samples

from ..sending.live_bed import LiveBed
from .amplifier import SILENCE_S
from .lsl_inlet import LISTING, opened, runs, search
from .lsl_senders import Sender

_RETRY_S = 0.5
_GRACE_S = 5.0


class LslChannel:
    def __init__(self, name: ChannelName, wanted: Wanted, ecg: Sender, bed: LiveBed) -> None:
        self._name = name
        self._wanted = wanted
        self._ecg = ecg
        self._bed = bed
        self._part = f"{name.declared.sensor}'s stream"
        self._missed_from = time.monotonic()

    def run(self, stop: threading.Event) -> None:
        """A stream that is away is a fault only while the ECG comes."""
        while not stop.is_set():
            try:
                self._read(stop)
            except Exception as error:
                now, text = time.monotonic(), None
                if now - self._bed.heard_at > SILENCE_S:
                    self._missed_from = now
                if not isinstance(error, OSError) or now - self._missed_from > _GRACE_S:
                    text = f"it is NOT watched: {error}"
                self._bed.problems.note(self._part, text)
            self._bed.interrupt(self._name)
            stop.wait(_RETRY_S)

    def _read(self, stop: threading.Event) -> None:
        sender = self._ecg.of_channel(self._name)
        stream = sender.choose(search())
        rate = stream.info.nominal_srate()
        if not MIN_CHANNEL_FREQUENCY <= rate <= MAX_SOURCE_FREQUENCY:
            raise InputError(f"its LSL stream has a sampling rate of {rate:g} Hz")
        with opened(stream) as inlet:
            found = self._find(inlet.info(timeout=3))
            sender.keep_to(stream)
            for run in runs(inlet, rate, stop, lambda: stream.is_in(LISTING.streams())):
                sender.note_twins(stream, LISTING.streams())
                values = found.scaled(np.asarray(run.values[:, found.index], float))
                self._bed.take_channel(self._name, Samples(run.start_s, rate, values), run.age_s)
                self._bed.problems.note(self._part, None)
                self._missed_from = time.monotonic()

    def _find(self, info: Any) -> Input:
        """A stream's only channel needs no label."""
        channels, node = [], info.desc().child("channels").child("channel")
        for _ in range(info.channel_count()):
            channels.append(Channel(node.child_value("label"), node.child_value("unit")))
            node = node.next_sibling("channel")
        if len(channels) == 1 and self._wanted.label is None:
            return Input(0, channels[0].label, self._wanted)
        if found := find_beside(channels, {self._name: self._wanted}, [], []).get(self._name):
            return found
        labels = ", ".join(repr(each.label[:40]) for each in channels[:16])
        raise InputError(f"choose its channel with `channels.{self._name}` from {labels}")
