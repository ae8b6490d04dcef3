"""Trying `ictal` at many limits on the same signal, which is measured only once."""

from collections.abc import Iterable, Mapping, Sequence

from emuwatch.detectors.detector import UnsentFindings
from emuwatch.detectors.ictal import Ictal
from emuwatch.detectors.ictal_limits import Tuning
from emuwatch.detectors.signs import Signs, Watch
from emuwatch.messages.analysis import FeatureRow, Features

LOWEST_LIMIT = 14.0
"""Limits from this up, in bpm or percent, page when they would have done live."""
_CALM_STEP_S = 10


def measure(messages: Iterable[Features]) -> list[Signs]:
    """Every second in which something stirs, and a tenth of the others."""
    watch, kept, least = Watch(), [], LOWEST_LIMIT / 2
    for message in messages:
        for item in message.items:
            if isinstance(item, FeatureRow):
                watch.pulse.add(item.time_s)
                continue
            signs = watch.measure(item)
            if (
                signs.now_s % _CALM_STEP_S == 0
                or (signs.surge_bpm or 0.0) > least
                or (signs.plateau_percent or 0.0) > least
                or signs.burial
            ):
                kept.append(signs)
    return kept


def replay(
    measured: Sequence[Signs], tuning: Tuning, overrides: Mapping[str, float] | None = None
) -> Ictal:
    """The detector as it would stand at the end, with all that it found still in its outbox."""
    ictal = Ictal(UnsentFindings(), None, None)
    ictal.status.overrides = dict(overrides or {})
    ictal.tune(tuning)
    for signs in measured:
        ictal.judge(signs)
    if measured:
        ictal.turn_off(measured[-1].known_s)
    return ictal


def episodes_of(ictal: Ictal) -> list[tuple[float, float]]:
    """When each would have paged, and about when it would have ended."""
    times_s = [change.known_s for change in ictal.outbox.detections]
    return list(zip(times_s[::2], times_s[1::2], strict=True))
