"""The way in for ECG, for the ingest service and for a vendor's bridge alike."""

import logging
import math
import re
import threading
import time
from enum import StrEnum
from pathlib import Path
from typing import Self, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch.messages.channels import MIN_CHANNEL_FREQUENCY, ChannelName, ChannelRun, MarkerKind
from emuwatch.messages.stream import NAME_PATTERN
from emuwatch.recordings.samples import (
    MAX_SOURCE_FREQUENCY,
    Floats,
    Samples,
    check_sampling_frequency,
)

from ..runtime.kafka.clients import connection
from .sending.live_bed import OLDEST_MARKER_S, LiveBed
from .sending.sender import ChunkSender
from .spool import Spool

log = logging.getLogger(__name__)

Named = TypeVar("Named", bound=StrEnum)

_PAUSE_S = 1.0
_LONGEST_BLOCK_S = 600.0


def open_spool(settings: Settings) -> Spool:
    connection(settings)  # refuse bad settings before the spool is locked
    if settings.spool is None:
        log.warning("EMUWATCH_SPOOL is not set, so ECG waits in memory while Kafka is away")
    folder = None if settings.spool is None else Path(settings.spool)
    return Spool(folder, settings.spool_mb * 2**20)


class Publisher:
    """Sends live ECG to a ward. No call waits for Kafka but `flush` and `close`.

    The broker and the spool come from the `EMUWATCH_` environment variables. `timezone` is the
    ward's, such as `Europe/Oslo`. Different beds may be published from different threads.
    """

    def __init__(self, *, timezone: str = "UTC", settings: Settings | None = None) -> None:
        try:
            self._zone = ZoneInfo(timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"{timezone!r} is not a time zone such as Europe/Oslo") from None
        settings = settings or Settings.from_environment()
        self._sender = ChunkSender("bridge", settings, open_spool(settings))
        self._beds: dict[str, LiveBed] = {}
        self._counted: dict[tuple[str, ChannelName | None], tuple[float, float]] = {}
        """For each signal: where its last block ended, and when that came."""
        self._lock = threading.Lock()
        self._closed = False

    def publish(
        self,
        bed: str,
        ecg_mv: ArrayLike,
        sampling_frequency: float,
        *,
        start_s: float | None = None,
        respiration: ArrayLike | None = None,
    ) -> None:
        """Send a bed's newest samples as soon as they are acquired. NaN is a missing sample.

        `start_s` is the first sample's number divided by the sampling frequency, counted from any
        zero. With it, lost samples become a gap and repeated ones are dropped. Without it, each
        block follows the last unless it comes over a second late. `respiration` is a belt at the
        same instants, in any unit. A block may last 600 s. Bad arguments raise
        `emuwatch.errors.InputError`.
        """
        check_sampling_frequency(sampling_frequency)
        ecg = _samples(ecg_mv, "ecg_mv")
        belt = None if respiration is None else _samples(respiration, "respiration")
        if belt is not None and len(belt) != len(ecg):
            raise InputError(f"respiration has {len(belt)} samples and ecg_mv has {len(ecg)}")
        live = self._bed(bed)
        start_s = self._start_s(live, None, len(ecg) / sampling_frequency, start_s)
        runs = () if belt is None else (ChannelRun.of(ChannelName.BELT, sampling_frequency, belt),)
        if len(ecg):
            live.take(Samples(start_s, float(sampling_frequency), ecg, runs))

    def publish_channel(
        self,
        bed: str,
        channel: str,
        values: ArrayLike,
        sampling_frequency: float,
        *,
        start_s: float | None = None,
    ) -> None:
        """Send the newest samples of `belt`, `spo2` (in %) or `button`, at their own rate.

        The channel keeps a clock of its own, so it may come from another device, or another
        publisher, and while no ECG comes. The rest is as in `publish`.
        """
        name, samples = _one_of(ChannelName, channel, "channel"), _samples(values, "values")
        if not MIN_CHANNEL_FREQUENCY <= sampling_frequency <= MAX_SOURCE_FREQUENCY:
            raise InputError(
                f"channel {channel} has a sampling rate of {sampling_frequency:g} Hz; "
                f"it must be from {MIN_CHANNEL_FREQUENCY:g} to {MAX_SOURCE_FREQUENCY:g} Hz"
            )
        live = self._bed(bed)
        start_s = self._start_s(live, name, len(samples) / sampling_frequency, start_s)
        if len(samples):
            live.take_channel(name, Samples(start_s, float(sampling_frequency), samples))

    def publish_marker(self, bed: str, kind: str, *, ago_s: float = 0.0) -> None:
        """Say at once that the `button` was pressed, or that an `eeg_seizure` was detected.

        `ago_s` is how long before now it happened, up to an hour.
        """
        if not 0 <= ago_s <= OLDEST_MARKER_S:
            raise InputError(f"ago_s is {ago_s}; it must be from 0 to {OLDEST_MARKER_S:.0f}")
        self._bed(bed).mark(_one_of(MarkerKind, kind, "kind"), ago_s=float(ago_s))

    def interrupt(self, bed: str, channel: str | None = None) -> None:
        """Say that the amplifier was lost or restarted, so that what comes next follows a gap.

        With `channel`, it is the device behind `publish_channel` that was.
        """
        name = None if channel is None else _one_of(ChannelName, channel, "channel")
        self._bed(bed).interrupt(name)

    def flush(self, timeout_s: float = 10.0) -> bool:
        """Wait until Kafka has everything, and say whether it has."""
        for bed in list(self._beds.values()):
            bed.flush()
        return self._sender.flush(timeout_s)

    def close(self, timeout_s: float = 10.0) -> None:
        """Flush and stop. What Kafka did not take stays in the spool for the next publisher."""
        if not self._closed:
            if not self.flush(timeout_s):
                log.warning("Kafka has not taken %d bytes of ECG", self._sender.spool.bytes)
            self._closed = True
            self._sender.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start_s(
        self, live: LiveBed, channel: ChannelName | None, length_s: float, given_s: float | None
    ) -> float:
        if length_s > _LONGEST_BLOCK_S:
            raise InputError(f"the block lasts {length_s:.0f} s; the limit is 600 s")
        if given_s is not None and not abs(given_s) < 1e10:
            raise InputError(f"start_s is {given_s}; it must be a number of seconds")
        if not length_s:
            return 0.0
        start_s, heard_at = self._counted.get((live.name, channel), (0.0, -math.inf))
        if given_s is not None:
            start_s = float(given_s)
        elif time.monotonic() - heard_at > length_s + _PAUSE_S:
            live.interrupt(channel)
        self._counted[live.name, channel] = start_s + length_s, time.monotonic()
        return start_s

    def _bed(self, name: str) -> LiveBed:
        if self._closed:
            raise InputError("the publisher is closed")
        with self._lock:
            if name not in self._beds:
                if not isinstance(name, str) or not re.match(NAME_PATTERN, name):
                    raise InputError(
                        f"the bed is {name!r}; name it in 1 to 64 printable characters"
                    )
                self._beds[name] = LiveBed(name, self._sender, self._zone, may_hurry=True)
            return self._beds[name]


def _one_of(names: type[Named], given: str, what: str) -> Named:
    """What was given is not repeated, since it may be a marker's own text."""
    try:
        return names(given)
    except ValueError:
        raise InputError(f"{what} must be one of {', '.join(names)}") from None


def _samples(values: ArrayLike, name: str) -> Floats:
    """A copy, since a bridge may reuse its buffer."""
    try:
        array = np.array(values, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if array.ndim != 1:
        raise InputError(f"{name} has the shape {array.shape}; it must be one channel")
    array[np.isinf(array)] = math.nan
    return array
