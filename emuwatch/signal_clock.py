"""Telling a live stream whose clock has been put right from one that repeats itself."""

from emuwatch.messages.stream import Origin, Stream

_PRESENT_S = 30.0
_FUTURE_S = 60.0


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
