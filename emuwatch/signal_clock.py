"""How a stream's own clock stands to the wall clock."""

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.stream import Origin, Stream

_PRESENT_S = 30.0
_FUTURE_S = 60.0
_REAL_TIME_S = 5.0


def is_in_real_time(envelope: Envelope) -> bool:
    """Whether it is a patient's signal, or a replay that keeps step with the clock."""
    stream, through_s = envelope.stream, getattr(envelope.payload, "through_s", None)
    if stream is None or through_s is None:
        return False
    ahead_s = stream.epoch + through_s - envelope.acquired_at
    return stream.origin is Origin.LIVE or abs(ahead_s) <= _REAL_TIME_S


def is_back_from_the_future(stream: Stream, furthest_s: float, at_s: float, now: float) -> bool:
    """Whether a stage that has seen up to `furthest_s` must start again to take signal at `at_s`.

    Stages skip signal from before what they have seen, so one chunk stamped next week would
    otherwise leave its bed unwatched until then.
    """
    now_s = now - stream.epoch
    return (
        stream.origin is Origin.LIVE
        and furthest_s > now_s + _FUTURE_S
        and at_s < now_s + _PRESENT_S
    )
