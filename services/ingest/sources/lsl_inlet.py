"""Finding and pulling a regularly sampled LSL stream."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from emuwatch.errors import InputError
from emuwatch.recordings.samples import check_channel_count

from .amplifier import SILENCE_S
from .lsl_senders import Seen
from .lsl_stamps import Run, Stamps

_SEARCH_S = 1.0
_PULL_S = 0.05
_LONGEST_STALL_S = 60.0
_BUFFER_S = 30
_LOOK_S = 0.25
_FORGET_S = 3.0


def search() -> list[Seen]:
    try:
        import pylsl  # loads liblsl, which only a ward that uses LSL should need
    except (RuntimeError, OSError) as error:
        raise InputError(f"liblsl cannot be loaded: {' '.join(str(error).split())}") from None
    return [Seen.of(each) for each in pylsl.resolve_streams(_SEARCH_S)]


class _Listing:
    """One search for the whole process, since every sender on the network answers each."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._resolver: Any = None
        self._streams: list[Seen] = []
        self._listed_at = -math.inf

    def streams(self) -> list[Seen]:
        """The same list until it changes."""
        import pylsl

        with self._lock:
            if self._resolver is None:
                self._resolver = pylsl.ContinuousResolver(forget_after=_FORGET_S)
            if time.monotonic() - self._listed_at >= _LOOK_S:
                found = self._resolver.results()
                if [info.uid() for info in found] != [each.uid for each in self._streams]:
                    self._streams = [Seen.of(info) for info in found]
                self._listed_at = time.monotonic()
            return self._streams


LISTING = _Listing()


@contextmanager
def opened(stream: Seen) -> Iterator[Any]:
    """Its inlet, which connects at the first pull."""
    import pylsl
    from pylsl import util

    check_channel_count(stream.info.channel_count())
    if stream.info.channel_format() == pylsl.cf_string:
        raise InputError("the LSL stream carries text, not samples")
    # liblsl's own recovery would hide a restart, after which the channels may differ.
    inlet = pylsl.StreamInlet(stream.info, max_buflen=_BUFFER_S, recover=False, as_numpy=True)
    try:
        yield inlet
    except (util.LostError, util.TimeoutError):
        raise ConnectionError("the LSL stream was lost") from None
    finally:
        inlet.close_stream()


def runs(
    inlet: Any, rate: float, stop: threading.Event, is_listed: Callable[[], bool]
) -> Iterator[Run]:
    """A sender that `is_listed` has only stalled, and what it then sends needs the same count."""
    inlet.open_stream(timeout=3)
    stamps, heard_at = Stamps(rate), time.monotonic()
    while not stop.is_set():
        values, times = inlet.pull_chunk(timeout=0.0, max_samples=max(16, int(2 * rate)))
        now = time.monotonic()
        yield from stamps.take(values, times, now, inlet.samples_available() / rate)
        if len(times):
            heard_at = now
        silent_s = now - heard_at - 1 / rate
        if silent_s > _LONGEST_STALL_S or (silent_s > SILENCE_S and not is_listed()):
            raise TimeoutError("the LSL stream has stopped sending")
        if len(times) < rate:
            stop.wait(_PULL_S)
