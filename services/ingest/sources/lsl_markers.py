"""A bed's LSL marker streams, which are heard whatever becomes of its ECG's."""

import contextlib
import threading
import time
from typing import Any

from emuwatch.recordings.edf_header import decoded

from ..sending.live_bed import LiveBed
from .amplifier import SILENCE_S
from .lsl_inlet import LISTING
from .lsl_senders import Seen, Sender

_LOOK_S = 0.25
_GRACE_S = 5.0
"""A stream may take this long to be found."""
_NOT_HEARD = "its button and EEG detections are NOT heard"


class LslMarkers:
    def __init__(self, sender: Sender, bed: LiveBed) -> None:
        self._sender = sender
        self._bed = bed
        self._listeners: dict[str, threading.Thread] = {}
        self._heard_at: dict[str, float] = {}
        """When each stream that the bed should have was last connected, or first wanted."""
        self._tries = 0

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self._follow(stop)
            except Exception as error:
                self._bed.problems.note("markers", f"{_NOT_HEARD}: {type(error).__name__}")
                stop.wait(_GRACE_S)

    def _follow(self, stop: threading.Event) -> None:
        matched = None
        while not stop.wait(_LOOK_S):
            listed, known, now = LISTING.streams(), self._sender.known, time.monotonic()
            if (listed, known) != matched:
                matched, found = (listed, known), self._sender.marker_streams(listed)
                hosts = {each.keys["hostname"] for each in listed if not each.is_regular}
                if not found and known.get("hostname") in hosts:
                    self._bed.warn(["no marker stream of its host is read; see `marker_streams`"])
            for wanted, streams in found.items():
                self._heard_at.setdefault(wanted, now)
                if not (wanted in self._listeners and self._listeners[wanted].is_alive()):
                    self._connect(wanted, streams, stop)
            self._tell_of_missing(found, now)

    def _connect(self, wanted: str, streams: list[Seen], stop: threading.Event) -> None:
        """One that has restarted is listed twice for a while, and only one of the two answers."""
        if streams and all(each.has(streams[0].keys) for each in streams):
            self._tries += 1
            arguments = (wanted, streams[self._tries % len(streams)], stop)
            listener = threading.Thread(target=self._listen, args=arguments, daemon=True)
            self._listeners[wanted] = listener
            listener.start()

    def _tell_of_missing(self, found: dict[str, list[Seen]], now: float) -> None:
        """Only while the ECG comes: an amplifier that is switched off has none."""
        text = None
        for wanted, heard_at in list(self._heard_at.items()):
            if now - self._bed.heard_at > SILENCE_S:
                self._heard_at[wanted] = now
            elif now - heard_at > _GRACE_S:
                count = len(found.get(wanted, ()))
                cause = f"{count} LSL streams have" if count > 1 else "no LSL stream answers to"
                text = f"{_NOT_HEARD}: {cause} {wanted}"
        self._bed.problems.note("markers", text)

    def _listen(self, wanted: str, stream: Seen, stop: threading.Event) -> None:
        import pylsl
        from pylsl import util

        inlet = pylsl.StreamInlet(stream.info, recover=False, as_numpy=True)
        with contextlib.suppress(util.LostError, util.TimeoutError, util.InternalError):
            try:
                inlet.open_stream(timeout=2)
                _ago_s(inlet, 0.0)  # which starts the comparing of clocks
                self._pull(inlet, wanted, stream, stop)
            finally:
                inlet.close_stream()

    def _pull(self, inlet: Any, wanted: str, stream: Seen, stop: threading.Event) -> None:
        """A host that has died closes no connection, so only the listing shows that it is alive."""
        matched, is_away = None, False
        while not stop.is_set():
            if not is_away:
                self._heard_at[wanted] = time.monotonic()
            values, stamp = inlet.pull_sample(timeout=_LOOK_S)
            listed, known = LISTING.streams(), self._sender.known
            if values is None and (listed, known) == matched:
                continue
            matched = (listed, known)
            if not self._sender.still_hears(wanted, stream, []):  # its host was not yet known
                self._heard_at.pop(wanted, None)
            if not self._sender.still_hears(wanted, stream, listed):
                return
            if values is not None:
                self._hear(values, _ago_s(inlet, stamp))
            is_away = is_away or not stream.is_in(listed)
            if is_away and self._sender.marker_streams(listed).get(wanted):
                return

    def _hear(self, values: Any, ago_s: float) -> None:
        for value in values:
            text = decoded(value) if isinstance(value, bytes) else f"{value:.12g}"
            self._bed.hear_marker(text, ago_s=ago_s)


def _ago_s(inlet: Any, stamp: float) -> float:
    """A stamp is on its sender's clock. Until that is known, the marker has only just happened."""
    import pylsl
    from pylsl import util

    try:
        return float(pylsl.local_clock() - stamp - inlet.time_correction(timeout=0.1))
    except util.TimeoutError:
        return 0.0
