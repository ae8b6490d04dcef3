"""Lab Streaming Layer."""

import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from emuwatch.config.sources import LslSource
from emuwatch.errors import InputError
from emuwatch.recordings.channels import Channel, Lead
from emuwatch.recordings.samples import (
    Floats,
    Samples,
    check_channel_count,
    check_sampling_frequency,
)

from .amplifier import SILENCE_S, Amplifier

_SEARCH_S = 1.0
_PULL_S = 0.05
_BUFFER_S = 30
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
"""How MNE-LSL writes a unit."""

_EXACT_S = 50e-6
_EXACT_FOR_S = 3.0
_JITTER_S = 1.0


class Stamps:
    """Turns LSL's time stamps into unbroken runs on an even clock.

    Some senders stamp by their sample counter, and then one lost sample shows. Most stamp each
    chunk as they push it, and then only a jump of over a second can be told from jitter.
    """

    def __init__(self, sampling_frequency: float) -> None:
        self._period_s = 1 / sampling_frequency
        self._last: float | None = None
        self._next_s = 0.0
        self._exact_s = 0.0

    def runs(self, stamps: Floats) -> Iterator[tuple[slice, float]]:
        """Each run, and when it starts."""
        before = stamps[0] - self._period_s if self._last is None else self._last
        jumps_s = np.nan_to_num(
            np.diff(stamps, prepend=before) - self._period_s, posinf=0, neginf=0
        )
        exact = self._exact_s >= _EXACT_FOR_S
        breaks = np.abs(jumps_s) > (self._period_s / 2 if exact else _JITTER_S)
        off_grid_s = np.abs(jumps_s - np.round(jumps_s / self._period_s) * self._period_s)
        uneven = (off_grid_s > _EXACT_S) & (np.abs(jumps_s) <= _JITTER_S)
        self._exact_s = (
            0.0 if uneven.any() else self._exact_s + min(len(stamps) * self._period_s, 0.5)
        )
        self._last = float(stamps[-1])
        firsts = sorted({0, *np.flatnonzero(breaks).tolist()})
        for first, end in zip(firsts, [*firsts[1:], len(stamps)], strict=True):
            start_s = self._next_s + (float(jumps_s[first]) if breaks[first] else 0.0)
            self._next_s = start_s + (end - first) * self._period_s
            yield slice(first, end), start_s


class LslReader(Amplifier[LslSource]):
    def run(self, stop: threading.Event) -> None:
        try:
            import pylsl  # loads liblsl, which only a ward that uses LSL should need
            from pylsl import util
        except (RuntimeError, OSError) as error:
            raise InputError(f"liblsl cannot be loaded: {' '.join(str(error).split())}") from None
        found = self._find(pylsl.resolve_streams(_SEARCH_S))
        check_channel_count(found.channel_count())
        check_sampling_frequency(found.nominal_srate(), "the LSL stream")
        if found.channel_format() == pylsl.cf_string:
            raise InputError("the LSL stream carries text, not samples")
        # liblsl's own recovery would hide a restart, after which the channels may differ.
        inlet = pylsl.StreamInlet(found, max_buflen=_BUFFER_S, recover=False, as_numpy=True)
        try:
            lead = self._lead(inlet.info(timeout=3))
            inlet.open_stream(timeout=3)
            self._follow(inlet, lead, found.nominal_srate(), stop)
        except (util.LostError, util.TimeoutError):
            raise ConnectionError("the LSL stream was lost") from None
        finally:
            inlet.close_stream()
            self.bed.interrupt()

    def _find(self, streams: list[Any]) -> Any:
        wanted = self.source.model_dump(
            include={"name", "source_id", "hostname"}, exclude_none=True
        )
        found = {
            stream.uid(): stream
            for stream in streams
            if all(getattr(stream, key)() == value for key, value in wanted.items())
            and stream.nominal_srate() > 0
        }
        described = " and ".join(f"{key} {value!r}" for key, value in wanted.items())
        if not found:
            raise ConnectionError(f"no regularly sampled LSL stream has {described}")
        if len(found) > 1:  # the wrong one is another patient's
            raise InputError(
                f"{len(found)} LSL streams have {described}; "
                "tell them apart by name, source_id or hostname"
            )
        return found.popitem()[1]

    def _lead(self, info: Any) -> Lead:
        """A channel's type stands in for its label where no label fits."""
        by_label, by_type = [], []
        node = info.desc().child("channels").child("channel")
        for _ in range(info.channel_count()):
            unit = node.child_value("unit")
            unit = _POWERS_OF_TEN.get(unit, unit)
            by_label.append(Channel(node.child_value("label"), unit))
            by_type.append(Channel(node.child_value("type") or info.type(), unit))
            node = node.next_sibling("channel")
        try:
            return self.choose_lead(by_label)
        except InputError:
            if self.source.channel is None and any(each.label.upper() == "ECG" for each in by_type):
                return self.choose_lead(by_type)
            raise

    def _follow(self, inlet: Any, lead: Lead, rate: float, stop: threading.Event) -> None:
        stamps = Stamps(rate)
        heard_at = time.monotonic()
        while not stop.is_set():
            values, times = inlet.pull_chunk(timeout=0.0, max_samples=int(2 * rate))
            if len(times):
                heard_at = time.monotonic()
                waiting = inlet.samples_available()
                for run, start_s in stamps.runs(times):
                    age_s = (len(times) - run.stop + waiting) / rate
                    self.bed.take(_samples(values[run], lead, start_s, rate), age_s)
            elif time.monotonic() - heard_at > SILENCE_S:
                raise TimeoutError(f"the LSL stream sent nothing for {SILENCE_S:.0f} s")
            if len(times) < rate:
                stop.wait(_PULL_S)


def _samples(values: Any, lead: Lead, start_s: float, rate: float) -> Samples:
    belt = None if lead.belt is None else values[:, lead.belt].astype(np.float32)
    return Samples(start_s, rate, lead.ecg_mv(lambda at: values[:, at].astype(float)), belt)
