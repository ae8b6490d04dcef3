"""Finding and pulling a regularly sampled LSL stream."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from emuwatch.errors import InputError
from emuwatch.recordings.samples import check_channel_count

from .amplifier import SILENCE_S
from .lsl_senders import Seen
from .lsl_stamps import Run, Stamps

_SEARCH_S = 1.0
_PULL_S = 0.05
_BUFFER_S = 30


def search() -> list[Seen]:
    try:
        import pylsl  # loads liblsl, which only a ward that uses LSL should need
    except (RuntimeError, OSError) as error:
        raise InputError(f"liblsl cannot be loaded: {' '.join(str(error).split())}") from None
    return [Seen.of(each) for each in pylsl.resolve_streams(_SEARCH_S)]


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


def runs(inlet: Any, rate: float, stop: threading.Event) -> Iterator[Run]:
    inlet.open_stream(timeout=3)
    stamps, heard_at = Stamps(rate), time.monotonic()
    while not stop.is_set():
        values, times = inlet.pull_chunk(timeout=0.0, max_samples=max(16, int(2 * rate)))
        now = time.monotonic()
        yield from stamps.take(values, times, now, inlet.samples_available() / rate)
        if len(times):
            heard_at = now
        elif now - heard_at > SILENCE_S + 1 / rate:
            raise TimeoutError(f"the LSL stream sent nothing for {SILENCE_S:.0f} s")
        if len(times) < rate:
            stop.wait(_PULL_S)
